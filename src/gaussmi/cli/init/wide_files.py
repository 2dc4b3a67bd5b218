"""Ranking the candidates in a file that has one row for each subject: with its visits side by side, or with none."""

import re

import numpy as np

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import (
    ARM,
    COUNTER,
    ID,
    MOST_LEVELS,
    NONE,
    OUTCOME,
    PERSONAL,
    PLAIN_BASELINE,
    SITE,
    Choice,
    Given,
    Guess,
)
from gaussmi.cli.init.long_files import MOST
from gaussmi.cli.init.wide_columns import Series, names_a_time, relatives_of, series_of, times_of, without_time_mark
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.raw_table import name_key

ITEM = re.compile(r"(.*[^a-z])?(q|item|question)")
LEAST_PARTLY_SEEN = 0.1  # of the subjects. Visits are missed one by one, and a questionnaire's items all together


def row_ids(file: FileColumns) -> Choice:
    distinct = [name for name, count in file.counts.items() if count >= MOST * file.n_rows]
    named = [name for name in distinct if ID.search(name_key(name))]
    whole = [name for name in distinct if file.counts[name] == file.n_rows and not np.nansum(file.numbers(name) % 1)]
    best = named or [name for name in whole if name == next(iter(file.values))]
    # With a row for each subject, no number depends on which column names them.
    return Choice(tuple(dict.fromkeys([*best, NONE, *whole])), is_sure=True)


def _looks_like_items(stem: str, columns: Series) -> bool:
    is_padded = any(re.search(r"[^0-9.]0[0-9]{2,}$", name) for name in columns)
    return not names_a_time(stem, columns) and (is_padded or bool(ITEM.fullmatch(name_key(stem))))


def _is_plainly_over_time(file: FileColumns, stem: str, columns: Series) -> bool:
    n_seen = np.sum([~np.isnan(file.values[name]) for name in columns], axis=0)
    is_missed_singly = ((n_seen > 0) & (n_seen < len(columns))).mean() >= LEAST_PARTLY_SEEN
    return names_a_time(stem, columns) or (is_missed_singly and not _looks_like_items(stem, columns))


def _ranked_series(file: FileColumns) -> dict[str, Series]:
    """Return the series: those named as outcomes, then those with a baseline, then the longest."""
    usable = [name for name, count in file.counts.items() if count == 1 or file.can_be_modelled(name)]
    found = series_of(usable if file.table.has_header else ())
    stems = {stem: columns for stem, columns in found.items() if len(columns) > 1}

    def rank(stem: str) -> tuple[bool, bool, bool, int]:
        key = name_key(without_time_mark(stem))
        baseline = relatives_of(stem, file.values)[0]
        return bool(COUNTER.search(key)), not OUTCOME.search(key), baseline is None, -len(stems[stem])

    return {stem: stems[stem] for stem in sorted(stems, key=rank)}


def _single_outcomes(file: FileColumns, id_name: str | None) -> list[str]:
    def rank(name: str) -> tuple[bool, ...]:
        key = name_key(name)
        describes = any(form.search(key) for form in (PERSONAL, ARM, SITE, ID))
        return not OUTCOME.search(key), describes, file.counts[name] > MOST_LEVELS, file.is_full(name)

    return sorted((name for name in file.values if name != id_name and file.can_be_modelled(name)), key=rank)


def _series_named(wanted: str, series: dict[str, Series], file: FileColumns) -> str | None:
    """Return the series that an answer names by its stem, or None if it names one column."""
    if wanted in series:
        return wanted
    starting = [stem for stem in series if name_key(stem).startswith(name_key(wanted))]
    if not starting and not file.find(wanted):
        choices = suggestion(wanted, [*series, *file.values])
        raise InputError(f"--outcome: there is no column '{wanted}', and no numbered ones start so. {choices}")
    return min(starting, key=len, default=None)


def _lay_out_series(file: FileColumns, guess: Guess, stem: str, columns: Series, time: str | None) -> None:
    guess.columns, unit = times_of(columns)
    guess.baseline, relatives = relatives_of(stem, (name for name in file.values if name not in columns))
    guess.baseline = guess.baseline or next((c for c in file.values if PLAIN_BASELINE.fullmatch(name_key(c))), None)
    if unit is None:
        guess.doubts.append("Only some of the columns' times have a unit. Check them under data.columns.")
    if relatives:
        guess.doubts.append(f"{listing(relatives)} may be further visits. If so, add them to data.columns.")
    names = (without_time_mark(stem), "outcome", "outcome_")
    guess.outcome = next(name for name in names if name and name not in file.values)
    names_of_time = (time, unit, "visit", "time", "visit_")
    guess.time = next(name for name in names_of_time if name and name not in (*file.values, guess.outcome))


def wide_guess(file: FileColumns, ids: Choice, given: Given) -> Guess:
    guess = Guess({"id": ids}, ids.first)
    series = _ranked_series(file)
    singles = _single_outcomes(file, guess.id)
    time, wanted = given.get("time"), given.get("outcome")
    stem = _series_named(wanted, series, file) if wanted else next(iter(series), None)
    in_series = {name for own in series.values() for name in own}
    named_singles = [name for name in singles if name not in in_series and OUTCOME.search(name_key(name))]
    if stem and not wanted and named_singles and time in (None, NONE) and not names_a_time(stem, series[stem]):
        has_visits = _is_plainly_over_time(file, stem, series[stem])
        stem = stem if has_visits and time is None else None

    if stem is None:
        guess.choices["time"] = Choice((NONE,), is_sure=True)
        incomplete = [name for name in singles if file.counts[name] <= MOST_LEVELS and not file.is_full(name)]
        ranked = [str(file.find(wanted))] if wanted else singles
        is_sure = bool(wanted) or len(singles) == 1 or (incomplete == singles[:1] and bool(OUTCOME.search(singles[0])))
        guess.choices["outcome"] = Choice((*ranked[:3], *series, *ranked[3:]), is_sure and (bool(wanted) or not series))
        guess.variables = ranked[:1]
        return guess

    columns = series[stem]
    shown = {name: f"the columns {listing(own, 3)}" for name, own in series.items()}
    if time:
        guess.choices["time"] = Choice((NONE if name_key(time) == NONE else time,), is_sure=True)
    else:
        unit = times_of(columns)[1] or "visit"
        meanings = {unit: f"{shown[stem]} are visits", NONE: "they are items, or separate variables"}
        order = (NONE, unit) if _looks_like_items(stem, columns) else (unit, NONE)
        guess.choices["time"] = Choice(order, _is_plainly_over_time(file, stem, columns), meanings)
    rivals = [name for name in series if not COUNTER.search(name_key(name))]
    ranked = [stem] if wanted else [*series, *(name for name in singles if name not in in_series)]
    is_the_one = (bool(wanted) or (rivals == [stem] and not named_singles)) and guess.choices["time"].is_sure
    guess.choices["outcome"] = Choice(tuple(ranked), is_the_one, shown)
    if guess.choices["time"].first:
        _lay_out_series(file, guess, stem, columns, guess.choices["time"].first)
    else:
        guess.variables = list(columns)
    return guess
