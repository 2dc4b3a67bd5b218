"""Filling covariate cells whose value follows from other cells, as for a missed visit with no row."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column

CONFIRMATIONS = 10  # cells that must agree with a rule, beyond those that define it


def constant_within(values: Floats, group: Ints, n_groups: int) -> Floats | None:
    """Return each group's one value (NaN if it has none), or None if a group has two."""
    found = np.full(n_groups, np.nan)
    seen = ~np.isnan(values)
    found[group[seen]] = values[seen]
    return found if (found[group[seen]] == values[seen]).all() else None


def by_visit(grid: Floats) -> Floats | None:
    """Return (1, visits) if the column is a function of time."""
    found = constant_within(grid.ravel(), np.tile(np.arange(grid.shape[1]), len(grid)), grid.shape[1])
    return None if found is None or np.isnan(found).any() else found[None]


def _additive(grid: Floats) -> Floats | None:
    """Return the grid as a subject's own value plus a common step for each visit, as age is."""
    steps = np.full(grid.shape[1], np.nan)
    steps[(~np.isnan(grid)).sum(0).argmax()] = 0
    for _ in range(len(steps)):
        starts = np.fmax.reduce(grid - steps, axis=1, keepdims=True)
        steps = np.where(np.isnan(steps), np.fmax.reduce(grid - starts, axis=0), steps)
    predicted, seen = np.round(starts + steps, 9), ~np.isnan(grid)
    confirmed = seen.sum() - seen.any(1).sum() - len(steps) >= CONFIRMATIONS
    return predicted if confirmed and np.allclose(predicted[seen], grid[seen], rtol=0, atol=1e-6) else None


def _rules(grid: Floats, is_numeric: bool, groupings: Sequence[Column]) -> Iterator[tuple[Floats | None, str]]:
    if is_numeric:
        yield _additive(grid), "it rises by the same step for every subject"
    for column in groupings:
        cell = column.values.astype(int) * grid.shape[1] + np.arange(grid.shape[1])
        n_cells = len(column.levels) * grid.shape[1]
        found = constant_within(grid.ravel(), cell.ravel(), n_cells)
        if found is not None and (~np.isnan(grid)).sum() - n_cells >= CONFIRMATIONS:
            yield found[cell], f"it is a function of the visit and '{column.name}'"


def fill_by_rule(grid: Floats, is_numeric: bool, groupings: Sequence[Column]) -> tuple[Floats, str]:
    """Fill a time-varying column by the first rule that all its observed cells obey; also say why."""
    for predicted, reason in _rules(grid, is_numeric, groupings):
        if predicted is not None:
            return np.where(np.isnan(grid), predicted, grid), reason
    return grid, ""
