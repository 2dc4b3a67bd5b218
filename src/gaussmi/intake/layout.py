"""Placing a table's rows on the subject x visit grid, and leaving out what the study says to."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.cells import Cells
from gaussmi.intake.duplicate_rows import surplus_rows
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.redcap import unfilled_form_events
from gaussmi.intake.spreading import gathered
from gaussmi.intake.subjects import ADAM_SELECTORS, identify, require_filled, select_rows
from gaussmi.intake.visits import Days, planned_visits, target_day, windowed_visits
from gaussmi.intake.wide_layout import lengthened
from gaussmi.study.data import Data

SPARSE, SCATTERED = 0.2, 0.5  # the shares of the grid that have a row, and that are gaps before a later one


@dataclass(frozen=True)
class Layout:
    """The rows of the subjects who are kept. A row outside the kept visits still tells of its subject."""

    table: RawTable
    ids: list[str]
    time: Column | None
    subject: Ints  # of each row
    visit: Ints  # of each row, or -1
    upcoming: Ints  # the first visit after each row, or -1 if that is unknown
    events: tuple[Event, ...] = ()
    excluded: Counter[str] = field(default_factory=Counter)  # subjects, by the code of their event
    days: Days | None = None  # with data.windows

    def grid(self, values: Floats, absent: float = np.nan) -> Floats:
        """Place one value for each row on the grid."""
        shape = (len(self.ids), len(self.time.levels) if self.time else 1)
        grid, inside = np.full(shape, absent, dtype=values.dtype), self.visit >= 0
        grid[self.subject[inside], self.visit[inside]] = values[inside]
        return grid

    def first_observed(self, values: Floats) -> Floats:
        """Return each subject's earliest value. A row whose place in time is unknown counts as before the visits."""
        when = np.where(self.visit >= 0, self.visit, self.upcoming - 0.5)
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(when[rows], kind="stable")]
        subjects, first = np.unique(self.subject[rows], return_index=True)
        found = np.full(len(self.ids), np.nan)
        found[subjects] = values[rows[first]]
        return found

    def any_row(self, rows: Bools) -> Bools:
        """Return which subjects have one of these rows."""
        return np.bincount(self.subject[rows], minlength=len(self.ids)) > 0

    def keeping(self, kept: Bools, code: str, cause: str) -> "Layout":
        """Keep these subjects, and log how many the cause removed."""
        if not kept.any():
            raise InputError(f"{self.table.origin}: {cause} leaves no subjects. Check its values against the data.")
        rows = kept[self.subject]
        what = f"{cause} removed {counted(int((~kept).sum()), 'subject')} and kept {int(kept.sum()):,}."
        ids = [label for label, keep in zip(self.ids, kept.tolist(), strict=True) if keep]
        subject = (np.cumsum(kept) - 1)[self.subject[rows]]
        events = (*self.events, note("prepare", code, what))
        excluded = self.excluded + Counter({code: int((~kept).sum())})
        table = self.table.take(rows)
        days = self.days.take(rows) if self.days else None
        return Layout(table, ids, self.time, subject, self.visit[rows], self.upcoming[rows], events, excluded, days)

    def noting(self, code: str, what: str) -> "Layout":
        return replace(self, events=(*self.events, note("prepare", code, what)))


def _one_row_each(layout: Layout, data: Data) -> Layout:
    layout = _without_surplus(layout, data)
    if not data.spread:
        return layout
    days = layout.days.since_origin if layout.days else None
    table, kept = gathered(layout.table, data, layout.subject, layout.visit, days)
    return replace(
        layout,
        table=table.take(kept),
        subject=layout.subject[kept],
        visit=layout.visit[kept],
        upcoming=layout.upcoming[kept],
        days=layout.days.take(kept) if layout.days else None,
    )


def _without_surplus(layout: Layout, data: Data) -> Layout:
    days = layout.days.since_origin if layout.days else None
    surplus = surplus_rows(layout.table, data, layout.ids, layout.time, layout.subject, layout.visit, days)
    if not surplus.any():
        return layout
    what = f"data.window_choice removed {counted(int(surplus.sum()), 'row')} that shared a window with another."
    if data.window_choice == "nearest":
        what += (
            f" The target days are {listing((f'{target_day(*item):g}' for item in (data.windows or {}).items()), 20)}."
        )
    return replace(layout, visit=np.where(surplus, -1, layout.visit)).noting("rows_in_one_window", what)


def _where(layout: Layout, data: Data, name: str) -> Layout:
    cells, column = Cells(layout.table, data), layout.table.columns[name]
    meets, known = cells.meets(column, data.where[name]), ~cells.is_missing(column)[column.codes]
    passes, fails = layout.any_row(meets), layout.any_row(known & ~meets)
    if (passes & layout.any_row(~meets & (known | (name in ADAM_SELECTORS)))).any():
        what = (
            f"'{name}' varies within subjects, and data.where keeps or removes whole subjects: it removes "
            f"{counted(int((passes & fails).sum()), 'subject')} of whom only some rows fail, and no single row. "
            "To choose rows and keep every subject, use data.rows."
        )
        layout = replace(layout, events=(*layout.events, warning("prepare", "where_varies", what, name)))
    return layout.keeping(passes & ~fails, "subjects_filtered", f"data.where on '{name}'")


def _question_actual_days(layout: Layout, time: Column) -> None:
    has_row = layout.grid(np.ones(len(layout.visit), dtype=bool), False)
    gaps = np.logical_or.accumulate(has_row[:, ::-1], axis=1)[:, ::-1] & ~has_row
    if has_row.mean() < SPARSE and gaps.mean() > SCATTERED:
        raise InputError(
            f"data.time: '{time.name}' has {len(time.levels)} values, and a subject has a row at only "
            f"{has_row.sum(1).mean():.1f} of them, so {1 - has_row.mean():.0%} of the rows would be added. If they are "
            "actual days or dates, map them to visits with data.windows. If each is a planned visit, list them in "
            "data.visits."
        )


def _tell_of_a_visit(layout: Layout, data: Data) -> Bools:
    """Return the subjects who have a row at a kept visit, or who died before one."""
    assert layout.time
    is_death = Cells(layout.table, data).has_death()
    is_before_a_visit = (layout.upcoming >= 0) & (layout.upcoming < len(layout.time.levels))
    return layout.any_row((layout.visit >= 0) | (is_death & is_before_a_visit))


def _question_late_deaths(layout: Layout, data: Data, stand_ins: Bools) -> Layout:
    """A left-out visit such as 99 sorts last, but may be the code of an unscheduled one, at any time."""
    assert layout.time
    if data.windows or not (data.terminal or data.absorbing):
        return layout
    cells = Cells(layout.table, data)
    is_death = cells.has_death()
    n_visits = len(layout.time.levels)
    is_late = is_death & (layout.visit < 0) & (layout.upcoming >= n_visits) & ~stand_ins
    is_placed = (is_death & ~is_late) | ((layout.visit == n_visits - 1) & (cells.count_outcomes() > 0))
    count = int((layout.any_row(is_late) & ~layout.any_row(is_placed)).sum())
    if not count:
        return layout
    what = (
        f"The death of {counted(count, 'subject')} is only at a visit that data.visits leaves out, and that sorts "
        "after the last. They are imputed as alive until then. If it is a code for unscheduled visits, give the times "
        "of death in data.death."
    )
    return replace(layout, events=(*layout.events, warning("prepare", "death_after_visits", what)))


def lay_out(table: RawTable, data: Data) -> Layout:
    """Find each row's subject and visit, and apply `rows`, `where`, `visits`, `windows` and `monotone_only`."""
    ids, subject, events = identify(table, data)
    table, subject, stand_ins, selected = select_rows(table, data, subject)
    selected += unfilled_form_events(table, data)
    if data.columns:
        table, subject, stand_ins = (
            lengthened(table, data),
            *(np.tile(a, len(data.wide_times)) for a in (subject, stand_ins)),
        )
    for key, conditions in (("data.where", data.where), *(("data.asked_if", own) for own in data.asked_if.values())):
        for name, condition in conditions.items():
            Cells(table, data).check_condition(table.columns[name], condition, key)
    layout = Layout(table, ids, None, subject, -1 * stand_ins, np.ones_like(subject), (*events, *selected))
    for name in data.where:
        layout = _where(layout, data, name)
    if not data.time:
        return _one_row_each(layout, data)

    cells, column, stand_ins = Cells(layout.table, data), layout.table.columns[data.time], layout.visit < 0
    require_filled(cells, column)
    placed = windowed_visits(cells, column, layout.subject) if data.windows else planned_visits(cells, column)
    time, visit = replace(placed.time, label=column.label), np.where(stand_ins, -1, placed.visit)
    if len(layout.ids) * len(time.levels) > limits.CELLS:
        raise InputError(
            f"{table.origin}: {len(layout.ids):,} subjects x {len(time.levels)} visits is over the limit of "
            f"{limits.CELLS:,} cells. Check data.id and data.time."
        )
    layout, key = (
        replace(layout, time=time, visit=visit, upcoming=placed.upcoming, days=placed.days),
        "data.windows" if data.windows else "data.visits",
    )
    if placed.days and placed.days.are_dates and not data.origin:
        what = (
            "Day 0 is each subject's first date, which is wrong for anyone who has "
            "no baseline row. Set data.origin to be sure."
        )
        layout = replace(layout, events=(*layout.events, warning("prepare", "origin_assumed", what)))
    if outside := int(((visit < 0) & ~stand_ins).sum()):
        layout = layout.noting("rows_outside_visits", f"{key} removed {counted(outside, 'row')}.")
    if not (data.kept_visits or data.windows or data.columns):
        _question_actual_days(layout, time)
    layout = _question_late_deaths(layout, data, stand_ins)
    layout = _one_row_each(layout, data)
    if not data.keeps_unseen_subjects and not (present := _tell_of_a_visit(layout, data)).all():
        layout = layout.keeping(present, "subjects_outside_visits", key)
        what = f"{layout.events[-1].what} They have no row at any kept visit; to impute them, give each an empty one."
        layout = replace(layout, events=(*layout.events[:-1], warning("prepare", "subjects_outside_visits", what)))
    if data.monotone_only:
        seen = layout.grid(Cells(layout.table, data).count_outcomes() > 0, False)
        monotone = seen[:, 0] & (seen[:, 1:] <= seen[:, :-1]).all(1)
        layout = layout.keeping(monotone, "subjects_not_monotone", "data.monotone_only")
    return layout
