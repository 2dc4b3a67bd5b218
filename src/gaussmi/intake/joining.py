"""Adding the columns of a file that has one row for each key, such as ADSL or a survey's weights."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import label_key
from gaussmi.core.errors import InputError, counted, listing, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.intake.cells import MISSING
from gaussmi.intake.raw_table import RawColumn, RawTable
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data
from gaussmi.study.data_files import Join

Key = tuple[str, ...]
NO_ROW = -1


def _keys(table: RawTable, names: list[str]) -> tuple[list[Key], Ints]:
    """Return the distinct keys, and which of them each row has."""
    columns = [table.columns[name] for name in names]
    examples, which = distinct_rows(np.column_stack([column.codes for column in columns]).astype(float))
    return [tuple(column.texts[column.codes[row]] for column in columns) for row in examples], which


def _is_filled(key: Key) -> bool:
    return not any(part.casefold() in MISSING for part in key)


def _row_of_each_key(other: RawTable, names: list[str]) -> dict[Key, int]:
    keys, which = _keys(other, names)
    rows: dict[Key, int] = {}
    for row, key in enumerate(keys[k] for k in which.tolist()):
        if not _is_filled(key):
            raise InputError(f"{other.place(row)}: data.join matches on {listing(names)}, which is empty here.")
        if key in rows:
            raise InputError(
                f"{other.origin}: {other.unit}s {other.lines[rows[key]]} and {other.lines[row]} both have "
                f"{listing(names)} {'/'.join(key)}, and data.join needs one row for each. Remove one, or name in "
                "`key` the columns that tell them apart."
            )
        rows[key] = row
    return rows


def _matches(table: RawTable, other: RawTable, pairs: dict[str, str]) -> tuple[Ints, list[Event]]:
    """Return the other file's row for each row of the table.

    A key with no exact match takes the one unclaimed key that is the same but for case or leading zeros, since one
    program saves 007 as text and another as a number.
    """
    row_of = _row_of_each_key(other, list(pairs.values()))
    keys, which = _keys(table, list(pairs))
    filled = list(filter(_is_filled, keys))
    unclaimed: dict[Key, list[int]] = {}
    for key in row_of.keys() - set(keys):
        unclaimed.setdefault(tuple(map(label_key, key)), []).append(row_of[key])
    alike = {key: unclaimed.get(tuple(map(label_key, key)), []) for key in filled if key not in row_of}
    loose = {key: rows[0] for key, rows in alike.items() if len(rows) == 1}
    unmatched = ["/".join(key) for key in alike if key not in loose]

    if len(unmatched) == len(filled):
        raise InputError(
            f"data.join: no {listing(pairs)} of {table.origin} ({listing(unmatched, 3)}) is in {other.origin} "
            f"({listing(map('/'.join, row_of), 3)}). Name the columns to match in `key`."
        )
    events = []
    if loose:
        what = f"{counted(len(loose), 'key')} matched {other.name} only when case and leading zeros were ignored."
        events.append(note("prepare", "join_keys_respelled", what))
    if unmatched:
        what = (
            f"{other.name} has no row for {counted(len(unmatched), 'value')} of {listing(pairs)} "
            f"({listing(unmatched, 3)}). Its columns are empty for them: a covariate is imputed, and an empty time "
            "means no event. Check that the files are of one date."
        )
        events.append(warning("prepare", "join_unmatched", what))
    return np.array([row_of.get(key, loose.get(key, NO_ROW)) for key in keys])[which], events


def _at_rows(column: RawColumn, rows: Ints, blank: str = "") -> RawColumn:
    """Return the column at these rows, with `blank` where there is none."""
    codes = np.where(rows == NO_ROW, len(column.texts), column.codes[rows])
    return column.with_cells([*column.texts, blank], codes)


def _is_empty(column: RawColumn) -> Bools:
    return np.asarray(np.array([text.casefold() in MISSING for text in column.texts])[column.codes])


def _filled_from(own: RawColumn, theirs: RawColumn) -> RawColumn:
    codes = np.where(_is_empty(own), theirs.codes + len(own.texts), own.codes)
    return own.with_cells([*own.texts, *theirs.texts], codes)


def _refuse_a_clash(table: RawTable, other: RawTable, own: RawColumn, theirs: RawColumn) -> None:
    ours, others = (np.array([label_key(text) for text in one.texts])[one.codes] for one in (own, theirs))
    differs = (ours != others) & ~_is_empty(own) & ~_is_empty(theirs)
    if differs.any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.place(row)}: '{own.name}' is '{own.texts[own.codes[row]][:60]}' here and "
            f"'{theirs.texts[theirs.codes[row]][:60]}' in {other.name}. List in that join's `columns` the ones to take "
            f"from it: with '{own.name}' it replaces this file's, and without it this file's stays."
        )


def _with_added_subjects(table: RawTable, other: RawTable, pairs: dict[str, str], further: Ints) -> RawTable:
    """Append a row that holds nothing but its id for each of the other file's further rows."""
    n_rows = len(table.lines)
    own_rows = np.concatenate([np.arange(n_rows), np.full(len(further), NO_ROW)])
    other_rows = np.concatenate([np.full(n_rows, NO_ROW), further])
    columns = {name: _at_rows(column, own_rows) for name, column in table.columns.items()}
    for name, other_name in pairs.items():
        columns[name] = _filled_from(columns[name], _at_rows(other.columns[other_name], other_rows))
    lines = np.concatenate([table.lines, np.zeros(len(further), dtype=table.lines.dtype)])
    return replace(table, columns=columns, lines=lines)


def joined(table: RawTable, other: RawTable, join: Join, data: Data) -> RawTable:
    """Return the table with the other's columns. A column that both have must agree, unless `columns` names it."""
    pairs = join.pairs(data.ids)
    for name in (name for name in pairs if name not in table.columns):
        raise InputError(f"data.join: no earlier file has the column '{name}'. {suggestion(name, table.unread)}")
    rows, events = _matches(table, other, pairs)
    further = np.setdiff1d(np.arange(len(other.lines)), rows)
    if len(further) and join.adds_subjects:
        table = _with_added_subjects(table, other, pairs, further)
        rows = np.concatenate([rows, further])
        what = f"data.join added {counted(len(further), 'subject')} whom only {other.name} has."
        events.append(note("prepare", "subjects_joined", what))
    elif len(further):
        what = f"{counted(len(further), 'row')} of {other.name} matched nobody, and were left out."
        if list(pairs) == data.ids:
            what += " To impute those subjects too, set adds_subjects: true in data.join."
        events.append(note("prepare", "join_rows_unused", what))

    columns = dict(table.columns)
    for name in (name for name in other.columns if name not in (*pairs, *pairs.values())):
        is_shared = name in columns and join.columns is None
        blank = "" if is_shared else data.recode.get(name, {}).get("", "")
        theirs = replace(_at_rows(other.columns[name], rows, blank), source=other)
        if is_shared:
            _refuse_a_clash(table, other, columns[name], theirs)
            theirs = _filled_from(columns[name], theirs)
        columns[name] = theirs
    unread = tuple(dict.fromkeys(name for name in (*table.unread, *other.unread) if name not in columns))
    return replace(table, columns=columns, unread=unread, events=(*table.events, *other.events, *events))
