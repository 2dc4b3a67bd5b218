"""The four steps of an imputer, and what passes between them. Each step sees one group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.events import Event
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.problem import Problem


@dataclass(frozen=True)
class Gaussianized:
    """The data on a normal scale, before anything is imputed."""

    variables: Ints  # the wide table's variables that `scores` stands for, in order
    scores: Floats  # (subjects, those variables), NaN where missing
    cuts: Floats  # (those variables, most levels - 1), padded with infinity
    correlation: Floats | None = None
    extras: Mapping[str, Floats] = field(default_factory=dict)
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Diagnostics:
    """How long the chains run, and the evidence for it."""

    burn_in: int
    spacing: int  # sweeps between an imputation and the state that it sets out from
    rate: float | None = None  # of EM's convergence
    parameters: tuple[str, ...] = ()  # slowest first
    rhat: Floats | None = None
    ess: Floats | None = None
    sweeps: Ints | None = None  # at which `traces` were kept
    traces: Floats | None = None  # (sweeps, chains, the slowest few parameters)
    deciding: Bools | None = None  # which of `parameters` set the length, if not all
    group: str | None = None


@dataclass(frozen=True)
class Pilot:
    """Where every imputation starts. Only its imputer reads `state`."""

    diagnostics: Diagnostics
    state: Any = None
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Draw:
    """One imputation on the continuous scale: a value lies at the level whose cuts enclose it."""

    variables: Ints
    scores: Floats  # (subjects, those variables)
    cuts: Floats
    extras: Mapping[str, Floats] = field(default_factory=dict)
    summaries: Mapping[str, Floats] = field(default_factory=dict)  # small figures for the report
    events: tuple[Event, ...] = ()


def with_open_covariates(draw: Draw, problem: Problem, values: Floats) -> Draw:
    """Append the open covariates' values, (covariates, subjects), with cuts that give each level back."""
    if not (places := list(problem.predictors.incomplete_covariates)):
        return draw
    width = max(draw.cuts.shape[1], *(problem.variables[j].n_levels - 1 for j in places))
    cuts = np.pad(draw.cuts, ((0, len(places)), (0, width - draw.cuts.shape[1])), constant_values=np.inf)
    cuts[-len(places) :] = np.arange(width) + 0.5
    scores = np.column_stack([draw.scores, values.T])
    return replace(draw, variables=np.concatenate([draw.variables, places]), scores=scores, cuts=cuts)


def levels_of(scores: Floats, cuts: Floats) -> Floats:
    """Return the level of each score, given increasing cuts."""
    return np.searchsorted(cuts, scores).astype(float)


def fill_missing(problem: Problem, draw: Draw, rng: np.random.Generator | None = None) -> Floats:
    """Return the wide table with its missing cells cut from the draw, and the rest as observed."""
    completed = problem.values.copy()
    for scores, cuts, j in zip(draw.scores.T, draw.cuts, draw.variables, strict=True):
        rows = np.isnan(completed[:, j])
        completed[rows, j] = levels_of(scores[rows], cuts) if problem.variables[j].is_ordered else scores[rows]
    return completed


@dataclass(frozen=True)
class Imputer:
    """A method's steps. `impute` returns a draw for each number in a range, which counts from 0."""

    gaussianize: Callable[[Problem, Moments, Floats, np.random.Generator], Gaussianized] | None
    pilot: Callable[[Problem, Any, np.random.Generator], Pilot]
    impute: Callable[[Problem, Any, Pilot, range, np.random.Generator], list[Draw]]
    back_convert: Callable[[Problem, Draw, np.random.Generator], Floats] = fill_missing
