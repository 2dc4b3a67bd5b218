"""The D1 test that several coefficients are all zero."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.rubin import combine
from gaussmi.core.arrays import Floats


@dataclass(frozen=True)
class JointTest:
    statistic: float
    df1: int
    df2: float
    p_value: float
    riv: float


def li_df(k: int, m: int, riv: float) -> float:
    """Return the large-sample denominator df of Li, Raghunathan and Rubin (1991)."""
    t = k * (m - 1)
    if riv < 1e-12:
        return np.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def reiter_df(k: int, m: int, riv: float, complete_df: float) -> float | None:
    """Return Reiter's (2007) small-sample denominator df, or None where his expansion breaks down."""
    t = k * (m - 1)
    if t <= 4 or np.isinf(complete_df):
        return None
    a = riv * t / (t - 2)
    adjusted = complete_df * (complete_df + 1) / (complete_df + 3)
    c1, c2 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if c2 <= 0:
        return None
    series = (
        c1 / ((1 + a) ** 2 * c2)
        + 8 * c1 / ((1 + a) * c2**2)
        + 4 / ((1 + a) * c2)
        + 4 / (c2 * c1)
        + 16 * c1 / c2**3
        + 8 / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * series / (t - 4))


def d1(estimates: Floats, covariances: Floats, complete_df: float, *, exact: bool = False) -> JointTest:
    """Test estimates (imputations, k) with covariances (imputations, k, k)."""
    from scipy.special import chdtrc, fdtrc  # the report reads JointTest, and is spared SciPy

    m, k = estimates.shape
    mean, precision = estimates.mean(0), np.linalg.pinv(covariances.mean(0))
    deviations = estimates - mean
    riv = float((1 + 1 / m) * (deviations @ precision * deviations).sum() / (k * max(m - 1, 1)))
    statistic = float(mean @ precision @ mean / (k * (1 + riv)))
    if k == 1 or m == 1 or (exact and riv < 1e-12):
        df = float(combine(estimates, covariances.diagonal(0, 1, 2), complete_df, exact=exact).df[0])
    else:
        df = reiter_df(k, m, riv, complete_df) or min(li_df(k, m, riv), complete_df)
    p_value = chdtrc(k, k * statistic) if np.isinf(df) else fdtrc(k, df, statistic)
    return JointTest(statistic, k, df, float(p_value), riv)


def pooled_chi_square(statistics: Floats, df: int) -> JointTest:
    """Pool on the scale of Wilson and Hilferty (1931), where a chi-square is about standard normal.

    Only the upper tail speaks against the null. The statistic is given back on the chi-square scale.
    """
    from scipy.special import chdtrc, stdtr

    if np.ptp(statistics) == 0:
        return JointTest(float(statistics[0]), df, np.inf, float(chdtrc(df, statistics[0])), 0.0)
    variance = 2 / (9 * df)
    scores = (np.cbrt(statistics / df)[:, None] - 1 + variance) / np.sqrt(variance)
    pooled = combine(scores, np.ones_like(scores), np.inf)
    score = float(pooled.estimate[0] / np.sqrt(pooled.total_variance[0]))
    statistic = df * max(score * np.sqrt(variance) + 1 - variance, 0) ** 3
    return JointTest(
        float(statistic), df, float(pooled.df[0]), float(stdtr(pooled.df[0], -score)), float(pooled.riv[0])
    )
