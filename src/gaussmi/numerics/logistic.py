"""The logistic function in plain NumPy, so that fitting jobs need not import SciPy."""

import numpy as np

from gaussmi.core.arrays import Floats


def expit(x: Floats) -> Floats:
    """Return 1 / (1 + exp(-x)) without overflow."""
    return np.asarray(1 / (1 + np.exp(-np.maximum(x, -700))))


def logit(p: Floats) -> Floats:
    """Return the log odds of `p`."""
    return np.asarray(np.log(p / (1 - p)))
