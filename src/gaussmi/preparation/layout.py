"""Placing a table's rows on the subject x visit grid, and leaving out what the study says to."""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi import limits
from gaussmi.arrays import Bools, Floats, Ints
from gaussmi.dataset import Column
from gaussmi.errors import InputError, counted
from gaussmi.events import Event, note
from gaussmi.preparation.cells import Cells
from gaussmi.preparation.visits import planned_visits, windowed_visits
from gaussmi.reading.table import RawColumn, RawTable, raw_column
from gaussmi.study.data import Data


@dataclass(frozen=True)
class Layout:
    """The rows of the subjects who are kept. A row outside the kept visits still tells of its subject."""

    table: RawTable
    ids: list[str]
    time: Column | None
    subject: Ints  # of each row
    visit: Ints  # of each row, or -1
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
        return Layout(self.table.take(rows), ids, self.time, subject, self.visit[rows], events)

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
    outcome = replace(fullest, name=data.outcome, texts=outcome.texts, codes=outcome.codes)
    time = RawColumn(data.time, list(data.columns.values()), np.repeat(np.arange(len(parts)), n), has_numbers=True)
    return replace(long, columns=long.columns | {data.time: time, data.outcome: outcome})


def _require_filled(cells: Cells, column: RawColumn) -> None:
    if (empty := cells.is_missing(column)).any():
        raise InputError(
            f"{cells.table.place(int(empty[column.codes].argmax()))}: '{column.name}' is empty. Every row needs "
            "one: fill it in, or remove the row if it is a note or a total."
        )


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
    n_rows = len(table.lines)
    if data.id:
        _require_filled(Cells(table, data), table.columns[data.id])
        ids, subject = table.columns[data.id].texts, table.columns[data.id].codes
    else:
        ids, subject = [str(k + 1) for k in range(n_rows)], np.arange(n_rows)
    if data.columns:
        table, subject = _lengthen(table, data), np.tile(subject, len(data.columns))
    layout = Layout(table, ids, None, subject, np.zeros(len(subject), dtype=int))
    for name, condition in data.where.items():
        cells, column = Cells(layout.table, data), layout.table.columns[name]
        meets, known = cells.meets(column, condition), ~cells.is_missing(column)[column.codes]
        kept = layout.any_row(meets) & ~layout.any_row(known & ~meets)
        layout = layout.keeping(kept, "subjects_filtered", f"data.where on '{name}'")
    if not data.time:
        return _one_row_each(layout, data, None)

    cells, days = Cells(layout.table, data), None
    column = layout.table.columns[data.time]
    _require_filled(cells, column)
    if data.windows:
        time, visit, days = windowed_visits(cells, column, layout.subject)
    else:
        time, visit = planned_visits(cells, column)
    if len(layout.ids) * len(time.levels) > limits.CELLS:
        raise InputError(
            f"{table.origin}: {len(layout.ids):,} subjects x {len(time.levels)} visits is over the limit of "
            f"{limits.CELLS:,} cells. Check data.id and data.time."
        )
    layout, key = replace(layout, time=time, visit=visit), "data.windows" if data.windows else "data.visits"
    if (visit < 0).any():
        layout = layout.noting("rows_outside_visits", f"{key} removed {counted(int((visit < 0).sum()), 'row')}.")
    layout = _one_row_each(layout, data, days)
    if not (present := layout.any_row(layout.visit >= 0)).all():
        layout = layout.keeping(present, "subjects_outside_visits", key)
    if data.monotone_only:
        outcome = layout.table.columns[data.outcomes[0]]
        seen = layout.grid(~Cells(layout.table, data).is_missing(outcome)[outcome.codes], False)
        monotone = seen[:, 0] & (seen[:, 1:] <= seen[:, :-1]).all(1)
        layout = layout.keeping(monotone, "subjects_not_monotone", "data.monotone_only")
    return layout
