"""Truncated standard normal draws and masses that stay finite far in the tails.

A draw in (a, b) inverts the distribution function: x = Phi^-1(Phi(a) + u (Phi(b) - Phi(a))), with u uniform.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from gaussmi.core.arrays import Floats

FAR_TAIL = -30.0  # Phi is 5e-198 here and underflows near -38, so further out the draws are made in logarithms
LEAST_UNIFORM = 1e-18  # a uniform of exactly 0 would give an infinite draw
LEAST_MASS = 1e-300  # keeps the logarithm of an empty interval finite


def _uniform(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return np.maximum(rng.random(shape), LEAST_UNIFORM)


def _in_lower_tail(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Mirror intervals that lie mostly above zero, where Phi is so near 1 that it has no digits left."""
    return np.minimum(lower, -upper), np.minimum(upper, -lower)


def draw_below(upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw one standard normal below each element of `upper`, as Phi^-1(u Phi(upper))."""
    uniform = _uniform(upper.shape, rng)
    if upper.min(initial=0) < FAR_TAIL:
        return np.asarray(ndtri_exp(np.log(uniform) + log_ndtr(upper)))
    return np.asarray(ndtri(uniform * ndtr(upper)))


def draw_between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw one standard normal in each interval; either end may be infinite."""
    a, b = _in_lower_tail(lower, upper)
    uniform = _uniform(a.shape, rng)
    if b.min(initial=0) < FAR_TAIL:
        # The same probability, written as Phi(b) (u + (1 - u) Phi(a) / Phi(b)).
        log_below_b = log_ndtr(b)
        ratio = np.exp(log_ndtr(a) - log_below_b)
        draws = ndtri_exp(log_below_b + np.log(uniform + (1 - uniform) * ratio))
    else:
        below_a = ndtr(a)
        draws = ndtri(below_a + uniform * (ndtr(b) - below_a))
    is_mirrored = lower > -upper
    draws = np.where(is_mirrored, -draws, draws)
    return np.asarray(np.clip(draws, lower, upper))  # rounding can leave a draw just outside


def density(x: Floats) -> Floats:
    return np.asarray(np.exp(-x * x / 2) / np.sqrt(2 * np.pi))


def mass(lower: Floats, upper: Floats) -> Floats:
    """Return Phi(upper) - Phi(lower) for each interval, floored where it underflows."""
    a, b = _in_lower_tail(lower, upper)
    return np.asarray(np.maximum(ndtr(b) - ndtr(a), LEAST_MASS))


def log_mass(lower: Floats, upper: Floats) -> Floats:
    return np.asarray(np.log(mass(lower, upper)))
