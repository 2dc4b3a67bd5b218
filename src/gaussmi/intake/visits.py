"""Which visit each row belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import POINT_NUMBER, Column, label_key
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.cells import Cells, natural_key, numbered
from gaussmi.intake.raw_table import RawColumn

BEGINNINGS = ("screening", "baseline")

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
UNIT = "days?|d|weeks?|wks?|w|months?|mo|m|years?|yrs?|y"
DURATION = re.compile(rf"({UNIT})[ _.-]?(\d+(?:\.\d+)?)|(\d+(?:\.\d+)?)[ _-]?({UNIT})", re.IGNORECASE)


def duration_of(label: str) -> tuple[float, str] | None:
    """Return the number and the unit of a label such as 'Week 4' or '3 months'."""
    if not (found := DURATION.fullmatch(label.strip())) or "-" in label.partition(found[2] or " ")[0]:
        return None
    unit = next(unit for unit in DAYS_IN if unit[0] == (found[1] or found[4])[0].casefold())
    return float(found[2] or found[3]), unit


def time_column(name: str, labels: tuple[str, ...]) -> Column:
    """Return the visits as a column, numeric if every label is a number."""
    if not 1 <= len(labels) <= limits.VISITS:
        raise InputError(
            f"data.time: '{name}' has {len(labels):,} distinct values ({listing(labels, 4)}); the limit is "
            f"{limits.VISITS} visits. If they are actual days or dates, map them to visits with data.windows."
        )
    numbers = tuple(map(float, labels)) if all(POINT_NUMBER.fullmatch(label) for label in labels) else ()
    return Column(name, "time", "ordinal", np.arange(len(labels), dtype=float)[None], labels, numbers)


def evident_order(labels: list[str]) -> list[str] | None:
    """Order durations, or labels that differ only in an unsigned number, after any 'screening' and 'baseline'."""
    first = [label for word in BEGINNINGS for label in labels if label.casefold() == word]
    rest = [label for label in labels if label not in first]
    days = {label: own[0] * DAYS_IN[own[1]] for label in rest if (own := duration_of(label))}
    if len(set(days.values())) == len(rest):
        return first + sorted(rest, key=days.__getitem__)
    forms = {re.sub(r"[0-9]+(\.[0-9]+)?", "#", label_key(label), count=1) for label in rest}
    if len(labels) > 1 and (len(forms) > 1 or any("#" not in form or "-#" in form for form in forms)):
        return None
    return first + sorted(rest, key=natural_key)


@dataclass(frozen=True)
class Days:
    """The actual time of each row, in a file with windows."""

    since_origin: Floats
    origin: Floats  # of the row's subject, in the file's own days; 0 if there is none
    are_dates: bool

    def take(self, rows: Bools) -> "Days":
        return Days(self.since_origin[rows], self.origin[rows], self.are_dates)


@dataclass(frozen=True)
class Placement:
    """Where each row falls among the kept visits."""

    time: Column
    visit: Ints  # or -1
    upcoming: Ints  # the first visit after a row that has none, or -1 if that is unknown
    days: Days | None = None


def _labels_in_order(cells: Cells, column: RawColumn) -> tuple[Floats, Sequence[str], bool]:
    """Return each row's position among the time's values, those values, and whether they are in order."""
    parsed, wanted = cells.parse(column), {label_key(visit) for visit in cells.data.kept_visits}
    if cells.data.columns and parsed.labels:
        return column.codes, column.texts, True
    if parsed.labels:
        order = None if parsed.has_order else evident_order(list({label_key(t): t for t in parsed.labels}.values()))
        if not order:
            return parsed.values, parsed.labels, parsed.has_order
        keys = [label_key(label) for label in order]
        return (
            np.array([keys.index(label_key(label)) for label in parsed.labels])[parsed.values.astype(int)],
            order,
            True,
        )
    positions, codes, _ = numbered(parsed.values)
    named = [column.value_labels.get(code, code) for code in codes]
    is_contradicted = bool(column.value_labels) and evident_order(named) not in (None, named)
    if is_contradicted or not wanted <= set(codes):
        return positions, named, not is_contradicted
    return positions, codes, True


def _mapped_visits(cells: Cells, column: RawColumn) -> Placement:
    visits, visit_of = cells.data.kept_visits, np.full(len(column.texts), -1)
    cells.check_condition(column, list(cells.data.visit_of), "data.visits")
    for label, visit in cells.data.visit_of.items():
        visit_of[cells.among(column, [label])] = visits.index(visit)
    visit_of = visit_of[column.codes]
    return Placement(time_column(column.name, tuple(visits)), visit_of, np.where(visit_of < 0, -1, visit_of + 1))


def _all_but_the_left_out(cells: Cells, column: RawColumn) -> tuple[list[str], bool]:
    """Return the visits that the file has, and whether their order is evident."""
    left_out = cells.data.left_out_visits
    cells.check_condition(column, left_out, "data.visits")
    is_kept = ~cells.among(column, left_out)[column.codes]
    if not is_kept.any():
        raise InputError("data.visits: leaves out every visit.")
    _, labels, has_order = _labels_in_order(cells, column.take(is_kept) if left_out else column)
    return list({label_key(label): label for label in labels}.values()), has_order


def planned_visits(cells: Cells, column: RawColumn) -> Placement:
    """Place rows whose time is the visit itself."""
    if cells.data.visit_of:
        return _mapped_visits(cells, column)
    positions, labels, has_order = _labels_in_order(cells, column)
    keys = [label_key(label) for label in labels]
    listed = cells.data.kept_visits
    chosen, is_in_order = (listed, True) if listed else _all_but_the_left_out(cells, column)
    if not is_in_order and len(chosen) <= limits.VISITS:
        raise InputError(
            f"data.time: the order of the visits in '{column.name}' is not evident ({listing(chosen)}). List them, "
            "earliest first, in data.visits; or map dates to visits with data.windows."
        )
    for visit in cells.data.kept_visits:
        if label_key(visit) not in keys:
            raise InputError(f"data.visits: '{column.name}' never holds '{visit}'. {suggestion(visit, labels)}")
    time, index = time_column(column.name, tuple(chosen)), {label_key(label): k for k, label in enumerate(chosen)}
    if len(index) < len(chosen):
        raise InputError("data.visits: two entries name the same visit.")
    visit_of = np.array([index.get(key, -1) for key in keys])
    upcoming = np.cumsum(visit_of >= 0) if has_order else np.where(visit_of < 0, -1, visit_of + 1)
    return Placement(time, visit_of[positions.astype(int)], upcoming[positions.astype(int)])


def day_number(text: str, form: str | None) -> int | None:
    """Return a date's day number, or None if it is not a date."""
    is_stored_date = re.match(r"\d{4}-\d\d-\d\d", text) and not (form or "").startswith("%Y-")
    try:
        return (
            datetime.strptime(text, form) if form and not is_stored_date else datetime.fromisoformat(text)
        ).toordinal()
    except (ValueError, re.error):
        return None


def days_of(cells: Cells, column: RawColumn) -> tuple[Floats, bool]:
    """Return each row's day number, and whether the column holds dates."""
    missing, form = cells.is_missing(column), cells.data.date_format
    days = cells.numbers(column, missing)
    if not form and not np.isnan(days[~missing]).any():
        return days[column.codes], False
    for k in np.flatnonzero(~missing):
        text = column.texts[k]
        if (number := day_number(text, form)) is None:
            raise InputError(
                f"{cells.table.place_of(column, text)}: '{text[:60]}' in '{column.name}' is not a date written as "
                f"{form or '2024-03-31'}. Set data.date_format, such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
        days[k] = number
    return days[column.codes], True


def target_day(label: str, window: Sequence[float]) -> float:
    """Return a window's third number; else its visit as days, or as weeks, if that is inside; else its middle."""
    number = float(label) if POINT_NUMBER.fullmatch(label) else np.nan
    inside = (day for day in (*window[2:], number, 7 * number) if window[0] <= day <= window[1])
    return next(inside, (window[0] + window[1]) / 2)


def windowed_visits(cells: Cells, column: RawColumn, subject: Ints) -> Placement:
    """Place rows whose time is an actual day or date."""
    data = cells.data
    days, are_dates = days_of(cells, column)
    origin = np.zeros(len(days))
    if data.origin or are_dates:
        origins, same_kind = days_of(cells, cells.table.columns[data.origin]) if data.origin else (days, are_dates)
        start = np.full(subject.max() + 1, np.nan)
        np.fmin.at(start, subject, origins)
        if same_kind != are_dates or np.isnan(start[subject]).any():
            raise InputError(
                f"data.origin: '{data.origin}' must hold, for every subject, a value like those of the time."
            )
        origin = start[subject]
        days = days - origin
    windows = sorted((data.windows or {}).items(), key=lambda item: item[1])
    for label in (label for label in data.left_out_visits if label not in dict(windows)):
        raise InputError(f"data.visits: data.windows has no visit '{label}'. {suggestion(label, dict(windows))}")
    kept = set(data.kept_visits or dict(windows)) - set(data.left_out_visits)
    windows = [item for item in windows if item[0] in kept]
    visit = np.full(len(days), -1)
    for k, (_, (first, last, *_)) in enumerate(windows):
        visit[(days >= first) & (days <= last)] = k
    if (visit < 0).all():
        raise InputError(
            f"data.windows: no row falls in any, since the days in '{column.name}' run from {days.min():g} to "
            f"{days.max():g}. If those are dates, set data.date_format, such as '%Y%m%d'."
        )
    upcoming = np.searchsorted([first for _, (first, *_) in windows], days, side="right")
    return Placement(
        time_column(column.name, tuple(label for label, _ in windows)),
        visit,
        upcoming,
        Days(days, origin, are_dates),
    )
