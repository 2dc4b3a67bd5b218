"""Two rows for one subject and visit: choosing between them as the study says, or explaining the clash."""

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column
from gaussmi.core.errors import InputError
from gaussmi.intake.cells import Cells
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.subjects import ADAM_SELECTORS
from gaussmi.intake.visits import target_day
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data


def _preference(table: RawTable, data: Data, time: Column | None, visit: Ints, days: Floats | None) -> Floats:
    """Return a number for each row; of those in one window the least is kept."""
    if days is None or not time or not data.windows or not data.window_choice:
        return np.zeros(len(visit))
    if data.window_choice != "nearest":
        return days * (-1 if data.window_choice == "last" else 1)
    away = days - np.array([target_day(label, data.windows[label]) for label in time.levels])[visit]
    is_empty = Cells(table, data).count_outcomes() == 0
    return np.asarray(np.abs(away) + 1e-6 * (away > 0) + 1e9 * is_empty)  # of two as near, the earlier


def _remedy(table: RawTable, data: Data, rows: Ints, cell: Ints, pair: Ints, n_unsettled: int) -> str:
    differing = [name for name, column in table.columns.items() if np.ptp(column.codes[pair])]
    if selectors := [name for name in ADAM_SELECTORS if name in differing]:
        name = selectors[0]
        remedy = f"They differ in {name}: choose the rows to analyse with data.rows, as in {{{name}: [...]}}."
        return remedy + (" To use several parameters, see data.spread." if name == "PARAMCD" else "")
    is_common = n_unsettled > 0.2 * len(rows)
    for name in (name for name in differing if is_common and name not in (data.time, *data.outcomes)):
        column = table.columns[name]
        if len(column.texts) <= len(rows) / 10 and len(distinct_rows(1.0 * column.codes[rows, None], cell)[0]) == len(
            rows
        ):
            return (
                f"'{name}' tells such rows apart. If subjects are numbered within it, set data.id: "
                f"[{', '.join([name, *data.ids])}]; to keep one of its values, use data.rows."
            )
    remedy = "Remove or correct one of these duplicate rows, or choose between them with data.rows"
    if data.windows and data.window_choice != "nearest":
        remedy += " or data.window_choice" if not data.window_choice else ", such as {ANL01FL: [Y]}"
    return remedy + (f". As {n_unsettled:,} rows repeat, check data.id and data.time too." if is_common else ".")


def surplus_rows(
    table: RawTable, data: Data, ids: list[str], time: Column | None, subject: Ints, visit: Ints, days: Floats | None
) -> Bools:
    """Return the rows that data.window_choice sets aside. Raise if it does not settle every clash."""
    rows = np.flatnonzero(visit >= 0)
    cell = subject[rows].astype(np.int64) * (visit.max() + 1) + visit[rows]
    if data.spread:  # each parameter has a row of its own
        parameters = table.columns[data.spread.names]
        cell = cell * len(parameters.texts) + parameters.codes[rows]
    surplus = np.zeros(len(visit), dtype=bool)
    if np.bincount(cell).max(initial=0) < 2:
        return surplus
    when = _preference(table, data, time, visit, days)[rows]
    order = np.lexsort((when, cell))
    rows, cell = rows[order], cell[order]
    repeated = np.diff(cell) == 0
    is_best = np.concatenate([[True], ~repeated])[:-1]
    unsettled = repeated & is_best & (np.diff(when[order]) == 0)
    if unsettled.any():
        pair = np.sort(rows[unsettled.argmax() :][:2])
        at = f" at {time.name} {time.levels[visit[pair[0]]]}" if time and not data.columns else ""
        if time and days is not None:
            first, second = days[pair]
            at = f" in the window of visit {time.levels[visit[pair[0]]]}, "
            at += f"and tie on day {first:g}" if first == second else f"on days {first:g} and {second:g}"
        raise InputError(
            f"{table.origin}: {table.unit}s {table.lines[pair[0]]} and {table.lines[pair[1]]} are both subject "
            f"{ids[subject[pair[0]]]}{at}. {_remedy(table, data, rows, cell, pair, int(repeated.sum()))}"
        )
    surplus[rows[1:][repeated]] = True
    return surplus
