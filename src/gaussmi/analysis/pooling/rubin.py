"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999).

From m imputations with estimates Q_l and variances U_l:

    estimate = mean(Q_l)      W = mean(U_l)      B = var(Q_l)      T = W + (1 + 1/m) B
    riv = (1 + 1/m) B / W     lambda = (1 + 1/m) B / T

See docs/specification/pooling.md.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from gaussmi.core.arrays import Floats

MC_ERROR_SHARE = 0.1  # of the standard error: the Monte Carlo error that an estimate may have
ERROR_VARIATION = 0.05  # the coefficient of variation that a standard error may have from run to run


@dataclass(frozen=True)
class Combined:
    """One value for each term."""

    estimate: Floats
    total_variance: Floats  # T
    df: Floats
    riv: Floats  # the relative increase in variance that the missing values cause
    missing_share: Floats  # lambda, their share of the total variance
    fmi: Floats  # the fraction of missing information
    mc_error: Floats  # of the estimate: sqrt(B / m)


def _barnard_rubin_df(missing_share: Floats, m: int, complete_df: float | Floats, *, exact: bool) -> Floats:
    """Return df, where 1 / df = lambda^2 / (m - 1) + 1 / observed_df.

    With v complete-data degrees of freedom, observed_df = (1 - lambda) v (v + 1) / (v + 3).
    """
    observed_df = (1 - missing_share) * complete_df
    if not exact:
        observed_df = observed_df * (1 - 2 / (complete_df + 3))  # (v + 1) / (v + 3), in a form that allows v = inf
    return np.asarray(1 / (missing_share**2 / max(m - 1, 1) + 1 / observed_df))


def combine(estimates: Floats, variances: Floats, complete_df: float | Floats, *, exact: bool = False) -> Combined:
    """Pool estimates and their variances, both (imputations, terms). One imputation has no between part.

    `exact` degrees of freedom are those of the complete-data test itself, which stays as it is if nothing is missing.
    """
    m = len(estimates)
    shifted = estimates - estimates[0]  # so that equal estimates give B = 0 exactly
    between = shifted.var(0, ddof=1) if m > 1 else shifted[0]
    within = variances.mean(0)
    added = (1 + 1 / m) * between
    total = within + added
    with np.errstate(divide="ignore", invalid="ignore"):
        riv = np.where(between == 0, 0, added / within)
        missing_share = np.where(between == 0, 0, added / total)
        df = _barnard_rubin_df(missing_share, m, complete_df, exact=exact)
    return Combined(
        estimate=estimates[0] + shifted.mean(0),
        total_variance=total,
        df=df,
        riv=riv,
        missing_share=missing_share,
        fmi=missing_share + (1 - missing_share) * 2 / (df + 3),
        mc_error=np.sqrt(between / m),
    )


def p_value_error(estimates: Floats, variances: Floats, df: Floats, weight: float = 1.0) -> Floats:
    """Return the Monte Carlo error of each pooled p-value, by the jackknife (Royston, Carlin and White 2009).

    Rubin's rules give a p-value p_l without imputation l, at the same df. The error is
    sqrt((m - 1) / m sum_l (p_l - mean p)^2). The estimates are on their pooling scale, on which no effect is zero.
    `weight` multiplies the variance between imputations, as a score test does.
    """
    from scipy.special import stdtr  # the report reads this module, and is spared SciPy

    m = len(estimates)
    if m < 3:  # with one left out, no variance between imputations would remain
        return np.full(estimates.shape[1], np.nan)
    deviations = estimates - estimates[0]  # so that equal estimates give zeros exactly
    deviations -= deviations.mean(0)

    # Row l of each of these arrays is without imputation l.
    estimate = estimates.mean(0) - deviations / (m - 1)
    sum_of_squares = (deviations**2).sum(0) - m / (m - 1) * deviations**2
    between = np.maximum(sum_of_squares, 0) / (m - 2)
    within = (variances.sum(0) - variances) / (m - 1)
    total = within + weight * m / (m - 1) * between
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(df, -np.abs(estimate) / np.sqrt(total))
    return np.asarray(np.sqrt((m - 1) * (p_values - p_values[0]).var(0)))


def imputations_needed(missing_share: float) -> int:
    """Return the imputations that make two Monte Carlo errors small, at this share of missing information.

    The estimate's error is about sqrt(lambda / m) of its standard error (White, Royston and Wood 2011). The standard
    error's own coefficient of variation is about lambda / sqrt(2 (m - 1)) (von Hippel 2020).
    """
    for_estimate = missing_share / MC_ERROR_SHARE**2
    for_standard_error = 1 + (missing_share / ERROR_VARIATION) ** 2 / 2
    return ceil(max(2, for_estimate, for_standard_error))
