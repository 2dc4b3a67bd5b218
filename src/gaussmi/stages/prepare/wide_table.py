"""The wide table that imputers work on."""

from dataclasses import replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.panel import Group, Panel, Variable

LEAST_GROUP = 5  # subjects; a smaller group's model would be its priors alone


def _variables(dataset: Dataset, column: Column) -> list[Variable]:
    """Return a column as one variable, or as one for each visit."""
    is_outcome = column.role == "outcome"
    n_levels = len(column.levels)
    time = dataset.time
    if not time or (column.values.shape[1] == 1 and not is_outcome):
        return [Variable(column.name, column.name, None, column.kind, n_levels, is_outcome)]
    prefix = ("" if is_outcome and len(dataset.outcomes) == 1 else f"{column.name} at ") + (
        f"{time.name} " if time.numbers else ""
    )
    return [
        Variable(prefix + label, column.name, visit, column.kind, n_levels, is_outcome, column.absorbing)
        for visit, label in enumerate(time.levels)
    ]


def groups_by(column: Column) -> tuple[Group, ...]:
    return tuple(
        Group(f"{column.name} = {label}", np.flatnonzero(column.values[:, 0] == level))
        for level, label in enumerate(column.levels)
    )


def _groups(dataset: Dataset, by: str | None) -> tuple[Group, ...]:
    if by is None:
        return (Group("", np.arange(dataset.n_subjects)),)
    if by not in dataset.named:
        raise InputError(f"imputation.by: '{by}' identifies single subjects. Choose a column such as the arm.")
    groups = groups_by(dataset.grouping(by, "imputation.by"))
    smallest = min(groups, key=lambda group: len(group.rows))
    if len(groups) > limits.GROUPS or len(smallest.rows) < LEAST_GROUP:
        raise InputError(
            f"imputation.by: '{by}' makes {len(groups)} groups, and {smallest.label} has only "
            f"{counted(len(smallest.rows), 'subject')}. There may be {limits.GROUPS} groups of at least {LEAST_GROUP}; "
            "merge some, or make it a covariate instead."
        )
    return groups


def _is_in_table(dataset: Dataset, covariate: Column, by: str | None) -> bool:
    """An incomplete covariate is; so is a complete binary one, because some methods Gaussianize those."""
    is_binary_at_baseline = covariate.kind == "binary" and covariate.values.shape == (dataset.n_subjects, 1)
    return bool(np.isnan(covariate.values).any()) or (is_binary_at_baseline and covariate.name != by)


def _as_observed(dataset: Dataset, outcome: Column) -> Column:
    """Empty the cells that a rule has set, since they were not observed."""
    values = outcome.values
    for override in dataset.overrides:
        if override.column == outcome.name:
            values = np.where(override.cells, np.nan, values)
    return replace(outcome, values=values)


def _unabsorbed(dataset: Dataset, panel: Panel) -> Bools | None:
    """Return the cells that are at no absorbing level: by the follow-up, or since an intercurrent event came later.

    A cell that an event sets aside stands for what would have been, of which the follow-up says nothing.
    """
    absorbing = [series for series in panel.series if series.absorbing]
    if dataset.alive_for is None or not absorbing:
        return None
    is_alive = np.arange(dataset.n_visits) < dataset.alive_for[:, None]
    if dataset.intercurrent:
        is_after = np.any([event.affected for event in dataset.intercurrent], axis=0)
        is_alive |= is_after[:, -1:] & ~is_after
    for event in (event for event in dataset.intercurrent if event.strategy != "treatment_policy"):
        is_alive &= ~event.affected
    cells = np.zeros(panel.values.shape, dtype=bool)
    for series in absorbing:
        cells[:, series.places] = is_alive & ~np.isin(panel.values[:, series.places], series.absorbing)
    return cells & ~panel.skip


def _refuse_unobserved_variables(panel: Panel) -> None:
    def refuse_if_any(is_unobserved: Bools, where: str = "", remedy: str = "") -> None:
        if labels := listing(panel.variables[j].label for j in np.flatnonzero(is_unobserved)):
            raise InputError(
                f"Nothing was observed for {labels}{where}, so there is nothing to impute it from. Leave the visit out "
                f"with data.visits, or drop the covariate{remedy}. For another column's previous value, write lag() "
                "of it."
            )

    is_of_several = sum(series.is_outcome for series in panel.series) > 1
    refuse_if_any(np.asarray(np.isnan(panel.values).all(0) & ~(panel.is_unscheduled & is_of_several)))
    for group in (group for group in panel.groups if group.label):
        is_unobserved = np.asarray(np.isnan(panel.values[group.rows]).all(0) & ~panel.skip[group.rows].all(0))
        refuse_if_any(is_unobserved, f" where {group.label}", ", or do without imputation.by")


def build_panel(dataset: Dataset, by: str | None) -> Panel:
    columns = [covariate for covariate in dataset.covariates if _is_in_table(dataset, covariate, by)]
    columns += [_as_observed(dataset, outcome) for outcome in dataset.outcomes]
    panel = Panel(
        variables=tuple(variable for column in columns for variable in _variables(dataset, column)),
        values=np.column_stack([column.values for column in columns]),
        skip=np.column_stack([np.isnan(column.values) & ~column.to_impute for column in columns]),
        groups=_groups(dataset, by),
    )
    _refuse_unobserved_variables(panel)
    return replace(panel, unabsorbed=_unabsorbed(dataset, panel), followed=dataset.followed)
