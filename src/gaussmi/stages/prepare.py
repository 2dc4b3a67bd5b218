"""The prepare stage: everything that can be worked out, and refused, before a random number is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gaussmi.dataset import Dataset
from gaussmi.errors import InputError, suggestion
from gaussmi.events import Event, placed, warning
from gaussmi.export.delimited import escaping_events
from gaussmi.formulas.design import build_design
from gaussmi.imputers import METHODS
from gaussmi.models import MODELS
from gaussmi.models.base import Analysis, Design
from gaussmi.panel import ImputationModel, Panel
from gaussmi.preparation.dropout import dropout_events
from gaussmi.preparation.predictors import imputation_model
from gaussmi.preparation.suitability import check_description, check_method, check_regression, method_options
from gaussmi.preparation.wide import build_panel, panel_events
from gaussmi.sensitivity.plans import Plan
from gaussmi.sensitivity.resolving import resolve
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.impute import Imputing
from gaussmi.study.schema import Study

BLOCK, LARGE_BLOCK, LARGE = 25, 5, 500_000


@dataclass(frozen=True)
class Prepared:
    dataset: Dataset
    panel: Panel
    models: dict[str, ImputationModel]
    options: dict[str, dict[str, Any]]
    designs: dict[str, Design | None]
    plans: dict[str, Plan]
    blocks: tuple[range, ...]  # of imputation numbers
    events: tuple[Event, ...]

    def imputing(self, method: str, seed: int) -> Imputing:
        return Imputing(method, seed, self.options[method], self.panel, self.models[method])


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def prepare_analysis(analysis: Analysis, dataset: Dataset) -> tuple[Design | None, tuple[Event, ...]]:
    """Check one analysis, and evaluate its formula if it has one."""
    with _within(f"analysis '{analysis.name}'"):
        if not MODELS[analysis.model].has_formula:
            check_description(analysis, dataset)
            return None, ()
        design = build_design(analysis, dataset, dataset)
        return design, placed(check_regression(analysis, dataset, design), within=f"analysis {analysis.name}")


def prepare(study: Study, dataset: Dataset) -> Prepared:
    """Build the wide table, each method's predictors, each analysis's design and each scenario's plan."""
    settings = study.imputation
    panel = build_panel(dataset, settings.by)
    events = [
        *dataset.events,
        *panel_events(dataset, panel),
        *dropout_events(dataset, settings.by),
        *escaping_events(dataset),
    ]
    designs = {}
    for entry in study.analyses:
        designs[entry.name], found = prepare_analysis(entry.plain(), dataset)
        events += found
    models, options = {}, {}
    for method in settings.methods:
        check_method(study, panel, method)
        with _within(f"imputation.{method}"):
            models[method], found = imputation_model(study, dataset, panel, method)
        options[method] = method_options(study, panel, models[method], method)
        cautions = [warning("prepare", "method_caution", METHODS[method].caution)] * bool(METHODS[method].caution)
        events += placed([*cautions, *found], method=method)
    plans = {}
    for scenario in study.sensitivity:
        with _within(f"sensitivity '{scenario.name}'"):
            plan = plans[scenario.name] = resolve(scenario, study, dataset, panel, models[study.base_method(scenario)])
            if plan.term:
                terms = fit_observed(study.analysis(plan.analysis).plain(), designs[plan.analysis], dataset).terms
                if plan.term not in terms:
                    raise InputError(f"the analysis has no term '{plan.term}'. {suggestion(plan.term, terms)}")
    size, last = (settings.block_size or (LARGE_BLOCK if panel.values.size > LARGE else BLOCK), settings.n_imputations)
    blocks = tuple(range(first, min(first + size, last + 1)) for first in range(1, last + 1, size))
    return Prepared(dataset, panel, models, options, designs, plans, blocks, tuple(events))
