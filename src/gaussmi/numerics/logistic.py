"""The logistic function in plain NumPy, so that fitting jobs need not import SciPy."""

import numpy as np

from gaussmi.core.arrays import Floats

LARGEST_EXPONENT = 700  # exp overflows a little above 709


def expit(x: Floats) -> Floats:
    """Return 1 / (1 + exp(-x)) without overflow."""
    return np.asarray(1 / (1 + np.exp(-np.maximum(x, -LARGEST_EXPONENT))))


def logit(p: Floats) -> Floats:
    """Return the log odds, log(p / (1 - p))."""
    return np.asarray(np.log(p / (1 - p)))
