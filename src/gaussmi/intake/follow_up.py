"""How long each subject's deaths and intercurrent events are known: data.followed_until.

It is held as a number of visits. 2 means that they are known at the first two. 2.4 adds a part of the step to the
third: the part in which 40% of the known events fall.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import note
from gaussmi.core.panel import inner_levels
from gaussmi.intake.timeline import Timeline

KEY = "data.followed_until"


@dataclass(frozen=True)
class Followed:
    """Each array is (subjects,)."""

    visits: Floats | None  # None if the study does not say
    alive_for: (
        Ints  # the number of first visits at which an absorbing level is known, whether or not they were attended
    )


def _up_to_last(cells: Bools) -> Ints:
    """Return the number of visits up to each subject's last true one."""
    return np.asarray((cells * np.arange(1, cells.shape[1] + 1)).max(1))


def _first_dead(outcomes: Sequence[Column]) -> Ints:
    """Return each subject's first visit that is terminal or at an absorbing level, or the number of visits."""
    n_visits = outcomes[0].values.shape[1]
    firsts = [one.ended for one in outcomes if one.ended is not None]
    firsts += [n_visits - _up_to_last(np.isin(one.values, one.absorbing)[:, ::-1]) for one in outcomes]
    return np.asarray(np.min(firsts, axis=0))


def _too_late(timeline: Timeline, is_late: Bools, what: str, limit: str, remedy: str) -> InputError:
    return InputError(
        f"{KEY}: subject {timeline.layout.ids[int(is_late.argmax())]} has {what}, {limit} "
        f"({counted(int(is_late.sum()), 'subject')} in all). Nothing can be known then. {remedy}"
    )


def _to_last_visit(timeline: Timeline, attended: Ints, known: Mapping[str, Floats]) -> Floats:
    """An event may come before the next visit, which it may well have prevented; but not after a missed one."""
    for name, times in known.items():
        first = timeline.first_affected(times)
        if (is_late := (attended < first) & (first < timeline.n_visits)).any():
            raise _too_late(
                timeline,
                is_late,
                f"{name} at {timeline.words(times[is_late][0])}",
                "after they had left and missed a visit",
                "If events are known after dropout, set it to `end`, or to a column of each subject's last time.",
            )
    return attended.astype(float)


def _part_of_step(timeline: Timeline, until: Floats, whole: Ints, known: Mapping[str, Floats]) -> Floats:
    """Return the share of a step's events that come by each subject's time in it. With none timed, they are even."""
    own = np.nan_to_num(timeline.share_of_step(until, whole))
    shares = [timeline.share_of_step(times, timeline.first_affected(times)) for times in known.values()]
    of_events = np.concatenate([np.empty(0), *shares])
    of_events = np.sort(of_events[np.isfinite(of_events)])
    return np.searchsorted(of_events, own, side="right") / len(of_events) if len(of_events) else own


def _to_own_time(timeline: Timeline, until: Floats, attended: Ints, dead: Ints, known: Mapping[str, Floats]) -> Floats:
    """`until` is infinite where the column is empty."""
    column = timeline.data.followed_until
    n_visits = timeline.n_visits
    remedy = f"Correct '{column}', which for a subject who had an event is at least its time."
    for name, times in known.items():
        if (is_late := (times > until) & (timeline.first_affected(times) < n_visits)).any():
            what = f"{name} at {timeline.words(times[is_late][0])}"
            raise _too_late(timeline, is_late, what, f"after {timeline.words(until[is_late][0])} in '{column}'", remedy)
    whole = (timeline.of_cells <= until[:, None]).sum(1)
    if (is_late := (whole < dead) & (dead < n_visits) & (attended < dead)).any():
        what = f"a death first recorded at {timeline.words(timeline.planned[dead[is_late][0]])}"
        raise _too_late(timeline, is_late, what, f"after {timeline.words(until[is_late][0])} in '{column}'", remedy)

    is_empty = np.isinf(until)
    has_event = np.any([dead < n_visits, *map(np.isfinite, known.values())], axis=0)
    if (is_unknown := is_empty & ~has_event & (attended < n_visits)).any():
        raise InputError(
            f"{KEY}: '{column}' is empty in {counted(int(is_unknown.sum()), 'subject')} who left early, such as "
            f"{timeline.layout.ids[int(is_unknown.argmax())]}. Fill in when they were last known of, if only at their "
            "last visit."
        )
    by_column = np.where(is_empty, 0, whole + _part_of_step(timeline, until, whole, known))
    return np.asarray(np.maximum(by_column, attended))


def read_follow_up(
    timeline: Timeline,
    outcomes: Sequence[Column],
    until: Floats | None,
    known: Mapping[str, Floats],
    death: Floats | None,
) -> Followed:
    """`until` is the column's times, if the key names one. `known` has each kind of event's times, under its words."""
    setting = timeline.data.followed_until
    n_visits = timeline.n_visits
    dead = _first_dead(outcomes)
    is_alive = np.arange(n_visits) < dead[:, None]
    attended = _up_to_last(is_alive & np.any([~outcome.to_impute for outcome in outcomes], axis=0))
    before_timed_death = np.zeros_like(dead) if death is None else np.where(np.isfinite(death), dead, 0)
    if setting is None:
        return Followed(None, before_timed_death)

    if until is not None:
        visits = _to_own_time(timeline, until, attended, dead, known)
    elif setting == "last_visit":
        visits = _to_last_visit(timeline, attended, known)
    else:
        visits = np.full(len(dead), float(n_visits))
    # A sampler takes a visit as known or not. Going to the nearer is the actuarial rule for those lost within a step.
    alive_for = np.maximum(np.ceil(visits - 0.5).astype(int), before_timed_death)
    return Followed(np.where(dead < n_visits, n_visits, visits), np.minimum(alive_for, dead))


def with_survivors_filled(dataset: Dataset) -> Dataset:
    """If an outcome has one level that does not absorb, whoever is known to be alive has it."""
    if dataset.alive_for is None:
        return dataset
    is_alive = np.arange(dataset.n_visits) < dataset.alive_for[:, None]
    for outcome in dataset.repeated_outcomes:
        lowest, highest = inner_levels(len(outcome.levels), outcome.absorbing)
        cells = is_alive & outcome.to_impute
        if outcome.absorbing and lowest == highest and cells.any():
            what = f"{counted(int(cells.sum()), 'empty cell')} took the level '{outcome.levels[lowest]}', since those "
            what += "subjects are known to have reached no other by then."
            dataset = dataset.with_values({outcome.name: np.where(cells, lowest, outcome.values)})
            dataset = replace(
                dataset, events=(*dataset.events, note("prepare", "survivors_filled", what, outcome.name))
            )
    return dataset
