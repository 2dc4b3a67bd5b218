"""All the stages in a row, with no file: what `analyze` and each simulation replicate run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from gaussmi.arrays import Floats
from gaussmi.events import Event
from gaussmi.fits import Fit
from gaussmi.imputers import METHODS
from gaussmi.imputers.moments import Moments
from gaussmi.models.base import Analysis, Design
from gaussmi.stages import moments
from gaussmi.stages.describe import DrawLog
from gaussmi.stages.fit import fit_completed, fit_unimputed
from gaussmi.stages.pool import Results, pool
from gaussmi.stages.prepare import Prepared
from gaussmi.stages.scenarios import GridFits, complete_scenario, fit_grid
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from gaussmi.imputers.tetrachoric import NormalCorrelation


@dataclass
class Run:
    """A study's imputations, made method by method."""

    study: Study
    prepared: Prepared
    completed: dict[str, list[Floats]] = field(default_factory=dict)  # wide tables, by method or scenario
    grids: dict[str, list[GridFits]] = field(default_factory=dict)
    method_events: list[Event] = field(default_factory=list)

    @cached_property
    def _moments(self) -> "tuple[tuple[Moments, ...], tuple[NormalCorrelation, ...]]":
        found = moments.moments(self.prepared.panel)
        return found, moments.tetrachoric(found)

    def impute(self, method: str) -> None:
        """Impute by one method, and derive the scenarios that reuse its draws."""
        prepared = self.prepared
        imputing = prepared.imputing(method, self.study.imputation.seed)
        gaussians = imputing.gaussianize(*self._moments) if METHODS[method].gaussian else None
        pilots = imputing.pilot(gaussians)
        log = DrawLog(method, pilots)
        numbers = range(1, self.study.imputation.n_imputations + 1)
        for number, draws in zip(numbers, imputing.impute(gaussians, pilots, numbers), strict=True):
            completed = imputing.back_convert(number, draws)
            self.completed.setdefault(method, []).append(completed.values)
            log.add(completed)
            for plan in (plan for plan in prepared.plans.values() if plan.method == method):
                if plan.grid:
                    analysis, design = self.study.analysis(plan.analysis).plain(), prepared.designs[plan.analysis]
                    fits = fit_grid(plan, imputing, analysis, design, prepared.dataset, number, draws)
                    self.grids.setdefault(plan.name, []).append(fits)
                else:
                    values = complete_scenario(plan, imputing, number, draws).values
                    self.completed.setdefault(plan.name, []).append(values)
        self.method_events += log.events

    @property
    def events(self) -> list[Event]:
        """Everything logged before the fits."""
        shared = moments.correlation_events(
            self.study.imputation.methods, self.prepared.panel, lambda: self._moments[1]
        )
        return [*self.prepared.events, *shared, *self.method_events]

    def fits(self, method: str, analysis: Analysis, design: Design | None) -> Iterator[Fit]:
        """Fit one method's data sets in the pipeline's blocks, so that even the rounding is the same."""
        dataset, panel, tables = self.prepared.dataset, self.prepared.panel, self.completed[method]
        for block in self.prepared.blocks:
            yield from fit_completed(analysis, design, dataset, (panel.complete(dataset, tables[k - 1]) for k in block))

    def results(self) -> Results:
        """Fit and pool every analysis."""
        prepared, fits = self.prepared, dict[str, dict[str, Sequence[Fit]]]()
        names = [*self.study.imputation.methods, *(name for name, plan in prepared.plans.items() if not plan.grid)]
        for analysis in (entry.plain() for entry in self.study.analyses):
            design = prepared.designs[analysis.name]
            fits[analysis.name] = {
                **fit_unimputed(analysis, design, prepared.dataset),
                **{name: list(self.fits(name, analysis, design)) for name in names},
            }
        grids = [(plan, self.grids[name]) for name, plan in prepared.plans.items() if plan.grid]
        return pool(fits, prepared.designs, grids, self.events)
