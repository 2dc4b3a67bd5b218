"""The wide table that imputers work on, and warnings about what it can tell them."""

from collections.abc import Iterator

import numpy as np

from gaussmi import limits
from gaussmi.dataset import Column, Dataset
from gaussmi.errors import InputError, counted, listing
from gaussmi.events import Event, note, warning
from gaussmi.panel import Group, Panel, Variable, level_counts

HANDFUL = 20  # observed subjects; a visit is sparse below this if they are also under a tenth of all
LEAST_GROUP = 5


def _variables(dataset: Dataset, column: Column) -> list[Variable]:
    is_outcome, n_levels = column.role == "outcome", len(column.levels)
    if not dataset.time or (column.values.shape[1] == 1 and not is_outcome):
        return [Variable(column.name, column.name, None, column.kind, n_levels, is_outcome)]
    prefix = "" if is_outcome else f"{column.name} at "
    labels = (f"{dataset.time.name} {visit}" if dataset.time.numbers else visit for visit in dataset.time.levels)
    return [
        Variable(prefix + label, column.name, j, column.kind, n_levels, is_outcome) for j, label in enumerate(labels)
    ]


def _groups(dataset: Dataset, by: str | None) -> tuple[Group, ...]:
    if by is None:
        return (Group("", np.arange(dataset.n_subjects)),)
    if by not in dataset.named:
        raise InputError(f"imputation.by: '{by}' identifies single subjects. Choose a column such as the arm.")
    column = dataset.grouping(by, "imputation.by")
    groups = [
        Group(f"{by} = {label}", np.flatnonzero(column.values[:, 0] == k)) for k, label in enumerate(column.levels)
    ]
    smallest = min(groups, key=lambda group: len(group.rows))
    if len(groups) > limits.GROUPS or len(smallest.rows) < LEAST_GROUP:
        raise InputError(
            f"imputation.by: '{by}' makes {len(groups)} groups, and {smallest.label} has only "
            f"{counted(len(smallest.rows), 'subject')}. There may be {limits.GROUPS} groups of at least {LEAST_GROUP}; "
            "merge some, or make it a covariate instead."
        )
    return tuple(groups)


def build_panel(dataset: Dataset, by: str | None) -> Panel:
    """Return the wide table. Complete binary covariates are in it because some methods Gaussianize them."""
    subject_level = (dataset.n_subjects, 1)
    columns = [
        column
        for column in dataset.covariates
        if np.isnan(column.values).any()
        or (column.kind == "binary" and column.values.shape == subject_level and column.name != by)
    ]
    columns += dataset.outcomes
    panel = Panel(
        tuple(variable for column in columns for variable in _variables(dataset, column)),
        np.column_stack([column.values for column in columns]),
        np.column_stack([np.isnan(column.values) & ~column.to_impute for column in columns]),
        _groups(dataset, by),
    )
    for group in (Group("", np.arange(dataset.n_subjects)), *panel.groups):
        unseen = np.isnan(panel.values[group.rows]).all(0) & (not group.label or ~panel.skip[group.rows].all(0))
        if unseen.any():
            where, remedy = (f" where {group.label}", ", or do without imputation.by") if group.label else ("", "")
            raise InputError(
                "Nothing was observed for "
                f"{listing(panel.variables[j].label for j in np.flatnonzero(unseen))}{where}, so "
                "there is nothing to impute it from. Leave the visit out with "
                f"data.visits, or drop the covariate{remedy}."
            )
    return panel


def _group_events(dataset: Dataset, panel: Panel, group: Group) -> Iterator[Event]:
    values = panel.values[group.rows]
    seen, counts = (~np.isnan(values)).sum(0), level_counts(panel.variables, values)
    needed = np.asarray((np.isnan(values) & ~panel.skip[group.rows]).any(0))
    within = f"{group.label}: " if group.label else ""
    sparse, constant, absent = [], [], []
    for j, variable in enumerate(panel.variables):
        levels = np.array(dataset[variable.column].levels)
        present = counts[j, : len(levels)] > 0
        if needed[j] and seen[j] < HANDFUL and 10 * seen[j] < len(values):
            sparse.append(f"{variable.label} ({seen[j]} of {len(values):,})")
        if needed[j] and present.sum() == 1:
            constant.append(f"{variable.label} (all {seen[j]:,} are '{levels[present][0]}')")
        elif variable.is_outcome and present.any() and not present.all():
            absent.append(f"{variable.label} (level {listing(levels[~present])})")
    if sparse:
        what = (
            f"Only a handful of subjects were seen at {listing(sparse)}. Imputations there rest mostly on the "
            "model's priors; consider leaving these out with data.visits."
        )
        yield warning("prepare", "sparse_visit", what, within + listing(text.split(" (")[0] for text in sparse))
    if constant:
        what = (
            f"The observed values do not vary at {listing(constant)}. The missing ones are imputed mostly as "
            "the same, and only a weak prior decides how often they are not. Check that this is plausible."
        )
        yield warning("prepare", "constant_visit", what, within + listing(text.split(" (")[0] for text in constant))
    if absent:
        what = f"A level is absent at {listing(absent)}. It stays in the model, and is seldom imputed there."
        yield note("prepare", "level_absent", what, group.label)


def _separated_strata(dataset: Dataset, panel: Panel) -> Iterator[str]:
    """Yield the strata of binary columns in which an incomplete outcome that varies elsewhere is constant."""
    for split, stratum in zip(panel.variables, panel.values.T, strict=True):
        if split.kind != "binary" or split.visit is not None:
            continue
        for level, label in enumerate(dataset[split.column].levels):
            inside = panel.values[stratum == level]
            constant = np.fmin.reduce(inside, initial=np.inf) == np.fmax.reduce(inside, initial=-np.inf)
            varies = np.fmin.reduce(panel.values) < np.fmax.reduce(panel.values)
            found = constant & varies & np.isnan(inside).any(0) & [v.is_outcome for v in panel.variables]
            if found.any():
                yield f"{split.column} = {label} at {listing(panel.variables[j].label for j in np.flatnonzero(found))}"


def panel_events(dataset: Dataset, panel: Panel) -> list[Event]:
    """Return warnings about visits and strata that the data say little about."""
    events = [event for group in panel.groups for event in _group_events(dataset, panel, group)]
    if strata := "; ".join(_separated_strata(dataset, panel)):
        what = (
            f"The observed outcome never varies for {strata} (perfect prediction). Missing values there are "
            "imputed nearly all as the same, kept finite by a weak prior. Check that this is plausible."
        )
        events.append(warning("prepare", "perfect_prediction", what, strata))
    outcomes = np.isnan(panel.values[:, [variable.is_outcome for variable in panel.variables]])
    if dataset.time and (unseen := int(outcomes.all(1).sum())):
        what = f"{counted(unseen, 'subject')} had no observed outcome, and will be imputed from covariates alone."
        events.append(note("prepare", "subjects_never_seen", what))
    if not (np.isnan(panel.values) & ~panel.skip).any():
        events.append(
            note("prepare", "nothing_missing", "No value is missing, so every method gives the complete-data answer.")
        )
    return events
