"""The data as they would be with everyone in one group, stored functions of the group included.

A file may hold `arm_week` or `dose` beside `arm`. Such a column x is recognized by an exact rule

    x = a(group, visit) + b(group, visit) * partner

in which the partner is one other covariate, or is absent. A subject who is put in another group gets that group's x.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.expression import inputs_of, value_of

SAMPLE = 3_000  # subjects that a rule is looked for in; an exact rule shows in far fewer
MOST_DUMMIES = 10  # a partner with more levels is taken as a number, since its dummies could reproduce too much
EXACT = 1e-4  # of the column's SD, which allows for a product that was stored with few digits
CHANCE = 1e-5  # so small that a study of many covariates is hardly ever refused by accident


@dataclass(frozen=True)
class Rule:
    """How a column follows from the group, the visit and perhaps a `partner` column."""

    column: str
    partner: str | None
    coefficients: Floats  # (groups, visits, features)


class NoRule(Enum):
    """Why a column has no rule."""

    FREE_OF_GROUP = auto()  # it follows from the visit or a partner, with no help from the group
    NOT_FOUND = auto()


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
        later_levels = column.numeric(np.arange(1.0, len(column.levels)))
        values = np.where(np.isnan(values), np.nan, values == later_levels)
    return np.concatenate([ones, values], axis=2)


def _exact_fit(features: Floats, values: Floats, tolerance: float) -> Floats | None:
    """Return each visit's coefficients, if they reproduce the values and the subjects are enough to show it."""
    n_subjects, n_visits, n_features = features.shape
    # Two subjects show a constant, and each further coefficient takes four: a few points lie on a line by accident.
    if n_subjects < 2 + 4 * (n_features - 1):
        return None
    coefficients = np.full((n_visits, n_features), np.nan)
    for visit in range(n_visits):
        is_known = ~np.isnan(values[:, visit]) & ~np.isnan(features[:, visit]).any(axis=1)
        if not is_known.any():
            continue
        x = features[is_known, visit]
        y = values[is_known, visit]
        coefficients[visit] = np.linalg.lstsq(x, y, rcond=None)[0]
        if np.abs(x @ coefficients[visit] - y).max() > tolerance:
            return None
    return coefficients


def _exact_fit_by_group(features: Floats, values: Floats, tolerance: float, arm: Ints, n_arms: int) -> Floats | None:
    """Return each group's coefficients, if every group has an exact fit."""
    by_group = []
    for level in range(n_arms):
        coefficients = _exact_fit(features[arm == level], values[arm == level], tolerance)
        if coefficients is None:
            return None
        by_group.append(coefficients)
    return np.array(by_group)


def _rule(dataset: Dataset, arm: Ints, rows: Ints, column: Column, partners: Sequence[str]) -> Rule | NoRule:
    """Return the column's rule with the first partner that gives one, no partner being tried first."""
    values = _grid(dataset, column)[rows]
    tolerance = EXACT * float(np.nanstd(values))
    rules = []
    for partner in (None, *partners):
        features = _features(dataset, partner, rows)
        if _exact_fit(features, values, tolerance) is not None:
            return NoRule.FREE_OF_GROUP
        coefficients = _exact_fit_by_group(features, values, tolerance, arm[rows], arm.max() + 1)
        if coefficients is not None:
            rules.append(Rule(column.name, partner, coefficients))
    return rules[0] if rules else NoRule.NOT_FOUND


def _is_tied(values: Floats, arm: Ints) -> bool:
    """Return whether a column takes one value throughout some group, far more surely than chance would have it.

    If a share s of all subjects have that value, a group of n has it throughout with a chance of about s^n.
    """
    has_value = ~np.isnan(values).all(axis=1)
    for level in np.unique(arm):
        inside = values[has_value & (arm == level)]
        outside = values[has_value & (arm != level)]
        if not len(inside) or not len(outside) or np.nanmin(inside) != np.nanmax(inside):
            continue
        n_alike = ((outside == np.nanmin(inside)) | np.isnan(outside)).all(axis=1).sum()
        share = (n_alike + len(inside)) / (len(outside) + len(inside))
        if share ** len(inside) < CHANCE:
            return True
    return False


def _is_the_product(rule: Rule, group: str, found: Mapping[str, Rule | NoRule]) -> bool | None:
    """Return whether it is the rule's column that follows from its partner, and not the reverse; None if unknown.

    With arms coded 1 and 2, x and arm * x each follow from the other. Only a name can tell which is which.
    """
    reverse = found.get(rule.partner or "")
    if rule.partner is None or not isinstance(reverse, Rule) or reverse.partner != rule.column:
        return True
    if group in rule.column or rule.partner in rule.column:
        return True
    if group in rule.partner or rule.column in rule.partner:
        return False
    return None


def group_rules(dataset: Dataset, group: str, names: Sequence[str], *, strict: bool) -> Iterator[Rule]:
    """Yield the rules of the named columns. If `strict`, refuse one that depends on the group in an unknown way."""
    codes = dataset[group].values[:, 0]
    arm = np.nan_to_num(codes).astype(int)
    with_group = np.flatnonzero(~np.isnan(codes))
    rows = with_group[:: len(with_group) // SAMPLE + 1]
    covariates = [column.name for column in dataset.covariates if column.name != group and len(column.values) > 1]
    found = {
        name: _rule(dataset, arm, rows, dataset[name], [other for other in covariates if other != name])
        for name in names
        if name in covariates
    }
    for name, rule in found.items():
        if isinstance(rule, Rule):
            is_product = _is_the_product(rule, group, found)
            if is_product:
                yield rule
            is_refused = strict and is_product is None
        else:
            is_refused = (
                strict and rule is NoRule.NOT_FOUND and _is_tied(_grid(dataset, dataset[name])[rows], arm[rows])
            )
        if is_refused:
            raise InputError(
                f"marginal: '{name}' depends on '{group}', so it cannot stay as it is while subjects are put in "
                f"each group, and what it would become is unknown. Write the product in the formula, as in "
                f"{group}:x; or leave out '{name}' or `marginal`."
            )


def _by_rule(dataset: Dataset, rule: Rule, level: int) -> Floats:
    """Return the stored values that a rule gives its column in one group."""
    column = dataset[rule.column]
    numbers = (_features(dataset, rule.partner, slice(None)) * rule.coefficients[level]).sum(axis=2)
    numbers = numbers[:, : column.values.shape[1]]
    if not column.levels:
        return np.asarray(numbers)
    level_numbers = column.numeric(np.arange(len(column.levels), dtype=float))
    nearest_level = np.abs(numbers[..., None] - level_numbers).argmin(axis=2)
    return np.where(np.isnan(numbers), np.nan, nearest_level)


def everyone_in(dataset: Dataset, group: str, level: int, rules: Sequence[Rule]) -> Dataset:
    """Return the data as if every subject had this level of the grouping column."""
    changed = {group: np.full((dataset.n_subjects, 1), float(level))}
    for rule in rules:
        is_member = dataset[group].values == level
        changed[rule.column] = np.where(is_member, dataset[rule.column].values, _by_rule(dataset, rule, level))
    for column in dataset.columns:
        if column.recipe and column.name != group and changed.keys() & inputs_of(column.recipe):
            changed[column.name] = value_of(column.recipe, lambda name: changed.get(name, dataset[name].values))
    return dataset.with_values(changed)
