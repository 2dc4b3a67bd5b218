"""`latent`: imputation under a multivariate probit model."""

from dataclasses import dataclass, replace
from itertools import groupby
from math import ceil, log
from typing import Any

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Problem
from gaussmi.imputation.imputer import Diagnostics, Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.samplers.chain_length import CHAINS, Budget, measure
from gaussmi.imputation.samplers.probit.probit_chains import ProbitChains, Scaling
from gaussmi.imputation.samplers.probit.probit_sweep import Position
from gaussmi.imputation.samplers.serial.serial_chains import SerialChains, SerialPosition
from gaussmi.imputation.scales import marginal_cuts, truncated_scores
from gaussmi.numerics.rows import distinct_rows

WARM_UP = 20
STRIDE = 3  # sweeps between two looks at the pilot's completed data
LEAST_SPACING = 6
PILOT_SUBJECTS = 20_000
MOST_KEPT, KEPT_CELLS = 128, 2_500_000  # of the pilot's positions, while it runs


@dataclass(frozen=True)
class Starts:
    """Settled positions of the pilot, far enough apart to be imputations. Later imputations set out from them."""

    positions: Position | SerialPosition
    scaling: Scaling | None = None  # the rest is for the unstructured model
    step_columns: tuple[int, ...] = ()
    steps: tuple[Floats, ...] = ()


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Draw each observed cell from the normal interval that its level stands for."""
    variables = np.array(problem.in_time_order())
    cuts = marginal_cuts(moments, variables)
    scores = problem.values[:, variables]
    for k, j in enumerate(variables):
        if problem.variables[j].is_ordered:
            scores[:, k] = truncated_scores(scores[:, k], cuts[k], rng)
    return Gaussianized(variables, scores, cuts, matrix[np.ix_(variables, variables)])


def _pilot_rows(problem: Problem, rng: np.random.Generator) -> Ints:
    """Choose the subjects that the pilot runs on: all, or a sample spread over the missingness patterns."""
    n = len(problem.values)
    if n <= PILOT_SUBJECTS:
        return np.arange(n)
    order = np.lexsort((rng.random(n), distinct_rows(np.isnan(problem.values).astype(float))[1]))
    return np.sort(order[np.linspace(0, n - 1, PILOT_SUBJECTS).astype(int)])


class _Trail:
    """Steps the pilot, and keeps its positions at an interval that doubles whenever they would be too many."""

    def __init__(self, chains: ProbitChains | SerialChains, places: Ints):
        self.chains, self.places, self.sweeps, self.interval = chains, places, 0, STRIDE
        self.most = int(np.clip(KEPT_CELLS // chains.problem.values.size, 4, MOST_KEPT))
        self.kept: dict[int, Position | SerialPosition] = {}

    def step(self) -> Floats:
        for _ in range(STRIDE):
            self.chains.sweep()
        self.sweeps += STRIDE
        if self.sweeps % self.interval == 0:
            self.kept[self.sweeps] = self.chains.position
        if len(self.kept) > self.most:
            self.interval *= 2
            self.kept = {sweep: one for sweep, one in self.kept.items() if sweep % self.interval == 0}
        return self.chains.watch()[:, self.places]

    def apart(self, diagnostics: Diagnostics) -> Any:
        """Return the settled positions that are the measured spacing apart, the latest first."""
        chosen, last = [self.chains.position], self.sweeps
        for sweep in sorted(self.kept, reverse=True):
            if diagnostics.burn_in <= sweep <= last - diagnostics.spacing:
                chosen.append(self.kept[sweep])
                last = sweep
        return chosen[0].of(map(np.concatenate, zip(*(one.parts for one in chosen), strict=True)))


def _measured(chains: ProbitChains | SerialChains) -> tuple[Any, Diagnostics, tuple[Event, ...]]:
    """Return the chains' settled positions, and the evidence for them."""
    data, parameters = chains.monitored()
    trail = _Trail(chains, np.flatnonzero([bool(name) for name in (*data, *parameters)]))
    budget = Budget(120, chains.problem.options["max_sweeps"], LEAST_SPACING, STRIDE)
    names = [name for name in (*data, *parameters) if name]
    diagnostics, events = measure(trail.step, names, budget, sum(map(bool, data)))
    return trail.apart(diagnostics), replace(diagnostics, burn_in=diagnostics.burn_in + WARM_UP), events


def pilot(problem: Problem, gaussian: Gaussianized | None, rng: np.random.Generator) -> Pilot:
    """Run chains to equilibrium, and measure how many sweeps make two completed data sets independent."""
    if gaussian is None:
        serial = SerialChains(problem, CHAINS, rng)
        for _ in range(WARM_UP):
            serial.sweep()
        positions, diagnostics, events = _measured(serial)
        return Pilot(diagnostics, Starts(positions), events)
    scaling, rows, n = Scaling.of(problem, gaussian.variables), _pilot_rows(problem, rng), len(problem.values)
    chains = ProbitChains(problem.take(rows), gaussian.variables, scaling, rng)
    chains.start(chains.first_position(gaussian, rows, CHAINS), {})
    chains.warm_up(WARM_UP)
    positions, diagnostics, events = _measured(chains)
    if len(rows) < n:
        # Mixing depends on the share of missing information, not on the number of subjects. But a start
        # is more posterior SDs away in the whole data, and takes the logarithm of that longer to forget.
        burn_in = ceil(diagnostics.spacing * (4 + log(n / len(rows)) / 3))
        chains = ProbitChains(problem, gaussian.variables, scaling, rng)
        first = chains.first_position(gaussian, np.arange(n), 1)
        chains.start(replace(first, rows=positions.rows[:1], cuts=positions.cuts[:1]), {})
        chains.warm_up(burn_in)
        positions = chains.position
        what = (
            f"Chain length and R-hat were measured on {len(rows):,} of the {n:,} subjects. "
            f"The chain then ran {burn_in:,} more sweeps on all of them before any imputation."
        )
        events = (*events, note("pilot", "pilot_sampled", what))
    steps = chains.sampler.steps
    starts = Starts(positions, scaling, tuple(steps), tuple(steps.values()))
    return Pilot(diagnostics, starts, events)


def impute(
    problem: Problem, gaussian: Gaussianized | None, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Complete the pilot's positions. Once each has served, run the measured spacing on from them."""
    starts: Starts = pilot.state
    n_ready, draws = len(starts.positions.parts[0]), []
    chains: ProbitChains | SerialChains
    for sweeps, wanted in groupby(numbers, lambda number: 0 if number < n_ready else pilot.diagnostics.spacing):
        chosen = np.array(list(wanted)) % n_ready
        position = starts.positions.of(part[chosen] for part in starts.positions.parts)
        if isinstance(position, SerialPosition):
            chains = SerialChains(problem, position, rng)
        else:
            assert gaussian and starts.scaling
            chains = ProbitChains(problem, gaussian.variables, starts.scaling, rng)
            chains.start(position, dict(zip(starts.step_columns, starts.steps, strict=True)))
        for _ in range(sweeps):
            chains.sweep()
        draws += chains.draws()
    return draws


LATENT = Imputer(gaussianize, pilot, impute)
