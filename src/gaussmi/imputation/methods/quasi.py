"""`quasi` and `expansion`: Demirtas and Hedeker (2007), and their extension to ordinal outcomes."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.normal_scores import truncated_scores
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import normal
from gaussmi.imputation.tetrachoric import clipped_tetrachoric, positive_definite


def upper_half(shares: Floats) -> int:
    """Return the lowest level that collapses to 1. An odd middle level joins the side that needs it more."""
    candidates = sorted({len(shares) // 2, (len(shares) + 1) // 2})
    return min(candidates, key=lambda first: abs(shares[first:].sum() - 0.5))


def attenuation(shares: Floats, first: int) -> float:
    """Return the correlation between a variable and its collapsed form.

    Redrawing levels within each half multiplies a correlation by this factor for each of its two
    variables: the closed form of what the paper finds by simulation.
    """
    levels = np.arange(len(shares))
    centred = levels - shares @ levels
    p = shares[first:].sum()
    return float(shares[first:] @ centred[first:] / np.sqrt(p * (1 - p) * (shares @ centred**2)))


def binary_targets(correlation: Floats, factors: Floats, *, twice: bool) -> Floats:
    """Inflate ordinal correlations to the binary ones that expansion brings back down (steps 3 and 4)."""
    return np.asarray(correlation / np.outer(factors, factors) ** (2 if twice else 1))


def ordered_variables(problem: Problem) -> Ints:
    """Return the variables to model: as `order` lists them, and otherwise covariates first."""
    order = list(problem.options.get("order") or ())

    def place(j: int) -> int:
        column = problem.variables[j].column
        return order.index(column) if column in order else len(order)

    return np.array(sorted(problem.modelled(), key=place))


def _gaussianize(
    problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator, *, elementwise: bool
) -> Gaussianized:
    variables = ordered_variables(problem)
    discrete = np.flatnonzero([problem.variables[j].is_ordered for j in variables])
    chosen = variables[discrete]
    shares = [moments.smoothed(j) for j in chosen]
    firsts = np.array([upper_half(share) for share in shares], dtype=int)
    p = np.array([share[first:].sum() for share, first in zip(shares, firsts, strict=True)])
    correlation = matrix[np.ix_(chosen, chosen)]
    events: list[Event] = []
    if any(len(share) > 2 for share in shares):
        factors = np.array([attenuation(share, first) for share, first in zip(shares, firsts, strict=True)])
        twice = problem.options["inflate"] == "twice"
        targets = binary_targets(moments.correlation[np.ix_(chosen, chosen)], factors, twice=twice)
        pairwise, clipped = clipped_tetrachoric(p, targets, [problem.variables[j].label for j in chosen])
        correlation, repairs = positive_definite(pairwise)
        events = [replace(event, stage="gaussianize") for event in (*clipped, *repairs)]

    values = problem.values[:, chosen]
    missing = np.isnan(values)
    cuts = np.full((len(variables), 1), np.inf)
    cuts[discrete, 0] = ndtri(1 - p)
    independent = rng.standard_normal(values.shape)
    if elementwise:
        collapsed = np.where(missing, np.nan, values >= firsts)
        for k, cut in enumerate(cuts[discrete]):
            independent[:, k] = np.nan_to_num(truncated_scores(collapsed[:, k], cut, rng))
    scores = problem.values[:, variables]
    scores[:, discrete] = np.where(missing, np.nan, independent @ np.linalg.cholesky(correlation).T)
    first_upper = np.zeros(len(variables), dtype=int)
    first_upper[discrete] = firsts
    extras = {"first_upper": first_upper, "counts": moments.counts[variables]}
    return Gaussianized(variables, scores, cuts, correlation, extras, tuple(events))


def back_convert(problem: Problem, draw: Draw, rng: np.random.Generator) -> Floats:
    """Cut every cell, observed ones too, then redraw its level within its half by the observed shares."""
    completed = problem.values.copy()
    for k, j in enumerate(draw.variables):
        if not problem.variables[j].is_ordered:
            completed[:, j] = np.where(np.isnan(completed[:, j]), draw.scores[:, k], completed[:, j])
            continue
        upper, first = draw.scores[:, k] > draw.cuts[k, 0], int(draw.extras["first_upper"][k])
        for rows, levels in ((~upper, np.arange(first)), (upper, np.arange(first, problem.variables[j].n_levels))):
            weights = draw.extras["counts"][k, levels] + 1e-9
            completed[rows, j] = rng.choice(levels, rows.sum(), p=weights / weights.sum())
    return completed


QUASI = Imputer(partial(_gaussianize, elementwise=True), normal.pilot, normal.impute, back_convert)
EXPANSION = Imputer(partial(_gaussianize, elementwise=False), normal.pilot, normal.impute, back_convert)
