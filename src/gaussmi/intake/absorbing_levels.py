"""Carrying an absorbing level forward, and noticing one that was not declared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.dataset import Column
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning

LEAST_REACHING = 5  # subjects


def _undeclared(column: Column) -> list[Event]:
    """Warn of a level that nobody leaves, if the cells after it are about to be imputed."""
    values, events = column.values, []
    for level, label in enumerate(column.levels):
        after = np.cumsum(values == level, axis=1) - (values == level) > 0
        is_left = (after & ~np.isnan(values) & (values != level)).any()
        reaching = int(after.any(1).sum())
        if (
            level not in column.absorbing
            and not is_left
            and reaching >= LEAST_REACHING
            and (after & column.to_impute).any()
        ):
            what = (
                f"'{label}' is never followed by another level, in the {reaching:,} subjects who reach it, yet "
                f"their later visits will be imputed freely. If it is final, like death, set data.absorbing: [{label}]."
            )
            events.append(warning("prepare", "level_never_left", what, column.name))
    return events if len(events) + len(column.absorbing) < len(column.levels) else []


def with_absorbing(column: Column, labels: Sequence[str], ids: Sequence[str]) -> tuple[Column, list[Event]]:
    """Return the outcome with each declared level held from its first sighting on."""
    levels = tuple(sorted({column.level(label, "data.absorbing") for label in labels}))
    if not levels:
        return column, _undeclared(column)
    if set(levels) - {0, len(column.levels) - 1} or len(levels) == len(column.levels):
        raise InputError(
            f"data.absorbing: only the lowest and the highest level of '{column.name}' can absorb, and one level must "
            "not. Check the order in data.levels; for an event that has no place in it, use data.terminal."
        )
    values = column.values.copy()
    for visit in range(1, values.shape[1]):
        held = np.isin(values[:, visit - 1], levels)
        if (left := held & ~np.isnan(values[:, visit]) & (values[:, visit] != values[:, visit - 1])).any():
            subject = int(left.argmax())
            first, then = (column.levels[int(level)] for level in values[subject, visit - 1 : visit + 1])
            raise InputError(
                f"data.absorbing: subject {ids[subject]} has '{then}' after '{first}'. Correct the data, or remove "
                "the level from data.absorbing if it can be left."
            )
        values[held, visit] = values[held, visit - 1]
    if column.skip is not None:
        values[column.skip] = np.nan
    filled = int((np.isnan(column.values) & ~np.isnan(values)).sum())
    what = f"{counted(filled, 'empty cell')} after an absorbing level took that level."
    column = replace(column, values=values, absorbing=levels)
    return column, [note("prepare", "absorbing_carried", what, column.name), *_undeclared(column)]
