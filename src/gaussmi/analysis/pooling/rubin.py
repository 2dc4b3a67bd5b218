"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from gaussmi.core.arrays import Floats

MC_ERROR_SHARE = 0.1


@dataclass(frozen=True)
class Combined:
    """One value for each term."""

    estimate: Floats
    total_variance: Floats
    df: Floats
    riv: Floats
    missing_share: Floats  # lambda
    fmi: Floats
    mc_error: Floats


def combine(estimates: Floats, variances: Floats, complete_df: float | Floats, *, exact: bool = False) -> Combined:
    """Pool estimates and their variances, both (imputations, terms). One imputation has no between part.

    `exact` degrees of freedom are those of the complete-data test itself, which stays as it is if nothing is missing.
    """
    m = len(estimates)
    deviations = estimates - estimates[0]  # so that equal estimates give B = 0 exactly
    between = deviations.var(0, ddof=1) if m > 1 else deviations[0]
    within, inflated = variances.mean(0), (1 + 1 / m) * between
    total = within + inflated
    with np.errstate(divide="ignore", invalid="ignore"):
        riv, share = (np.where(between == 0, 0, inflated / base) for base in (within, total))
        observed_df = (1 - share) * complete_df * (1 if exact else 1 - 2 / (complete_df + 3))
        df = 1 / (share**2 / max(m - 1, 1) + 1 / observed_df)
    fmi = share + (1 - share) * 2 / (df + 3)
    return Combined(estimates[0] + deviations.mean(0), total, df, riv, share, fmi, np.sqrt(between / m))


def p_value_error(estimates: Floats, variances: Floats, df: Floats) -> Floats:
    """Return the Monte Carlo error of each pooled p-value, by the jackknife (Royston, Carlin and White 2009)."""
    from scipy.special import stdtr  # the report reads this module, and is spared SciPy

    m = len(estimates)
    if m < 3:
        return np.full(estimates.shape[1], np.nan)
    deviations = estimates - estimates[0]
    deviations -= deviations.mean(0)
    between = np.maximum((deviations**2).sum(0) - m / (m - 1) * deviations**2, 0) / (m - 2)
    total = (variances.sum(0) - variances) / (m - 1) + m / (m - 1) * between
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(df, -np.abs(estimates.mean(0) - deviations / (m - 1)) / np.sqrt(total))
    return np.asarray(np.sqrt((m - 1) * (p_values - p_values[0]).var(0)))


def imputations_needed(missing_share: float) -> int:
    """Return the imputations that make two Monte Carlo errors small, at this share of missing information.

    The estimate's error is at most a tenth of its standard error (White, Royston and Wood 2011), and the
    standard error's own coefficient of variation is at most 5% (von Hippel 2020).
    """
    return ceil(max(2, missing_share / MC_ERROR_SHARE**2, 1 + (missing_share / 0.05) ** 2 / 2))
