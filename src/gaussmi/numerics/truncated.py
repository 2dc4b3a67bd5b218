"""Truncated standard normal draws and masses that stay finite far in the tails."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from gaussmi.core.arrays import Floats

UNDERFLOW = -30.0


def draw_below(upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw one standard normal below each element of `upper`."""
    uniform = np.maximum(rng.random(upper.shape), 1e-18)
    if upper.min(initial=0) < UNDERFLOW:
        return np.asarray(ndtri_exp(np.log(uniform) + log_ndtr(upper)))
    return np.asarray(ndtri(uniform * ndtr(upper)))


def _in_lower_tail(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Mirror intervals that lie mostly above zero, where the CDF has no digits left."""
    return np.minimum(lower, -upper), np.minimum(upper, -lower)


def draw_between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw one standard normal in each interval; either end may be infinite."""
    a, b = _in_lower_tail(lower, upper)
    uniform = np.maximum(rng.random(a.shape), 1e-18)
    if b.min(initial=0) < UNDERFLOW:
        top = log_ndtr(b)
        draws = ndtri_exp(top + np.log(uniform + (1 - uniform) * np.exp(log_ndtr(a) - top)))
    else:
        bottom = ndtr(a)
        draws = ndtri(bottom + uniform * (ndtr(b) - bottom))
    return np.asarray(np.clip(np.where(lower > -upper, -draws, draws), lower, upper))


def log_mass(lower: Floats, upper: Floats) -> Floats:
    """Return the log probability of each interval, floored where it underflows."""
    a, b = _in_lower_tail(lower, upper)
    return np.asarray(np.log(np.maximum(ndtr(b) - ndtr(a), 1e-300)))
