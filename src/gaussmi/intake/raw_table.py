"""A file's cells as text, stored once for each distinct value."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import number_text
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event
from gaussmi.intake.formats.request import Request

FORM_STATUS = "_complete"  # ends the name of the last column of each of REDCap's forms


@dataclass(frozen=True)
class RawColumn:
    name: str
    texts: list[str]  # the distinct values, trimmed; "" is an empty cell
    codes: Ints  # for each row, a position in `texts`
    value_labels: Mapping[str, str] = field(default_factory=dict)  # of a Stata or SPSS file
    order: tuple[str, ...] = ()  # a factor's levels
    is_ordered: bool = False
    has_numbers: bool = False  # stored as numbers, so their spelling is never in doubt
    label: str = ""
    source: "RawTable | None" = None  # the joined file that it is from

    def with_cells(self, texts: Iterable[str], codes: Ints) -> "RawColumn":
        """Return it with other cells, and all else as it was. `texts` may repeat, or have some that do not occur."""
        found = raw_column(self.name, texts, codes)
        return replace(self, texts=found.texts, codes=found.codes)

    def take(self, rows: Ints | Bools) -> "RawColumn":
        """Return these rows, without the values that no longer occur."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, keep in zip(self.texts, used.tolist(), strict=True) if keep]
        return replace(self, texts=texts, codes=(np.cumsum(used, dtype=np.int32) - 1)[codes])


@dataclass(frozen=True)
class RawTable:
    origin: str
    columns: dict[str, RawColumn]
    lines: Ints  # where each row is in the file; 0 for a subject whom only a joined file has
    unit: str = "line"
    unread: tuple[str, ...] = ()
    delimiter: str | None = None
    has_header: bool = True
    events: tuple[Event, ...] = ()
    unused: Bools | None = None  # the rows of parameters that the study does not name

    @property
    def name(self) -> str:
        """The file without its folder, as an event names it."""
        return PurePath(self.origin).name

    def take(self, rows: Ints | Bools) -> "RawTable":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        unused = None if self.unused is None else self.unused[rows]
        return replace(self, columns=columns, lines=self.lines[rows], unused=unused)

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}" if self.lines[row] else "A subject that data.join adds"

    def place_of(self, column: RawColumn, text: str) -> str:
        """Return where a value first occurs."""
        if column.source and text in (original := column.source.columns[column.name]).texts:
            return column.source.place_of(original, text)
        return self.place(int((column.codes == column.texts.index(text)).argmax()))


def cell_text(value: Any) -> str:
    """Return a cell of any type as trimmed text."""
    if isinstance(value, str):
        return value.strip() if value.isascii() else unicodedata.normalize("NFC", value.strip())
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, Real):
        return number_text(float(value))
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return value.isoformat() if isinstance(value, date) else str(value).strip()


def raw_column(name: str, distinct: Iterable[Any], codes: Ints) -> RawColumn:
    """Build a column from distinct cell values, merging those that read the same once trimmed."""
    positions: dict[str, int] = {}
    merged = np.array([positions.setdefault(cell_text(value), len(positions)) for value in distinct], dtype=np.int32)
    return RawColumn(name, list(positions), merged[codes]).take(np.arange(len(codes)))


def name_key(name: str) -> str:
    """Return what column names are compared by: case and stray spaces do not count."""
    return " ".join(name.split()).casefold()


def locate(header: Sequence[str], request: Request, origin: str) -> dict[str, int]:
    """Return each requested column's position. `wanted` maps a name to the study key that asks for it."""
    if len(header) > limits.COLUMNS:
        raise InputError(f"{origin}: has {len(header):,} columns; the limit is {limits.COLUMNS:,}.")
    wanted = request.wanted
    if wanted is None:
        wanted = {name: "the file" for name, count in Counter(header).items() if name and count == 1}
    keys, positions = [name_key(name) for name in header], dict[str, int]()
    for name, asked_by in wanted.items():
        found = [k for k, cell in enumerate(header) if cell == name]
        found = found or [k for k, key in enumerate(keys) if key == name_key(name)]
        if not found:
            raise InputError(
                f"{origin}: has no column '{name}', which {asked_by} names. "
                f"{request.remedies.get(name, '')}{suggestion(name, filter(None, header))}"
            )
        if len(found) > 1:
            raise InputError(f"{origin}: columns {listing(k + 1 for k in found)} are all named '{name}'. Rename them.")
        if twin := [other for other, k in positions.items() if k == found[0]]:
            raise InputError(f"{origin}: the study spells one column both '{twin[0]}' and '{name}'. Use one spelling.")
        positions[name] = found[0]
    for name in request.optional:
        if keys.count(name_key(name)) == 1 and (k := keys.index(name_key(name))) not in positions.values():
            positions[name] = k
    for name in (name for name in request.checkboxes if name in positions):
        status = next((k for k in range(positions[name], len(header)) if header[k].endswith(FORM_STATUS)), None)
        if status is not None and status not in positions.values():
            positions[header[status]] = status
    return positions


def check_rows(n_rows: int, origin: str) -> None:
    if n_rows > limits.ROWS:
        raise InputError(f"{origin}: has over {limits.ROWS:,} rows, which is the limit. Analyse it in parts.")
