"""Placing deaths on the grid, whether a code in the outcome gives them or data.death does.

A death acts from the first visit at or after it. So a row that lies between two visits counts at the next.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import POINT_NUMBER, label_key
from gaussmi.core.errors import InputError, counted, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.cells import Cells, Parsed
from gaussmi.intake.timeline import Timeline


@dataclass(frozen=True)
class Ends:
    """One outcome with its deaths in place."""

    values: Floats  # (subjects, visits), with an absorbing level at its first visit
    terminal: Ints  # each subject's first visit from which nothing is imputed, or the number of visits
    events: tuple[Event, ...]


def _code_of(parsed: Parsed, label: str) -> float:
    """Return what the parsed rows hold for a level; NaN if the outcome can have no such level."""
    if not parsed.labels:
        return float(label) if POINT_NUMBER.fullmatch(label) else np.nan
    keys = [label_key(own) for own in parsed.labels]
    return keys.index(label_key(label)) if label_key(label) in keys else np.nan


def _first_visits(timeline: Timeline, rows: Bools) -> Ints:
    """Return each subject's first visit at or after one of these rows, of those whose place is known."""
    layout = timeline.layout
    starts = np.where(layout.visit >= 0, layout.visit, layout.upcoming)
    placed = rows & (starts >= 0)
    first = np.full(len(layout.ids), timeline.n_visits)
    np.minimum.at(first, layout.subject[placed], starts[placed])
    return first


def _seen_after(timeline: Timeline, subject: int, cause: str, remedy: str) -> InputError:
    layout = timeline.layout
    return InputError(f"{layout.table.origin}: subject {layout.ids[subject]} has an outcome after {cause}. {remedy}.")


def _refuse_later_outcomes(timeline: Timeline, is_alive: Bools, ending: Bools, cause: str, remedy: str) -> None:
    """Refuse a row that shows its subject alive after an `ending` row: at a later visit, or on a later day."""
    layout = timeline.layout
    times = np.full(len(layout.ids), np.inf)
    np.fmin.at(times, layout.subject[ending], timeline.of_rows[ending])
    is_later = layout.visit >= _first_visits(timeline, ending)[layout.subject]
    if layout.days:
        is_later |= timeline.of_rows > times[layout.subject]
    if (is_wrong := is_alive & is_later).any():
        raise _seen_after(timeline, layout.subject[is_wrong.argmax()], cause, remedy)


def _terminal_visits(timeline: Timeline, name: str, parsed: Parsed) -> Ints:
    layout = timeline.layout
    raw = layout.table.columns[name]
    is_coded = Cells(layout.table, timeline.data).among(raw, timeline.data.terminal)[raw.codes]
    if (is_unplaced := is_coded & (layout.visit < 0) & (layout.upcoming < 0)).any():
        raise InputError(
            f"{layout.table.place(int(is_unplaced.argmax()))}: has a data.terminal code at a visit that data.visits "
            "leaves out, so it is unknown which visits follow. List that visit, or move the code to the next one."
        )
    remedy = "Correct the data, or move the code to data.not_applicable"
    _refuse_later_outcomes(timeline, ~np.isnan(parsed.values), is_coded, "a data.terminal code", remedy)
    return _first_visits(timeline, is_coded)


def _set_from(values: Floats, first: Ints, code: float) -> None:
    """Put a level at each subject's first visit, if there is one."""
    subjects = np.flatnonzero(first < values.shape[1])
    values[subjects, first[subjects]] = code


def _absorb_between_visits(timeline: Timeline, name: str, parsed: Parsed, label: str, values: Floats) -> list[Event]:
    """Put an absorbing level whose row belongs to no visit at the next visit, in place."""
    layout = timeline.layout
    code = _code_of(parsed, label)
    is_at_level = parsed.values == code
    is_between = is_at_level & (layout.visit < 0)
    is_other = ~np.isnan(parsed.values) & ~is_at_level
    remedy = "Correct the data, or remove the level from data.absorbing if it can be left"
    _refuse_later_outcomes(timeline, is_other, is_between, f"the absorbing level '{label}'", remedy)

    events = []
    first = _first_visits(timeline, is_at_level)
    if n_moved := int((first < _first_visits(timeline, is_at_level & ~is_between)).sum()):
        what = f"In {counted(n_moved, 'subject')} '{label}' came between two visits, and counts from the next."
        events.append(note("prepare", "absorbed_between_visits", what, name))
    if n_unplaced := int((layout.any_row(is_between & (layout.upcoming < 0)) & (first == timeline.n_visits)).sum()):
        what = (
            f"In {counted(n_unplaced, 'subject')} '{label}' is only at a visit that data.visits leaves out, and was "
            "ignored. If that came before a kept visit, map it to that visit, or give its time in data.death."
        )
        events.append(warning("prepare", "absorbed_at_unknown_time", what, name))
    _set_from(values, first, code)
    return events


def _visits_of_death(timeline: Timeline, parsed: Parsed, times: Floats, code: float) -> Ints:
    """Return each subject's first visit when dead. A value from the very time of death was seen in life."""
    layout = timeline.layout
    is_alive = ~np.isnan(parsed.values) & (parsed.values != code)
    if (is_wrong := is_alive & (timeline.of_rows > times[layout.subject])).any():
        row = int(is_wrong.argmax())
        subject = layout.subject[row]
        cause = f"their death: at {timeline.words(timeline.of_rows[row])}, and data.death has "
        cause += timeline.words(times[subject])
        remedy = "Correct the data; or if the column has a time for survivors too, say who died with data.death.where"
        raise _seen_after(timeline, subject, cause, remedy)
    until_last_alive = (layout.grid(is_alive, False) * np.arange(1, timeline.n_visits + 1)).max(1)
    return np.asarray(np.maximum(timeline.first_affected(times), until_last_alive))


def with_deaths(timeline: Timeline, name: str, parsed: Parsed, death_times: Floats | None) -> Ends:
    """Place one outcome's rows on the grid, and its deaths among them."""
    data = timeline.data
    values = timeline.layout.grid(parsed.values)
    terminal = _terminal_visits(timeline, name, parsed)
    events = []
    for label in data.absorbing:
        events += _absorb_between_visits(timeline, name, parsed, label, values)
    if death_times is None:
        return Ends(values, terminal, tuple(events))

    level = data.level_of_death
    code = np.nan if level is None else _code_of(parsed, level)
    if level is not None and np.isnan(code):
        raise InputError(
            f"data.death: '{name}' has no level '{level}'. If only data.death gives it, list it in data.levels. "
            f"{suggestion(level, parsed.labels)}"
        )
    first = _visits_of_death(timeline, parsed, death_times, code)
    if level is None:
        terminal = np.minimum(terminal, first)
    else:
        _set_from(values, np.where(first < terminal, first, timeline.n_visits), code)
    n_dead = int((first < timeline.n_visits).sum())
    n_later = int(np.isfinite(death_times).sum()) - n_dead
    fate = "is empty, and is not imputed" if level is None else f"is '{level}'"
    what = f"{counted(n_dead, 'subject')} died by the last visit, and {n_later:,} later. From then on '{name}' {fate}."
    are_all_later = n_later > 0 and n_dead == 0
    if are_all_later:
        what += f" Check that data.death is in the unit of '{timeline.time.name}'."
    may_hold_survivors = bool(np.isfinite(death_times).all()) and data.death is not None and not data.death.where
    if may_hold_survivors:
        what += (
            " That is everyone, so whoever left counts as dead. If the column has a time for survivors too, say who "
            "died with data.death.where."
        )
    events.append((warning if are_all_later or may_hold_survivors else note)("prepare", "deaths", what, name))
    return Ends(values, terminal, tuple(events))
