"""Adding a study's derived columns to its data: their types, their recipes and their observed values."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import POINT_NUMBER, Column, Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.expression import CONDITIONS, Expression, inputs_of, value_of, where_known

TRUTH = {"false": "0", "no": "0", "true": "1", "yes": "1"}


def stored_value(column: Column, label: str, key: str) -> float:
    """Return what a column stores for a value that the study names."""
    if column.levels:
        return column.level(TRUTH.get(label.casefold(), label) if column.levels == ("0", "1") else label, key)
    if not POINT_NUMBER.fullmatch(label):
        raise InputError(f"{key}: '{column.name}' holds numbers, and '{label}' is not one.")
    if column.bounds and not column.bounds[0] <= float(label) <= column.bounds[1]:
        raise InputError(f"{key}: {label} is outside data.bounds of '{column.name}'. Correct one of them.")
    return float(label)


class _Resolver:
    """Turns a tree of the user's names, labels and numbers into one of stored values."""

    def __init__(self, dataset: Dataset, key: str):
        self.dataset, self.key = dataset, key

    def moved(self, node: Expression) -> Column | None:
        """Return the column that a node is, perhaps at another visit."""
        if node[0] in ("lag", "first"):
            return self.moved(node[1])
        return self.dataset[node[1]] if node[0] == "input" else None

    def stored(self, node: Expression) -> Expression:
        if node[0] in ("lag", "first"):
            if not any(self.dataset[name].values.shape[1] > 1 for name in inputs_of(node)):
                raise InputError(f"{self.key}: {node[0]}() needs a column that varies over the visits. Remove it.")
            return (node[0], self.stored(node[1]) if self.moved(node) else self.number(node[1]), *node[2:])
        return node

    def _with_label(self, node: Expression) -> Expression:
        place = 1 if node[1][0] == "label" else 2
        if (column := self.moved(node[3 - place])) is None:
            raise InputError(f"{self.key}: a label in quotes can only be compared with a column.")
        if column.kind == "nominal" and node[0] not in ("Is", "IsNot"):
            raise InputError(f"{self.key}: '{column.name}' has no order. List its levels in data.levels, or use ==.")
        sides = [self.stored(node[3 - place]), ("constant", float(stored_value(column, node[place][1], self.key)))]
        return (node[0], *(sides if place == 2 else sides[::-1]))

    def number(self, node: Expression) -> Expression:
        if node[0] in CONDITIONS and any(child[0] == "label" for child in node[1:]) and len(node) == 3:
            return self._with_label(node)
        if node[0] in ("Is", "IsNot", "Lt", "LtE", "Gt", "GtE"):
            a, b = map(self.moved, node[1:])
            if a and b and a.levels and a.levels == b.levels and not a.is_numeric:
                return (node[0], *map(self.stored, node[1:]))
        if column := self.moved(node):
            are_numbers = all(map(POINT_NUMBER.fullmatch, column.levels))
            if not are_numbers:
                raise InputError(
                    f"{self.key}: '{column.name}' holds labels ({listing(column.levels)}), and no numbers. Compare it "
                    f'with one in quotes, as in {column.name} == "{column.levels[-1]}".'
                )
            numbers = np.array(column.levels, dtype=float)
            return (
                ("table", self.stored(node), np.arange(len(numbers)), numbers) if column.levels else self.stored(node)
            )
        if node[0] == "label":
            raise InputError(f"{self.key}: a label in quotes can only be compared with a column.")
        if node[0] in ("lag", "first"):
            return self.stored(node)
        return node if node[0] == "constant" else (node[0], *map(self.number, node[1:]))

    def count(self, node: Expression) -> int:
        """Return how many conditions a node adds up, or 0 if it is anything else."""
        if node[0] == "Add":
            return sum(counts) if all(counts := [self.count(child) for child in node[1:]]) else 0
        if column := self.moved(node):
            return int(column.levels == ("0", "1") and column.recipe is not None)
        return self.count(node[1]) if node[0] in ("lag", "first") else int(node[0] in CONDITIONS)

    def column(self, name: str, tree: Expression) -> Column:
        blank = np.empty((0, 0))
        if like := self.moved(tree):
            return Column(name, "derived", like.kind, blank, like.levels, like.numbers, recipe=self.stored(tree))
        numbers = tuple(map(float, range(count + 1))) if (count := self.count(tree)) else ()
        column = Column(name, "derived", "continuous", blank, recipe=self.number(tree))
        if not numbers:
            return column
        levels = tuple(f"{number:g}" for number in numbers)
        return replace(column, kind="binary" if count == 1 else "ordinal", levels=levels, numbers=numbers)


def _refuse_undefined(dataset: Dataset, column: Column, key: str) -> None:
    assert column.recipe
    values = value_of(column.recipe, lambda name: dataset[name].values)
    known = value_of(where_known(column.recipe), lambda name: dataset[name].values * 0)
    if (bad := ~np.isfinite(values) & (known == 0)).any():
        raise InputError(
            f"{key}: is not a finite number for subject {dataset.ids[np.nonzero(bad)[0][0]]}, as when dividing by zero "
            "or taking the log of it. Rewrite it, as in score <= 0.5 * base for score / base <= 0.5."
        )


def with_derived(dataset: Dataset, name: str, tree: Expression, key: str) -> Dataset:
    """Append one derived column. It skips the cells that no imputation could give a value."""
    column = _Resolver(dataset, key).column(name, tree)
    _refuse_undefined(dataset, column, key)
    assert column.recipe
    lasting = {c.name: np.where(c.to_impute, 0, c.values * 0) for c in map(dataset.__getitem__, inputs_of(tree))}
    skip = np.isnan(value_of(where_known(column.recipe), lasting.__getitem__))
    return replace(dataset, columns=(*dataset.columns, replace(column, skip=skip if skip.any() else None))).settled()


def meets(dataset: Dataset, tree: Expression, key: str) -> Bools:
    """Return the subjects who meet a condition at any visit. A missing value does not."""
    values = value_of(_Resolver(dataset, key).number(tree), lambda name: dataset[name].values)
    return np.broadcast_to((values == 1).any(1), dataset.n_subjects).copy()
