"""All the stages in a row, with no file: what `analyze` and each simulation replicate run."""

from collections.abc import Callable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from time import perf_counter
from typing import TYPE_CHECKING

from gaussmi.analysis.specification import Analysis, Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.events import Event
from gaussmi.core.inference import Inference
from gaussmi.core.model_fit import Fit
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputer import Pilot
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.sensitivity.departure import Departure, TippingGrid
from gaussmi.stages.bias_check.repeats import Analysed, check_bias
from gaussmi.stages.bias_check.verdict import BiasCheck
from gaussmi.stages.correlations import moments, tetrachoric, wants_moments
from gaussmi.stages.describe import DrawLog
from gaussmi.stages.fit import fit_completed, fit_unimputed
from gaussmi.stages.impute import Completed, Draws, Gaussians, Imputing
from gaussmi.stages.parallel import in_parallel
from gaussmi.stages.prepare.prepared import Prepared
from gaussmi.stages.scenarios import OnTreatment, complete_scenario
from gaussmi.stages.tipping import GridFits, fit_grid
from gaussmi.study.schema import Study

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation


WORTH_SHARING = 0.05  # seconds for a block; starting workers takes about half that


def stand_still() -> None:
    """Report no progress."""


@dataclass
class Run:
    """A study's imputations, made method by method. It holds the `Products` that the pool stage takes."""

    study: Study
    prepared: Prepared
    cores: int = 1
    advance: Callable[[], object] = stand_still  # called after each of `n_steps`
    completed: MutableMapping[str, list[Completed]] = field(default_factory=dict)  # by method or scenario
    grids: dict[str, list[GridFits]] = field(default_factory=dict)
    logged: dict[str, tuple[Event, ...]] = field(default_factory=dict)  # by method
    pilots: dict[str, Sequence[Pilot]] = field(default_factory=dict)
    gaussians: dict[str, Gaussians | None] = field(default_factory=dict)
    fitted: dict[tuple[str, str], list[Fit]] = field(default_factory=dict)  # by source and analysis

    def n_steps(self, *, will_fit: bool) -> int:
        """Count each method's pilot and bias check, and for each block its imputing and its fits."""
        n_methods = len(self.study.imputation.methods)
        n_scenarios = sum(not isinstance(one, TippingGrid) for one in self.departures)
        n_fits = (n_methods + n_scenarios) * len(self.designs) if will_fit else 0
        n_checks = len(self.study.imputation.checked_methods) if will_fit else 0
        return n_methods + n_checks + len(self.prepared.blocks) * (n_methods + n_fits)

    @cached_property
    def _moments(self) -> "tuple[tuple[Moments, ...], tuple[NormalCorrelation, ...]]":
        found = moments(self.prepared.panel, are_wanted=wants_moments(self.prepared.plans.values()))
        return found, tetrachoric(found)

    def _scenario(
        self, departure: Departure, imputing: Imputing, number: int, draws: Draws, on_treatment: OnTreatment | None
    ) -> Completed | GridFits:
        if not isinstance(departure, TippingGrid):
            return complete_scenario(departure, imputing, number, draws, on_treatment)
        analysis = self.study.analysis(departure.analysis).plain()
        parts = self.designs[departure.analysis]
        return fit_grid(departure, imputing, analysis, parts, self.prepared.dataset, number, draws)

    def _on_treatment(self, method: str) -> tuple[Sequence[Pilot], Callable[[range], Sequence[OnTreatment | None]]]:
        """Return the pilots of a method's on-treatment model, if it has one, and what draws a block from it."""
        if method not in self.prepared.on_treatment:
            return (), lambda numbers: [None] * len(numbers)
        model = self.prepared.imputing_on_treatment(method, self.study.imputation.seed)
        gaussians = model.gaussianize(*self._moments)
        pilots = model.pilot(gaussians, self.cores)
        return pilots, lambda numbers: [(model, draws) for draws in model.impute(gaussians, pilots, numbers)]

    def impute(self, method: str) -> None:
        """Impute by one method, and derive the scenarios that reuse its draws."""
        imputing = self.prepared.imputing(method, self.study.imputation.seed)
        gaussians = imputing.gaussianize(*self._moments) if METHODS[method].gaussian else None
        self.gaussians[method] = gaussians
        pilots = self.pilots[method] = imputing.pilot(gaussians, self.cores)
        departures = [one for one in self.departures if one.method == method]
        further_pilots, on_treatment = self._on_treatment(method)
        log = DrawLog(method, pilots, further_pilots)
        self.advance()

        def of_block(numbers: range) -> list[tuple[Completed, list[Completed | GridFits]]]:
            block = []
            drawn = zip(numbers, imputing.impute(gaussians, pilots, numbers), on_treatment(numbers), strict=True)
            for k, draws, further in drawn:
                scenarios = [self._scenario(one, imputing, k, draws, further) for one in departures]
                block.append((imputing.back_convert(k, draws), scenarios))
            return block

        for block in in_parallel(of_block, self.prepared.blocks, self.cores):
            for completed, scenarios in block:
                self.completed.setdefault(method, []).append(completed)
                log.add(completed)
                for departure, found in zip(departures, scenarios, strict=True):
                    if isinstance(found, GridFits):
                        self.grids.setdefault(departure.name, []).append(found)
                    else:
                        self.completed.setdefault(departure.name, []).append(found)
            self.advance()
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
    def inferences(self) -> dict[str, Inference]:
        return self.prepared.inferences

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
        return self.completed[method][index].dataset(self.panel, self.prepared.dataset)

    def fits(self, method: str, analysis: Analysis, parts: Parts) -> Iterator[Fit]:
        """Fit one method's data sets in the pipeline's blocks, so that even the rounding is the same."""

        def of_block(block: range) -> list[Fit]:
            datasets = (self.dataset(method, k - 1) for k in block)
            return list(fit_completed(analysis, parts, self.prepared.dataset, datasets))

        blocks = self.prepared.blocks
        began = perf_counter()
        first = of_block(blocks[0])
        cores = self.cores if perf_counter() - began > WORTH_SHARING else 1
        for fits in chain([first], in_parallel(of_block, blocks[1:], cores)):
            self.advance()
            yield from fits

    def unimputed_fits(self, analysis: str) -> dict[str, list[Fit]]:
        return fit_unimputed(self.study.analysis(analysis).plain(), self.designs[analysis], self.prepared.dataset)

    def completed_fits(self, source: str, analysis: str) -> list[Fit]:
        if (source, analysis) not in self.fitted:
            fits = self.fits(source, self.study.analysis(analysis).plain(), self.designs[analysis])
            self.fitted[source, analysis] = list(fits)
        return self.fitted[source, analysis]

    def grid_fits(self, scenario: str) -> list[GridFits]:
        return self.grids[scenario]

    def bias_check(self, method: str) -> BiasCheck:
        analysed = [
            Analysed(self.study.analysis(name).plain(), parts, self.completed_fits(method, name))
            for name, parts in self.designs.items()
        ]
        check = check_bias(
            self.prepared.imputing(method, self.study.imputation.seed),
            self.gaussians[method],
            self.pilots[method],
            self.prepared.dataset,
            self.prepared.arm,
            analysed,
            lambda: (self.dataset(method, index) for index in range(len(self.completed[method]))),
            self.cores,
        )
        self.advance()
        return check

    def bias_checks(self) -> list[BiasCheck]:
        return [self.bias_check(method) for method in self.study.imputation.checked_methods]
