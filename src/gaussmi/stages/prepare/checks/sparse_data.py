"""Warnings about visits and strata that the data say little about."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.panel import Group, Panel, level_counts

HANDFUL = 20  # observed subjects; a visit is sparse below this if they are also under a tenth of all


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
    if not panel.has_moments:  # a serial model shares its parameters among the visits
        events = []
    elif strata := "; ".join(_separated_strata(dataset, panel)):
        what = (
            f"The observed outcome never varies for {strata} (perfect prediction). Missing values there are "
            "imputed nearly all as the same, kept finite by a weak prior. Check that this is plausible."
        )
        events.append(warning("prepare", "perfect_prediction", what, strata))
    outcomes = np.isnan(panel.values[:, [variable.is_outcome for variable in panel.variables]])
    if dataset.time and (unseen := int(outcomes.all(1).sum())):
        what = f"{counted(unseen, 'subject')} had no observed outcome, and will be imputed from covariates alone."
        events.append(note("prepare", "subjects_never_seen", what))
    if any(variable.is_whole for variable in panel.variables):
        what = "Every observed score is a whole number, so imputed ones are rounded too."
        events.append(note("prepare", "scores_rounded", what, dataset.outcomes[0].name))
    if not (np.isnan(panel.values) & ~panel.skip).any():
        events.append(
            note("prepare", "nothing_missing", "No value is missing, so every method gives the complete-data answer.")
        )
    return events
