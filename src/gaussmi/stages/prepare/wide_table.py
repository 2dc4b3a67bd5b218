"""The wide table that imputers work on."""

from dataclasses import replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.panel import Group, Panel, Variable
from gaussmi.stages.prepare.plan.arms import groups_by

LEAST_GROUP = 5


def _variables(dataset: Dataset, column: Column) -> list[Variable]:
    is_outcome, n_levels = column.role == "outcome", len(column.levels)
    if not dataset.time or (column.values.shape[1] == 1 and not is_outcome):
        return [Variable(column.name, column.name, None, column.kind, n_levels, is_outcome, (), column.bounds)]
    prefix = "" if is_outcome else f"{column.name} at "
    labels = (f"{dataset.time.name} {visit}" if dataset.time.numbers else visit for visit in dataset.time.levels)
    is_whole = is_outcome and not n_levels and not np.nan_to_num(column.values % 1).any()
    rules = (column.absorbing, column.bounds, bool(is_whole))
    return [
        Variable(prefix + label, column.name, j, column.kind, n_levels, is_outcome, *rules)
        for j, label in enumerate(labels)
    ]


def _groups(dataset: Dataset, by: str | None) -> tuple[Group, ...]:
    if by is None:
        return (Group("", np.arange(dataset.n_subjects)),)
    if by not in dataset.named:
        raise InputError(f"imputation.by: '{by}' identifies single subjects. Choose a column such as the arm.")
    column = dataset.grouping(by, "imputation.by")
    groups = groups_by(column)
    smallest = min(groups, key=lambda group: len(group.rows))
    if len(groups) > limits.GROUPS or len(smallest.rows) < LEAST_GROUP:
        raise InputError(
            f"imputation.by: '{by}' makes {len(groups)} groups, and {smallest.label} has only "
            f"{counted(len(smallest.rows), 'subject')}. There may be {limits.GROUPS} groups of at least {LEAST_GROUP}; "
            "merge some, or make it a covariate instead."
        )
    return groups


def build_panel(dataset: Dataset, by: str | None) -> Panel:
    """Return the wide table. Complete binary covariates are in it because some methods Gaussianize them."""
    subject_level = (dataset.n_subjects, 1)
    columns = [
        column
        for column in dataset.covariates
        if np.isnan(column.values).any()
        or (column.kind == "binary" and column.values.shape == subject_level and column.name != by)
    ]
    for column in dataset.outcomes:  # a value that a rule has set was not observed
        for override in (override for override in dataset.overrides if override.column == column.name):
            column = replace(column, values=np.where(override.cells, np.nan, column.values))
        columns.append(column)
    panel = Panel(
        tuple(variable for column in columns for variable in _variables(dataset, column)),
        np.column_stack([column.values for column in columns]),
        np.column_stack([np.isnan(column.values) & ~column.to_impute for column in columns]),
        _groups(dataset, by),
    )
    if dataset.intercurrent and dataset.outcomes[0].absorbing:
        after = np.any([event.affected for event in dataset.intercurrent], axis=0)
        covariates = len(panel.variables) - dataset.n_visits
        panel = replace(panel, before_event=np.pad(~after & after[:, -1:], ((0, 0), (covariates, 0))))
    for group in (Group("", np.arange(dataset.n_subjects)), *panel.groups):
        unseen = np.isnan(panel.values[group.rows]).all(0) & (not group.label or ~panel.skip[group.rows].all(0))
        if unseen.any():
            where, remedy = (f" where {group.label}", ", or do without imputation.by") if group.label else ("", "")
            raise InputError(
                "Nothing was observed for "
                f"{listing(panel.variables[j].label for j in np.flatnonzero(unseen))}{where}, so "
                "there is nothing to impute it from. Leave the visit out with "
                f"data.visits, or drop the covariate{remedy}. For another column's previous value, write lag() of it."
            )
    return panel
