"""Which visit each row belongs to."""

import re
from datetime import datetime

import numpy as np

from gaussmi import limits
from gaussmi.arrays import Floats, Ints
from gaussmi.dataset import POINT_NUMBER, Column, label_key
from gaussmi.errors import InputError, listing, suggestion
from gaussmi.preparation.cells import Cells, natural_key, numbered
from gaussmi.reading.table import RawColumn

BEGINNINGS = ("screening", "baseline")


def time_column(name: str, labels: tuple[str, ...]) -> Column:
    """Return the visits as a column, numeric if every label is a number."""
    if not 1 <= len(labels) <= limits.VISITS:
        raise InputError(
            f"data.time: '{name}' has {len(labels):,} distinct values ({listing(labels, 4)}); the limit is "
            f"{limits.VISITS} visits. If they are actual days or dates, map them to visits with data.windows."
        )
    numbers = tuple(map(float, labels)) if all(POINT_NUMBER.fullmatch(label) for label in labels) else ()
    return Column(name, "time", "ordinal", np.arange(len(labels), dtype=float)[None], labels, numbers)


def _evident_order(name: str, labels: list[str]) -> list[str]:
    """Order labels that differ only in a number, after any 'screening' and 'baseline'."""
    first = [label for word in BEGINNINGS for label in labels if label.casefold() == word]
    rest = [label for label in labels if label not in first]
    if len({re.sub(r"[0-9]+(\.[0-9]+)?", "#", label_key(label), count=1) for label in rest}) > 1:
        raise InputError(
            f"data.time: the order of the visits in '{name}' is not evident ({listing(labels)}). List them, "
            "earliest first, in data.visits; or map dates to visits with data.windows."
        )
    return first + sorted(rest, key=natural_key)


def planned_visits(cells: Cells, column: RawColumn) -> tuple[Column, Ints]:
    """Return the visits, and each row's visit or -1 if data.visits leaves it out."""
    parsed = cells.parse(column)
    positions, labels = (parsed.values, parsed.labels) if parsed.labels else numbered(parsed.values)[:2]
    keys = [label_key(label) for label in labels]
    if cells.data.visits:
        chosen = cells.data.visits
        for visit in chosen:
            if label_key(visit) not in keys:
                raise InputError(f"data.visits: '{column.name}' never holds '{visit}'. {suggestion(visit, labels)}")
    else:
        chosen = list(dict(zip(keys, labels, strict=True)).values())
        if not parsed.has_order and len(chosen) <= limits.VISITS:
            chosen = list(cells.data.columns.values()) if cells.data.columns else _evident_order(column.name, chosen)
    index = {label_key(label): k for k, label in enumerate(chosen)}
    if len(index) < len(chosen):
        raise InputError("data.visits: two entries name the same visit.")
    visits = time_column(column.name, tuple(chosen))
    return visits, np.array([index.get(key, -1) for key in keys])[positions.astype(int)]


def _days(cells: Cells, column: RawColumn) -> tuple[Floats, bool]:
    """Return each row's day number, and whether the column holds dates."""
    missing, form = cells.is_missing(column), cells.data.date_format
    days = cells.numbers(column, missing)
    if not form and not np.isnan(days[~missing]).any():
        return days[column.codes], False
    for k in np.flatnonzero(~missing):
        text = column.texts[k]
        try:
            days[k] = (datetime.strptime(text, form) if form else datetime.fromisoformat(text)).toordinal()
        except (ValueError, re.error):
            raise InputError(
                f"{cells.table.place_of(column, text)}: '{text[:60]}' in '{column.name}' is not a date written as "
                f"{form or '2024-03-31'}. Set data.date_format, such as '%d/%m/%Y' or '%m/%d/%Y'."
            ) from None
    return days[column.codes], True


def windowed_visits(cells: Cells, column: RawColumn, subject: Ints) -> tuple[Column, Ints, Floats]:
    """Return the visits, each row's visit or -1 if it is in no window, and each row's day."""
    data = cells.data
    days, are_dates = _days(cells, column)
    if data.origin or are_dates:
        origins, same_kind = _days(cells, cells.table.columns[data.origin]) if data.origin else (days, are_dates)
        start = np.full(subject.max() + 1, np.nan)
        np.fmin.at(start, subject, origins)
        if same_kind != are_dates or np.isnan(start[subject]).any():
            raise InputError(
                f"data.origin: '{data.origin}' must hold, for every subject, a value like those of the time."
            )
        days = days - start[subject]
    windows = sorted((data.windows or {}).items(), key=lambda item: item[1])
    windows = [item for item in windows if not data.visits or item[0] in data.visits]
    visit = np.full(len(days), -1)
    for k, (_, (first, last)) in enumerate(windows):
        visit[(days >= first) & (days <= last)] = k
    return time_column(column.name, tuple(label for label, _ in windows)), visit, days
