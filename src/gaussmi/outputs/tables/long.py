"""Completed data in long form: subjects in the order of their ids, then visits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset


@dataclass(frozen=True)
class LongColumn:
    """`values` are positions in `labels`, or numbers if there are none; NaN is missing."""

    name: str
    values: Floats
    labels: tuple[str, ...] = ()
    kind: str = ""  # of a column that has levels with a meaning: binary, ordinal or nominal


def _unrounded(column: Column, values: Floats) -> Floats:
    """Return fractional levels on the user's scale if that is evenly spaced numbers, and else as codes."""
    steps = np.diff(column.numbers)
    return values * steps[0] + column.numbers[0] if len(steps) and np.ptp(steps) == 0 else values


def long_columns(dataset: Dataset, subjects: Ints, *, keeps_levels: bool = True) -> Iterator[LongColumn]:
    """Yield the user's columns for these subjects."""
    shape = (dataset.n_subjects, dataset.n_visits)
    if dataset.id_name or dataset.time:
        positions = np.repeat(np.arange(len(subjects), dtype=float), shape[1])
        yield LongColumn(id_name(dataset), positions, tuple(dataset.ids[subjects].tolist()))
    for column in dataset.named.values():
        values = np.broadcast_to(column.values, shape)[subjects].ravel()
        if not keeps_levels and column.kind != "nominal" and column.levels and column.role in ("outcome", "covariate"):
            yield LongColumn(column.name, _unrounded(column, values))
        elif column.is_numeric:
            yield LongColumn(column.name, column.numeric(values))
        else:
            yield LongColumn(column.name, values, column.levels, "" if column.role == "carried" else column.kind)


def id_name(dataset: Dataset) -> str:
    """Return the id column's name; a wide file may have had none."""
    return dataset.id_name or next(name for name in ("id", "subject", ".subject") if name not in dataset.named)
