"""Moving a single variable with ordered levels to a standard normal scale.

cut_c = Phi^-1(P(Y <= c)),   and Y = c where cut_(c-1) < Z <= cut_c
"""

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.moments import location_and_scale as location_and_scale
from gaussmi.numerics.truncated import draw_between


def marginal_cuts(moments: Moments, variables: Ints) -> Floats:
    """Return the cuts of each variable's observed shares, (variables, most levels - 1), padded with infinity."""
    cuts = np.full((len(variables), moments.counts.shape[1] - 1), np.inf)
    for k, j in enumerate(variables):
        if moments.variables[j].is_ordered:
            cumulative = np.cumsum(moments.smoothed(j))[:-1]
            cuts[k, : len(cumulative)] = ndtri(cumulative)
    return cuts


def truncated_scores(levels: Floats, cuts: Floats, rng: np.random.Generator) -> Floats:
    """Draw a standard normal within each observed level's interval; missing cells stay NaN."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    seen = ~np.isnan(levels)
    codes = levels[seen].astype(int)
    scores = np.full(len(levels), np.nan)
    scores[seen] = draw_between(edges[codes], edges[codes + 1], rng)
    return scores
