"""The steps of imputation by chained equations. Each imputation is a chain of its own, from a random fill."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note
from gaussmi.imputation.imputer import Diagnostics, Draw, Imputer, Pilot
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.chain_length import CHAINS, Budget, measure
from gaussmi.imputation.samplers.chained.chained_equations import Chains

FIRST_LOOK = 50  # sweeps before the pilot is first judged
LEAST_ITERATIONS = 10  # twice mice's default
BURN_IN_SPACINGS = 3  # of 1.5 autocorrelation times each: a random fill is further off than another imputation is


class RestartingChains(Protocol):
    is_exact: bool  # whether one sweep is a draw from the posterior

    def sweep(self) -> None: ...
    def labels(self) -> list[str]: ...
    def means(self) -> list[Floats]: ...
    def draw(self, chain: int) -> Draw: ...


Start = Callable[[Problem, int, np.random.Generator], RestartingChains]  # of so many chains


def _pilot(start: Start, problem: Problem, gaussian: None, rng: np.random.Generator) -> Pilot:
    """Measure the iterations needed, from the mean of each variable's imputed values."""
    chains = start(problem, CHAINS, rng)

    def sweep() -> Floats:
        chains.sweep()
        return np.column_stack(chains.means())

    diagnostics = Diagnostics(burn_in=0, spacing=1)
    events: tuple[Event, ...] = ()
    if not chains.is_exact:
        budget = Budget(FIRST_LOOK, problem.options["max_sweeps"], least_spacing=1)
        diagnostics, events = measure(sweep, chains.labels(), budget)
        iterations = max(LEAST_ITERATIONS, BURN_IN_SPACINGS * diagnostics.spacing)
        diagnostics = replace(diagnostics, spacing=iterations)
    if problem.ordinal_as_scores:
        what = "There are few subjects for the levels, so ordinal predictors enter as scores, not level by level."
        if problem.options["ordinal_predictors"] is None:
            events = (*events, note("pilot", "ordinal_as_scores", what))
    return Pilot(diagnostics, None, events)


def _impute(
    start: Start, problem: Problem, gaussian: None, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    chains = start(problem, len(numbers), rng)
    for _ in range(1 if chains.is_exact else max(pilot.diagnostics.spacing, LEAST_ITERATIONS)):
        chains.sweep()
    return [chains.draw(chain) for chain in range(len(numbers))]


def _start_in_time_order(problem: Problem, size: int, rng: np.random.Generator) -> RestartingChains:
    from gaussmi.imputation.samplers.chained.sequential import SequentialChains  # which the plain case need not load

    return SequentialChains(problem, size, rng)


def _imputer(start: Start) -> Imputer:
    def impute_again(
        problem: Problem, thinned: Problem, gaussian: None, pilot: Pilot, numbers: range, rng: np.random.Generator
    ) -> list[Draw]:
        return _impute(start, thinned, gaussian, pilot, numbers, rng)

    return Imputer(None, partial(_pilot, start), partial(_impute, start), impute_again=impute_again)


CHAINED = _imputer(Chains)
SEQUENTIAL = _imputer(_start_in_time_order)
