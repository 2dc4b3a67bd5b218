"""The standard bivariate normal distribution, by Owen's (1956) T function.

    P(X <= h, Y <= k) = (Phi(h) + Phi(k)) / 2 - T(h, (k / h - rho) / s) - T(k, (h / k - rho) / s) - [h k < 0] / 2

where s = sqrt(1 - rho^2).
"""

import numpy as np
from scipy.special import ndtr, owens_t

from gaussmi.core.arrays import Floats

FAR = 9.0  # beyond this the normal tail is below double precision
NEAR_ZERO = 1e-14  # the formula divides by h and k; the function is continuous, so this serves for zero


def _finite_and_not_zero(limit: Floats) -> Floats:
    return np.where(np.abs(limit) < NEAR_ZERO, NEAR_ZERO, np.clip(limit, -FAR, FAR))


def bivariate_cdf(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Return P(X <= h, Y <= k) for |rho| < 1, elementwise."""
    h = _finite_and_not_zero(h)
    k = _finite_and_not_zero(k)
    s = np.sqrt(1 - rho**2)
    owens_terms = owens_t(h, (k / h - rho) / s) + owens_t(k, (h / k - rho) / s)
    probability = (ndtr(h) + ndtr(k)) / 2 - owens_terms - (h * k < 0) / 2
    return np.asarray(np.clip(probability, 0, 1))


def bivariate_density(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Return the density at (h, k), which is also the derivative of the CDF in rho."""
    h = np.clip(h, -FAR, FAR)
    k = np.clip(k, -FAR, FAR)
    determinant = 1 - rho**2
    exponent = -(h * h - 2 * rho * h * k + k * k) / (2 * determinant)
    return np.asarray(np.exp(exponent) / (2 * np.pi * determinant**0.5))
