"""The describe stage: what one method's completed data look like beside the observed ones."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event, note, placed
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputer import Diagnostics, Pilot
from gaussmi.imputation.moments import pairwise_correlation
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
    """Count each level of the binary and ordinal variables, (arms, variables, levels); NaN is not counted.

    A continuous variable is summed as if it were a yes/no, so that the second level's share is its mean.
    """
    n_levels = max(2, *(variable.n_levels for variable in panel.variables if variable.is_ordered), 2)
    counts = np.zeros((arm.max() + 1, len(panel.variables), n_levels))
    for j, variable in enumerate(panel.variables):
        seen = ~np.isnan(values[:, j])
        if variable.kind == "continuous":
            for level, amounts in enumerate((1 - values[seen, j], values[seen, j])):
                counts[:, j, level] = np.bincount(arm[seen], amounts, len(counts))
        elif variable.is_ordered:
            levels = np.clip(values[seen, j].round(), 0, variable.n_levels - 1).astype(int)
            counts[:, j] = np.bincount(arm[seen] * n_levels + levels, minlength=counts[:, j].size).reshape(-1, n_levels)
    return counts


class DrawLog:
    """Gathers what one method's draws have to tell, without holding their data."""

    def __init__(self, method: str, pilots: Sequence[Pilot]):
        self.method, self.pilots = method, pilots
        self._summaries: list[tuple[Mapping[str, Floats], ...]] = []
        self._events: Counter[Event] = Counter()

    def add(self, completed: Completed) -> None:
        self._summaries.append(completed.summaries)
        self._events.update(completed.events)

    @property
    def summaries(self) -> dict[str, Floats]:
        groups = [group for group in zip(*self._summaries, strict=True) if group[0]]
        keys = groups[0][0] if groups else ()
        return {key: np.array([[one[key] for one in group] for group in groups]) for key in keys}

    @property
    def events(self) -> tuple[Event, ...]:
        """The pilots' events, the draws' events once each with how often they arose, and their overall figures."""
        events = [event for pilot in self.pilots for event in pilot.events]
        for event, count in self._events.items():
            often = f"{count} of {len(self._summaries)} imputations"
            events.append(replace(event, where="; ".join(filter(None, (event.where, often)))))
        figures = self.summaries
        if "attempts" in figures:
            what = f"The acceptance rate was {1 / figures['attempts'].mean():.1%} of the proposed data sets."
            events.append(note("impute", "acceptance_rate", what))
        if "propensity_min" in figures:
            least, greatest = np.nanmin(figures["propensity_min"]), np.nanmax(figures["propensity_max"])
            events.append(
                note("impute", "propensity_range", f"The propensities ranged from {least:.3g} to {greatest:.3g}.")
            )
        return placed(events, method=self.method)


def describe(panel: Panel, arm: Ints, log: DrawLog, completed: Iterable[Completed]) -> Description:
    """Summarize a stream of completed tables, holding one at a time."""
    missing = np.isnan(panel.values)
    observed = ~missing & [variable.is_outcome for variable in panel.variables]
    parts = []
    for one in completed:
        counts = counts_by_arm(panel, np.where(missing, one.values, np.nan), arm)
        changed = ((one.values != panel.values) & observed).sum() / observed.sum()
        parts.append((counts, np.nanmean(one.values, axis=0), pairwise_correlation(one.values)[0], changed))
        log.add(one)
    counts, means, correlation, changed = (np.mean(part, axis=0) for part in zip(*parts, strict=True))
    diagnostics = tuple(pilot.diagnostics for pilot in log.pilots)
    return Description(counts, means, correlation, float(changed), diagnostics, log.summaries, log.events)
