"""The Metropolis step for the cuts of an ordinal series, which carries the scores along with them.

Given very many scores, a cut could move only as far as the nearest of them. So each distance between neighbouring
cuts is multiplied by exp(s_k), and the n_k scores between them are stretched to match, which changes no level. With d
the change in the scores and e the autoregression's residuals,

    log ratio = sum (n_k + 1) s_k - (|new cuts|^2 - |old cuts|^2) / (2 * 2.5^2) - d'R^-1 (e + d / 2) / (1 - share)
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_moments import neighbours
from gaussmi.imputation.samplers.serial.serial_state import ObservedSeries, SeriesState
from gaussmi.numerics.grid import on_grid

CUT_PRIOR_SD = 2.5  # the cuts are ordered normals about the one that is held at zero, as in the unstructured model
STRETCH_STEP = 1.5  # the SD of s_k is this over sqrt(count * distances): a log distance is known to 1 / sqrt(count)


def move_cuts(data: ObservedSeries, state: SeriesState, residuals: Floats, rng: np.random.Generator) -> None:
    """Take one step in each chain. The residuals are not brought up to date."""
    distances = np.diff(state.cuts)
    n_distances = distances.shape[1]
    inner_counts = data.counts[1:-1]
    stretches = on_grid(rng.standard_normal(distances.shape) * STRETCH_STEP / np.sqrt(inner_counts * n_distances))
    proposed = np.pad(np.cumsum(distances * np.exp(stretches), axis=1), ((0, 0), (1, 0)))
    proposed -= proposed[:, data.anchor, None]

    inside = data.spans.inside
    for chain, new_cuts in enumerate(proposed):
        cuts = state.cuts[chain]
        scores = state.scores[chain]
        memory = state.memory[chain]
        change = np.interp(scores, cuts, new_cuts - cuts) * inside  # beyond the end cuts, scores move with those

        counts = np.bincount(np.searchsorted(cuts, scores).ravel(), inside.ravel(), data.n_levels)
        log_jacobian = (counts[1:-1] + 1) @ stretches[chain]
        prior_cost = (new_cuts @ new_cuts - cuts @ cuts) / (2 * CUT_PRIOR_SD**2)
        diagonal = 1 + memory**2 * (1 - data.spans.n_ends)
        weighted_change = diagonal * change - memory * neighbours(change)  # (1 - memory^2) R^-1 d
        innovation_variance = (1 - state.share[chain]) * (1 - memory**2)
        likelihood_cost = (weighted_change * (residuals[chain] + change / 2)).sum() / innovation_variance

        log_uniform = -rng.standard_exponential()
        if log_jacobian - prior_cost - likelihood_cost > log_uniform:
            scores += change
            cuts[:] = new_cuts
