"""Saying how far a scenario reaches, where that is less than its name suggests; and refusing a futile one."""

from collections.abc import Iterator, Mapping

import numpy as np

from gaussmi.analysis.specification import Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of
from gaussmi.core.panel import Panel
from gaussmi.imputation.sensitivity.departure import Carried, Departure, Fixed, ReferenceBased, TippingGrid
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.prepare.plan.carried_values import carried_series
from gaussmi.stages.prepare.plan.departures import shifted_columns, spares_baseline, subjects_of
from gaussmi.study.analyses import AnalysisEntry, Scenario
from gaussmi.study.schema import Study

WITHOUT_EFFECT = "scenario_without_effect"  # the event's `where` is the analysis


def check_grid_term(departure: Departure, study: Study, dataset: Dataset, designs: Mapping[str, Parts]) -> None:
    """Refuse a tipping point of a term that its analysis does not have."""
    if isinstance(departure, TippingGrid):
        terms = fit_observed(study.analysis(departure.analysis).plain(), designs[departure.analysis], dataset).terms
        if departure.term not in terms:
            starting = [f"'{term}'" for term in terms if term.startswith(f"{departure.term}[")]
            remedy = (
                f"Write it in full, as {' or '.join(starting[-4:])}." if starting else suggestion(departure.term, terms)
            )
            raise InputError(f"the analysis has no term '{departure.term}'. {remedy}")


def _subjects_reached(scenario: Scenario, dataset: Dataset) -> Event:
    has_missing = np.column_stack([outcome.to_impute for outcome in dataset.outcomes]).any(1)
    n_reached = int((has_missing & subjects_of(scenario, dataset)).sum())
    what = f"`where` holds for {n_reached:,} of the {int(has_missing.sum()):,} subjects with a missing outcome."
    return (note if n_reached else warning)("prepare", "scenario_subjects", what)


def _acted_on(scenario: Scenario, departure: Departure, study: Study, dataset: Dataset, panel: Panel) -> set[str]:
    """Return the columns whose missing values the scenario itself changes."""
    match departure:
        case Fixed():
            return {override.column for override in departure.overrides}
        case Carried():
            return {series.name for series in carried_series(scenario, study, panel)}
        case ReferenceBased():
            return {series.name for series in panel.series}
        case TippingGrid() if departure.by_rate:
            return {departure.response}
    return shifted_columns(scenario, dataset, panel)


def _with_derived(names: set[str], dataset: Dataset) -> set[str]:
    changed = set(names)
    for column in dataset.columns:  # a derived column comes after those that it is computed from
        if column.recipe and changed & set(inputs_of(column.recipe)):
            changed.add(column.name)
    return changed


def _parts_passed_by(analysis: AnalysisEntry, acted_on: set[str], study: Study, dataset: Dataset) -> Iterator[str]:
    """Yield the incomplete covariates that an endpoint is made from at each visit, and that stay missing at random."""

    def behind(name: str) -> Iterator[str]:
        if name not in acted_on:
            recipe = dataset[name].recipe
            yield from (source for used in inputs_of(recipe) for source in behind(used)) if recipe else (name,)

    for column in (dataset[name] for response in study.responses(analysis) for name in behind(response)):
        if column.role == "covariate" and column.values.shape[1] > 1 and column.to_impute.any():
            yield column.name


def reach_events(scenario: Scenario, departure: Departure, study: Study, dataset: Dataset, panel: Panel) -> list[Event]:
    """Tell of each analysis that the scenario leaves as it was, in whole or in part. Refuse one that changes none."""
    acted_on = _acted_on(scenario, departure, study, dataset, panel)
    changed = _with_derived(acted_on, dataset)
    analyses = [study.analysis(departure.analysis)] if isinstance(departure, TippingGrid) else study.analyses
    unreached = [one for one in analyses if changed.isdisjoint({*one.columns(), *study.responses(one)})]
    is_asked_for = any(one.formula or one.variables for one in analyses)  # the default analysis is nobody's endpoint
    if len(unreached) == len(analyses) and is_asked_for:
        endpoints = list(dict.fromkeys(name for one in analyses for name in study.responses(one)))
        remedy = "Put it under `set`" if scenario.set else "Name what it is made from under the scenario's `outcome`"
        raise InputError(
            f"it changes {listing(sorted(acted_on))}, and so cannot reach the endpoint {listing(endpoints)}. {remedy}."
        )
    events = []
    for analysis in analyses:
        if analysis in unreached:
            what = f"It changes nothing that the analysis '{analysis.name}' uses, which stays as if missing at random."
            events.append(note("prepare", WITHOUT_EFFECT, what, analysis.name))
        elif not scenario.outcome and (parts := sorted(set(_parts_passed_by(analysis, acted_on, study, dataset)))):
            what = (
                f"The endpoint is also made from {listing(parts)}, which stays as if missing at random. List it in "
                "data.outcome, and name all that is to change under the scenario's `outcome` or `set`."
            )
            events.append(warning("prepare", "scenario_passes_component", what, f"analysis {analysis.name}"))
    return events


def scenario_events(scenario: Scenario, departure: Departure, dataset: Dataset) -> Iterator[Event]:
    if spares_baseline(scenario, dataset):
        what = (
            "The first visit is the baseline of first(), so it stays as if missing at random. `visits` overrules this."
        )
        yield note("prepare", "baseline_spared", what)
    if scenario.where:
        yield _subjects_reached(scenario, dataset)
    if isinstance(departure, Carried):
        what = (
            f"{int((~np.isnan(departure.values)).sum()):,} values are carried forward, and taken as known. So the "
            "intervals understate the uncertainty, and the estimates may be biased either way."
        )
        yield note("prepare", "values_carried", what)
