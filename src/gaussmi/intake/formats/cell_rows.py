"""From rows of cells, as text files and sheets hold them, to a table: finding the header, checking widths."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import note, warning
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable, cell_text, check_rows, locate, name_key, raw_column

Row = tuple[int, Sequence[str]]  # its line in the file, and its cells
HEAD = 60
BATCH = 20_000
NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1].strip()), 0)


def matches(cells: Sequence[str], wanted: Iterable[str]) -> int:
    """Return how many of the wanted names are among the cells."""
    keys = {name_key(cell_text(cell)) for cell in cells}
    return sum(name_key(name) in keys for name in wanted)


def _first_full_row(head: list[Row]) -> int:
    """Return the first row after any titles, which have few cells."""
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in head]
    typical = Counter(filled).most_common(1)[0][0]
    return next(k for k, count in enumerate(filled) if count >= min(typical, max(2, 0.7 * typical)))


def _find_header(head: list[Row], request: Request) -> tuple[int, bool]:
    """Return the table's first row, and whether that row holds names."""
    if request.header is not False:
        scores = [matches(cells, request.wanted or request.names or ()) for _, cells in head]
        if max(scores) > (0 if request.names is None else 1):
            return scores.index(max(scores)), True
    first = _first_full_row(head)
    if request.header is not None or request.names:
        return first, bool(request.header)
    cells = [cell.strip() for cell in head[first][1] if cell.strip()]
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    # A header may name its columns by numbers, but its first cell does not look like the next row's.
    starts = {re.sub(r"[\d.,]+", "#", "".join(row[:1]).strip()) for _, row in head[first : first + 2]}
    return first, not numbers or (numbers < len(cells) and len(starts) > 1)


def _has_row_names(body: list[Row], width: int) -> bool:
    """Return whether every row starts with a distinct label that the header has no name for."""
    if len(body) < 2 or any(len(cells) != width + 1 for _, cells in body):
        return False
    return len({cells[0] for _, cells in body}) == len(body) and any(cells[-1].strip() for _, cells in body)


def table_from_rows(rows: Iterator[Row], request: Request, origin: str, unit: str) -> RawTable:
    """Collect the wanted columns. Blank rows and trailing separators are ignored; a ragged row is an error."""
    rows = (row for row in rows if "".join(row[1]).strip())
    head = list(islice(rows, HEAD))
    if not head:
        raise InputError(f"{origin}: is empty.")
    first, has_header = _find_header(head, request)
    top = [cell_text(cell) for cell in head[first][1]]
    width = max(filled_width(cells) for _, cells in (head[first : first + 1] if has_header else head[first:]))
    header = top[:width] if has_header else [f"V{k + 1}" for k in range(width)]
    body = head[first + 1 :] if has_header else head[first:]
    events = []
    if first:
        what = f"{counted(first, 'title row')} above the table did not count as data."
        events.append(note("prepare", "title_rows", what))
    if has_header and len(top) == width and _has_row_names(body, width):
        header, top, width = ["", *header], ["", *top], width + 1
        what = "Each row has one more cell than the header, so the first was taken for a row name, as R writes them."
        events.append(warning("prepare", "row_names", what))
    if request.names:
        if len(request.names) != width:
            raise InputError(f"{origin}: has {width} columns, but data.names lists {len(request.names)}.")
        header = list(request.names)
    try:
        positions = locate(header, request, origin)
    except InputError as error:
        if has_header or request.names:
            raise
        raise InputError(f"{error} The file seems to have no header: list its columns in data.names.") from None

    seen: dict[str, dict[str, int]] = {name: {} for name in positions}
    codes: dict[str, list[np.ndarray]] = {name: [] for name in positions}
    lines, n_rows, rest = [], 0, chain(body, rows)
    while batch := list(islice(rest, BATCH)):
        numbers, cells = zip(*batch, strict=True)
        if set(map(len, cells)) != {width}:
            _check_widths(batch, width, origin, unit)
        for name, k in positions.items():
            known = seen[name]
            codes[name].append(np.array([known.setdefault(row[k], len(known)) for row in cells], dtype=np.int32))
        lines.append(np.array(numbers))
        check_rows(n_rows := n_rows + len(batch), origin)
    if not lines:
        raise InputError(f"{origin}: has a header and no data.")
    columns = {name: raw_column(name, seen[name], np.concatenate(codes[name])) for name in positions}
    table = RawTable(
        origin,
        columns,
        np.concatenate(lines),
        unit,
        unread=tuple(name for k, name in enumerate(header) if name and k not in positions.values()),
        has_header=has_header,
        events=tuple(events),
    )
    if has_header and len(columns) > 1 and all(top[k] in columns[name].texts for name, k in positions.items()):
        name, k = next(iter(positions.items()))
        raise InputError(f"{table.place_of(columns[name], top[k])}: repeats the header. Remove that row.")
    return table


def _check_widths(batch: list[Row], width: int, origin: str, unit: str) -> None:
    for line, cells in batch:
        if len(cells) < width or "".join(cells[width:]).strip():
            raise InputError(
                f"{origin}, {unit} {line}: has {counted(max(filled_width(cells), min(len(cells), width)), 'cell')} "
                f"where the table has {width} columns. Remove any note or total row, give every missing value "
                "a cell, and quote text that contains the separator; data.delimiter sets the separator."
            )
