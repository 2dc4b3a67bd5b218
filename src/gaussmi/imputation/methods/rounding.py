"""Normal imputation of the level codes, with the rounding rules that Yucel and Zaslavsky compare.

    round_naive        cuts halfway between the codes
    round_adaptive     cuts at p - Phi^-1(p) sqrt(p (1 - p)), with p the mean of the unrounded column
    round_calibrated   cuts where the observed cells, imputed afresh, regain their observed counts
    unrounded          does not cut

See docs/specification/papers.md.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import EMPTY_LEVEL_COUNT, Moments
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import normal


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Take the level codes as numbers, with cuts halfway between them."""
    variables = np.array(problem.modelled())
    halfway = np.arange(moments.counts.shape[1] - 1) + 0.5
    top_levels = np.array([problem.variables[j].n_levels - 1 for j in variables])
    cuts = np.where(halfway < top_levels[:, None], halfway, np.inf)
    return Gaussianized(variables, problem.values[:, variables], cuts)


def impute_adaptive(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Cut where a normal with a binary variable's mean p and variance has the share p above (Bernaards and others)."""
    draws = []
    for draw in normal.impute(problem, gaussian, pilot, numbers, rng):
        least_share = EMPTY_LEVEL_COUNT / len(draw.scores)
        p = np.clip(draw.scores.mean(0), least_share, 1 - least_share)
        cuts = draw.cuts.copy()
        cuts[:, 0] = p - ndtri(p) * np.sqrt(p * (1 - p))
        draws.append(replace(draw, cuts=cuts))
    return draws


def _imputed_afresh(
    model: normal.NormalModel, parameters: normal.Parameters, k: int, rng: np.random.Generator
) -> Floats:
    """Return draws for the observed cells of column k, (chains, those subjects), as if they were missing."""
    is_seen = ~model.missing[:, k]
    hidden = model.missing & is_seen[:, None]  # the other subjects need no draw
    hidden[:, k] = is_seen
    standardized = model.draw_missing(parameters, model.grouped(hidden), rng)[:, is_seen, k]
    return np.asarray(standardized * model.scale[k] + model.centre[k])


def _calibrated_cuts(scores: Floats, counts: Ints) -> Floats:
    """Return the cuts, (chains, levels - 1), that give each chain's `scores` these counts of the levels."""
    ranked = np.sort(scores, axis=1)
    midpoints = (ranked[:, 1:] + ranked[:, :-1]) / 2
    with_ends = np.pad(midpoints, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))  # place r has r scores below it
    return with_ends[:, np.cumsum(counts)[:-1]]


def impute_calibrated(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Impute each variable's observed cells as if missing, and cut where they regain their proportions."""
    model = normal.NormalModel(problem.predictors.values, gaussian.scores)
    parameters, completed = model.augment(pilot.state, len(numbers), pilot.diagnostics.spacing, rng)
    cuts = np.repeat(gaussian.cuts[None], len(numbers), axis=0)
    for k, j in enumerate(gaussian.variables):
        variable = problem.variables[j]
        is_seen = ~model.missing[:, k]
        if is_seen.all() or not is_seen.any() or not variable.is_ordered:
            continue
        counts = np.bincount(gaussian.scores[is_seen, k].astype(int), minlength=variable.n_levels)
        cuts[:, k, : variable.n_levels - 1] = _calibrated_cuts(_imputed_afresh(model, parameters, k, rng), counts)
    return [Draw(gaussian.variables, completed[chain], cuts[chain]) for chain in range(len(numbers))]


def leave_unrounded(problem: Problem, draw: Draw, rng: np.random.Generator) -> Floats:
    """Put the normal draws in the missing cells as they are."""
    completed = problem.values.copy()
    observed = completed[:, draw.variables]
    completed[:, draw.variables] = np.where(np.isnan(observed), draw.scores, observed)
    return completed


CALIBRATED = Imputer(gaussianize, normal.pilot, impute_calibrated)
ADAPTIVE = Imputer(gaussianize, normal.pilot, impute_adaptive)
NAIVE = Imputer(gaussianize, normal.pilot, normal.impute)
UNROUNDED = Imputer(gaussianize, normal.pilot, normal.impute, leave_unrounded)
