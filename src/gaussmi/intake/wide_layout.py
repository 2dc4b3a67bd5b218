"""Turning a wide table, with a column for each outcome at each visit, into a long one."""

from dataclasses import replace

import numpy as np

from gaussmi.core.dataset import label_key
from gaussmi.core.errors import InputError
from gaussmi.intake.raw_table import RawColumn, RawTable, raw_column
from gaussmi.study.data import Data


def _stacked(table: RawTable, name: str, parts: list[RawColumn]) -> RawColumn:
    """Return one outcome's columns, one under another."""
    offsets = np.cumsum([0, *(len(part.texts) for part in parts)])
    codes = np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])
    stacked = raw_column(name, [text for part in parts for text in part.texts], codes)
    labels = {code: label for part in parts for code, label in part.value_labels.items()}
    for column, code, label in ((part.name, *item) for part in parts for item in part.value_labels.items()):
        if label_key(label) != label_key(labels[code]):
            raise InputError(
                f"{table.origin}: the code {code} is labelled '{label}' in '{column}', but '{labels[code]}' at "
                "another visit. Give all the outcome's columns the same coding."
            )
    fullest = max(parts, key=lambda part: (len(part.order), len(part.value_labels), bool(part.name)))
    return replace(fullest, label="", name=name, texts=stacked.texts, codes=stacked.codes, value_labels=labels)


def lengthened(table: RawTable, data: Data) -> RawTable:
    """Return the table once for each visit. An outcome that has no column at a visit is empty there."""
    assert data.time
    n_rows = len(table.lines)
    times = data.wide_times
    empty = RawColumn("", [""], np.zeros(n_rows, dtype=np.int32))
    added = {data.time: RawColumn(data.time, times, np.repeat(np.arange(len(times)), n_rows), has_numbers=True)}
    for outcome, time_of in data.wide_columns.items():
        at_time = {time: table.columns[name] for name, time in time_of.items()}
        added[outcome] = _stacked(table, outcome, [at_time.get(time, empty) for time in times])
    long = table.take(np.tile(np.arange(n_rows), len(times)))
    return replace(long, columns=long.columns | added)
