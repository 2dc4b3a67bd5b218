"""Pooled rows and joint tests, against the papers' formulas and against mice. All data are simulated."""

import numpy as np
import pytest
from oracle.simulated_trial import N_SUBJECTS, analyzed, joint_test, model_of, r_answer, table_of
from scipy import stats
from scipy.special import expit, logit

import gaussmi
from gaussmi.fits import Fit

ESTIMATES = np.array([0.30, 0.42, 0.21, 0.35, 0.27, 0.46])
VARIANCES = np.array([0.010, 0.014, 0.008, 0.011, 0.009, 0.016])
# Each scale's transformation, its inverse, and its derivative.
NATURAL = (lambda q: q, lambda z: z, np.ones_like)
LOG = (np.log, np.exp, lambda q: 1 / q)
SCALES = {
    "coefficient": NATURAL,
    "difference": NATURAL,
    "ratio": LOG,
    "variance": LOG,
    "proportion": (logit, expit, lambda q: 1 / (q * (1 - q))),
    "correlation": (np.arctanh, np.tanh, lambda q: 1 / (1 - q**2)),
}


def pooled_row(kind, estimates, complete_df, **options):
    pairs = zip(estimates, VARIANCES, strict=True)
    fits = [Fit(("a",), (kind,), np.array([q]), np.array([[u]]), complete_df, **options) for q, u in pairs]
    return gaussmi.pool(fits).iloc[0]


def total_variance(estimates, variances):
    return variances.mean() + (1 + 1 / len(estimates)) * estimates.var(ddof=1)


@pytest.mark.parametrize("kind", SCALES)
@pytest.mark.parametrize("is_exact", [False, True])
def test_every_column_follows_rubins_rules_on_the_terms_scale(kind, is_exact):
    forward, back, slope = SCALES[kind]
    q, u, m, v = forward(ESTIMATES), VARIANCES * slope(ESTIMATES) ** 2, len(ESTIMATES), 30
    total = total_variance(q, u)
    riv = total / u.mean() - 1
    share = riv / (1 + riv)
    observed_df = (1 - share) * v * (1 if is_exact else (v + 1) / (v + 3))
    df = 1 / (share**2 / (m - 1) + 1 / observed_df)
    estimate, reach = back(q.mean()), stats.t.ppf(0.975, df) * np.sqrt(total)

    def p_value(kept):
        return 2 * stats.t.sf(abs(q[kept].mean()) / np.sqrt(total_variance(q[kept], u[kept])), df)

    jackknife = [p_value(np.arange(m) != left_out) for left_out in range(m)]
    has_null = kind not in ("proportion", "variance")
    expected = {
        "estimate": estimate,
        "std_error": np.sqrt(total) / slope(estimate),
        "df": df,
        "conf_low": back(q.mean() - reach),
        "conf_high": back(q.mean() + reach),
        "p_value": p_value(np.arange(m)) if has_null else np.nan,
        "riv": riv,
        "lambda": share,
        "fmi": (riv + 2 / (df + 3)) / (1 + riv),
        "mc_error": stats.sem(q) / slope(estimate),
        "p_mc_error": np.sqrt((m - 1) * np.var(jackknife)) if has_null else np.nan,
    }
    row = pooled_row(kind, ESTIMATES, v, exact_df=is_exact)
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-7, nan_ok=True)


def test_a_proportion_at_zero_is_pooled_as_it_is_and_its_interval_stops_there():
    estimates = ESTIMATES - ESTIMATES.min()
    row = pooled_row("proportion", estimates, 30)
    assert [row.estimate, row.std_error**2] == pytest.approx([estimates.mean(), total_variance(estimates, VARIANCES)])
    assert row.conf_low == 0 < row.conf_high


def reiters_df(t, riv, complete_df):
    """Return equations 1 and 2 of Reiter (2007), with t = k (m - 1)."""
    a = riv * t / (t - 2)
    v = complete_df * (complete_df + 1) / (complete_df + 3)
    two, four = v - 2 * (1 + a), v - 4 * (1 + a)
    z = 1 / four + a**2 * two / ((1 + a) ** 2 * four) / (t - 4)
    z += (8 * a**2 * two / ((1 + a) * four**2) + 4 * a**2 / ((1 + a) * four)) / (t - 4)
    z += (4 * a**2 / (four * two) + 16 * a**2 * two / four**3 + 8 * a**2 / four**2) / (t - 4)
    return 4 + 1 / z


@pytest.mark.parametrize("m", [2, 3, 4, 10])
def test_the_joint_test_is_d1_with_reiters_df_or_lis_for_few_imputations(m):
    """Li, Raghunathan and Rubin (1991): F = q' U^-1 q / (k (1 + r)), with r = (1 + 1/m) tr(B U^-1) / k."""
    analysis = {"model": "linear", "formula": "score ~ C(dose) * time", "errors": "sandwich"}
    result = analyzed("score", {"main": analysis}, m=m)
    fits, k, complete_df = gaussmi.fit(result.imputations(), **analysis), 2, N_SUBJECTS - 6
    estimates = np.array([fit.estimates[-k:] for fit in fits])
    precision = np.linalg.inv(np.mean([fit.covariance[-k:, -k:] for fit in fits], axis=0))
    riv = (1 + 1 / m) * np.trace(np.cov(estimates.T) @ precision) / k
    statistic = estimates.mean(0) @ precision @ estimates.mean(0) / (k * (1 + riv))
    t = k * (m - 1)
    df = reiters_df(t, riv, complete_df) if t > 4 else min(t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2, complete_df)
    test = joint_test(result, "main", "C(dose):time", "fcs")
    expected = [statistic, k, df, stats.f.sf(statistic, k, df), riv]
    assert [test.statistic, test.df1, test.df2, test.p_value, test.riv] == pytest.approx(expected)


@pytest.mark.parametrize("outcome", ["y", "score"])
def test_chained_equations_agree_with_mice_within_monte_carlo_error(outcome):
    """A mean over m imputations has variance B / m, and B itself has variance 2 B^2 / (m - 1)."""
    m, theirs = 100, {key: np.array(value) for key, value in r_answer("mice", outcome).items()}
    analysis = {"model": model_of(outcome), "formula": f"{outcome} ~ arm + x", "visits": [3], "errors": "model"}
    ours = table_of(analyzed(outcome, {"main": analysis}, m=m, covariates=["arm", "x"]), "main", "fcs")
    error_of_estimate = np.sqrt(theirs["b"] * (1 / m + 1 / theirs["m"]))
    error_of_variance = theirs["b"] * np.sqrt(2 / (m - 1) + 2 / (theirs["m"] - 1))
    assert (abs(ours.estimate - theirs["estimate"]) < 3.5 * error_of_estimate).all()
    assert (abs(ours.std_error**2 - theirs["t"]) < 3.5 * error_of_variance).all()
