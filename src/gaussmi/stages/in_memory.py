"""All the stages in a row, with no file: what `analyze` and each simulation replicate run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from gaussmi.analysis.specification import Analysis, Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.events import Event
from gaussmi.core.model_fit import Fit
from gaussmi.core.panel import Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.stages.correlations import moments, tetrachoric
from gaussmi.stages.describe import DrawLog
from gaussmi.stages.fit import fit_completed, fit_unimputed
from gaussmi.stages.impute import Completed
from gaussmi.stages.prepare.prepared import Prepared
from gaussmi.stages.scenarios import GridFits, complete_scenario, fit_grid
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation


@dataclass
class Run:
    """A study's imputations, made method by method. It holds the `Products` that the pool stage takes."""

    study: Study
    prepared: Prepared
    completed: dict[str, list[Completed]] = field(default_factory=dict)  # by method or scenario
    grids: dict[str, list[GridFits]] = field(default_factory=dict)
    logged: dict[str, tuple[Event, ...]] = field(default_factory=dict)  # by method

    @cached_property
    def _moments(self) -> "tuple[tuple[Moments, ...], tuple[NormalCorrelation, ...]]":
        found = moments(self.prepared.panel)
        return found, tetrachoric(found)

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
            self.completed.setdefault(method, []).append(completed)
            log.add(completed)
            for departure in (departure for departure in prepared.departures.values() if departure.method == method):
                if departure.grid:
                    analysis, design = (
                        self.study.analysis(departure.analysis).plain(),
                        prepared.designs[departure.analysis],
                    )
                    fits = fit_grid(departure, imputing, analysis, design, prepared.dataset, number, draws)
                    self.grids.setdefault(departure.name, []).append(fits)
                else:
                    changed = complete_scenario(departure, imputing, number, draws)
                    self.completed.setdefault(departure.name, []).append(changed)
        self.logged[method] = log.events

    @property
    def methods(self) -> list[str]:
        """The methods that have imputed so far."""
        return list(self.logged)

    @property
    def panel(self) -> Panel:
        return self.prepared.panel

    @property
    def designs(self) -> dict[str, Parts]:
        return self.prepared.designs

    @property
    def departures(self) -> list[Departure]:
        return list(self.prepared.departures.values())

    @property
    def prepare_events(self) -> tuple[Event, ...]:
        return self.prepared.events

    def correlations(self) -> "tuple[NormalCorrelation, ...]":
        return self._moments[1]

    def method_events(self, method: str) -> tuple[Event, ...]:
        return self.logged[method]

    def dataset(self, method: str, index: int) -> Dataset:
        one = self.completed[method][index]
        return self.panel.complete(self.prepared.dataset, one.values, one.overrides)

    def fits(self, method: str, analysis: Analysis, parts: Parts) -> Iterator[Fit]:
        """Fit one method's data sets in the pipeline's blocks, so that even the rounding is the same."""
        for block in self.prepared.blocks:
            yield from fit_completed(
                analysis, parts, self.prepared.dataset, (self.dataset(method, k - 1) for k in block)
            )

    def unimputed_fits(self, analysis: str) -> dict[str, list[Fit]]:
        return fit_unimputed(self.study.analysis(analysis).plain(), self.designs[analysis], self.prepared.dataset)

    def completed_fits(self, source: str, analysis: str) -> list[Fit]:
        return list(self.fits(source, self.study.analysis(analysis).plain(), self.designs[analysis]))

    def grid_fits(self, scenario: str) -> list[GridFits]:
        return self.grids[scenario]
