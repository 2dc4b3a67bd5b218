"""The prepare stage: everything that can be worked out, and refused, before a random number is drawn."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gaussmi.analysis.specification import Parts
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.events import Event, placed
from gaussmi.core.inference import Inference
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ON_TREATMENT, ImputationPlan
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.stages.impute import Imputing
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.checks.dropout import dropout_events
from gaussmi.stages.prepare.checks.escaped_text import escaping_events
from gaussmi.stages.prepare.checks.method_checks import check_method, method_options
from gaussmi.stages.prepare.checks.predictor_checks import predictor_events
from gaussmi.stages.prepare.checks.retrieved_dropouts import retrieval_events
from gaussmi.stages.prepare.checks.scenario_checks import check_grid_term, reach_events, scenario_events
from gaussmi.stages.prepare.checks.sparse_data import panel_events, sparse_data_events
from gaussmi.stages.prepare.plan.analysis_choices import analysis_choices
from gaussmi.stages.prepare.plan.arms import choose_arm
from gaussmi.stages.prepare.plan.column_choices import column_choices
from gaussmi.stages.prepare.plan.departures import resolve, scenario_choices
from gaussmi.stages.prepare.plan.event_plan import follow_up_choices, follow_up_events, with_risks
from gaussmi.stages.prepare.plan.groups import blank_by_events
from gaussmi.stages.prepare.plan.margins import inference_of
from gaussmi.stages.prepare.plan.method_plan import MethodPlanner, Planned
from gaussmi.stages.prepare.plan.on_treatment import plan_on_treatment
from gaussmi.stages.prepare.plan.sampler_choice import candidate_samplers, choose_sampler, needs_of_study
from gaussmi.stages.prepare.plan.scales import check_scale_keys
from gaussmi.stages.prepare.wide_table import build_panel
from gaussmi.stages.study_plan import StudyPlan
from gaussmi.study.analyses import REFERENCE_BASED, Scenario
from gaussmi.study.schema import Study

# Imputations in one job. Starting a job costs about as much as 25 small fits; a large table's block is smaller, so
# that its jobs can be shared among cores.
BLOCK = 25
LARGE_BLOCK = 5
LARGE = 500_000  # cells of the wide table


@dataclass(frozen=True)
class Prepared:
    dataset: Dataset
    panel: Panel
    plans: dict[str, ImputationPlan]  # by method
    on_treatment: dict[str, ImputationPlan]  # of the methods whose reference-based scenarios need such a model
    options: dict[str, dict[str, Any]]
    designs: dict[str, Parts]  # by analysis
    departures: dict[str, Departure]  # by scenario
    blocks: tuple[range, ...]  # of imputation numbers
    events: tuple[Event, ...]
    arm: str | None
    study_plan: StudyPlan
    inferences: dict[str, Inference] = field(default_factory=dict)  # by analysis

    def imputing(self, method: str, seed: int) -> Imputing:
        return Imputing(self.plans[method], seed, self.options[method], self.panel)

    def imputing_on_treatment(self, method: str, seed: int) -> Imputing:
        return Imputing.of(self.on_treatment[method], seed, self.options[method], self.panel)


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say in a refusal which part of the study it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _blocks(study: Study, panel: Panel) -> tuple[range, ...]:
    size = study.imputation.block_size or (LARGE_BLOCK if panel.values.size > LARGE else BLOCK)
    end = study.imputation.n_imputations + 1
    return tuple(range(first, min(first + size, end)) for first in range(1, end, size))


def _reference_based(study: Study) -> list[Scenario]:
    return [scenario for scenario in study.sensitivity if scenario.assumption in REFERENCE_BASED]


def _on_treatment_events(study: Study, planned: Planned, of_method: Sequence[Event]) -> tuple[Event, ...]:
    """Return the warnings that the method's own model has not had."""
    found = predictor_events(study, planned.builder.original, planned.builder.panel, planned)
    warned = {event.code for event in of_method}
    new = [event for event in found if event.level == "warning" and event.code not in warned]
    return placed(new, method=planned.plan.method, within=ON_TREATMENT)


def _departures(
    study: Study,
    dataset: Dataset,
    planned: Mapping[str, Planned],
    on_treatment: Mapping[str, Planned],
    designs: Mapping[str, Parts],
) -> tuple[dict[str, Departure], list[Event]]:
    departures = {}
    events: list[Event] = []
    for scenario in study.sensitivity:
        with _within(f"sensitivity '{scenario.name}'"):
            method = study.base_method(scenario)
            departure = resolve(scenario, study, planned[method], on_treatment.get(method), designs)
            check_grid_term(departure, study, dataset, designs)
            of_reach = reach_events(scenario, departure, study, dataset, planned[method].builder.panel)
        departures[scenario.name] = departure
        events += placed([*of_reach, *scenario_events(scenario, departure, dataset)], method=scenario.name)
    return departures, events


def prepare(study: Study, dataset: Dataset) -> Prepared:
    """Build the wide table, each method's plan, each analysis's design and each scenario's departure."""
    panel = build_panel(dataset, study.imputation.by_column)
    chosen_arm = choose_arm(study, dataset)
    arm = chosen_arm.name
    panel = with_risks(panel, study, dataset, arm)
    choices = [*column_choices(study.data, dataset), chosen_arm.choice, *follow_up_choices(dataset, panel)]
    check_scale_keys(study.imputation, dataset)
    candidates = {method: candidate_samplers(study, dataset, method) for method in study.imputation.methods}

    events = [
        *dataset.events,
        *chosen_arm.events,
        *blank_by_events(study.imputation.by),
        *retrieval_events(dataset, arm, [one.name for one in _reference_based(study)]),
    ]
    events += follow_up_events(study, dataset, panel)
    if not all(own.is_serial for own in candidates.values()):  # a serial model shares its parameters among the visits
        events += sparse_data_events(dataset, panel)
    events += [*panel_events(dataset, panel), *escaping_events(dataset, study.output.figures)]

    designs = {}
    inferences = {}
    analysis_rows: list[Choice] = []
    for entry in study.analyses:
        designs[entry.name], found = prepare_analysis(entry.plain(), dataset, arm)
        inferences[entry.name] = inference_of(entry, designs[entry.name], dataset)
        events += found
        analysis_rows += analysis_choices(entry.plain(), designs[entry.name])

    planned = {}
    on_treatment = {}
    options = {}
    for method in study.imputation.methods:
        choose_sampler(candidates[method], needs_of_study(study, dataset))  # refuses before any work is done
        check_method(study, panel, method)
        planner = MethodPlanner(study, dataset, panel, arm, candidates[method])
        with _within(f"imputation.{method}"):
            planned[method] = planner.plan()
        options[method] = method_options(study, panel, planned[method].plan)
        of_method = placed(predictor_events(study, dataset, panel, planned[method]), method=method)
        events += of_method
        choices += planned[method].plan.choices
        if method in map(study.base_method, _reference_based(study)):
            with _within(f"sensitivity, in {ON_TREATMENT}"):
                second = plan_on_treatment(planner, planned[method].plan)
            if second:
                on_treatment[method] = second
                events += _on_treatment_events(study, second, of_method)
                choices += second.plan.choices
    plans = {method: own.plan for method, own in planned.items()}
    is_checked = study.imputation.checked_methods == study.imputation.methods
    events += dropout_events(dataset, arm, is_apart=all(plan.by for plan in plans.values()), is_checked=is_checked)

    departures, found_in_scenarios = _departures(study, dataset, planned, on_treatment, designs)
    events += found_in_scenarios
    choices += [*analysis_rows, *scenario_choices(study, dataset)]

    by = {method: plan.by for method, plan in plans.items()}
    samplers = {method: plan.samplers for method, plan in plans.items()}
    by_weight = {method: tuple(sorted(own.builder.by_weight.columns)) for method, own in planned.items()}
    study_plan = StudyPlan(tuple(choices), by, samplers, by_weight)
    blocks = _blocks(study, panel)
    second_plans = {method: own.plan for method, own in on_treatment.items()}
    return Prepared(
        dataset,
        panel,
        plans,
        second_plans,
        options,
        designs,
        departures,
        blocks,
        tuple(events),
        arm,
        study_plan,
        inferences,
    )
