"""`quasi` and `expansion`: Demirtas and Hedeker (2007), and their extension to ordinal outcomes.

    Z = E U,   where U'U is the tetrachoric matrix and U is upper triangular

For `quasi`, E has a normal draw on its cell's side of the cut, and 0 in the missing cells. For `expansion` it is a
fresh normal sample. Z is masked like the data, imputed, and cut in every cell. Y = 1 is the upper tail, and an ordinal
variable is first collapsed to two halves. See docs/specification/papers.md.
"""

from dataclasses import dataclass, replace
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

LEAST_COUNT = 1e-9  # added to each level's, so that a half that nobody was seen in has even shares


def upper_half(shares: Floats) -> int:
    """Return the lowest level that collapses to 1. An odd middle level joins the side that needs it more."""
    candidates = sorted({len(shares) // 2, (len(shares) + 1) // 2})
    return min(candidates, key=lambda first: abs(shares[first:].sum() - 0.5))


def attenuation(shares: Floats, first: int) -> float:
    """Return the correlation between a variable Y and its collapsed form [Y >= first].

    Redrawing levels within each half multiplies a correlation by this factor for each of its two
    variables: the closed form of what the paper finds by simulation.
    """
    levels = np.arange(len(shares))
    centred = levels - shares @ levels
    p = shares[first:].sum()
    covariance = shares[first:] @ centred[first:]
    variance = shares @ centred**2
    return float(covariance / np.sqrt(p * (1 - p) * variance))


def binary_targets(correlation: Floats, factors: Floats, *, twice: bool) -> Floats:
    """Inflate ordinal correlations to the binary ones that redrawing brings back down (steps 3 and 4)."""
    power = 2 if twice else 1
    return np.asarray(correlation / np.outer(factors, factors) ** power)


def ordered_variables(problem: Problem) -> Ints:
    """Return the variables to model: as `order` lists them, and otherwise covariates first."""
    order = list(problem.options.get("order") or ())

    def place(j: int) -> int:
        column = problem.variables[j].column
        return order.index(column) if column in order else len(order)

    return np.array(sorted(problem.modelled(), key=place))


@dataclass(frozen=True)
class Halves:
    """The binary and ordinal variables, each collapsed to a lower and an upper half of its levels."""

    variables: Ints  # their positions in the wide table
    shares: list[Floats]  # of each one's levels
    first_upper: Ints  # each one's lowest level in the upper half
    p: Floats  # the share of each upper half

    @classmethod
    def of(cls, moments: Moments, variables: Ints) -> "Halves":
        shares = [moments.smoothed(j) for j in variables]
        first_upper = np.array([upper_half(one) for one in shares], dtype=int)
        p = np.array([one[first:].sum() for one, first in zip(shares, first_upper, strict=True)])
        return cls(variables, shares, first_upper, p)


def _inflated_tetrachoric(problem: Problem, moments: Moments, halves: Halves) -> tuple[Floats, list[Event]]:
    """Return the normal correlations of the halves when some variable is ordinal, with the events of their repair."""
    factors = np.array([attenuation(one, first) for one, first in zip(halves.shares, halves.first_upper, strict=True)])
    observed = moments.correlation[np.ix_(halves.variables, halves.variables)]
    targets = binary_targets(observed, factors, twice=problem.options["inflate"] == "twice")
    labels = [problem.variables[j].label for j in halves.variables]
    pairwise, clipped = clipped_tetrachoric(halves.p, targets, labels)
    correlation, repairs = positive_definite(pairwise)
    return correlation, [replace(event, stage="gaussianize") for event in (*clipped, *repairs)]


def _normal_scores(
    values: Floats, halves: Halves, cuts: Floats, correlation: Floats, rng: np.random.Generator, *, elementwise: bool
) -> Floats:
    """Return Z = E U, with NaN in the missing cells of `values`, (subjects, variables with halves)."""
    is_missing = np.isnan(values)
    elements = rng.standard_normal(values.shape)
    if elementwise:
        collapsed = np.where(is_missing, np.nan, values >= halves.first_upper)
        for k, cut in enumerate(cuts):
            elements[:, k] = np.nan_to_num(truncated_scores(collapsed[:, k], cut, rng))
    upper_root = np.linalg.cholesky(correlation).T
    return np.where(is_missing, np.nan, elements @ upper_root)


def _gaussianize(
    problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator, *, elementwise: bool
) -> Gaussianized:
    """Replace the variables that have levels by normal scores. Continuous ones stay as they are."""
    variables = ordered_variables(problem)
    with_levels = np.flatnonzero([problem.variables[j].is_ordered for j in variables])
    halves = Halves.of(moments, variables[with_levels])
    correlation = matrix[np.ix_(halves.variables, halves.variables)]
    events: list[Event] = []
    if any(len(shares) > 2 for shares in halves.shares):
        correlation, events = _inflated_tetrachoric(problem, moments, halves)

    cuts = np.full((len(variables), 1), np.inf)
    cuts[with_levels, 0] = ndtri(1 - halves.p)
    scores = problem.values[:, variables]
    levels = problem.values[:, halves.variables]
    scores[:, with_levels] = _normal_scores(
        levels, halves, cuts[with_levels], correlation, rng, elementwise=elementwise
    )

    first_upper = np.zeros(len(variables), dtype=int)
    first_upper[with_levels] = halves.first_upper
    extras = {"first_upper": first_upper, "counts": moments.counts[variables]}
    return Gaussianized(variables, scores, cuts, correlation, extras, tuple(events))


def _draw_levels(levels: Ints, counts: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw among some of a variable's levels, in proportion to their observed counts."""
    weights = counts[levels] + LEAST_COUNT
    return np.asarray(rng.choice(levels, size, p=weights / weights.sum()))


def back_convert(problem: Problem, draw: Draw, rng: np.random.Generator) -> Floats:
    """Cut every cell, observed ones too, then redraw its level within its half by the observed shares."""
    completed = problem.values.copy()
    for k, j in enumerate(draw.variables):
        variable = problem.variables[j]
        scores = draw.scores[:, k]
        if not variable.is_ordered:
            completed[:, j] = np.where(np.isnan(completed[:, j]), scores, completed[:, j])
            continue
        is_upper = scores > draw.cuts[k, 0]
        first_upper = int(draw.extras["first_upper"][k])
        counts = draw.extras["counts"][k]
        levels = np.arange(variable.n_levels)
        completed[~is_upper, j] = _draw_levels(levels[:first_upper], counts, (~is_upper).sum(), rng)
        completed[is_upper, j] = _draw_levels(levels[first_upper:], counts, is_upper.sum(), rng)
    return completed


QUASI = Imputer(partial(_gaussianize, elementwise=True), normal.pilot, normal.impute, back_convert)
EXPANSION = Imputer(partial(_gaussianize, elementwise=False), normal.pilot, normal.impute, back_convert)
