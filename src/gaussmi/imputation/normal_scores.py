"""Moving a single variable with ordered levels to a standard normal scale.

cut_c = Phi^-1(P(Y <= c)),   and Y = c where cut_(c-1) < Z <= cut_c
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Variable, level_counts
from gaussmi.imputation.moments import EMPTY_LEVEL_COUNT
from gaussmi.imputation.moments import location_and_scale as location_and_scale
from gaussmi.numerics.truncated import draw_between


def marginal_cuts(variables: Sequence[Variable], values: Floats, most_levels: int) -> Floats:
    """Return the cuts of each variable's observed shares, (variables, most levels - 1), padded with infinity."""
    cuts = np.full((len(variables), most_levels - 1), np.inf)
    for k, (variable, counts) in enumerate(zip(variables, level_counts(tuple(variables), values), strict=True)):
        if variable.is_ordered:
            cumulative = np.cumsum(np.maximum(counts[: variable.n_levels], EMPTY_LEVEL_COUNT))
            cuts[k, : variable.n_levels - 1] = ndtri(cumulative[:-1] / cumulative[-1])
    return cuts


def truncated_scores(levels: Floats, cuts: Floats, rng: np.random.Generator) -> Floats:
    """Draw a standard normal within each observed level's interval; missing cells stay NaN."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    seen = ~np.isnan(levels)
    codes = levels[seen].astype(int)
    scores = np.full(len(levels), np.nan)
    scores[seen] = draw_between(edges[codes], edges[codes + 1], rng)
    return scores
