"""How a variable with the levels 0, ..., K - 1 enters a regression as a predictor.

    nominal             2 [y = c]           for c = 1, ..., K - 1
    ordered, by level   2 [y > c]           for c = 0, ..., K - 2
    ordered, as score   2 y / sqrt(K - 1)
    a score's ranks     the level's mean normal score; and 2 [y = c] for an end level that holds a large tie

Each column is then centred. Under the slopes' prior, both ordered codings give the step from the lowest level to the
highest the same variance.
"""

from statistics import NormalDist

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Variable

DUMMY_STEP = 2.0  # gives an even split the SD 1, as a standardized predictor has
PSEUDO_COUNT = 0.5  # subjects added to each level, so that a variable that nobody has can be centred
LARGE_TIE = 0.2  # of the values; an end level that was cut at a quantile has fewer


def _as_normal_scores(shares: Floats) -> Floats:
    """An end level with a large share hides values far beyond its cut, and so has an effect of its own."""
    normal = NormalDist()
    densities_at_cuts = [normal.pdf(normal.inv_cdf(share)) for share in np.cumsum(shares)[:-1]]
    means = -np.diff([0, *densities_at_cuts, 0]) / shares
    levels = np.arange(len(shares))
    large_ends = [level for level in (0, levels[-1]) if shares[level] > LARGE_TIE][: len(shares) - 2]
    return np.column_stack([means, *(DUMMY_STEP * (levels == level) for level in large_ends)])


def level_coding(variable: Variable, observed: Floats, *, as_score: bool) -> Floats:
    """Return the predictors that each level stands for, (levels, columns). `observed` is NaN where missing."""
    levels = np.arange(variable.n_levels)
    seen = observed[~np.isnan(observed)].astype(int)
    counts = np.bincount(seen, minlength=len(levels)) + PSEUDO_COUNT
    coding: Floats
    if variable.is_collapsed:
        coding = _as_normal_scores(counts / counts.sum())
    elif variable.kind == "nominal":
        coding = DUMMY_STEP * np.eye(len(levels))[:, 1:]
    elif as_score:
        coding = DUMMY_STEP * levels[:, None] / np.sqrt(levels[-1])
    else:
        coding = DUMMY_STEP * (levels[:, None] > levels[:-1])
    return np.asarray(coding - counts @ coding / counts.sum())
