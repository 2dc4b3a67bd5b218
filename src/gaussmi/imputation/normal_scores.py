"""Moving single variables between their own scale and a standard normal one."""

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.imputation.moments import Moments
from gaussmi.numerics.truncated import draw_between


def marginal_cuts(moments: Moments, variables: Ints) -> Floats:
    """Return the normal quantiles of each variable's observed proportions, padded with infinity."""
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


def location_and_scale(values: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    """Return the observed mean and SD of the chosen columns, and 0 and 1 for the others."""
    centre, scale = np.zeros(values.shape[1]), np.ones(values.shape[1])
    for j in np.flatnonzero(chosen):
        seen = values[~np.isnan(values[:, j]), j]
        if len(seen):
            centre[j], scale[j] = seen.mean(), seen.std() or 1.0
    return centre, scale
