"""The four steps of an imputer, and what passes between them. Each step sees one group.

gaussianize    the observed data -> Gaussianized, on a normal scale; chained equations have no such step
pilot          -> Pilot: how long the chains must run, and where they start
impute         -> a Draw for each imputation: scores, and the cuts between the levels
back_convert   a Draw -> a completed table
"""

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
    correlation: Floats | None = None  # that the scores were made with
    extras: Mapping[str, Floats] = field(default_factory=dict)  # what a method's own later steps need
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
    scores: Floats  # (subjects, those variables); a variable with no ordered levels has its value
    cuts: Floats  # (those variables, most levels - 1), padded with infinity
    extras: Mapping[str, Floats] = field(default_factory=dict)  # what `back_convert` or a scenario needs
    summaries: Mapping[str, Floats] = field(default_factory=dict)  # small figures for the report
    events: tuple[Event, ...] = ()
    event_visits: Ints | None = None  # if any are imputed: the first visit of death, and of each composite event


def with_open_covariates(draw: Draw, problem: Problem, values: Floats) -> Draw:
    """Append the incomplete covariates' values, (covariates, subjects), to a draw of the responses.

    A covariate's score is its level, so cuts halfway between the levels give it back.
    """
    places = list(problem.predictors.incomplete_covariates)
    if not places:
        return draw
    n_cuts = max(draw.cuts.shape[1], *(problem.variables[j].n_levels - 1 for j in places))
    of_responses = np.pad(draw.cuts, ((0, 0), (0, n_cuts - draw.cuts.shape[1])), constant_values=np.inf)
    of_covariates = np.tile(np.arange(n_cuts) + 0.5, (len(places), 1))
    return replace(
        draw,
        variables=np.concatenate([draw.variables, places]),
        scores=np.column_stack([draw.scores, values.T]),
        cuts=np.concatenate([of_responses, of_covariates]),
    )


def levels_of(scores: Floats, cuts: Floats) -> Floats:
    """Return the level of each score, given increasing cuts."""
    return np.searchsorted(cuts, scores).astype(float)


def fill_missing(problem: Problem, draw: Draw, rng: np.random.Generator | None = None) -> Floats:
    """Return the wide table with its missing cells cut from the draw, and the rest as observed."""
    completed = problem.values.copy()
    for scores, cuts, j in zip(draw.scores.T, draw.cuts, draw.variables, strict=True):
        is_missing = np.isnan(completed[:, j])
        imputed = scores[is_missing]
        completed[is_missing, j] = levels_of(imputed, cuts) if problem.variables[j].is_ordered else imputed
    return completed


@dataclass(frozen=True)
class Imputer:
    """A method's steps. `impute` returns a draw for each number in a range, which counts from 0.

    `impute_again` does so for a second problem, which is the first with fewer values seen, and needs no new pilot.
    """

    gaussianize: Callable[[Problem, Moments, Floats, np.random.Generator], Gaussianized] | None
    pilot: Callable[[Problem, Any, np.random.Generator], Pilot]
    impute: Callable[[Problem, Any, Pilot, range, np.random.Generator], list[Draw]]
    back_convert: Callable[[Problem, Draw, np.random.Generator], Floats] = fill_missing
    impute_again: Callable[[Problem, Problem, Any, Pilot, range, np.random.Generator], list[Draw]] | None = None
