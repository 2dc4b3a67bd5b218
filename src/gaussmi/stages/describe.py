"""The describe stage: what one method's completed data look like beside the observed ones."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event, note, placed
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputer import Diagnostics, Pilot
from gaussmi.imputation.moments import column_means, pairwise_correlation
from gaussmi.stages.histograms import bins_of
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
    imputed_histograms: tuple[Floats, ...] = ()  # (arms, bins) for each of `bins_of`


def counts_by_arm(panel: Panel, values: Floats, arm: Ints) -> Floats:
    """Count each level of the binary and ordinal variables, (arms, variables, levels); NaN is not counted.

    A continuous variable y has sum(1 - y) and sum(y) as its two counts. The second's share is then its mean, as it is
    for a yes/no.
    """
    n_arms = arm.max() + 1
    n_levels = max([2, *(variable.n_levels for variable in panel.variables if variable.is_ordered)])
    counts = np.zeros((n_arms, len(panel.variables), n_levels))
    for j, variable in enumerate(panel.variables):
        is_seen = ~np.isnan(values[:, j])
        seen = values[is_seen, j]
        if variable.kind == "continuous":
            counts[:, j, 0] = np.bincount(arm[is_seen], 1 - seen, n_arms)
            counts[:, j, 1] = np.bincount(arm[is_seen], seen, n_arms)
        elif variable.is_ordered:
            levels = np.clip(seen.round(), 0, variable.n_levels - 1).astype(int)  # `unrounded` leaves fractions
            cells = arm[is_seen] * n_levels + levels
            counts[:, j] = np.bincount(cells, minlength=n_arms * n_levels).reshape(n_arms, n_levels)
    return counts


class DrawLog:
    """Gathers what one method's draws have to tell, without holding their data."""

    def __init__(self, method: str, pilots: Sequence[Pilot], on_treatment: Sequence[Pilot] = ()):
        """The pilots of the method's on-treatment model add only their events."""
        self.method = method
        self.on_treatment = on_treatment
        self.pilots = pilots
        self._summaries: list[tuple[Mapping[str, Floats], ...]] = []
        self._events: Counter[Event] = Counter()

    def add(self, completed: Completed) -> None:
        self._summaries.append(completed.summaries)
        self._events.update(completed.events)

    @property
    def summaries(self) -> dict[str, Floats]:
        """Each figure that the draws gave, as (groups, imputations, ...)."""
        by_group = [imputations for imputations in zip(*self._summaries, strict=True) if imputations[0]]
        names = by_group[0][0] if by_group else ()
        return {name: np.array([[one[name] for one in imputations] for imputations in by_group]) for name in names}

    @property
    def events(self) -> tuple[Event, ...]:
        """The pilots' events, the draws' events once each with how often they arose, and their overall figures."""
        events = [event for pilot in (*self.pilots, *self.on_treatment) for event in pilot.events]
        for event, count in self._events.items():
            often = f"{count} of {len(self._summaries)} imputations"
            events.append(replace(event, where="; ".join(filter(None, (event.where, often)))))
        figures = self.summaries
        if "attempts" in figures:
            what = f"The acceptance rate was {1 / figures['attempts'].mean():.1%} of the proposed data sets."
            events.append(note("impute", "acceptance_rate", what))
        if "propensity_min" in figures:
            least = np.nanmin(figures["propensity_min"])
            greatest = np.nanmax(figures["propensity_max"])
            what = f"The propensities ranged from {least:.3g} to {greatest:.3g}."
            events.append(note("impute", "propensity_range", what))
        return placed(events, method=self.method)


def describe(panel: Panel, arm: Ints, log: DrawLog, completed: Iterable[Completed]) -> Description:
    """Summarize a stream of completed tables, holding one at a time."""
    is_missing = np.isnan(panel.values)
    is_observed_outcome = ~is_missing & [variable.is_outcome for variable in panel.variables]
    all_bins = bins_of(panel)
    imputed_counts = []
    histograms = []
    means = []
    correlations = []
    changed_shares = []
    for one in completed:
        imputed = np.where(is_missing, one.values, np.nan)
        imputed_counts.append(counts_by_arm(panel, imputed, arm))
        histograms.append([bins.counts(imputed, arm) for bins in all_bins])
        means.append(column_means(one.values))
        correlations.append(pairwise_correlation(one.values)[0])
        is_changed = is_observed_outcome & (one.values != panel.values)
        changed_shares.append(is_changed.sum() / is_observed_outcome.sum())
        log.add(one)
    return Description(
        imputed_counts=np.mean(imputed_counts, axis=0),
        means=np.mean(means, axis=0),
        correlation=np.mean(correlations, axis=0),
        changed=float(np.mean(changed_shares)),
        diagnostics=tuple(pilot.diagnostics for pilot in log.pilots),
        summaries=log.summaries,
        events=log.events,
        imputed_histograms=tuple(np.mean(of_variable, axis=0) for of_variable in zip(*histograms, strict=True)),
    )
