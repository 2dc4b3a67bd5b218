"""Intercurrent events (ICH E9(R1)): which cells each affects, and what its strategy does to them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset, Intercurrent, Override, label_key
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.derived_columns import stored_value
from gaussmi.study.data import IntercurrentEvent


def _times(dataset: Dataset, time: Column, event: IntercurrentEvent, visit_of: Mapping[str, str]) -> Floats:
    """Return each subject's first affected time, on the scale of `time.numeric`; infinity if there is none."""
    column, key = dataset[event.at], f"intercurrent '{event.name}'"
    if column.values.shape != (dataset.n_subjects, 1):
        raise InputError(
            f"{key}: '{event.at}' varies within subjects. `at` needs one value for each: the first affected time, or "
            "an empty cell."
        )
    values = column.values[:, 0]
    if column.is_numeric and time.numbers:
        times = column.numeric(values)
    else:
        positions, seen = np.full(len(values), np.nan), ~np.isnan(values)
        labels = [column.levels[int(value)] if column.levels else f"{value:g}" for value in values[seen]]
        renamed = {label_key(old): new for old, new in visit_of.items() if old not in time.levels}
        positions[seen] = [time.level(renamed.get(label_key(label), label), f"{key}: at") for label in labels]
        times = time.numeric(positions)
    first = float(time.numeric(time.values)[0, 0])
    if time.numbers and (early := times <= min(first, 0)).any():
        raise InputError(
            f"{key}: subject {dataset.ids[early.argmax()]} has it at {time.name} {times[early][0]:g}, which is at or "
            f"before baseline. Correct '{event.at}', leaving it empty where there was no event."
        )
    return np.nan_to_num(times, nan=np.inf)


def _set_aside(column: Column, cells: Bools) -> Column:
    is_affected = column.role == "outcome" or (column.role == "covariate" and column.to_impute.any())
    if not is_affected or column.values.shape != cells.shape:
        return column
    return replace(column, values=np.where(cells, np.nan, column.values))


def _doubts(time: Column, events: Sequence[IntercurrentEvent], times: Floats, k: int) -> Iterator[Event]:
    """Warn if event k reaches fewer subjects than its user is likely to think."""
    event, happened, last = events[k], np.isfinite(times[k]), float(time.numeric(time.values)[0, -1])
    if 2 * (late := int((happened & (times[k] > last)).sum())) > happened.sum():
        what = (
            f"{late:,} of the {happened.sum():,} times in '{event.at}' are after the last visit, {time.name} "
            f"{time.levels[-1]}, and change nothing. Check that they are in the unit of '{time.name}'."
        )
        yield warning("prepare", "event_after_last_visit", what, event.name)
    earlier = np.array([other.strategy != "composite" for other in events])[times.argmin(0)]
    if event.strategy == "composite" and (passed := int((earlier & (times[k] <= last)).sum())):
        what = (
            f"'{event.name}' sets no value in {counted(passed, 'subject')} in whom an event with another strategy came "
            "first; after a death, they are left out. If it should decide, empty the earlier event's time for them."
        )
        yield warning("prepare", "composite_passed_over", what, event.name)


def with_intercurrent(dataset: Dataset, events: Sequence[IntercurrentEvent], visit_of: Mapping[str, str]) -> Dataset:
    """Empty the cells that must teach the imputation model nothing: the outcome's, and those measured with it."""
    if not events or not dataset.time:
        return dataset
    times = np.array([_times(dataset, dataset.time, event, visit_of) for event in events])
    after = dataset.time.numeric(dataset.time.values) >= times.min(0)[:, None]
    found, notes = [], []
    aside = np.zeros_like(after)
    for k, event in enumerate(events):
        affected = after & (times.argmin(0) == k)[:, None]
        found.append(Intercurrent(event.name, event.strategy, affected))
        seen = counted(int(sum((affected & ~np.isnan(one.values)).sum() for one in dataset.outcomes)), "value")
        fate = {"composite": "replaced", "hypothetical": "set aside and imputed"}.get(event.strategy, "kept")
        what = f"It decides for {counted(int(affected.any(1).sum()), 'subject')}; {seen} seen from then on: {fate}."
        if later := int((np.isfinite(times[k]) & (times.argmin(0) != k)).sum()):
            what += f" In {counted(later, 'subject')} it is passed over, since another event came first."
        notes += [note("prepare", "intercurrent_event", what, event.name), *_doubts(dataset.time, events, times, k)]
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
            overrides.append(Override(name, found.affected, stored_value(column, event.set[name], key)))
            column = column if column.skip is None else replace(column, skip=column.skip & ~found.affected)
    columns = tuple(column if other.name == name else other for other in dataset.columns)
    return replace(dataset, columns=columns, overrides=tuple(overrides)).settled()
