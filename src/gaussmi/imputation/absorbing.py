"""Absorbing levels, such as death: what they imply for the cells around them.

A model describes the levels that subjects would reach if nothing absorbed them. With A an absorbing level, o any
other and . a missed visit, the record

    o . o . . A A

says that the first missed visit was not A; that A began at the fourth, fifth or sixth visit; and nothing at the
seventh, which is only carried forward. Follow-up may rule A out at further missed visits.
See docs/specification/covariates.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel, Series, Variable, series_of


@dataclass(frozen=True)
class Knowledge:
    """What is known of each cell of some variables. Each array is (subjects, variables)."""

    lowest: Ints  # the least level that a discrete cell may have
    highest: Ints
    informative: Bools  # observed, and not carried forward
    bounded: Bools  # missed, and known to be at no absorbing level
    # The visits at which an absorbing level may have begun: its first sighting, and the missed visits just before it.
    # There are none if the sighting follows no missed visit.
    run: Bools
    run_levels: Ints  # at each visit of a series, the absorbing level that the subject was seen at; else 0

    @cached_property
    def run_level(self) -> Ints:
        """The absorbing level that each subject was seen at, (subjects,), where only one series can absorb."""
        return np.asarray(self.run_levels.max(1, initial=0))

    @property
    def reach(self) -> Ints:
        """The length of each subject's record: the number of variables up to the last that tells something."""
        positions = np.arange(1, self.informative.shape[1] + 1)
        return np.asarray(((self.informative | self.bounded) * positions).max(1, initial=0))


def absorbing_series(variables: Sequence[Variable]) -> list[Series]:
    """Return the series that have an absorbing level."""
    return [series for series in series_of(variables) if series.absorbing]


def _as_observed(variables: Sequence[Variable], values: Floats) -> Knowledge:
    """Return what is known if nothing absorbs: an observed cell has its level, and a missing one may have any."""
    is_seen = ~np.isnan(values)
    top_levels = np.array([max(variable.n_levels - 1, 0) for variable in variables], dtype=int)
    has_level = is_seen & (top_levels > 0)
    return Knowledge(
        lowest=np.where(has_level, values, 0).astype(np.int8),
        highest=np.where(has_level, values, top_levels).astype(np.int8),
        informative=is_seen,
        bounded=np.zeros_like(is_seen),
        run=np.zeros_like(is_seen),
        run_levels=np.zeros(values.shape, dtype=np.int8),
    )


def _add_absorption(known: Knowledge, series: Series, values: Floats, is_ruled_out: Bools) -> None:
    """Write into `known` what one series' absorbing levels imply. The arrays are (subjects, its visits)."""
    is_missing = np.isnan(values)
    is_absorbed = np.isin(values, series.absorbing)
    is_carried = np.cumsum(is_absorbed, axis=1) - is_absorbed > 0
    is_unabsorbed = (~is_missing | is_ruled_out) & ~is_absorbed
    is_not_yet_absorbed = np.logical_or.accumulate(is_unabsorbed[:, ::-1], axis=1)[:, ::-1]  # known so, or later
    may_be_onset = ~is_not_yet_absorbed & ~is_carried & is_absorbed.any(1, keepdims=True)
    uncertain_onset = may_be_onset & (may_be_onset.sum(1, keepdims=True) > 1)
    level_reached = np.where(is_absorbed, values, 0).max(1, keepdims=True).astype(np.int8)

    # A cell before the last unabsorbed one has an inner level. A possible onset has one, or the level reached.
    visits = series.places
    lowest_inner, highest_inner = series.inner_levels
    is_inner = is_not_yet_absorbed & is_missing
    lowest = np.where(is_inner, lowest_inner, known.lowest[:, visits])
    highest = np.where(is_inner, highest_inner, known.highest[:, visits])
    known.lowest[:, visits] = np.where(uncertain_onset, np.minimum(lowest_inner, level_reached), lowest)
    known.highest[:, visits] = np.where(uncertain_onset, np.maximum(highest_inner, level_reached), highest)
    known.informative[:, visits] &= ~is_carried
    known.bounded[:, visits] = is_inner
    known.run[:, visits] = uncertain_onset
    known.run_levels[:, visits] = level_reached


def knowledge(variables: Sequence[Variable], values: Floats, unabsorbed: Bools | None = None) -> Knowledge:
    """Return what the observed `values`, (subjects, variables), say. Each series' visits must be in order.

    `unabsorbed` marks the cells that are known to be at no absorbing level, though they may be missing.
    """
    known = _as_observed(variables, values)
    is_ruled_out = np.zeros(values.shape, dtype=bool) if unabsorbed is None else unabsorbed
    for series in absorbing_series(variables):
        _add_absorption(known, series, values[:, series.places], is_ruled_out[:, series.places])
    return known


def unknown_fates(panel: Panel, series: Series) -> Bools:
    """Return a series' missed visits, (subjects, visits), at which nothing says whether it had been absorbed."""
    variables = [panel.variables[j] for j in series.places]
    unabsorbed = None if panel.unabsorbed is None else panel.unabsorbed[:, series.places]
    known = knowledge(variables, panel.values[:, series.places], unabsorbed)
    return np.asarray(panel.to_impute[:, series.places] & ~known.bounded & ~known.run)


def carried_forward(
    variables: Sequence[Variable], observed: Floats, completed: Floats, unabsorbed: Bools | None = None
) -> Floats:
    """Return a completed table in which each subject's first absorbing level holds from then on."""
    for series in absorbing_series(variables):
        visits = series.places
        is_ruled_out = None if unabsorbed is None else unabsorbed[:, visits]
        known = knowledge([variables[j] for j in visits], observed[:, visits], is_ruled_out)
        levels = np.clip(completed[:, visits], known.lowest, known.highest)  # a scenario may have moved a cell too far
        for visit in range(1, len(visits)):
            previous = levels[:, visit - 1]
            levels[:, visit] = np.where(np.isin(previous, series.absorbing), previous, levels[:, visit])
        completed = completed.copy()
        completed[:, visits] = levels
    return completed
