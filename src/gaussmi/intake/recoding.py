"""Replacing some of a column's values before anything is made of them, as data.recode says."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gaussmi.core.dataset import POINT_NUMBER, label_key
from gaussmi.core.errors import InputError, counted, suggestion
from gaussmi.core.events import Event, note
from gaussmi.intake.cells import MISSING, natural_key
from gaussmi.intake.raw_table import RawColumn, RawTable
from gaussmi.study.data import Data


def _spellings(column: RawColumn, text: str) -> set[str]:
    """Return the keys that name a value: itself, its label, and for any sign of a missing value the empty one."""
    keys = {label_key(text), label_key(column.value_labels.get(text, text))}
    return keys | {""} if text.casefold() in MISSING else keys


def _in_words(column: RawColumn) -> RawColumn:
    """Return a column of labelled codes as a factor of its labels, in the order of the codes."""
    texts = [column.value_labels.get(text, text) for text in column.texts]
    order = tuple(column.value_labels[code] for code in sorted(column.value_labels, key=natural_key))
    return replace(column, texts=texts, order=order, value_labels={})


def recoded(column: RawColumn, changes: Mapping[str, str]) -> tuple[RawColumn, list[Event]]:
    """Make all the changes at once, so that two values can swap."""
    new_value = {label_key(old): new for old, new in changes.items()}
    chosen = [next((new_value[key] for key in new_value if key in _spellings(column, t)), None) for t in column.texts]
    if not all(not new or POINT_NUMBER.fullmatch(new) for new in changes.values()):
        column = replace(_in_words(column) if column.value_labels else column, has_numbers=False)
    becomes = {old: old if new is None else new for old, new in zip(column.texts, chosen, strict=True)}
    changed = column.with_cells([becomes[text] for text in column.texts], column.codes)
    order = tuple(dict.fromkeys(becomes.get(level, level) for level in column.order))
    if order:
        order = tuple(filter(None, dict.fromkeys((*order, *changes.values()))))
    n_changed = int(np.array([new is not None for new in chosen])[column.codes].sum())
    event = note("prepare", "values_recoded", f"data.recode changed {counted(n_changed, 'cell')}.", column.name)
    return replace(changed, order=order), [event]


def check_held(name: str, columns: list[RawColumn], changes: Mapping[str, str]) -> None:
    """Refuse a value that no cell holds, which is more often a slip than not."""
    held = {key for column in columns for text in column.texts for key in _spellings(column, text)}
    for old in changes:
        if old and label_key(old) not in held:
            known = [column.value_labels.get(text, text) for column in columns for text in column.texts[:1000] if text]
            raise InputError(
                f"data.recode: '{name}' never holds '{old}'. {suggestion(old, known)} A code that the file itself "
                'declares missing is read as an empty cell, "".'
            )


def with_recodes(tables: list[RawTable], data: Data) -> list[RawTable]:
    """Recode the columns of a study's files. In a wide file, an outcome's name stands for all its columns."""
    columns = [dict(table.columns) for table in tables]
    events = [list(table.events) for table in tables]
    for name, changes in data.recode.items():
        names = data.wide_columns.get(name, [name])
        places = [(k, own) for k, table in enumerate(tables) for own in names if own in table.columns]
        if places:  # otherwise it is one that data.spread will make
            check_held(name, [columns[k][own] for k, own in places], changes)
        for k, own in places:
            columns[k][own], found = recoded(columns[k][own], changes)
            events[k] += found
    return [replace(table, columns=columns[k], events=tuple(events[k])) for k, table in enumerate(tables)]
