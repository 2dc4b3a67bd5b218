"""What holds between a study's repeated outcomes: a death ends them all, and each has visits of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.dataset import Column
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note
from gaussmi.intake.layout import Layout


def _with_skipped(outcome: Column, cells: np.ndarray) -> Column:
    skip = np.broadcast_to(cells, outcome.values.shape) | (False if outcome.skip is None else outcome.skip)
    return replace(outcome, skip=skip if skip.any() else None)


def _ending_together(outcomes: Sequence[Column], layout: Layout) -> list[Column]:
    ends = [outcome.ended for outcome in outcomes if outcome.ended is not None]
    if not ends:
        return list(outcomes)
    ended = np.min(ends, axis=0)
    is_after = np.arange(outcomes[0].values.shape[1]) >= ended[:, None]
    for outcome in outcomes:
        if (is_seen_after := (is_after & ~np.isnan(outcome.values)).any(1)).any():
            raise InputError(
                f"{layout.table.origin}: subject {layout.ids[int(is_seen_after.argmax())]} has '{outcome.name}' at or "
                "after a data.terminal code in another outcome. Correct the data, or move the code to "
                "data.not_applicable."
            )
    return [replace(_with_skipped(outcome, is_after), ended=ended) for outcome in outcomes]


def as_one_record(outcomes: Sequence[Column], layout: Layout) -> tuple[list[Column], list[Event]]:
    """Return the outcomes with their deaths shared, and with nothing to impute where nobody was measured."""
    time = layout.time
    if not time or len(outcomes) < 2:
        return list(outcomes), []
    is_unmeasured = np.array([np.isnan(outcome.values).all(0) for outcome in outcomes])  # (outcomes, visits)
    is_unscheduled = is_unmeasured & ~is_unmeasured.all(0)  # a visit with no outcome at all is refused later
    joined, events = [], []
    for outcome, visits in zip(_ending_together(outcomes, layout), is_unscheduled, strict=True):
        joined.append(_with_skipped(outcome, visits))
        if visits.any():
            what = (
                f"Nobody has '{outcome.name}' at {time.name} {listing(np.array(time.levels)[visits])}, so it is taken "
                "not to have been measured then, and is not imputed there."
            )
            events.append(note("prepare", "outcome_unscheduled", what, outcome.name))
    return joined, events
