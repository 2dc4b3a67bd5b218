"""How a variable with the levels 0, ..., K - 1 enters a regression as a predictor.

    nominal             2 [y = c]           for c = 1, ..., K - 1
    ordered, by level   2 [y > c]           for c = 0, ..., K - 2
    ordered, as score   2 y / sqrt(K - 1)

Each column is then centred. Under the slopes' prior, both ordered codings give the step from the lowest level to the
highest the same variance.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Variable

DUMMY_STEP = 2.0  # gives an even split the SD 1, as a standardized predictor has
PSEUDO_COUNT = 0.5  # subjects added to each level, so that a variable that nobody has can be centred


def level_coding(variable: Variable, observed: Floats, *, as_score: bool) -> Floats:
    """Return the predictors that each level stands for, (levels, columns). `observed` is NaN where missing."""
    levels = np.arange(variable.n_levels)
    coding: Floats
    if variable.kind == "nominal":
        coding = DUMMY_STEP * np.eye(len(levels))[:, 1:]
    elif as_score:
        coding = DUMMY_STEP * levels[:, None] / np.sqrt(levels[-1])
    else:
        coding = DUMMY_STEP * (levels[:, None] > levels[:-1])
    seen = observed[~np.isnan(observed)].astype(int)
    counts = np.bincount(seen, minlength=len(levels)) + PSEUDO_COUNT
    return np.asarray(coding - counts @ coding / counts.sum())
