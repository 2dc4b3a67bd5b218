"""The describe stage: what one method's completed data look like beside the observed ones."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.arrays import Floats, Ints
from gaussmi.events import Event
from gaussmi.imputers.base import Diagnostics, Pilot
from gaussmi.imputers.moments import pairwise_correlation
from gaussmi.panel import Panel
from gaussmi.stages.impute import Completed


@dataclass(frozen=True)
class Description:
    """Averages over one method's imputations."""

    imputed_counts: Floats  # (arms, variables, levels) in the cells that were missing
    means: Floats  # (variables,) of the level codes, over all cells
    correlation: Floats
    changed: float  # the share of observed outcome cells that were altered
    diagnostics: tuple[Diagnostics, ...]  # for each group
    summaries: Mapping[str, Floats]  # (groups, imputations, ...), as the imputer named them
    events: tuple[Event, ...]


def counts_by_arm(panel: Panel, values: Floats, arm: Ints) -> Floats:
    """Count each level of the binary and ordinal variables, (arms, variables, levels); NaN is not counted."""
    n_levels = max(2, *(variable.n_levels for variable in panel.variables if variable.is_ordered), 2)
    counts = np.zeros((arm.max() + 1, len(panel.variables), n_levels))
    for j, variable in enumerate(panel.variables):
        if variable.is_ordered:
            seen = ~np.isnan(values[:, j])
            levels = np.clip(values[seen, j].round(), 0, variable.n_levels - 1).astype(int)
            counts[:, j] = np.bincount(arm[seen] * n_levels + levels, minlength=counts[:, j].size).reshape(-1, n_levels)
    return counts


def imputation_events(pilots: Sequence[Pilot], events: Iterable[Event], m: int) -> tuple[Event, ...]:
    """Return the pilots' events, and the draws' events once each with how often they arose."""
    tallied = (
        replace(event, where="; ".join(filter(None, (event.where, f"{count} of {m} imputations"))))
        for event, count in Counter(events).items()
    )
    return (*(event for pilot in pilots for event in pilot.events), *tallied)


def describe(panel: Panel, arm: Ints, pilots: Sequence[Pilot], completed: Iterable[Completed]) -> Description:
    """Summarize a stream of completed tables, holding one at a time."""
    missing = np.isnan(panel.values)
    observed = ~missing & [variable.is_outcome for variable in panel.variables]
    parts, summaries, events = [], [], list[Event]()
    for one in completed:
        counts = counts_by_arm(panel, np.where(missing, one.values, np.nan), arm)
        changed = ((one.values != panel.values) & observed).sum() / observed.sum()
        parts.append((counts, np.nanmean(one.values, axis=0), pairwise_correlation(one.values)[0], changed))
        summaries.append(one.summaries)
        events += one.events
    counts, means, correlation, changed = (np.mean(part, axis=0) for part in zip(*parts, strict=True))
    groups = [group for group in zip(*summaries, strict=True) if group[0]]
    stacked = {
        key: np.array([[one[key] for one in group] for group in groups]) for key in (groups[0][0] if groups else ())
    }
    diagnostics = tuple(pilot.diagnostics for pilot in pilots)
    return Description(
        counts,
        means,
        correlation,
        float(changed),
        diagnostics,
        stacked,
        imputation_events(pilots, events, len(parts)),
    )
