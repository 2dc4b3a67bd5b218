"""Intercurrent events (ICH E9(R1)): which cells each affects, and what its strategy does to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import Column, Dataset, Intercurrent, Override
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.derived_columns import stored_value
from gaussmi.intake.history import History
from gaussmi.study.data import IntercurrentEvent

NOBODY = -1  # in place of an event


def _set_aside(column: Column, cells: Bools) -> Column:
    is_affected = column.role == "outcome" or (column.role == "covariate" and column.to_impute.any())
    if not is_affected or column.values.shape != cells.shape:
        return column
    return replace(column, values=np.where(cells, np.nan, column.values))


def _deciding(events: Sequence[IntercurrentEvent], history: History, n_visits: int) -> Ints:
    """Return the event that decides each cell, (subjects, visits).

    It is the earliest, and of two at one time the first listed. But a treatment policy lasts only until a composite
    event: the policy is to take what follows as it comes, and that event is what came.
    """
    subjects = np.arange(len(history.times))
    visits = np.arange(n_visits)
    strategies = np.array([event.strategy for event in events])
    earliest = history.times.argmin(1)
    deciding = np.where(visits >= history.first[subjects, earliest, None], earliest[:, None], NOBODY)

    composite_times = np.where(strategies == "composite", history.times, np.inf)
    composite = composite_times.argmin(1)
    overrides = (strategies[earliest] == "treatment_policy") & np.isfinite(composite_times.min(1))
    is_overridden = overrides[:, None] & (visits >= history.first[subjects, composite, None])
    return np.where(is_overridden, composite[:, None], deciding)


def _conflicts(
    time: Column, events: Sequence[IntercurrentEvent], history: History, deciding: Ints, k: int
) -> Iterator[Event]:
    """Tell where event k reaches other subjects than its user may think."""
    event = events[k]
    happened = np.isfinite(history.times[:, k])
    is_in_time = history.first[:, k] < len(time.levels)
    if 2 * (n_late := int((happened & ~is_in_time).sum())) > happened.sum():
        what = (
            f"{n_late:,} of the {happened.sum():,} times in '{event.at}' are after the last visit, {time.name} "
            f"{time.levels[-1]}, and change nothing. Check that they are in the unit of '{time.name}'."
        )
        yield warning("prepare", "event_after_last_visit", what, event.name)
    if event.strategy != "composite":
        return
    earliest_strategy = np.array([other.strategy for other in events])[history.times.argmin(1)]
    if n_overriding := int(((earliest_strategy == "treatment_policy") & (deciding[:, -1] == k)).sum()):
        what = f"In {counted(n_overriding, 'subject')} '{event.name}' overrides an earlier treatment policy."
        yield note("prepare", "composite_overrides_policy", what, event.name)
    if n_passed := int(((earliest_strategy == "hypothetical") & is_in_time).sum()):
        what = (
            f"'{event.name}' sets no value in {counted(n_passed, 'subject')} in whom a hypothetical event came "
            "first; after a death, they are left out. If it should decide, empty the earlier event's time for them."
        )
        yield warning("prepare", "composite_passed_over", what, event.name)


def with_intercurrent(dataset: Dataset, events: Sequence[IntercurrentEvent], history: History) -> Dataset:
    """Empty the cells that must teach the imputation model nothing: the outcome's, and those measured with it."""
    if not events or not dataset.time:
        return dataset
    deciding = _deciding(events, history, dataset.n_visits)
    found, notes = [], []
    aside = np.zeros(deciding.shape, dtype=bool)
    for k, event in enumerate(events):
        affected = deciding == k
        found.append(Intercurrent(event.name, event.strategy, affected))
        seen = counted(int(sum((affected & ~np.isnan(one.values)).sum() for one in dataset.outcomes)), "value")
        fate = {"composite": "replaced", "hypothetical": "set aside and imputed"}.get(event.strategy, "kept")
        what = f"It decides for {counted(int(affected.any(1).sum()), 'subject')}; {seen} seen from then on: {fate}."
        if n_passed := int(((history.first[:, k] < dataset.n_visits) & ~affected.any(1)).sum()):
            what += f" In {counted(n_passed, 'subject')} it is passed over, since another event decides."
        notes.append(note("prepare", "intercurrent_event", what, event.name))
        notes += _conflicts(dataset.time, events, history, deciding, k)
        aside |= affected & (event.strategy != "treatment_policy")
    columns = tuple(_set_aside(column, aside) for column in dataset.columns)
    return replace(dataset, columns=columns, intercurrent=tuple(found), events=(*dataset.events, *notes))


def with_composite_values(dataset: Dataset, events: Sequence[IntercurrentEvent], name: str) -> Dataset:
    """Give one column the values that composite events set. They hold even after death."""
    column, overrides = dataset[name], list(dataset.overrides)
    for event, found in zip(events, dataset.intercurrent, strict=True):
        if name in event.set:
            key = f"intercurrent '{event.name}': set"
            if column.values.shape != found.affected.shape:
                raise InputError(f"{key}: '{name}' has one value for each subject, so it cannot change at an event.")
            overrides.append(Override(name, found.affected, stored_value(column, event.set[name], key), event.name))
            column = column if column.skip is None else replace(column, skip=column.skip & ~found.affected)
    columns = tuple(column if other.name == name else other for other in dataset.columns)
    return replace(dataset, columns=columns, overrides=tuple(overrides)).settled()
