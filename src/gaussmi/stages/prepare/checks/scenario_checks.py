"""Saying how far a scenario reaches, where that is less than its name suggests."""

from collections.abc import Iterator, Mapping

import numpy as np

from gaussmi.analysis.specification import Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of
from gaussmi.imputation.sensitivity.departure import Departure, Fixed, TippingGrid
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.prepare.plan.departures import spares_baseline, subjects_of
from gaussmi.study.analyses import Scenario
from gaussmi.study.schema import Study


def check_grid_term(departure: Departure, study: Study, dataset: Dataset, designs: Mapping[str, Parts]) -> None:
    """Refuse a tipping point of a term that its analysis does not have."""
    if isinstance(departure, TippingGrid):
        terms = fit_observed(study.analysis(departure.analysis).plain(), designs[departure.analysis], dataset).terms
        if departure.term not in terms:
            raise InputError(f"the analysis has no term '{departure.term}'. {suggestion(departure.term, terms)}")


def _subjects_reached(scenario: Scenario, dataset: Dataset) -> Event:
    has_missing = np.column_stack([outcome.to_impute for outcome in dataset.outcomes]).any(1)
    n_reached = int((has_missing & subjects_of(scenario, dataset)).sum())
    what = f"`where` holds for {n_reached:,} of the {int(has_missing.sum()):,} subjects with a missing outcome."
    return (note if n_reached else warning)("prepare", "scenario_subjects", what)


def _analyses_not_reached(fixed: Fixed, study: Study, dataset: Dataset) -> Iterator[Event]:
    changed = {override.column for override in fixed.overrides}
    for column in dataset.columns:  # a derived column comes after those that it is computed from
        if column.recipe and changed & set(inputs_of(column.recipe)):
            changed.add(column.name)
    for analysis in study.analyses:
        describes_outcomes = not analysis.formula and not analysis.variables
        used = {*analysis.columns(), *(study.data.outcomes if describes_outcomes else ())}
        if not changed & used:
            what = (
                f"`set` changes nothing that the analysis '{analysis.name}' uses, so it stays as if missing at random."
            )
            yield note("prepare", "scenario_without_effect", what)


def scenario_events(scenario: Scenario, departure: Departure, study: Study, dataset: Dataset) -> Iterator[Event]:
    if spares_baseline(scenario, dataset):
        what = (
            "The first visit is the baseline of first(), so it stays as if missing at random. `visits` overrules this."
        )
        yield note("prepare", "baseline_spared", what)
    if scenario.where:
        yield _subjects_reached(scenario, dataset)
    if isinstance(departure, Fixed):
        yield from _analyses_not_reached(departure, study, dataset)
