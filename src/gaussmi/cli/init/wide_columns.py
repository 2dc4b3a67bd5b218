"""Finding a wide file's series of columns, such as pain_day7, pain_week4 and pain_month6."""

import re
from collections import defaultdict
from collections.abc import Iterable

from gaussmi.intake.visits import DAYS_IN, UNIT, duration_of

NUMBERED = re.compile(
    rf"(.*?)(?:[ _.-]((?:{UNIT})[ _.]?\d+(?:\.\d+)?)|[ _.-]*(\d+(?:\.\d+)?)([ _]?(?:{UNIT}))?)", re.IGNORECASE
)
FIRST = re.compile(r"[ _.-]*(bl|base|baseline|pre|screen(ing)?)", re.IGNORECASE)


def series_of(names: Iterable[str]) -> dict[str, dict[str, tuple[float, str]]]:
    """Return each stem's columns, with their numbers and their units, which may be empty."""
    stems = defaultdict[str, dict[str, tuple[float, str]]](dict)
    for name in names:
        if found := NUMBERED.fullmatch(name):
            stems[found[1]][name] = duration_of(found[2] or found[3] + (found[4] or "")) or (float(found[3] or 0), "")
    return stems


def times_of(columns: dict[str, tuple[float, str]]) -> tuple[dict[str, str], str | None]:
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
    root = re.split(r"[ _.-]", stem)[0].casefold()
    alike = [name for name in names if root and re.match(rf"{re.escape(root)}[ _.-]", name.casefold())]
    baseline = next((name for name in alike if FIRST.fullmatch(name[len(root) :])), None)
    return baseline, [name for name in alike if name != baseline]
