"""CSV output. It streams, so that memory does not grow with the number of imputations."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gaussmi.core.atomic import replacing, write_text
from gaussmi.core.dataset import Column, Dataset, number_text
from gaussmi.core.safe_text import looks_like_formula
from gaussmi.outputs.tables.long import LongColumn, long_columns

SUBJECTS_AT_ONCE = 50_000


def field(value: Any, missing: str = "") -> str:
    """Return one CSV field. Text that a spreadsheet would run gets a leading apostrophe."""
    if not isinstance(value, str):
        return missing if value != value else number_text(value)
    if value.isalnum():
        return value
    text = f"'{value}" if looks_like_formula(value) else value
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;\t"\r\n') else text


def write_table(path: str | Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a small table. Numbers keep every digit, and counts have no decimal point."""
    lines = (
        ",".join(repr(float(x)) if isinstance(x, float) and x == x else field(x) for x in row)
        for row in (columns, *rows)
    )
    write_text(path, "\n".join(lines) + "\n")


def _fields(column: LongColumn, missing: str) -> list[str]:
    if column.labels:
        texts, index = ([*column.labels, np.nan], np.where(np.isnan(column.values), -1, column.values).astype(int))
    else:
        distinct, index = np.unique(column.values, return_inverse=True)
        texts = distinct.tolist()
    fields: list[str] = np.array([field(text, missing) for text in texts], dtype=object)[index].tolist()
    return fields


def _may_change(column: Column, original: Column) -> bool:
    return column.role == "outcome" or not np.array_equal(column.values, original.values)


def _template(columns: Sequence[LongColumn], n_fixed: int, first_row: int, missing: str) -> str:
    """Return these rows as one text, with %s for the imputation's number and for each column that is not fixed."""
    rows = map(str, range(first_row, first_row + len(columns[0].values)))
    fixed = ([text.replace("%", "%%") for text in _fields(column, missing)] for column in columns[:n_fixed])
    ending = ",%s" * (len(columns) - n_fixed) + "\n"
    return "".join(f"%s,{line}{ending}" for line in map(",".join, zip(rows, *fixed, strict=True)))


def write_stack(
    path: str | Path,
    datasets: Iterable[tuple[int, Dataset]],
    *,
    keeps_levels: bool,
    keys: tuple[str, str] = (".imp", ".id"),
    missing: str = "",
) -> None:
    """Write numbered data sets one under another, each in the same row order."""
    original: Dataset | None = None
    templates: dict[tuple[int, int], str] = {}
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, dataset in datasets:
            if original is None:
                original, names = dataset, [column.name for column in long_columns(dataset, dataset.id_order[:1])]
                file.write(",".join(map(field, (*keys, *names))) + "\n")
            # Each row begins with the columns that imputation leaves alone, which are turned into text once.
            changing = [name for name, column in dataset.named.items() if _may_change(column, original[name])]
            n_fixed = names.index(changing[0])
            for start in range(0, dataset.n_subjects, SUBJECTS_AT_ONCE):
                subjects = dataset.id_order[start : start + SUBJECTS_AT_ONCE]
                columns = list(long_columns(dataset, subjects, keeps_levels=keeps_levels))
                if (start, n_fixed) not in templates:
                    templates[start, n_fixed] = _template(columns, n_fixed, start * dataset.n_visits + 1, missing)
                rest = [_fields(column, missing) for column in columns[n_fixed:]]
                cells = [str(number)] * (len(rest[0]) * (1 + len(rest)))
                for place, own in enumerate(rest, 1):
                    cells[place :: 1 + len(rest)] = own
                file.write(templates[start, n_fixed] % tuple(cells))
