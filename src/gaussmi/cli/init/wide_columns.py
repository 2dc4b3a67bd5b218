"""Finding a wide file's series of columns, such as pain_day7 and pain_week4, or V3.pain and V5.pain."""

import re
from collections import defaultdict
from collections.abc import Iterable

from gaussmi.intake.visits import DAYS_IN, UNIT, duration_of

Series = dict[str, tuple[float, str]]  # each column's number, and its unit, which may be empty
MARK = r"t|v|w|time|visit|vis|wave|occasion|period"  # says that a number is a time, but in no unit
NUMBER_LAST = re.compile(
    rf"(.*?)(?:[ _.-]((?:{UNIT})[ _.]?\d+(?:\.\d+)?)|[ _.-]*(\d+(?:\.\d+)?)([ _]?(?:{UNIT}))?)", re.IGNORECASE
)
NUMBER_FIRST = re.compile(rf"((?:{UNIT}|{MARK})[ _.]?(\d+))[ _.-]+(.+)", re.IGNORECASE)
MARKED_STEM = re.compile(rf"(?:(.*?)[ _.-]+)?(?:{MARK})", re.IGNORECASE)
FIRST = r"bl|base|baseline|pre|screen(?:ing)?"


def series_of(names: Iterable[str]) -> dict[str, Series]:
    """Return each stem's columns."""
    stems = defaultdict[str, Series](dict)
    for name in names:
        if found := NUMBER_FIRST.fullmatch(name):
            stems[found[3]][name] = duration_of(found[1]) or (float(found[2]), "")
        elif found := NUMBER_LAST.fullmatch(name):
            stems[found[1]][name] = duration_of(found[2] or found[3] + (found[4] or "")) or (float(found[3] or 0), "")
    return stems


def without_time_mark(stem: str) -> str:
    """Return Y for the stem of Y.t1 and Y.t2."""
    return found[1] if (found := MARKED_STEM.fullmatch(stem)) and found[1] else stem


def names_a_time(stem: str, columns: Series) -> bool:
    """Return whether the names say that their numbers are times."""
    has_unit = any(unit for _, unit in columns.values()) or bool(re.fullmatch(UNIT, stem, re.IGNORECASE))
    return has_unit or bool(MARKED_STEM.fullmatch(stem)) or all(map(NUMBER_FIRST.fullmatch, columns))


def times_of(columns: Series) -> tuple[dict[str, str], str | None]:
    """Return the columns in order with their times, and the unit of those: the smallest, or None if it is in doubt."""
    units = {unit for number, unit in columns.values() if number}
    if "" in units:
        times, unit = {name: number for name, (number, _) in columns.items()}, None if len(units) > 1 else ""
    else:
        unit = min(units, key=DAYS_IN.__getitem__, default="")
        ratios = {own: DAYS_IN.get(own, 1) / DAYS_IN.get(unit, 1) for _, own in columns.values()}
        times = {
            name: number if own == unit else round(number * ratios[own]) for name, (number, own) in columns.items()
        }
    return {name: f"{times[name]:g}" for name in sorted(times, key=times.__getitem__)}, unit


def relatives_of(stem: str, names: Iterable[str]) -> tuple[str | None, list[str]]:
    """Return the series' baseline column, and any others that may measure the same thing."""
    root = re.escape(without_time_mark(stem))
    if not root:
        return None, []
    first = re.compile(rf"{root}[ _.-]+(?:{FIRST})|(?:{FIRST})[ _.-]+{root}", re.IGNORECASE)
    alike = [name for name in names if first.fullmatch(name) or re.match(rf"{root}[ _.-]", name, re.IGNORECASE)]
    baseline = next(filter(first.fullmatch, alike), None)
    return baseline, [name for name in alike if name != baseline]
