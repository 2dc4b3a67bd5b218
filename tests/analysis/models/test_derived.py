import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import integrate, stats
from support import errors, fit_available, rows, study, trial

import gaussmi
from gaussmi.numerics.logistic import expit


def test_marginal_comparisons_and_contrasts_match_statsmodels():
    frame = trial(n=300).assign(x=lambda d: np.sin(d.id))
    settings = {"marginal": {"group": "arm", "visit": 1}, "contrasts": {"at 2": {"arm": 1, "arm:time": 2}}}
    fit = fit_available(frame, "y ~ arm * time + x", association="independence", errors="sandwich", **settings)
    ours = dict(zip(fit.terms, zip(fit.estimates, errors(fit), strict=True), strict=True))
    theirs = smf.gee("y ~ arm * time + x", "id", frame.dropna(), family=sm.families.Binomial()).fit()

    def quantities(parameters):
        at = frame.query("time == 1")
        b, a = (
            expit(parameters @ np.array([at.x**0, arm * at.x**0, at.time, arm * at.time, at.x])).mean()
            for arm in (0, 1)
        )
        return np.array([a, a - b, a / b, a / (1 - a) * (1 - b) / b, parameters[1] + 2 * parameters[3]])

    point = theirs.params.to_numpy()
    slopes = np.array([(quantities(point + h) - quantities(point - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    expected = np.column_stack(
        [quantities(point), np.sqrt(np.diag(slopes.T @ theirs.cov_params().to_numpy() @ slopes))]
    )
    comparisons = [f"{name}[arm=1 vs 0,time=1]" for name in ("risk_difference", "risk_ratio", "odds_ratio")]
    found = [ours[term] for term in ("probability[arm=1,time=1]", *comparisons, "contrast[at 2]")]
    assert np.array(found)[:, 0] == pytest.approx(expected[:, 0], abs=1e-6)
    # Theirs are given the covariates, which here matter little.
    assert np.array(found)[:, 1] == pytest.approx(expected[:, 1], rel=0.01)


def test_a_mixed_models_probability_integrates_over_the_random_effects():
    fit = fit_available(trial(cuts=(0, 1)), "y ~ arm * time", model="mixed", marginal={"group": "arm"})

    def probability(b):
        return integrate.quad(
            lambda u: expit(b[0] + 2 * b[1] + 2 * b[2] - b[4] + b[5] ** 0.5 * u) * stats.norm.pdf(u), -9, 9
        )[0]

    k, point = fit.terms.index("probability[arm=1,time=2,y>1]"), fit.estimates[:6]
    slopes = np.array([(probability(point + h) - probability(point - h)) / 2e-4 for h in 1e-4 * np.eye(6)])
    assert fit.estimates[k] == pytest.approx(probability(point))
    assert fit.covariance[k, k] == pytest.approx(slopes @ fit.covariance[:6, :6] @ slopes, rel=1e-4)


def test_proportions_and_correlations_with_their_variances():
    frame = trial(n=400, cuts=(1.0,))
    content = study(["fcs"], 2) | {
        "analyses": [{"name": "p", "model": "proportions", "by": "arm"}, {"name": "r", "model": "correlations"}]
    }
    result, wide = gaussmi.analyze(content, data=frame), frame.pivot(index="id", columns="time", values="y")
    share, seen = (
        rows(result, "available", "p").loc["proportion[2|arm=1]"],
        frame.query("arm == 1 and time == 2").y.dropna(),
    )
    assert (share.estimate, share.std_error) == pytest.approx((seen.mean(), seen.std(ddof=0) / len(seen) ** 0.5))
    phi, pairs = rows(result, "available", "r").loc["correlation[0,2]"], wide[[0, 2]].dropna().to_numpy()
    jackknife = [np.corrcoef(np.delete(pairs, k, 0).T)[0, 1] for k in range(len(pairs))]
    assert phi.estimate == pytest.approx(wide.corr().loc[0, 2])
    assert phi.std_error == pytest.approx(np.std(jackknife) * (len(pairs) - 1) ** 0.5, rel=0.03)


def test_each_group_has_its_own_degrees_of_freedom():
    content = study(["fcs"], 2) | {"analyses": [{"model": "proportions", "by": "site"}]}
    table = rows(gaussmi.analyze(content, data=trial().assign(site=lambda d: 1 * (d.id <= 6))), "available")
    assert table.df["proportion[0|site=1]"] < 5 < 150 < table.df["proportion[0|site=0]"]
