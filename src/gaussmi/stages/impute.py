"""The gaussianize, pilot, impute and back_convert stages of one method, group by group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Override
from gaussmi.core.events import Event, placed
from gaussmi.core.panel import Group, ImputationModel, Panel, Problem, level_counts
from gaussmi.imputation.absorbing import carried_forward, inner_levels
from gaussmi.imputation.imputer import Diagnostics, Draw, Gaussianized, Pilot, fill_missing
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.moments import Moments
from gaussmi.numerics.streams import stream
from gaussmi.stages.parallel import in_parallel

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation

# Imputations are drawn a few at a time, side by side, from one random stream. A batch is always drawn
# whole, and its size depends on the data alone, so imputation k never depends on how many are asked for.
BATCHES = ((4_000, 25), (100_000, 5))  # the most cells, and the batch's size

Gaussians = tuple[Gaussianized | None, ...]
Draws = tuple[Draw, ...]


@dataclass(frozen=True)
class Completed:
    """One completed wide table, with what its draw had to tell."""

    values: Floats
    summaries: tuple[Mapping[str, Floats], ...] = ()  # for each group
    events: tuple[Event, ...] = ()
    overrides: tuple[Override, ...] = ()  # a scenario's, of derived columns


@dataclass(frozen=True)
class Imputing:
    """One method at work on one wide table. Its results are tuples with an item for each group."""

    method: str
    seed: int
    options: Mapping[str, Any]
    panel: Panel
    model: ImputationModel

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.model.groups or self.panel.groups

    @cached_property
    def problems(self) -> list[Problem]:
        panel, model, values = self.panel, self.model, self.panel.values
        if logged := list(model.logged):
            values = values.copy()
            values[:, logged] = np.log(values[:, logged])
        counts, incomplete = level_counts(panel.variables, values), np.asarray(np.isnan(values).any(0))
        whole = Problem(
            panel.variables, values, model.predictors, model.propensity, self.options, counts, incomplete, panel.skip
        )
        return [whole.take(group.rows) for group in self.groups]

    @cached_property
    def is_idle(self) -> bool:
        """Whether there is nothing to impute."""
        return not (np.isnan(self.panel.values) & ~self.panel.skip).any()

    def _rng(self, stage: str, *address: int) -> np.random.Generator:
        return stream(self.seed, self.method, stage, *address)

    def _placed(self, events: Sequence[Event], group: int) -> tuple[Event, ...]:
        return placed(events, method=self.method, within=self.groups[group].label)

    def gaussianize(self, moments: Sequence[Moments], correlations: "Sequence[NormalCorrelation]") -> Gaussians:
        step = METHODS[self.method].load().gaussianize
        if step is None or self.is_idle or self.model.predictors.varying is not None:
            return (None,) * len(self.problems)
        # Groups that were chosen for one method share the moments of all subjects, which only start its chains.
        return tuple(
            step(problem, moments[g % len(moments)], correlations[g % len(moments)].matrix, self._rng("gaussianize", g))
            for g, problem in enumerate(self.problems)
        )

    def pilot(self, gaussians: Gaussians | None, cores: int = 1) -> tuple[Pilot, ...]:
        """Measure the chains. Each pilot also carries the events of its Gaussianization."""
        if self.is_idle:
            return (Pilot(Diagnostics(0, 0)),) * len(self.problems)
        step = METHODS[self.method].load().pilot

        def of_group(g: int) -> Pilot:
            gaussian = gaussians[g] if gaussians else None
            pilot = step(self.problems[g], gaussian, self._rng("pilot", g))
            events = self._placed((*(gaussian.events if gaussian else ()), *pilot.events), g)
            return replace(pilot, diagnostics=replace(pilot.diagnostics, group=self.groups[g].label), events=events)

        return tuple(in_parallel(of_group, range(len(self.problems)), cores))

    def impute(self, gaussians: Gaussians | None, pilots: Sequence[Pilot], numbers: range) -> Iterator[Draws]:
        """Yield the draws of imputations `numbers`, which count from 1."""
        if self.is_idle:
            nothing = np.empty(0, dtype=int)
            draws = tuple(Draw(nothing, np.empty((len(p.values), 0)), np.empty((0, 1))) for p in self.problems)
            yield from [draws] * len(numbers)
            return
        facts, sizes = METHODS[self.method], (size for cells, size in BATCHES if self.panel.values.size <= cells)
        step, size = facts.load().impute, min(next(sizes, 1), 25 if facts.is_general else 5)
        for batch in range((numbers[0] - 1) // size, (numbers[-1] - 1) // size + 1):
            wanted = range(batch * size, (batch + 1) * size)
            groups = [
                step(problem, gaussians[g] if gaussians else None, pilots[g], wanted, self._rng("impute", g, batch))
                for g, problem in enumerate(self.problems)
            ]
            for number, draws in enumerate(zip(*groups, strict=True), batch * size + 1):
                if number in numbers:
                    yield draws

    def cut(self, number: int, draws: Draws) -> Floats:
        """Return imputation `number` as a wide table of levels, before the data's own rules are applied."""
        facts, values = METHODS[self.method], np.empty(self.panel.values.shape)
        # A method that takes a shift is cut at its draw's own thresholds, and needs none of its numerics.
        step = fill_missing if facts.shift_unit or self.is_idle else facts.load().back_convert
        for g, (group, problem, draw) in enumerate(zip(self.groups, self.problems, draws, strict=True)):
            values[group.rows] = step(problem, draw, self._rng("back_convert", g, number))
        return values

    def within_the_rules(self, values: Floats) -> Floats:
        """Return a cut table in which numbers keep their range, absorbing levels hold and skipped cells are empty."""
        panel = self.panel
        for j, variable in enumerate(panel.variables):
            if variable.kind == "continuous" and METHODS[self.method].is_general:
                lost, least = np.isnan(panel.values[:, j]), np.nanmin(panel.values[:, j])
                own = np.exp(values[:, j]) if j in self.model.logged else values[:, j]
                keeps_sign = least >= 0 and not variable.is_outcome
                own = np.maximum(own, least / 2) if keeps_sign and not variable.bounds else own
                values[:, j] = np.where(lost, own.round() + 0.0 if variable.is_whole else own, panel.values[:, j])
            if variable.bounds:
                values[:, j] = np.clip(values[:, j], variable.bounds[0], variable.bounds[1])
        if panel.before_event is not None:
            free = panel.before_event & np.isnan(panel.values)
            values[free] = np.clip(values[free], *inner_levels(panel.variables[-1]))
        values = carried_forward(panel.variables, panel.values, values)
        values[panel.skip] = np.nan
        if (np.isnan(values) & ~panel.skip).any():
            raise ArithmeticError(f"{self.method} left a cell missing.")
        return values

    def back_convert(self, number: int, draws: Draws) -> Completed:
        """Return imputation `number` on the data's own scale."""
        events = tuple(event for g, draw in enumerate(draws) for event in self._placed(draw.events, g))
        return Completed(
            self.within_the_rules(self.cut(number, draws)), tuple(draw.summaries for draw in draws), events
        )
