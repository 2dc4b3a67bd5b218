"""The prepare stage: everything that can be worked out, and refused, before a random number is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from gaussmi.analysis.specification import Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.panel import ImputationModel, Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.impute import Imputing
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.checks.dropout import dropout_events
from gaussmi.stages.prepare.checks.escaped_text import escaping_events
from gaussmi.stages.prepare.checks.method_checks import check_method, method_options
from gaussmi.stages.prepare.checks.sparse_data import panel_events
from gaussmi.stages.prepare.plan.arms import arm_of
from gaussmi.stages.prepare.plan.context_terms import retrieval_events
from gaussmi.stages.prepare.plan.model_roles import is_serial
from gaussmi.stages.prepare.plan.predictors import imputation_model
from gaussmi.stages.prepare.resolve_scenario import resolve, scenario_events
from gaussmi.stages.prepare.wide_table import build_panel
from gaussmi.study.schema import Study

BLOCK, LARGE_BLOCK, LARGE = 25, 5, 500_000


@dataclass(frozen=True)
class Prepared:
    dataset: Dataset
    panel: Panel
    models: dict[str, ImputationModel]
    options: dict[str, dict[str, Any]]
    designs: dict[str, Parts]
    departures: dict[str, Departure]
    blocks: tuple[range, ...]  # of imputation numbers
    events: tuple[Event, ...]
    arm: str | None

    def imputing(self, method: str, seed: int) -> Imputing:
        return Imputing(method, seed, self.options[method], self.panel, self.models[method])


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def prepare(study: Study, dataset: Dataset) -> Prepared:
    """Build the wide table, each method's predictors, each analysis's design and each scenario's departure."""
    settings = study.imputation
    panel, arm = build_panel(dataset, settings.by_column), arm_of(study, dataset)
    with _within("imputation"):
        serial = [is_serial(study, dataset, method) for method in settings.methods]
    panel = replace(panel, has_moments=not all(serial))
    events = [
        *dataset.events,
        *retrieval_events(dataset, arm),
        *panel_events(dataset, panel),
        *escaping_events(dataset, study.output.figures),
    ]
    designs = {}
    for entry in study.analyses:
        designs[entry.name], found = prepare_analysis(entry.plain(), dataset, arm)
        events += found
    models, options = {}, {}
    for method in settings.methods:
        check_method(study, panel, method)
        with _within(f"imputation.{method}"):
            models[method], found = imputation_model(study, dataset, panel, method, arm)
        options[method] = method_options(study, panel, models[method], method)
        if caution := METHODS[method].caution:
            found = (warning("prepare", "method_caution", caution), *found)
        events += placed(found, method=method)
    events += dropout_events(dataset, arm, is_apart=all(model.by for model in models.values()))
    departures = {}
    for scenario in study.sensitivity:
        with _within(f"sensitivity '{scenario.name}'"):
            departure = departures[scenario.name] = resolve(
                scenario, study, dataset, panel, models[study.base_method(scenario)], designs
            )
            events += placed(scenario_events(departure, study, dataset), method=scenario.name)
            if departure.term:
                terms = fit_observed(
                    study.analysis(departure.analysis).plain(), designs[departure.analysis], dataset
                ).terms
                if departure.term not in terms:
                    raise InputError(
                        f"the analysis has no term '{departure.term}'. {suggestion(departure.term, terms)}"
                    )
    size, last = (settings.block_size or (LARGE_BLOCK if panel.values.size > LARGE else BLOCK), settings.n_imputations)
    blocks = tuple(range(first, min(first + size, last + 1)) for first in range(1, last + 1, size))
    return Prepared(dataset, panel, models, options, designs, departures, blocks, tuple(events), arm)
