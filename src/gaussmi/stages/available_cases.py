"""The data of the fits that impute nothing: the available cases, and the complete cases."""

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.expression import value_of, where_known


def _is_undecided(dataset: Dataset, column: Column, cells: Bools) -> Bools:
    """Return those of a column's cells that no rule, such as a composite event, has given a value."""
    for override in (override for override in dataset.overrides if override.column == column.name):
        cells = cells & ~override.cells
    return cells


def available_cases(dataset: Dataset) -> Dataset:
    """Empty each derived value of which a part is missing.

    One failed part settles `a and b`. But the subjects who lack b would then be kept only if a failed, and the rate
    would be too low. So they are left out either way.
    """
    if not any(column.recipe for column in dataset.columns):
        return dataset
    marks: dict[str, Floats] = {}  # NaN where a value, or a part of it, is missing; and else 0
    emptied = {}
    for column in dataset.named.values():
        is_missing = column.to_impute
        if column.recipe:
            is_missing = np.isnan(value_of(where_known(column.recipe), marks.__getitem__))
            # A lag has no value at the first visit, and no imputation would give it one.
            is_missing = is_missing & (True if column.skip is None else ~column.skip)
        is_missing = _is_undecided(dataset, column, is_missing)
        marks[column.name] = np.where(is_missing, np.nan, 0)
        if column.recipe:
            emptied[column.name] = column.values + marks[column.name]
    return dataset.with_values(emptied)


def complete_cases(dataset: Dataset) -> Dataset:
    """Empty the outcomes, and what is derived from them, of each subject who has an outcome to impute."""
    to_impute = np.column_stack([column.to_impute for column in dataset.outcomes])
    for override in dataset.overrides if dataset.time else ():  # a cell that a rule decides is not missing
        to_impute = to_impute & ~np.tile(override.cells, len(dataset.outcomes))
    is_incomplete = to_impute.any(axis=1, keepdims=True)
    outcomes = {column.name for column in dataset.outcomes}
    emptied = {
        column.name: np.where(is_incomplete, np.nan, column.values)
        for column in available_cases(dataset).columns
        if column.role in ("outcome", "derived") and not outcomes.isdisjoint(dataset.sources(column.name))
    }
    return dataset.with_values(emptied)
