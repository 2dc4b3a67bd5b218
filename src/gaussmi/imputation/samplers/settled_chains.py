"""Imputing from chains that a pilot has run to equilibrium, as the probit and the serial samplers do.

The pilot's own positions, the measured spacing apart, are the first imputations. Each later imputation sets out from
one of them, and runs that many sweeps on.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, Protocol, Self

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event
from gaussmi.imputation.imputer import Diagnostics, Draw
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.chain_length import Budget, measure

WARM_UP = 20  # sweeps before anything is monitored
FIRST_LOOK = 120  # sweeps before the pilot is first judged; fewer cannot give an effective sample size of 100
STRIDE = 3  # sweeps between two looks at the pilot's completed data, each of which costs about a sweep
SPACINGS_TO_RESETTLE = 2  # after values are hidden; they leave e^-6 of the start, or e^-3 if mixing is half as fast
LEAST_SPACING = 6  # sweeps between imputations, however fast the chains seem to mix
# The pilot's positions that are kept while it runs: at least, at most, and in cells, which bounds the memory.
FEWEST_KEPT = 4
MOST_KEPT = 128
KEPT_CELLS = 2_500_000


class Positions(Protocol):
    """Where some chains are. The first axis of each part is the chain."""

    @property
    def parts(self) -> Sequence[Floats]: ...
    def of(self, parts: Iterable[Floats]) -> Self: ...


class SettlingChains(Protocol):
    problem: Problem

    @property
    def position(self) -> Positions: ...
    def sweep(self) -> None: ...
    def monitored(self) -> tuple[list[str], list[str]]: ...
    def watch(self) -> Floats: ...
    def draws(self) -> list[Draw]: ...


class _Trail:
    """Steps the pilot, and keeps its positions at an interval that doubles whenever they would be too many."""

    def __init__(self, chains: SettlingChains, watched: Ints):
        self.chains = chains
        self.watched = watched
        self.sweeps = 0
        self.interval = STRIDE
        self.most_kept = int(np.clip(KEPT_CELLS // chains.problem.values.size, FEWEST_KEPT, MOST_KEPT))
        self.kept: dict[int, Positions] = {}  # by sweep

    def step(self) -> Floats:
        for _ in range(STRIDE):
            self.chains.sweep()
        self.sweeps += STRIDE
        if self.sweeps % self.interval == 0:
            self.kept[self.sweeps] = self.chains.position
        if len(self.kept) > self.most_kept:
            self.interval *= 2
            self.kept = {sweep: one for sweep, one in self.kept.items() if sweep % self.interval == 0}
        return self.chains.watch()[:, self.watched]

    def far_apart(self, diagnostics: Diagnostics) -> Positions:
        """Return the positions after burn-in that are the measured spacing apart, as one, with the latest first."""
        chosen = [self.chains.position]
        last_sweep = self.sweeps
        for sweep in sorted(self.kept, reverse=True):
            if diagnostics.burn_in <= sweep <= last_sweep - diagnostics.spacing:
                chosen.append(self.kept[sweep])
                last_sweep = sweep
        by_part = zip(*(position.parts for position in chosen), strict=True)
        return chosen[0].of(np.concatenate(part) for part in by_part)


def settle(chains: SettlingChains) -> tuple[Any, Diagnostics, tuple[Event, ...]]:
    """Run warmed-up chains until their completed data have settled. Return their positions, and the evidence."""
    of_data, of_parameters = chains.monitored()
    names = [*of_data, *of_parameters]
    trail = _Trail(chains, np.flatnonzero([bool(name) for name in names]))
    budget = Budget(FIRST_LOOK, chains.problem.options["max_sweeps"], LEAST_SPACING, STRIDE)
    n_deciding = sum(bool(name) for name in of_data)
    diagnostics, events = measure(trail.step, [name for name in names if name], budget, n_deciding)
    positions = trail.far_apart(diagnostics)
    return positions, replace(diagnostics, burn_in=diagnostics.burn_in + WARM_UP), events


def draws_from(
    settled: Positions, spacing: int, numbers: range, chains_at: Callable[[Any], SettlingChains]
) -> list[Draw]:
    """Return imputations `numbers`, which count from 0. `chains_at` makes chains that stand at given positions."""
    n_settled = len(settled.parts[0])
    draws = []
    for is_reused, wanted in groupby(numbers, lambda number: number >= n_settled):
        places = np.array(list(wanted)) % n_settled
        chains = chains_at(settled.of(part[places] for part in settled.parts))
        for _ in range(spacing if is_reused else 0):
            chains.sweep()
        draws += chains.draws()
    return draws


def draws_after_resettling(
    settled: Positions, spacing: int, numbers: range, chains_at: Callable[[Any], SettlingChains]
) -> list[Draw]:
    """Return a draw for each number from chains on other data, which set out from the settled positions."""
    places = np.array(numbers) % len(settled.parts[0])
    chains = chains_at(settled.of(part[places] for part in settled.parts))
    for _ in range(SPACINGS_TO_RESETTLE * spacing):
        chains.sweep()
    return chains.draws()
