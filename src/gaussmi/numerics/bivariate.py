"""The standard bivariate normal distribution."""

import numpy as np
from scipy.special import ndtr, owens_t

from gaussmi.core.arrays import Floats

FAR = 9.0  # beyond this the normal tail is below double precision


def bivariate_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Return P(X <= h, Y <= k) for |rho| < 1, elementwise, by Owen's (1956) T function."""
    # Owen's formula divides by h and k; the function is continuous, so a nudge off zero is exact enough.
    h, k = (np.where(np.abs(x) < 1e-14, 1e-14, np.clip(x, -FAR, FAR)) for x in (h, k))
    root = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    return np.asarray(np.clip((ndtr(h) + ndtr(k)) / 2 - wedges - (h * k < 0) / 2, 0, 1))


def bivariate_density(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Return the density at (h, k), which is also the derivative of the CDF in rho."""
    h, k = np.clip(h, -FAR, FAR), np.clip(k, -FAR, FAR)
    spread = 1 - rho**2
    return np.asarray(np.exp(-(h * h - 2 * rho * h * k + k * k) / (2 * spread)) / (2 * np.pi * spread**0.5))
