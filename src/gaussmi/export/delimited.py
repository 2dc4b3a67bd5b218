"""CSV output. It streams, so that memory does not grow with the number of imputations."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gaussmi.arrays import Texts
from gaussmi.atomic import replacing, write_text
from gaussmi.dataset import Dataset, number_text
from gaussmi.errors import listing
from gaussmi.events import Event, note
from gaussmi.export.long import LongColumn, long_columns

SUBJECTS_AT_ONCE = 50_000
# Labels such as "+", "-ve" and "-1" are left alone: they cannot call a function or another program.
FORMULA = re.compile(r"\s*([=@]|[-+].*[(|!=])", re.DOTALL)


def looks_like_formula(text: str) -> bool:
    return bool(FORMULA.match(text))


def escaping_events(dataset: Dataset) -> list[Event]:
    """Say so if any of the user's names, labels or ids will be written with an apostrophe."""
    texts = [*dataset.named, *(level for column in dataset.named.values() for level in column.levels)]
    texts += dataset.ids[np.isin(dataset.ids.astype("U1"), list("=@+-"))].tolist()
    if risky := [text for text in texts if looks_like_formula(text)]:
        what = f"A spreadsheet would run {listing(risky, 3)} as a formula, so CSV files have an apostrophe before it."
        return [note("export", "text_escaped", what)]
    return []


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


def _fields(column: LongColumn, missing: str) -> Texts:
    if column.labels:
        texts, index = (
            [*column.labels, np.nan],
            np.where(np.isnan(column.values), -1, column.values).astype(int),
        )
    else:
        distinct, index = np.unique(column.values, return_inverse=True)
        texts = distinct.tolist()
    return np.take(np.array([field(text, missing) for text in texts], dtype=object), index)


def write_stack(
    path: str | Path,
    datasets: Iterable[tuple[int, Dataset]],
    *,
    keeps_levels: bool,
    keys: tuple[str, str] = (".imp", ".id"),
    missing: str = "",
) -> None:
    """Write numbered data sets one under another, each in the same row order."""
    rendered: dict[tuple[int, int], tuple[LongColumn | None, list[str]]] = {}
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for count, (number, dataset) in enumerate(datasets):
            is_small = dataset.n_subjects <= SUBJECTS_AT_ONCE
            for start in range(0, dataset.n_subjects, SUBJECTS_AT_ONCE):
                subjects = dataset.id_order[start : start + SUBJECTS_AT_ONCE]
                columns = list(long_columns(dataset, subjects, keeps_levels=keeps_levels))
                if not count and not start:
                    file.write(",".join(map(field, (*keys, *(column.name for column in columns)))) + "\n")
                first = start * dataset.n_visits + 1
                parts = [list(map(str, range(first, first + len(columns[0].values))))]
                for k, column in enumerate(columns):
                    # Most columns are the same in every data set, and are turned into text once.
                    before, texts = rendered.get((start, k), (None, []))
                    if before is None or not np.array_equal(before.values, column.values, equal_nan=True):
                        texts = _fields(column, missing).tolist()
                    if is_small:
                        rendered[start, k] = column, texts
                    parts.append(texts)
                file.write(f"{number}," + f"\n{number},".join(map(",".join, zip(*parts, strict=True))) + "\n")
