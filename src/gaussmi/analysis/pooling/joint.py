"""Pooled tests of several things at once: that k coefficients are all zero, and a chi-square test.

With Q the mean estimate, W the mean covariance and B the covariance between m imputations,

    riv = (1 + 1/m) trace(B W^-1) / k      D1 = Q' W^-1 Q / (k (1 + riv)),

and D1 is referred to F(k, df) (Li, Raghunathan and Rubin 1991). See docs/specification/pooling.md.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.rubin import combine
from gaussmi.core.arrays import Floats

NO_INCREASE = 1e-12  # a riv below this is rounding error: the imputations agree


@dataclass(frozen=True)
class JointTest:
    statistic: float
    df1: int
    df2: float
    p_value: float
    riv: float


def li_df(k: int, m: int, riv: float) -> float:
    """Return the large-sample denominator df of Li, Raghunathan and Rubin (1991)."""
    if riv < NO_INCREASE:
        return np.inf
    t = k * (m - 1)  # the degrees of freedom of the estimated riv
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
    return t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2


def reiter_df(k: int, m: int, riv: float, complete_df: float) -> float | None:
    """Return Reiter's (2007) small-sample denominator df, or None where his expansion breaks down.

    The letters are those of docs/specification/pooling.md.
    """
    t = k * (m - 1)
    if t <= 4 or np.isinf(complete_df):
        return None
    a = riv * t / (t - 2)
    adjusted_df = complete_df * (complete_df + 1) / (complete_df + 3)
    c1 = adjusted_df - 2 * (1 + a)
    c2 = adjusted_df - 4 * (1 + a)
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
    z = 1 / c2 + a**2 * series / (t - 4)
    return 4 + 1 / z


def _denominator_df(estimates: Floats, covariances: Floats, riv: float, complete_df: float, *, exact: bool) -> float:
    """Return Reiter's df where it exists, and else Li's, at most the complete data's."""
    m, k = estimates.shape
    is_complete_data_test = m == 1 or (exact and riv < NO_INCREASE)
    if k == 1 or is_complete_data_test:  # Barnard and Rubin's, so that the test agrees with a term's own
        variances = covariances.diagonal(axis1=1, axis2=2)
        return float(combine(estimates, variances, complete_df, exact=exact).df[0])
    return reiter_df(k, m, riv, complete_df) or min(li_df(k, m, riv), complete_df)


def d1(estimates: Floats, covariances: Floats, complete_df: float, *, exact: bool = False) -> JointTest:
    """Test estimates (imputations, k) with covariances (imputations, k, k). `exact` is as in `combine`."""
    from scipy.special import chdtrc, fdtrc  # the report reads JointTest, and is spared SciPy

    m, k = estimates.shape
    mean = estimates.mean(0)
    precision = np.linalg.pinv(covariances.mean(0))
    deviations = estimates - mean
    squared_distances = (deviations @ precision * deviations).sum()  # (m - 1) trace(B W^-1)
    riv = float((1 + 1 / m) * squared_distances / (k * max(m - 1, 1)))
    statistic = float(mean @ precision @ mean / (k * (1 + riv)))
    df = _denominator_df(estimates, covariances, riv, complete_df, exact=exact)
    p_value = chdtrc(k, k * statistic) if np.isinf(df) else fdtrc(k, df, statistic)
    return JointTest(statistic=statistic, df1=k, df2=df, p_value=float(p_value), riv=riv)


def pooled_chi_square(statistics: Floats, df: int) -> JointTest:
    """Pool chi-square statistics, one from each imputation, on the scale of Wilson and Hilferty (1931).

    Under the null, (statistic / df)^(1/3) is about normal, with variance 2 / (9 df) and mean 1 less that variance.
    Only the upper tail speaks against the null. The statistic is given back on the chi-square scale.
    """
    from scipy.special import chdtrc, stdtr

    if np.ptp(statistics) == 0:  # nothing to pool, so no need to approximate
        p_value = chdtrc(df, statistics[0])
        return JointTest(statistic=float(statistics[0]), df1=df, df2=np.inf, p_value=float(p_value), riv=0.0)
    null_variance = 2 / (9 * df)
    cube_roots = np.cbrt(statistics / df)[:, None]
    z_scores = (cube_roots - 1 + null_variance) / np.sqrt(null_variance)
    pooled = combine(z_scores, np.ones_like(z_scores), np.inf)
    t_value = float(pooled.estimate[0] / np.sqrt(pooled.total_variance[0]))
    pooled_cube_root = max(t_value * np.sqrt(null_variance) + 1 - null_variance, 0)
    return JointTest(
        statistic=float(df * pooled_cube_root**3),
        df1=df,
        df2=float(pooled.df[0]),
        p_value=float(stdtr(pooled.df[0], -t_value)),
        riv=float(pooled.riv[0]),
    )
