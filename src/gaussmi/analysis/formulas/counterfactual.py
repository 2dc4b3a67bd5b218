"""The data as they would be with everyone in one group, stored functions of the group included.

A file may hold `arm_week` or `dose` beside `arm`. Such a column is recognized by being, at each visit and in
each arm, exactly constant or exactly linear in one other column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.expression import inputs_of, value_of

SAMPLE = 3_000  # subjects that a rule is looked for in
MOST_DUMMIES = 10
EXACT = 1e-4  # of the column's SD, which allows for a product that was stored with few digits
CHANCE = 1e-5


@dataclass(frozen=True)
class Rule:
    """How a column follows from the group, the visit and perhaps a `partner` column."""

    column: str
    partner: str | None
    coefficients: Floats  # (groups, visits, features)


def _grid(dataset: Dataset, column: Column) -> Floats:
    return np.broadcast_to(column.numeric(column.values), (dataset.n_subjects, dataset.n_visits))


def _features(dataset: Dataset, partner: str | None, rows: Ints | slice) -> Floats:
    """Return an intercept and the partner, as a number or as dummies: (subjects, visits, features)."""
    ones = np.broadcast_to(1.0, (dataset.n_subjects, dataset.n_visits, 1))[rows]
    if partner is None:
        return ones
    column = dataset[partner]
    values = _grid(dataset, column)[rows][..., None]
    if 2 < len(column.levels) <= MOST_DUMMIES:
        values = np.where(np.isnan(values), np.nan, values == column.numeric(np.arange(1.0, len(column.levels))))
    return np.concatenate([ones, values], axis=2)


def _exact_fit(features: Floats, values: Floats, tolerance: float) -> Floats | None:
    """Return each visit's coefficients, if they reproduce the values and the subjects are enough to show it."""
    coefficients = np.full((values.shape[1], features.shape[2]), np.nan)
    for visit, own in enumerate(coefficients):
        known = ~np.isnan(values[:, visit]) & ~np.isnan(features[:, visit]).any(1)
        x, y = features[known, visit], values[known, visit]
        if len(y):
            own[:] = np.linalg.lstsq(x, y, rcond=None)[0]
            if np.abs(x @ own - y).max() > tolerance:
                return None
    return coefficients if len(values) >= 4 * features.shape[2] - 2 else None


def _rule(dataset: Dataset, arm: Ints, rows: Ints, column: Column, partners: Sequence[str]) -> Rule | bool:
    """Return the column's rule; or else whether it follows from another column with no help from the group."""
    values = _grid(dataset, column)[rows]
    tolerance, found = EXACT * float(np.nanstd(values)), []
    for partner in (None, *partners):
        features = _features(dataset, partner, rows)
        if _exact_fit(features, values, tolerance) is not None:
            return True
        by_arm = []
        for level in range(arm.max() + 1):
            if (own := _exact_fit(features[arm[rows] == level], values[arm[rows] == level], tolerance)) is None:
                break
            by_arm.append(own)
        else:
            found.append(Rule(column.name, partner, np.array(by_arm)))
    return found[0] if found else False


def _is_tied(values: Floats, arm: Ints) -> bool:
    """Return whether a column takes one value throughout some group, far more surely than chance would have it."""
    for level in np.unique(arm):
        inside, outside = (values[rows][~np.isnan(values[rows]).all(1)] for rows in (arm == level, arm != level))
        if len(inside) and len(outside) and np.nanmin(inside) == np.nanmax(inside):
            alike = ((outside == np.nanmin(inside)) | np.isnan(outside)).all(1)
            if ((alike.sum() + len(inside)) / (len(outside) + len(inside))) ** len(inside) < CHANCE:
                return True
    return False


def group_rules(dataset: Dataset, group: str, names: Sequence[str], *, strict: bool) -> Iterator[Rule]:
    """Yield the rules of the named columns. If `strict`, refuse one that depends on the group in an unknown way."""
    codes = dataset[group].values[:, 0]
    rows = np.flatnonzero(~np.isnan(codes))
    rows, arm = rows[:: len(rows) // SAMPLE + 1], np.nan_to_num(codes).astype(int)
    others = [c.name for c in dataset.covariates if c.name != group and len(c.values) > 1]
    found = {
        name: _rule(dataset, arm, rows, dataset[name], [other for other in others if other != name])
        for name in names
        if name in others
    }
    for name, rule in found.items():
        if isinstance(rule, Rule):
            back = found.get(rule.partner or "")
            is_mutual = isinstance(back, Rule) and back.partner == name
            # With arms coded 1 and 2, x and arm * x each follow from the other. Only a name can tell which is which.
            if not is_mutual or group in name or str(rule.partner) in name:
                yield rule
                continue
            if group in str(rule.partner) or name in str(rule.partner):
                continue
        if strict and (
            isinstance(rule, Rule) or (not rule and _is_tied(_grid(dataset, dataset[name])[rows], arm[rows]))
        ):
            raise InputError(
                f"marginal: '{name}' depends on '{group}', so it cannot stay as it is while subjects are put in "
                f"each group, and what it would become is unknown. Write the product in the formula, as in "
                f"{group}:x; or leave out '{name}' or `marginal`."
            )


def everyone_in(dataset: Dataset, group: str, level: int, rules: Sequence[Rule]) -> Dataset:
    """Return the data as if every subject had this level of the grouping column."""
    changed = {group: np.full((dataset.n_subjects, 1), float(level))}
    for rule in rules:
        column = dataset[rule.column]
        values = (_features(dataset, rule.partner, slice(None)) * rule.coefficients[level]).sum(2)
        values = values[:, : column.values.shape[1]]
        if column.levels:
            worth = column.numeric(np.arange(len(column.levels), dtype=float))
            values = np.where(np.isnan(values), np.nan, np.abs(values[..., None] - worth).argmin(2))
        changed[rule.column] = np.where(dataset[group].values == level, column.values, values)
    for column in dataset.columns:
        if column.recipe and column.name != group and changed.keys() & inputs_of(column.recipe):
            changed[column.name] = value_of(column.recipe, lambda name: changed.get(name, dataset[name].values))
    return dataset.with_values(changed)
