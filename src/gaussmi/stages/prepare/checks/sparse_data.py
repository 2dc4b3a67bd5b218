"""Warnings about visits and strata that the data say little about, and notes on the wide table as a whole."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.panel import Group, Panel, level_counts

# A visit is sparse if those seen are both few in number and a small share, so that a small study is not sparse as such.
HANDFUL = 20
SMALL_SHARE = 0.1


def _group_events(dataset: Dataset, panel: Panel, group: Group) -> Iterator[Event]:
    values = panel.values[group.rows]
    n_seen = (~np.isnan(values)).sum(0)
    counts = level_counts(panel.variables, values)
    is_imputed = np.asarray(panel.to_impute[group.rows].any(0))
    sparse = {}  # each by its variable's label, with the details
    constant = {}
    absent = {}
    for j, variable in enumerate(panel.variables):
        levels = np.array(dataset[variable.column].levels)
        is_present = counts[j, : len(levels)] > 0
        if is_imputed[j] and n_seen[j] < HANDFUL and n_seen[j] / len(values) < SMALL_SHARE:
            sparse[variable.label] = f"{n_seen[j]} of {len(values):,}"
        if is_imputed[j] and is_present.sum() == 1:
            constant[variable.label] = f"all {n_seen[j]:,} are '{levels[is_present][0]}'"
        elif variable.is_outcome and is_present.any() and not is_present.all():
            absent[variable.label] = f"level {listing(levels[~is_present])}"

    def detailed(found: dict[str, str]) -> str:
        return listing(f"{label} ({details})" for label, details in found.items())

    within = f"{group.label}: " if group.label else ""
    if sparse:
        what = (
            f"Only a handful of subjects were seen at {detailed(sparse)}. Imputations there rest mostly on the "
            "model's priors; consider leaving these out with data.visits."
        )
        yield warning("prepare", "sparse_visit", what, within + listing(sparse))
    if constant:
        what = (
            f"The observed values do not vary at {detailed(constant)}. The missing ones are imputed mostly as "
            "the same, and only a weak prior decides how often they are not. Check that this is plausible."
        )
        yield warning("prepare", "constant_visit", what, within + listing(constant))
    if absent:
        what = f"A level is absent at {detailed(absent)}. It stays in the model, and is seldom imputed there."
        yield note("prepare", "level_absent", what, group.label)


def _has_one_value(values: Floats) -> Bools:
    """Return which columns have observed cells, all of them equal."""
    return np.asarray(np.fmin.reduce(values, initial=np.inf) == np.fmax.reduce(values, initial=-np.inf))


def _separated_strata(dataset: Dataset, panel: Panel) -> Iterator[str]:
    """Yield the levels of binary columns at which an incomplete outcome is constant, though it varies elsewhere."""
    is_varying_outcome = ~_has_one_value(panel.values) & [variable.is_outcome for variable in panel.variables]
    for split, levels in zip(panel.variables, panel.values.T, strict=True):
        if split.kind != "binary" or split.visit is not None:
            continue
        for level, label in enumerate(dataset[split.column].levels):
            inside = panel.values[levels == level]
            is_separated = is_varying_outcome & _has_one_value(inside) & np.isnan(inside).any(0)
            if is_separated.any():
                visits = listing(panel.variables[j].label for j in np.flatnonzero(is_separated))
                yield f"{split.column} = {label} at {visits}"


def sparse_data_events(dataset: Dataset, panel: Panel) -> Iterator[Event]:
    """Yield the warnings that concern a model with parameters of its own at each visit."""
    for group in panel.groups:
        yield from _group_events(dataset, panel, group)
    if strata := "; ".join(_separated_strata(dataset, panel)):
        what = (
            f"The observed outcome never varies for {strata} (perfect prediction). Missing values there are "
            "imputed nearly all as the same, kept finite by a weak prior. Check that this is plausible."
        )
        yield warning("prepare", "perfect_prediction", what, strata)


def panel_events(dataset: Dataset, panel: Panel) -> Iterator[Event]:
    """Yield the notes that hold under any model."""
    outcomes = panel.values[:, [variable.is_outcome for variable in panel.variables]]
    n_never_seen = int(np.isnan(outcomes).all(1).sum())
    if dataset.time and n_never_seen:
        what = f"{counted(n_never_seen, 'subject')} had no observed outcome, and will be imputed from covariates alone."
        yield note("prepare", "subjects_never_seen", what)
    if not panel.to_impute.any():
        yield note("prepare", "nothing_missing", "No value is missing, so every method gives the complete-data answer.")
