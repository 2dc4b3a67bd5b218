"""The Metropolis step for one column's cuts, with that column's scores integrated out (Cowles 1996).

    target = prior * product over subjects of [Phi((upper_i - mean_i) / sd_i) - Phi((lower_i - mean_i) / sd_i)]

The mean and SD are those of the score given the other columns. A step is a normal random walk in the logarithms of
the distances between neighbouring cuts. In a sparse column it goes on to the column's coefficients in B: given its
scores, those could barely move.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.probit.probit_model import CUT_PRIOR_SD, ProbitModel
from gaussmi.imputation.samplers.probit.probit_state import ProbitState, standardized_intervals
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.truncated import log_mass

FEWEST_ON_A_SIDE = 3  # with fewer subjects on one side of the anchor, a stratum leaves its coefficient to wander
WALK_SCALE = 2.38  # over the root of the dimension, the best step of a random walk on a normal target, in its SDs
NUDGE = 1e-5  # of the forward differences that size a step


@dataclass(frozen=True)
class _Proposal:
    cuts: Floats  # of the one column, (chains, most levels - 1)
    regressions: Floats
    mean_shift: Floats | float  # what the new coefficients add to the column's mean, (chains, subjects)


def sparse_columns(model: ProbitModel, predictors: Floats) -> set[int]:
    """Return the discrete columns that are nearly constant overall, or at one value of a binary predictor."""
    strata = [np.ones(len(predictors), dtype=bool)]
    for predictor in predictors.T:
        distinct = np.unique(predictor)
        if len(distinct) == 2:
            strata += [predictor == value for value in distinct]
    membership = np.array(strata, dtype=float)
    n_above = membership @ (model.known.informative & (model.values > model.anchors))
    n_below = membership @ (model.known.informative & (model.values <= model.anchors))
    is_sparse = (np.minimum(n_above, n_below) < FEWEST_ON_A_SIDE).any(0)
    return set(np.flatnonzero(is_sparse & (model.n_levels > 0)).tolist())


def _proposed(state: ProbitState, j: int, step: Floats) -> _Proposal:
    """Return where a step leads. It is (chains, log distances between cuts and then any coefficients)."""
    n_cuts = state.model.n_levels[j] - 1
    n_distances = n_cuts - 1
    cuts = state.cuts[:, j].copy()
    distances = cuts[:, 1:n_cuts] - cuts[:, :n_distances]
    cuts[:, 0] = 0
    cuts[:, 1:n_cuts] = np.cumsum(distances * np.exp(step[:, :n_distances]), axis=1)
    cuts -= cuts[:, state.model.anchors[j], None]
    if step.shape[1] == n_distances:
        return _Proposal(cuts, state.regressions, 0.0)

    # The regressions are C^-1 (-B', I). So a change in column j of B enters each with that one's weight on score j.
    change = step[:, None, n_distances:]
    n_moved = change.shape[2]
    regressions = state.regressions.copy()
    regressions[..., :n_moved] -= regressions[:, :, state.p + j, None] * change
    mean_shift = (change @ state.stack[:, :n_moved, : state.sizes[j]])[:, 0]
    return _Proposal(cuts, regressions, mean_shift)


def _log_prior(model: ProbitModel, j: int, padded_cuts: Floats, regressions: Floats) -> Floats:
    """Return each chain's log prior density in the coordinates of the walk, up to what a step leaves alone."""
    cuts = padded_cuts[:, : model.n_levels[j] - 1]
    log_jacobian = np.log(cuts[:, 1:] - cuts[:, :-1]).sum(1)
    log_prior = log_jacobian - (cuts**2).sum(1) / (2 * CUT_PRIOR_SD**2)
    if model.penalties is not None:
        log_prior -= np.einsum("cja,jab,cjb->c", regressions, model.penalties, regressions) / 2
    return np.asarray(log_prior - ((regressions @ model.prior) * regressions).sum((1, 2)) / 2)


def move_cuts(
    state: ProbitState, j: int, mean: Floats, sd: Floats, step_root: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Take one step in column j, whose scores must be drawn next. `step_root` is the root of its covariance.

    Return the shift of the scores' mean, and the lower and upper ends of their standardized intervals after the step.
    """
    numbers = state.edge_numbers(j)
    step = rng.standard_normal((state.n_chains, len(step_root))) @ step_root.T
    proposal = _proposed(state, j, step)
    lower, upper = standardized_intervals(numbers, state.cuts[:, j], mean, sd)
    new_lower, new_upper = standardized_intervals(numbers, proposal.cuts, mean + proposal.mean_shift, sd)

    log_ratio = (log_mass(new_lower, new_upper) - log_mass(lower, upper)).sum(1)
    new_prior = _log_prior(state.model, j, proposal.cuts, proposal.regressions)
    log_ratio += new_prior - _log_prior(state.model, j, state.cuts[:, j], state.regressions)
    log_uniform = -rng.standard_exponential(state.n_chains)
    accepted = log_ratio > log_uniform

    state.cuts[accepted, j] = proposal.cuts[accepted]
    state.regressions[accepted] = proposal.regressions[accepted]
    lower[accepted] = new_lower[accepted]
    upper[accepted] = new_upper[accepted]
    return proposal.mean_shift * accepted[:, None], lower, upper


def tuned_step(state: ProbitState, j: int, *, with_coefficients: bool) -> Floats:
    """Return the root of a covariance for column j's steps: 2.38^2 / dimension times the inverse information.

    The information is the sum over subjects of the outer products of their gradients at this state, averaged over the
    chains. A diagonal stands for the prior, so that it can be inverted however little the data say.
    """
    prior_precision = np.ones(state.model.n_levels[j] - 2)
    if with_coefficients:
        score_precision = (state.regressions[:, :, state.p + j] ** 2).sum(1).mean()
        of_coefficients = state.model.prior.diagonal()[: state.p] * score_precision
        prior_precision = np.concatenate([prior_precision, of_coefficients])
    dimension = len(prior_precision)

    mean, sd = state.conditional(j, state.residuals())
    numbers = state.edge_numbers(j)
    log_likelihoods = log_mass(*standardized_intervals(numbers, state.cuts[:, j], mean, sd))
    gradients = []
    for nudge in NUDGE * np.eye(dimension):
        proposal = _proposed(state, j, np.tile(nudge, (state.n_chains, 1)))
        nudged = log_mass(*standardized_intervals(numbers, proposal.cuts, mean + proposal.mean_shift, sd))
        gradients.append((nudged - log_likelihoods).ravel() / NUDGE)

    information = np.array(gradients) @ np.transpose(gradients) / state.n_chains + np.diag(prior_precision)
    root = np.linalg.cholesky(np.linalg.inv(information))
    return on_grid(WALK_SCALE / np.sqrt(dimension) * root)
