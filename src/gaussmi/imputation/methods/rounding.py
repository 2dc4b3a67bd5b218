"""Normal imputation of the level codes, with the rounding rules that Yucel and Zaslavsky compare."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import normal


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Take the level codes as numbers, with cuts halfway between them."""
    variables = np.array(problem.modelled())
    halfway = np.arange(moments.counts.shape[1] - 1) + 0.5
    n_levels = np.array([problem.variables[j].n_levels for j in variables])
    cuts = np.where(halfway < n_levels[:, None] - 1, halfway, np.inf)
    return Gaussianized(variables, problem.values[:, variables], cuts)


def impute_adaptive(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Cut at p - z(p) sqrt(pq), with p the mean of the unrounded completed column (Bernaards and others)."""
    draws = []
    for draw in normal.impute(problem, gaussian, pilot, numbers, rng):
        least = 0.5 / len(draw.scores)
        p = np.clip(draw.scores.mean(0), least, 1 - least)
        cuts = draw.cuts.copy()
        cuts[:, 0] = p - ndtri(p) * np.sqrt(p * (1 - p))
        draws.append(replace(draw, cuts=cuts))
    return draws


def impute_calibrated(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Impute each variable's observed cells as if missing, and cut where they regain their proportions."""
    model = normal.NormalModel(problem.predictors.values, gaussian.scores)
    parameters, completed = model.augment(pilot.state, len(numbers), pilot.diagnostics.spacing, rng)
    cuts = np.repeat(gaussian.cuts[None], len(numbers), axis=0)
    for k, j in enumerate(gaussian.variables):
        seen = ~model.missing[:, k]
        if seen.all() or not seen.any() or not problem.variables[j].is_ordered:
            continue
        hidden = model.missing & seen[:, None]
        hidden[:, k] = seen
        copy = model.draw_missing(parameters, model.grouped(hidden), rng)[:, seen, k]
        ranked = np.sort(copy, axis=1) * model.scale[k] + model.centre[k]
        between = np.pad((ranked[:, 1:] + ranked[:, :-1]) / 2, ((0, 0), (1, 1)), constant_values=(0, np.inf))
        between[:, 0] = -np.inf
        counts = np.bincount(gaussian.scores[seen, k].astype(int), minlength=problem.variables[j].n_levels)
        cuts[:, k, : len(counts) - 1] = between[:, np.cumsum(counts)[:-1]]
    return [Draw(gaussian.variables, *pair) for pair in zip(completed, cuts, strict=True)]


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
