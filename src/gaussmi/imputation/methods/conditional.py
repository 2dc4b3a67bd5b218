"""`conditional`: Helenowski, Demirtas and Doganay Erdogan (2012). As in the paper, Y = 1 is the lower tail."""

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError
from gaussmi.core.events import note
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.methods.quasi import ordered_variables
from gaussmi.imputation.moments import Moments, pairwise_correlation
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import normal

CANDIDATES = 20  # chains that propose data sets side by side
ROUNDS_PER_SAMPLE = 10


def matched_sample(
    values: Floats, correlation: Floats, marginal: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Hand rows of N(0, correlation) to subjects by rank; return the masked scores and each cell's quantile.

    Subjects who agree on the earlier columns form a cell and hold a set of rows between them. Those who
    miss this column take random rows of the set; of the rest, those with Y = 1 take the lowest values.
    """
    n = len(values)
    scores = rng.standard_normal(values.shape) @ np.linalg.cholesky(correlation).T
    quantiles = np.empty(values.shape)
    cell = np.zeros(n, dtype=int)
    for k, column in enumerate(values.T):
        status = np.where(np.isnan(column), 2, 1 - column).astype(int)  # 0: Y = 1, 1: Y = 0, 2: missing
        scores[np.argsort(cell, kind="stable")] = scores[np.lexsort((rng.random(n), cell))]
        seen = np.flatnonzero(status < 2)
        takers = seen[np.lexsort((rng.random(len(seen)), status[seen], cell[seen]))]
        scores[takers] = scores[seen[np.lexsort((scores[seen, k], cell[seen]))]]

        highest_one, lowest_zero = np.full(cell.max() + 1, -np.inf), np.full(cell.max() + 1, np.inf)
        np.maximum.at(highest_one, cell[status == 0], scores[status == 0, k])
        np.minimum.at(lowest_zero, cell[status == 1], scores[status == 1, k])
        empty = np.isinf(highest_one) & np.isinf(lowest_zero)
        highest_one[empty] = lowest_zero[empty] = marginal[k]
        quantiles[:, k] = ((highest_one + lowest_zero) / 2)[cell]
        cell = np.unique(cell * 3 + status, return_inverse=True)[1]
    return np.where(np.isnan(values), np.nan, scores), quantiles


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Draw the first matched sample."""
    variables = np.array([j for j in ordered_variables(problem) if problem.variables[j].kind == "binary"])
    correlation = matrix[np.ix_(variables, variables)]
    marginal = ndtri([moments.smoothed(j)[1] for j in variables])
    scores, quantiles = matched_sample(problem.values[:, variables], correlation, marginal, rng)
    return Gaussianized(variables, scores, marginal[:, None], correlation, {"quantiles": quantiles})


def _tolerances(problem: Problem, variables: Ints) -> Floats:
    """Return each pair's tolerance; the study has been checked, so every label is known."""
    labels = [problem.variables[j].label for j in variables]
    tolerances = np.full((len(labels), len(labels)), float(problem.options["tolerance"]))
    for entry in problem.options["pairs"]:
        a, b = (labels.index(label) for label in entry["between"])
        tolerances[a, b] = tolerances[b, a] = entry["tolerance"]
    return tolerances


def _distances(values: Floats, scores: Floats, quantiles: Floats, observed: Floats) -> Floats:
    """Return |phi - observed phi| for each candidate; a pair with no observed phi has no target."""
    completed = np.where(np.isnan(values), scores < quantiles, values)
    centred = completed - completed.mean(1, keepdims=True)
    products = centred.mT @ centred
    spread = np.sqrt(np.maximum(products.diagonal(0, 1, 2), 1e-300))
    return np.asarray(np.nan_to_num(np.abs(products / (spread[:, :, None] * spread[:, None]) - observed)))


def impute(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Propose completed data sets until enough of them have every phi within its tolerance.

    A matched sample may itself lie too far off, so one that has failed repeatedly is replaced.
    """
    assert gaussian.correlation is not None
    values = problem.values[:, gaussian.variables]
    observed, tolerances = pairwise_correlation(values)[0], _tolerances(problem, gaussian.variables)
    scores, quantiles = gaussian.scores, gaussian.extras["quantiles"]
    model, start = normal.NormalModel(problem.predictors.values, scores), pilot.state
    chains = max(1, min(CANDIDATES, 2_000_000 // values.size))
    draws: list[Draw] = []
    attempts, best, renewed = 0, np.full_like(tolerances, np.inf), False
    while True:
        start, candidates = model.augment(start, chains, pilot.diagnostics.spacing, rng)
        for candidate, distance in zip(candidates, _distances(values, candidates, quantiles, observed), strict=True):
            attempts += 1
            best = min(best, distance, key=lambda d: float((d / tolerances).max()))
            if (distance < tolerances).all():
                what = "A matched normal sample gave no acceptable data set, so a fresh one was drawn."
                events = (note("impute", "sample_redrawn", what),) if renewed else ()
                extras, summaries = {"quantiles": quantiles}, {"attempts": np.array([attempts])}
                draws.append(Draw(gaussian.variables, candidate, gaussian.cuts, extras, summaries, events))
                attempts, best = 0, np.full_like(tolerances, np.inf)
                if len(draws) == len(numbers):
                    return draws
            elif attempts >= problem.options["max_attempts"]:
                raise _unreachable(problem, gaussian.variables, best, tolerances)
        if attempts >= chains * ROUNDS_PER_SAMPLE and attempts // chains % ROUNDS_PER_SAMPLE == 0:
            scores, quantiles = matched_sample(values, gaussian.correlation, gaussian.cuts[:, 0], rng)
            model, renewed = normal.NormalModel(problem.predictors.values, scores), True


def _unreachable(problem: Problem, variables: Ints, best: Floats, tolerances: Floats) -> InputError:
    a, b = np.unravel_index((best / tolerances).argmax(), best.shape)
    first, second = (problem.variables[variables[k]].label for k in (a, b))
    return InputError(
        f"imputation.conditional.tolerance cannot be met: none of {problem.options['max_attempts']:,} data "
        f"sets was accepted. The best was {best[a, b]:.4g} from the observed correlation of {first} and "
        f"{second}, against a tolerance of {tolerances[a, b]:g}. Raise the tolerance or max_attempts."
    )


def back_convert(problem: Problem, draw: Draw, rng: np.random.Generator) -> Floats:
    """Cut each imputed value at its cell's quantile."""
    completed = problem.values.copy()
    observed = completed[:, draw.variables]
    completed[:, draw.variables] = np.where(np.isnan(observed), draw.scores < draw.extras["quantiles"], observed)
    return completed


CONDITIONAL = Imputer(gaussianize, normal.pilot, impute, back_convert)
