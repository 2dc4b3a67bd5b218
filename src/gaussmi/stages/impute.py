"""The gaussianize, pilot, impute and back_convert stages of one method, group by group.

A draw becomes a completed table in four steps: `cut` gives levels, `on_data_scale` undoes each variable's transform,
`recorded` rounds and bounds, and `within_the_rules` carries forward. A scenario acts between them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset, Override
from gaussmi.core.events import Event, placed
from gaussmi.core.panel import Panel, level_counts
from gaussmi.core.scale import Scale
from gaussmi.imputation.absorbing import carried_forward
from gaussmi.imputation.cluster_values import one_value_for_each_cluster
from gaussmi.imputation.imputation_plan import ON_TREATMENT, GroupPlan, ImputationPlan
from gaussmi.imputation.imputer import Diagnostics, Draw, Gaussianized, Imputer, Pilot, fill_missing
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.imputation.sensitivity.departure import ReferenceBased
from gaussmi.numerics.streams import stream
from gaussmi.stages.parallel import in_parallel

if TYPE_CHECKING:
    from gaussmi.imputation.ranked_scores import Donors
    from gaussmi.imputation.tetrachoric import NormalCorrelation

# Imputations are drawn a few at a time, side by side, from one random stream. A batch is always drawn
# whole, and its size depends on the data alone, so imputation k never depends on how many are asked for.
# Each pair is the most cells of the wide table, and the batch's size; a larger table has batches of one.
BATCHES = ((4_000, 25), (100_000, 5))
ALMOST_HALF = 0.499  # of a step, so that a value with no shift is always rounded back to itself

Gaussians = tuple[Gaussianized | None, ...]
Draws = tuple[Draw, ...]


@dataclass(frozen=True)
class Completed:
    """One completed wide table, with what its draw had to tell."""

    values: Floats
    summaries: tuple[Mapping[str, Floats], ...] = ()  # for each group
    events: tuple[Event, ...] = ()
    overrides: tuple[Override, ...] = ()  # a scenario's, of derived columns
    composites: Mapping[str, Ints] = field(default_factory=dict)  # the first visits of such events, if any are imputed

    def dataset(self, panel: Panel, original: Dataset) -> Dataset:
        return panel.complete(original.with_composites(self.composites), self.values, self.overrides)


@dataclass(frozen=True)
class Imputing:
    """One plan at work on one wide table. Its results are tuples with an item for each group."""

    plan: ImputationPlan
    seed: int
    options: Mapping[str, Any]
    panel: Panel

    @classmethod
    def of(cls, plan: ImputationPlan, seed: int, options: Mapping[str, Any], panel: Panel) -> "Imputing":
        """Set a plan to work on the study's wide table, without any cells that it sets aside."""
        if plan.set_aside is not None:
            panel = replace(panel, values=np.where(plan.set_aside, np.nan, panel.values))
        return cls(plan, seed, options, panel)

    @cached_property
    def problems(self) -> list[Problem]:
        panel = self.panel
        everyone = Problem(
            panel.variables,
            panel.values,
            self.plan.predictors,
            self.plan.propensity,
            self.options,
            level_counts(panel.variables, panel.values),
            panel.has_empty_cells,
            panel.skip,
            unabsorbed=panel.unabsorbed,
        )
        return [
            replace(everyone.take(group.rows).on_scales(group.scales), ordinal_as_scores=group.ordinal_as_scores)
            for group in self.plan.groups
        ]

    @cached_property
    def is_idle(self) -> bool:
        """Whether there is nothing to impute."""
        return not self.panel.to_impute.any()

    def _imputer(self, group: GroupPlan) -> Imputer:
        """Return the steps of the group's sampler, or those that a paper's method wraps round it."""
        method = METHODS[self.plan.method]
        return method.load() if method.follows_its_paper else SAMPLERS[group.sampler].load()

    def _rng(self, stage: str, *address: int) -> np.random.Generator:
        return stream(self.seed, self.plan.method, stage, *address)

    def _placed(self, events: Sequence[Event], g: int) -> tuple[Event, ...]:
        model = "" if self.plan.set_aside is None else ON_TREATMENT
        return placed(placed(events, within=self.plan.groups[g].label), method=self.plan.method, within=model)

    def gaussianize(self, moments: Sequence[Moments], correlations: "Sequence[NormalCorrelation]") -> Gaussians:
        gaussians: list[Gaussianized | None] = []
        for g, group in enumerate(self.plan.groups):
            step = self._imputer(group).gaussianize
            if step is None or self.is_idle:
                gaussians.append(None)
                continue
            # Groups that the plan chose share the moments of all subjects, which only start the chains.
            own = g if len(moments) > 1 else 0
            gaussians.append(
                step(self.problems[g], moments[own], correlations[own].matrix, self._rng("gaussianize", g))
            )
        return tuple(gaussians)

    def pilot(self, gaussians: Gaussians | None, cores: int = 1) -> tuple[Pilot, ...]:
        """Measure the chains. Each pilot also carries the events of its Gaussianization."""
        groups = self.plan.groups
        if self.is_idle:
            return (Pilot(Diagnostics(0, 0)),) * len(groups)
        # Loaded before any worker is forked, so that each does not do it again.
        steps = [self._imputer(group).pilot for group in groups]
        problems = self.problems

        def of_group(g: int) -> Pilot:
            gaussian = gaussians[g] if gaussians else None
            pilot = steps[g](problems[g], gaussian, self._rng("pilot", g))
            events = (*(gaussian.events if gaussian else ()), *pilot.events)
            diagnostics = replace(pilot.diagnostics, group=groups[g].label)
            return replace(pilot, diagnostics=diagnostics, events=self._placed(events, g))

        return tuple(in_parallel(of_group, range(len(groups)), cores))

    @property
    def _batch_size(self) -> int:
        by_cells = next((size for cells, size in BATCHES if self.panel.values.size <= cells), 1)
        return min(by_cells, *(SAMPLERS[name].most_chains for name in self.plan.samplers))

    def impute(self, gaussians: Gaussians | None, pilots: Sequence[Pilot], numbers: range) -> Iterator[Draws]:
        """Yield the draws of imputations `numbers`, which count from 1."""
        if self.is_idle:
            no_variables = np.empty(0, dtype=int)
            draws = tuple(
                Draw(no_variables, np.empty((len(one.rows), 0)), np.empty((0, 1))) for one in self.plan.groups
            )
            yield from [draws] * len(numbers)
            return
        size = self._batch_size
        first_batch = (numbers[0] - 1) // size
        last_batch = (numbers[-1] - 1) // size
        for batch in range(first_batch, last_batch + 1):
            wanted = range(batch * size, (batch + 1) * size)
            by_group = []
            for g, group in enumerate(self.plan.groups):
                gaussian = gaussians[g] if gaussians else None
                rng = self._rng("impute", g, batch)
                by_group.append(self._imputer(group).impute(self.problems[g], gaussian, pilots[g], wanted, rng))
            for index, draws in zip(wanted, zip(*by_group, strict=True), strict=True):
                if index + 1 in numbers:
                    yield self._given_events(index + 1, draws)

    def _table_of(self, number: int, draws: Draws) -> Floats:
        return self.within_the_rules(self.recorded(self.on_data_scale(self.cut(number, draws))))

    def _given_events(self, number: int, draws: Draws, stage: str = "events") -> Draws:
        """Return draws that agree with the known deaths and composite events, and that hold the unknown ones."""
        panel = self.panel
        if METHODS[self.plan.method].follows_its_paper:
            return draws
        # Each is imported here, so that other studies' jobs are spared SciPy.
        if panel.absorption:
            from gaussmi.imputation.unseen_events.absorption import with_absorption

            table = self._table_of(number, draws)
            draws = with_absorption(panel, self.plan.groups, draws, table, self._rng(f"{stage}: absorption", number))
        if panel.risks:
            from gaussmi.imputation.unseen_events.with_events import with_events

            draws = with_events(
                panel, self.plan.groups, draws, partial(self._table_of, number), self._rng(stage, number)
            )
        return draws

    def given_reference(self, departure: ReferenceBased, number: int, draws: Draws, values: Floats) -> Draws:
        """Return the draws with the unknown events as a scenario has them. `values` is its table."""
        if draws[0].event_visits is None:
            return draws
        from gaussmi.imputation.unseen_events.with_events import with_reference_events

        tables = (self._table_of(number, draws), values)
        return with_reference_events(
            self.panel, self.plan.groups, draws, departure, tables, self._rng("events", number)
        )

    def again_on(
        self, panel: Panel, gaussians: Gaussians | None, pilots: Sequence[Pilot], numbers: range
    ) -> list[Completed]:
        """Return an imputation for each number, of this wide table with less of it known. The plan stays."""
        thinned = replace(self, panel=panel)
        by_group = []
        for g, group in enumerate(self.plan.groups):
            step = self._imputer(group).impute_again
            assert step is not None
            problem = self.problems[g]
            with_fewer = replace(thinned.problems[g], level_counts=problem.level_counts)  # which anchor the cuts
            rng = self._rng("bias_check", g, numbers[0])
            by_group.append(step(problem, with_fewer, gaussians[g] if gaussians else None, pilots[g], numbers, rng))
        return [
            thinned.back_convert(k, thinned._given_events(k, draws, "events again"))
            for k, draws in zip(numbers, zip(*by_group, strict=True), strict=True)
        ]

    def donors(self, g: int, draw: Draw) -> "dict[int, Donors]":
        """Return those of each collapsed variable in one group's draw. A serial model's serve all the visits."""
        group = self.plan.groups[g]
        column_of = {j: k for k, j in enumerate(draw.variables.tolist()) if self.problems[g].variables[j].is_collapsed}
        if not column_of:
            return {}
        # Imported here, so that other studies' jobs are spared SciPy.
        from gaussmi.imputation.ranked_scores import Donors, without_constant_baseline

        sharing = [[j] for j in column_of]
        if SAMPLERS[group.sampler].is_serial:
            sharing = [series.places for series in self.panel.series if series.places[0] in column_of]
        found: dict[int, Donors] = {}
        for places in sharing:
            columns = [column_of[j] for j in places]
            boundaries = group.scales[places[0]].boundaries
            assert boundaries is not None
            values = without_constant_baseline(self.panel.values[np.ix_(group.rows, places)])
            found |= dict.fromkeys(
                places, Donors.of(values, draw.scores[:, columns], boundaries, draw.cuts[columns[0]])
            )
        return found

    def cut(self, number: int, draws: Draws) -> Floats:
        """Return imputation `number` as a wide table of levels, with continuous responses on the model's scale.

        A collapsed response goes straight to the observed values that its scores take.
        """
        method = METHODS[self.plan.method]
        # A sampler's draw is cut at its own thresholds. Only a paper's method has a rule of its own.
        step = method.load().back_convert if method.follows_its_paper and not self.is_idle else fill_missing
        values = np.empty(self.panel.values.shape)
        for g, group in enumerate(self.plan.groups):
            values[group.rows] = step(self.problems[g], draws[g], self._rng("back_convert", g, number))
            for j, donors in self.donors(g, draws[g]).items():
                is_missing = np.isnan(self.panel.values[group.rows, j])
                scores = draws[g].scores[is_missing, draws[g].variables.tolist().index(j)]
                values[group.rows[is_missing], j] = donors.taken_by(scores)
        return values

    @cached_property
    def _imputed_numbers(self) -> list[tuple[int, Ints, Scale]]:
        """For each continuous variable in each group: its place, the subjects who lack it, and its scale."""
        found = []
        for j, variable in enumerate(self.panel.variables):
            for group in self.plan.groups if variable.kind == "continuous" else ():
                is_missing = np.isnan(self.panel.values[group.rows, j])
                found.append((j, group.rows[is_missing], group.scales[j]))
        return found

    def on_data_scale(self, values: Floats) -> Floats:
        """Take a cut table's continuous responses back to their own units, in place."""
        for j, rows, scale in self._imputed_numbers:
            if j not in self.plan.predictors.incomplete_covariates:  # which a sampler holds in their own units
                values[rows, j] = scale.back(values[rows, j])
        for j in {j for j, _, scale in self._imputed_numbers if scale.transform != "normal"}:
            observed = self.panel.values[:, j]
            values[:, j] = np.where(np.isnan(observed), values[:, j], observed)
        return one_value_for_each_cluster(self.plan.predictors, self.panel.values, values)

    def spread_over_steps(self, number: int, values: Floats) -> Floats:
        """Move each taken value at random within its step, in place, so that a shift of part of one moves some."""
        rng = self._rng("spread", number)
        for j, rows, scale in self._imputed_numbers:
            if scale.boundaries is not None:
                values[rows, j] += scale.step * rng.uniform(-ALMOST_HALF, ALMOST_HALF, len(rows))
        return values

    def recorded(self, values: Floats) -> Floats:
        """Round and bound the imputed numbers, in place."""
        for j, rows, scale in self._imputed_numbers:
            values[rows, j] = scale.recorded(values[rows, j])
        return values

    def within_the_rules(self, values: Floats) -> Floats:
        """Return a table in which absorbing levels hold and skipped cells are empty."""
        panel = self.panel
        values = carried_forward(panel.variables, panel.values, values, panel.unabsorbed)
        values[panel.skip] = np.nan
        if (np.isnan(values) & ~panel.skip).any():
            raise ArithmeticError(f"{self.plan.method} left a cell missing.")
        return values

    def after_events(self, completed: Completed, draws: Draws) -> Completed:
        """Add the draws' imputed events, which prevail over a scenario. A death empties the outcome from then on."""
        risks = self.panel.risks
        if risks is None or draws[0].event_visits is None:
            return completed
        event_visits = np.empty((len(completed.values), 1 + len(risks.composites)), dtype=int)
        for group, draw in zip(self.plan.groups, draws, strict=True):
            event_visits[group.rows] = draw.event_visits
        death, *composites = event_visits.T
        is_dead = np.arange(len(risks.log_steps)) >= death[:, None]
        values = completed.values.copy()
        for series in (series for series in self.panel.series if series.is_outcome):
            values[:, series.places] = np.where(is_dead, np.nan, values[:, series.places])
        overrides = tuple(replace(override, cells=override.cells & ~is_dead) for override in completed.overrides)
        by_name = dict(zip(risks.composites, composites, strict=True))
        return replace(completed, values=values, overrides=overrides, composites=by_name)

    def back_convert(self, number: int, draws: Draws) -> Completed:
        """Return imputation `number` on the data's own scale."""
        values = self._table_of(number, draws)
        events = tuple(event for g, draw in enumerate(draws) for event in self._placed(draw.events, g))
        return self.after_events(Completed(values, tuple(draw.summaries for draw in draws), events), draws)
