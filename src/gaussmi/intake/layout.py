"""Placing a table's rows on the subject x visit grid, and leaving out what the study says to."""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, label_key
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.cells import Cells
from gaussmi.intake.raw_table import RawColumn, RawTable, raw_column
from gaussmi.intake.visits import planned_visits, windowed_visits
from gaussmi.study.data import Data

TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average", "overall"})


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

    def grid(self, values: Floats, absent: float = np.nan) -> Floats:
        """Place one value for each row on the grid."""
        shape = (len(self.ids), len(self.time.levels) if self.time else 1)
        grid, inside = np.full(shape, absent, dtype=values.dtype), self.visit >= 0
        grid[self.subject[inside], self.visit[inside]] = values[inside]
        return grid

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
        return Layout(self.table.take(rows), ids, self.time, subject, self.visit[rows], self.upcoming[rows], events)

    def noting(self, code: str, what: str) -> "Layout":
        return replace(self, events=(*self.events, note("prepare", code, what)))


def _lengthen(table: RawTable, data: Data) -> RawTable:
    """Turn a wide table into a long one."""
    assert data.columns and data.time and data.outcome
    n, parts = len(table.lines), [table.columns[name] for name in data.columns]
    long = table.take(np.tile(np.arange(n), len(parts)))
    offsets = np.cumsum([0, *(len(part.texts) for part in parts)])
    codes = np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])
    outcome = raw_column(data.outcome, [text for part in parts for text in part.texts], codes)
    fullest = max(parts, key=lambda part: (len(part.order), len(part.value_labels)))
    labels = {code: label for part in parts for code, label in part.value_labels.items()}
    for name, code, label in ((part.name, *item) for part in parts for item in part.value_labels.items()):
        if label_key(label) != label_key(labels[code]):
            raise InputError(
                f"{table.origin}: the code {code} is labelled '{label}' in '{name}', but '{labels[code]}' at "
                "another visit. Give all the outcome's columns the same coding."
            )
    outcome = replace(fullest, name=data.outcome, texts=outcome.texts, codes=outcome.codes, value_labels=labels)
    time = RawColumn(data.time, list(data.columns.values()), np.repeat(np.arange(len(parts)), n), has_numbers=True)
    return replace(long, columns=long.columns | {data.time: time, data.outcome: outcome})


def _require_filled(cells: Cells, column: RawColumn) -> None:
    if (empty := cells.is_missing(column)).any():
        raise InputError(
            f"{cells.table.place(int(empty[column.codes].argmax()))}: '{column.name}' is empty. Every row needs "
            "one: fill it in, or remove the row if it is a note or a total."
        )


def _id_events(table: RawTable, column: RawColumn) -> tuple[Event, ...]:
    """Refuse a row of totals, and warn of ids that may be one subject spelled two ways."""
    spellings: dict[str, str] = {}
    alike = []
    for text in column.texts:
        key = text.casefold().lstrip("0")
        if key in TOTALS:
            raise InputError(f"{table.place_of(column, text)}: '{text}' is a summary row, not a subject. Remove it.")
        if spellings.setdefault(key, text) != text:
            alike.append(f"{spellings[key]} and {text}")
    what = (
        "Ids that differ only in zeros or case were taken for different subjects: "
        f"{listing(alike, 3)}. If they are not, correct the file."
    )
    return (warning("prepare", "ids_alike", what, column.name),) if alike else ()


def _one_row_each(layout: Layout, data: Data, days: Floats | None) -> Layout:
    """Refuse two rows for one subject and visit, unless the study says which of them to keep."""
    rows = np.flatnonzero(layout.visit >= 0)
    cell = layout.subject[rows].astype(np.int64) * limits.VISITS + layout.visit[rows]
    when = np.zeros(len(rows)) if days is None else days[rows] * (-1 if data.window_choice == "last" else 1)
    order = np.lexsort((when, cell))
    rows, repeated = rows[order], np.diff(cell[order]) == 0
    unsettled = repeated & (np.diff(when[order]) == 0) if data.window_choice else repeated
    if unsettled.any():
        first, second = sorted(rows[unsettled.argmax() :][:2])
        table, time = layout.table, layout.time
        at = f" at {time.name} {time.levels[layout.visit[first]]}" if time and not data.columns else ""
        remedy = ", or set data.window_choice" if data.windows and not data.window_choice else ""
        if unsettled.mean() > 0.2:
            remedy += f". As {int(unsettled.sum()):,} rows repeat, check data.id and data.time too"
        raise InputError(
            f"{table.origin}: {table.unit}s {table.lines[first]} and {table.lines[second]} are both subject "
            f"{layout.ids[layout.subject[first]]}{at}. Remove or correct one of these duplicate rows{remedy}."
        )
    if not repeated.any():
        return layout
    visit = layout.visit.copy()
    visit[rows[1:][repeated]] = -1
    what = f"data.window_choice removed {counted(int(repeated.sum()), 'row')} that shared a window with another."
    return replace(layout, visit=visit).noting("rows_in_one_window", what)


def lay_out(table: RawTable, data: Data) -> Layout:
    """Find each row's subject and visit, and apply `where`, `visits`, `windows` and `monotone_only`."""
    n_rows, events = len(table.lines), tuple[Event, ...]()
    if data.id:
        _require_filled(Cells(table, data), table.columns[data.id])
        events = _id_events(table, table.columns[data.id])
        ids, subject = table.columns[data.id].texts, table.columns[data.id].codes
    else:
        ids, subject = [str(k + 1) for k in range(n_rows)], np.arange(n_rows)
    if data.columns:
        table, subject = _lengthen(table, data), np.tile(subject, len(data.columns))
    for key, conditions in (("data.where", data.where), *(("data.asked_if", own) for own in data.asked_if.values())):
        for name, condition in conditions.items():
            Cells(table, data).check_condition(table.columns[name], condition, key)
    layout = Layout(table, ids, None, subject, np.zeros_like(subject), np.ones_like(subject), events)
    for name, condition in data.where.items():
        cells, column = Cells(layout.table, data), layout.table.columns[name]
        meets, known = cells.meets(column, condition), ~cells.is_missing(column)[column.codes]
        kept = layout.any_row(meets) & ~layout.any_row(known & ~meets)
        layout = layout.keeping(kept, "subjects_filtered", f"data.where on '{name}'")
    if not data.time:
        return _one_row_each(layout, data, None)

    cells, column = Cells(layout.table, data), layout.table.columns[data.time]
    _require_filled(cells, column)
    placed = windowed_visits(cells, column, layout.subject) if data.windows else planned_visits(cells, column)
    time, visit = placed.time, placed.visit
    if len(layout.ids) * len(time.levels) > limits.CELLS:
        raise InputError(
            f"{table.origin}: {len(layout.ids):,} subjects x {len(time.levels)} visits is over the limit of "
            f"{limits.CELLS:,} cells. Check data.id and data.time."
        )
    layout, key = (
        replace(layout, time=time, visit=visit, upcoming=placed.upcoming),
        "data.windows" if data.windows else "data.visits",
    )
    if placed.from_first_date:
        what = (
            "Day 0 is each subject's first date, which is wrong for anyone who has "
            "no baseline row. Set data.origin to be sure."
        )
        layout = replace(layout, events=(*layout.events, warning("prepare", "origin_assumed", what)))
    if (visit < 0).any():
        layout = layout.noting("rows_outside_visits", f"{key} removed {counted(int((visit < 0).sum()), 'row')}.")
    layout = _one_row_each(layout, data, placed.days)
    if not (present := layout.any_row(layout.visit >= 0)).all():
        layout = layout.keeping(present, "subjects_outside_visits", key)
    if data.monotone_only:
        outcome = layout.table.columns[data.outcomes[0]]
        seen = layout.grid(~Cells(layout.table, data).is_missing(outcome)[outcome.codes], False)
        monotone = seen[:, 0] & (seen[:, 1:] <= seen[:, :-1]).all(1)
        layout = layout.keeping(monotone, "subjects_not_monotone", "data.monotone_only")
    return layout
