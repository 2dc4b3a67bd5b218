"""The rows of pooled.csv, from fits that are all sound.

Each term is pooled by Rubin's rules (`rubin.py`), on the scale of its kind (`transformations.py`). On that scale,

    interval = estimate +/- t(df, (1 + confidence) / 2) * standard error
    p        = the tail, or both tails, of t(df) beyond (estimate - null value) / standard error

The estimate and the interval are then transformed back, and the standard error by the delta method. A term whose fits
give its counts has a score interval and test instead (`score_intervals.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.rubin import Combined, combine, p_value_error
from gaussmi.analysis.pooling.score_intervals import Counts, ScoreTest, least_variance
from gaussmi.analysis.pooling.transformations import TRANSFORMATIONS, Transformation
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.inference import Inference
from gaussmi.core.model_fit import Fit

NO_NULL = ("proportion", "variance")  # the kinds that have no value of no effect, and so no p-value unless tested
STATISTICS = (
    "estimate",
    "std_error",
    "df",
    "conf_low",
    "conf_high",
    "p_value",
    "riv",
    "lambda",
    "fmi",
    "mc_error",
    "p_mc_error",
)


def _columns(*names: str) -> list[int]:
    return [STATISTICS.index(name) for name in names]


ESTIMATE = STATISTICS.index("estimate")
INTERVAL = _columns("conf_low", "conf_high")
ESTIMATE_AND_INTERVAL = [ESTIMATE, *INTERVAL]
ERRORS = _columns("std_error", "mc_error")
P_VALUES = _columns("p_value", "p_mc_error")
OF_INFORMATION = _columns("df", "riv", "lambda", "fmi")
OF_IMPUTATION = _columns("riv", "lambda", "fmi", "mc_error", "p_mc_error")  # which a single fit does not have


@dataclass(frozen=True)
class _Working:
    """The terms on their pooling scales. The first two arrays are (fits, terms), and the others (terms,)."""

    estimates: Floats
    variances: Floats
    nulls: Floats  # NaN where there is no test
    is_tested: Bools  # on one side


def _p_values(statistics: Floats, df: Floats, is_tested: Bools, inference: Inference) -> Floats:
    from scipy.special import stdtr  # the report reads this module's names, and is spared SciPy

    one_sided = stdtr(df, -statistics if inference.side == "above" else statistics)
    return np.asarray(np.where(is_tested, one_sided, 2 * stdtr(df, -np.abs(statistics))))


def _complete_df(fits: Sequence[Fit], is_scored: Bools) -> Floats:
    df_by_fit = [fit.df_by_term for fit in fits]
    # Satterthwaite's degrees of freedom are estimates, and are averaged. Counts of subjects are taken at their least.
    if fits[0].exact_df:
        return np.asarray(np.mean(df_by_fit, axis=0))
    return np.where(is_scored, np.inf, np.min(df_by_fit, axis=0))  # a score test estimates no variance


def _wald_table(pooled: Combined, working: _Working, inference: Inference) -> Floats:
    from scipy.special import stdtrit

    error = np.where(pooled.total_variance > 0, np.sqrt(pooled.total_variance), np.nan)
    half_width = stdtrit(pooled.df, inference.upper_quantile) * error
    p_value = _p_values((pooled.estimate - working.nulls) / error, pooled.df, working.is_tested, inference)
    two_sided_error = p_value_error(working.estimates - working.nulls, working.variances, pooled.df)
    columns = {
        "estimate": pooled.estimate,
        "std_error": error,
        "df": pooled.df,
        "conf_low": pooled.estimate - half_width,
        "conf_high": pooled.estimate + half_width,
        "p_value": p_value,
        "riv": pooled.riv,
        "lambda": pooled.missing_share,
        "fmi": pooled.fmi,
        "mc_error": pooled.mc_error,
        "p_mc_error": np.where(np.isnan(p_value), np.nan, two_sided_error / (1 + working.is_tested)),
    }
    return np.column_stack([columns[name] for name in STATISTICS])


def _put_score_test(
    row: Floats, k: int, fits: Sequence[Fit], df: float, working: _Working, inference: Inference
) -> None:
    """Replace the interval and the p-value in term k's row, and the missing information that they rest on."""
    from scipy.special import stdtrit

    tables = [fit.counts[fit.terms[k]] for fit in fits]
    estimates = working.estimates[:, k, None]
    within = max(working.variances[:, k].mean(), least_variance(tables[0]))
    pooled = combine(estimates, np.full(estimates.shape, within), df, exact=fits[0].exact_df)
    test = ScoreTest(Counts.of(tables), pooled.estimate.item(), pooled.riv.item())
    row[OF_INFORMATION] = np.concatenate([pooled.df, pooled.riv, pooled.missing_share, pooled.fmi])
    row[INTERVAL] = test.interval(float(stdtrit(pooled.df.item(), inference.upper_quantile)))
    null = float(working.nulls[k])
    if np.isnan(null):
        return
    p_value = _p_values(np.array([test.statistic(null)]), pooled.df, working.is_tested[k, None], inference)[0]
    at_null = test.counts.variance_at(null)
    error = p_value_error(estimates - null, np.full(estimates.shape, at_null), pooled.df, at_null / within)[0]
    row[P_VALUES] = p_value, error / (1 + working.is_tested[k])


def pooled_rows(fits: Sequence[Fit], inference: Inference) -> tuple[Floats, list[str]]:
    """Return (terms, STATISTICS); and the terms that had to stay on their natural scale, being at the edge of it."""
    terms = fits[0].terms
    kinds = fits[0].kinds
    is_tested = np.isin(terms, inference.tested)
    nulls = np.where(is_tested, inference.margin, np.equal(kinds, "ratio"))
    working = _Working(
        estimates=np.array([fit.estimates for fit in fits]),
        variances=np.maximum([fit.covariance.diagonal() for fit in fits], 0),
        nulls=np.where(np.isin(kinds, NO_NULL) & ~is_tested, np.nan, nulls),
        is_tested=is_tested,
    )
    is_known = ~np.isnan(working.estimates).any(0)
    is_scored = is_known & np.array([all(term in fit.counts for fit in fits) for term in terms])

    transformed: dict[int, Transformation] = {}
    on_edge: dict[int, Transformation] = {}
    for k in np.flatnonzero(is_known & ~is_scored).tolist():
        transformation = TRANSFORMATIONS.get(kinds[k])
        estimates = working.estimates[:, k]
        if transformation and transformation.takes(estimates):
            working.variances[:, k] /= transformation.slope(estimates) ** 2
            working.estimates[:, k] = transformation.forward(estimates)
            working.nulls[k] = transformation.forward(working.nulls[k])
            transformed[k] = transformation
        elif transformation:
            on_edge[k] = transformation

    complete_df = _complete_df(fits, is_scored)
    pooled = combine(working.estimates, working.variances, complete_df, exact=fits[0].exact_df)
    table = _wald_table(pooled, working, inference)
    for k, transformation in transformed.items():
        with np.errstate(over="ignore"):  # the upper end of a ratio's interval may be infinite
            table[k, ESTIMATE_AND_INTERVAL] = transformation.back(table[k, ESTIMATE_AND_INTERVAL])
        table[k, ERRORS] *= transformation.slope(table[k, ESTIMATE])
    for k, transformation in on_edge.items():
        table[k, INTERVAL] = np.clip(table[k, INTERVAL], transformation.lowest, transformation.highest)
    for k in np.flatnonzero(is_scored).tolist():
        _put_score_test(table[k], k, fits, float(complete_df[k]), working, inference)
    for k, term in enumerate(fits[0].meanings):
        if term.is_risk_difference:
            table[k, INTERVAL] = np.clip(table[k, INTERVAL], -1, 1)
    table[np.isnan(table[:, ESTIMATE])] = np.nan
    return table, [terms[k] for k in on_edge]
