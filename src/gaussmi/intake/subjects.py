"""Which subject each row belongs to, and which rows the study keeps."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.cells import Cells
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import RawColumn, RawTable
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data

TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average", "overall"})
ADAM_SELECTORS = ("PARAMCD", "ANL01FL", "DTYPE")
ADAM_SUMMARIES = ("AVERAGE", "MAXIMUM", "MINIMUM")  # values of DTYPE that sum up a visit's own readings


def require_filled(cells: Cells, column: RawColumn) -> None:
    if (empty := cells.is_missing(column)).any():
        raise InputError(
            f"{cells.table.place(int(empty[column.codes].argmax()))}: '{column.name}' is empty. Every row needs "
            "one: fill it in, leave the row out with data.rows, or remove it if it is a note or a total."
        )


def _id_events(table: RawTable, column: RawColumn) -> list[Event]:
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
    return [warning("prepare", "ids_alike", what, column.name)] if alike else []


def identify(table: RawTable, data: Data) -> tuple[list[str], Ints, list[Event]]:
    """Return the subjects' ids, and each row's subject."""
    columns, events = [table.columns[name] for name in data.ids], []
    for column in columns:
        require_filled(Cells(table, data), column)
        events += _id_events(table, column)
    if not columns:
        return [str(k + 1) for k in range(len(table.lines))], np.arange(len(table.lines)), events
    if len(columns) == 1:
        return columns[0].texts, columns[0].codes, events
    examples, subject = distinct_rows(np.column_stack([column.codes for column in columns]).astype(float))
    ids = ["/".join(column.texts[column.codes[row]].replace("/", "//") for column in columns) for row in examples]
    return ids, subject, events


def emptied(column: RawColumn, rows: Bools) -> RawColumn:
    return column.with_cells([*column.texts, ""], np.where(rows, len(column.texts), column.codes))


def select_rows(table: RawTable, data: Data, subject: Ints) -> tuple[RawTable, Ints, Bools, list[Event]]:
    """Apply data.rows. Return the table, its rows' subjects, which rows only stand in for a subject, and events.

    A subject with no row left keeps one, which holds nothing but the columns that never vary within a subject.
    """
    cells, events = Cells(table, data), []
    offered = table.lines > 0 if table.unused is None else ~table.unused
    kept = offered.copy()
    for name, condition in data.rows.items():
        cells.check_condition(table.columns[name], condition, "data.rows")
        meets = cells.meets(table.columns[name], condition)
        kept &= meets
        of_subjects = constant_within(1.0 * meets[offered], subject[offered], subject.max() + 1)
        if of_subjects is not None and (count := int((of_subjects == 0).sum())) and offered.sum() > len(of_subjects):
            what = (
                f"data.rows on '{name}' removes every row of {counted(count, 'subject')} and none of anyone else's, so "
                "those subjects are kept and wholly imputed. To leave them out, use data.where."
            )
            events.append(warning("prepare", "rows_by_subject", what, name))
    if not kept.any():
        raise InputError(f"{table.origin}: data.rows leaves no rows. Check its values against the data.")
    if (types := table.columns.get("DTYPE")) and "DTYPE" not in (*data.rows, *data.where):
        is_observed = cells.is_missing(types) | cells.among(types, ADAM_SUMMARIES)
        filled = kept & ~is_observed[types.codes]
        observed = ", ".join(['""', *(text for text in types.texts if text.upper() in ADAM_SUMMARIES)])
        if filled.any():
            what = (
                f"{counted(int(filled.sum()), 'row')} have DTYPE {listing(types.take(filled).texts)}: they were filled "
                f"in before, and are taken as observed. To impute them instead, set data.rows: {{DTYPE: [{observed}]}}."
            )
            events.append(warning("prepare", "rows_already_filled", what))
    if kept.all():
        return table, subject, ~kept, events
    n, stand_ins = subject.max() + 1, np.zeros_like(kept)
    stand_ins[np.unique(subject, return_index=True)[1][np.bincount(subject[kept], minlength=n) == 0]] = True
    if table.unused is not None and (n_unused := int((table.unused & (table.lines > 0)).sum())):
        what = f"data.spread left out {counted(n_unused, 'row')} of parameters that the study does not use."
        events.append(note("prepare", "parameters_unused", what))
    if n_removed := int((offered & ~kept).sum()):
        what = f"data.rows removed {counted(n_removed, 'row')} and kept {int(kept.sum()):,}. No subject was lost."
        events.append(note("prepare", "rows_filtered", what))
    columns = {}
    for name, column in table.columns.items():
        own = constant_within(np.where(cells.is_missing(column)[column.codes], np.nan, column.codes), subject, n)
        if name == data.time:
            column = replace(column, codes=np.where(stand_ins, column.codes[kept.argmax()], column.codes))
        elif own is None or name in (*data.outcomes, *data.outcome_columns):
            column = emptied(column, stand_ins)
        columns[name] = column
    kept |= stand_ins
    return replace(table, columns=columns).take(kept), subject[kept], stand_ins[kept], events
