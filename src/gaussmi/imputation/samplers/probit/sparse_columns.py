"""The Metropolis step for the coefficients of a sparse column, with that column's scores integrated out.

Where nearly everyone in some stratum is at one end of the scale, the coefficients could barely move given the scores.
The target is that of probit_cuts, and the step is a normal random walk in the column's coefficients in B.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.probit.probit_model import ProbitModel
from gaussmi.imputation.samplers.probit.probit_state import ProbitState, standardized_intervals
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.truncated import density, log_mass, mass

FEWEST_OFF_AN_END = 3  # with fewer subjects above the lowest level, or below the highest, a stratum's mean wanders
WALK_SCALE = 2.38  # over the root of the dimension, the best step of a random walk on a normal target, in its SDs


def sparse_columns(model: ProbitModel, predictors: Floats) -> set[int]:
    """Return the discrete columns that are nearly all at one end: overall, or at one value of a binary predictor."""
    strata = [np.ones(len(predictors), dtype=bool)]
    for predictor in predictors.T:
        distinct = np.unique(predictor)
        if len(distinct) == 2:
            strata += [predictor == value for value in distinct]
    membership = np.array(strata, dtype=float)
    n_above_lowest = membership @ (model.known.informative & (model.values > 0))
    n_below_highest = membership @ (model.known.informative & (model.values < model.n_levels - 1))
    is_sparse = (np.minimum(n_above_lowest, n_below_highest) < FEWEST_OFF_AN_END).any(0)
    return set(np.flatnonzero(is_sparse & (model.n_levels > 0)).tolist())


def _log_prior(model: ProbitModel, regressions: Floats) -> Floats:
    log_prior = -((regressions @ model.prior) * regressions).sum((1, 2)) / 2
    if model.penalties is not None:
        log_prior -= np.einsum("cja,jab,cjb->c", regressions, model.penalties, regressions) / 2
    return np.asarray(log_prior)


def move_coefficients(
    state: ProbitState, j: int, mean: Floats, sd: Floats, root: Floats, rng: np.random.Generator
) -> Floats:
    """Take one step in column j, whose scores must be drawn next. Return what it added to their mean."""
    n_moved = len(root)
    change = (rng.standard_normal((state.n_chains, n_moved)) @ root.T)[:, None]
    # The regressions are C^-1 (-B', I). So a change in column j of B enters each with that one's weight on score j.
    regressions = state.regressions.copy()
    regressions[..., :n_moved] -= regressions[:, :, state.p + j, None] * change
    mean_shift = (change @ state.stack[:, :n_moved, : state.sizes[j]])[:, 0]

    lower, upper = standardized_intervals(state.edge_numbers(j), state.cuts[:, j], mean, sd)
    log_ratio = (log_mass(lower - mean_shift / sd, upper - mean_shift / sd) - log_mass(lower, upper)).sum(1)
    log_ratio += _log_prior(state.model, regressions) - _log_prior(state.model, state.regressions)
    accepted = log_ratio > -rng.standard_exponential(state.n_chains)
    state.regressions[accepted] = regressions[accepted]
    return np.asarray(mean_shift * accepted[:, None])


def tuned_coefficients_root(state: ProbitState, j: int) -> Floats:
    """Return the root of the steps' covariance, which is 2.38^2 / dimension times the inverse information.

    The information is the sum over subjects of the outer products of their gradients at this state, averaged over the
    chains, plus the diagonal of the prior's.
    """
    mean, sd = state.conditional(j, state.residuals())
    lower, upper = standardized_intervals(state.edge_numbers(j), state.cuts[:, j], mean, sd)
    by_mean = (density(lower) - density(upper)) / (mass(lower, upper) * sd)
    gradients = state.stack[:, : state.p, : state.sizes[j]] * by_mean[:, None]
    score_precision = (state.regressions[:, :, state.p + j] ** 2).sum(1).mean()
    prior_precision = state.model.prior.diagonal()[: state.p] * score_precision
    information = (gradients @ gradients.mT).mean(0) + np.diag(prior_precision)
    return on_grid(WALK_SCALE / np.sqrt(state.p) * np.linalg.cholesky(np.linalg.inv(information)))
