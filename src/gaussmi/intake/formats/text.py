"""Delimited and whitespace-separated text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from gaussmi.core.encoding import decode
from gaussmi.core.errors import InputError
from gaussmi.core.events import warning
from gaussmi.intake.formats.cell_rows import HEAD, Row, matches, table_from_rows
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import RawTable

DELIMITERS = ("\t", ";", ",", "|", "whitespace")
LINE = re.compile(r"[^\r\n]*(?:\r\r?\n|\r|\n)|[^\r\n]+")


def _rows(text: str, delimiter: str, origin: str) -> Iterator[Row]:
    lines = (match[0] for match in LINE.finditer(text))
    if delimiter == "whitespace":
        lines, delimiter = (line.replace("\t", " ").strip() for line in lines), " "
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the lines after it, and with them whole records.
            if reader.line_num > start and any(cell.count(delimiter) >= max(2 * len(cells) - 3, 1) for cell in cells):
                raise csv.Error("a quote is not closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, line {start}: cannot be split into cells ({error}). Check its quotes.") from None


def _delimiter(text: str, request: Request) -> str:
    """Choose the separator that yields the wanted names, or else the most regular table."""

    def merit(delimiter: str) -> tuple[int, float]:
        try:
            head = [cells for _, cells in islice(_rows(text, delimiter, ""), HEAD) if "".join(cells).strip()]
        except InputError:
            head = [line.split(delimiter) for line in text[:20_000].splitlines()[:HEAD]]
        if not head:
            return 0, 0
        width, count = Counter(map(len, head)).most_common(1)[0]
        named = max(matches(cells, request.wanted or ()) for cells in head)
        return named, round(count / len(head), 1) if width > 1 else 0.05

    return max(DELIMITERS, key=merit)


def read_text(raw: bytes, request: Request, origin: str) -> RawTable:
    text, guessed = decode(raw, origin, request.encoding, [*(request.wanted or ()), *request.words])
    delimiter = "\t" if request.delimiter == "tab" else request.delimiter or _delimiter(text, request)
    table = table_from_rows(_rows(text, delimiter, origin), request, origin, "line")
    events = table.events
    if guessed and not all(value.isascii() for column in table.columns.values() for value in column.texts):
        what = f"The file is not UTF-8 and was read as {guessed}. If labels look wrong, set data.encoding."
        events = (*events, warning("prepare", "encoding_guessed", what))
    return replace(table, delimiter=delimiter, events=events)
