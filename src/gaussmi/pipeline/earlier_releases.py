"""Recovering, from the folder of release 0.1.0 or 0.2.0, what a run now stores as a value of its own."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.events import Event
from gaussmi.stages.missingness import Arms
from gaussmi.stages.study_plan import StudyPlan
from gaussmi.study.schema import Study

EXCLUSIONS = ("subjects_filtered", "subjects_outside_visits", "subjects_not_monotone")


def with_ends_of_records(dataset: Dataset) -> Dataset:
    """Release 0.1.0 did not store where a record ends. The cells that are skipped to the last visit show it."""
    columns = []
    for column in dataset.columns:
        if column.role == "outcome" and column.skip is not None and column.ended is None:
            n_skipped_at_end = np.logical_and.accumulate(column.skip[:, ::-1], axis=1).sum(1)
            column = replace(column, ended=dataset.n_visits - n_skipped_at_end)
        columns.append(column)
    return replace(dataset, columns=tuple(columns))


def with_arms_named(arms: Arms, study: Study, dataset: Dataset) -> Arms:
    """Release 0.1.0 stored the labels of the groups that its summaries are of, and not their column."""
    from gaussmi.stages.prepare.plan.arms import shown_arms  # which needs formulaic

    name = next(
        one.name for one in dataset.covariates if one.levels and arms.labels[0] == f"{one.name} = {one.levels[0]}"
    )
    return replace(arms, name=name, is_compared=shown_arms(study, dataset).name == name)


def with_exclusions(dataset: Dataset) -> Dataset:
    """Those releases counted the subjects who were left out only in the events' sentences."""
    excluded: Counter[str] = Counter()
    for event in dataset.events:
        if event.code in EXCLUSIONS and (found := re.search(r"removed ([\d,]+)", event.what)):
            excluded += Counter({event.code: int(found[1].replace(",", ""))})
    return replace(dataset, excluded=dict(excluded))


def plan_from_events(study: Study, events: Sequence[Event]) -> StudyPlan:
    """Return what the methods paragraph needs: each method's groups, and whether its sampler was the serial one."""
    by = {}
    samplers = {}
    for method in study.imputation.methods:
        own = {event.code: event for event in events if event.method == method}
        by[method] = own["by_chosen"].where if "by_chosen" in own else study.imputation.by_column
        is_serial = "serial_chosen" in own or study.imputation.sampler_of(method) == "serial"
        samplers[method] = ("serial",) if is_serial else ()
    return StudyPlan((), by, samplers)
