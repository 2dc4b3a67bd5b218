"""Ranking the candidates for the id, the time and the outcome of a file that has a row for each visit."""

from itertools import product

import numpy as np

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import (
    ARM,
    BASELINE,
    CHANGE,
    COUNTER,
    DEATH,
    ID,
    MOST_LEVELS,
    NONE,
    OUTCOME,
    PLAIN_ARM,
    PLAIN_BASELINE,
    PLAIN_OUTCOME,
    SITE,
    TIME,
    Choice,
    Given,
    Guess,
)
from gaussmi.cli.init.wide_columns import series_of
from gaussmi.core import limits
from gaussmi.core.arrays import Ints
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import name_key
from gaussmi.intake.visits import evident_order

NEARLY_ALL = 0.99  # of the rows; a duplicate or two is for the reader to point out, by line
MOST = 0.8  # of the rows. With fewer distinct values than this, a column repeats
LEAST_FILL = 0.25  # of the grid of subjects and visits, for two columns with no telling names to be those
IDS_TRIED = 5
ALPHABETICAL = "The visits are in alphabetical order. Put data.visits in the order of time."


def _is_dated(name: str) -> bool:
    return bool(TIME.search(name_key(name))) or "date" in name_key(name)


def _in_series(file: FileColumns) -> set[str]:
    """Return the columns that are many of a kind, as a wide file's visits are."""
    series = series_of(file.values if file.table.has_header else ())
    return {name for own in series.values() if len(own) > 3 for name in own}


def _times_for(file: FileColumns, id_name: str) -> list[str]:
    """Return the columns that tell one subject's rows apart: those with telling names, then those with few values."""
    n_ids = file.counts[id_name]
    in_series = _in_series(file)
    times = [
        name
        for name, count in file.counts.items()
        if name not in (id_name, *in_series)
        and file.is_full(name)
        and 2 <= count <= min(limits.VISITS, file.n_rows // 3)
        and file.n_rows >= LEAST_FILL * n_ids * count
        and file.n_together(id_name, name) >= NEARLY_ALL * file.n_rows > 1.2 * n_ids
    ]
    return sorted(times, key=lambda name: (not TIME.search(name_key(name)), file.counts[name]))


def repeating_ids(file: FileColumns) -> Choice:
    """Return the columns that could be a long file's id. An id that repeats means a long file, however untidy."""
    in_series = _in_series(file)
    repeating = [
        name
        for name, count in file.counts.items()
        if 1 < count < file.n_rows and name not in in_series and not TIME.search(name_key(name))
    ]
    repeating.sort(key=lambda name: (not ID.search(name_key(name)), -file.counts[name]))
    named = [name for name in repeating if ID.search(name_key(name)) and file.counts[name] < MOST * file.n_rows]
    tried = [name for name in repeating if file.is_full(name) and file.counts[name] >= file.n_rows / limits.VISITS]
    fitting = [name for name in tried[:IDS_TRIED] if _times_for(file, name)]
    has_row_ids = any(ID.search(name_key(name)) and count == file.n_rows for name, count in file.counts.items())
    best = [name for name in fitting if ID.search(name_key(name))] or fitting or ([] if has_row_ids else named)
    if not best:
        return Choice(())
    is_sure = file.are_one(best) and bool(ID.search(name_key(best[0])) or not has_row_ids)
    return Choice(tuple(dict.fromkeys([*best, *fitting, *named, *tried[:IDS_TRIED]])), is_sure)


def _time(file: FileColumns, id_name: str) -> Choice:
    subject = file.together(id_name)
    fitting = _times_for(file, id_name)
    varying = [name for name in file.values if file.of_subjects(name, subject) is None]
    dated = [name for name in varying if _is_dated(name)]
    best = [name for name in fitting if TIME.search(name_key(name))] or dated or fitting
    rest = sorted(varying, key=lambda name: -file.n_together(id_name, name))
    is_sure = bool(best) and file.are_one(best) and (_is_dated(best[0]) or not file.table.has_header)
    return Choice((*dict.fromkeys([*best, *fitting, *dated, *rest]), NONE), is_sure)


def _id_within(file: FileColumns, guess: Guess, id_name: str, time: str) -> str | None:
    """Return the column that tells apart the rows of one id and time: a site that numbers its own, or an eye."""
    if file.n_together(id_name, time) >= NEARLY_ALL * file.n_rows:
        return None
    few = [name for name, count in file.counts.items() if SITE.search(name_key(name)) or count <= MOST_LEVELS]
    for name in sorted(few, key=lambda name: not SITE.search(name_key(name))):
        if file.is_full(name) and file.n_together(name, id_name, time) >= NEARLY_ALL * file.n_rows:
            if file.n_together(name, id_name) > MOST * file.n_rows:  # it would leave nobody several visits
                continue
            if not SITE.search(name_key(name)):
                guess.doubts.append(
                    f"Each {id_name} has a row for each {name}. If those are parts of one subject, such as eyes, add "
                    f"`cluster: {id_name}`. If they are different measurements, see data.rows and data.spread."
                )
            return name
    return None


def _counts_up(file: FileColumns, name: str, subject: Ints) -> bool:
    """Return whether a column rises at nearly every row of a subject, as days and record numbers do."""
    order = np.argsort(subject, kind="stable")
    steps = np.diff(file.numbers(name)[order])[np.diff(subject[order]) == 0]
    return bool(len(steps) and (steps > 0).mean() > 0.9)


def _score_and_baseline(file: FileColumns, candidates: list[str], fixed: list[str]) -> tuple[str, str] | None:
    """Return a score and its baseline, if the file also has their difference."""
    for change in (name for name in candidates if CHANGE.search(name_key(name))):
        for base, score in product((name for name in fixed if BASELINE.search(name_key(name))), candidates):
            rest = file.numbers(score) - file.numbers(base) - file.numbers(change)
            if np.fmax.reduce(np.abs(rest)) < 1e-6:
                return score, base
    return None


def _baseline_of(outcome: str, fixed: list[str]) -> str | None:
    """Return a column that is named as a baseline alone, or as this outcome's."""
    for name, key in ((name, name_key(name)) for name in fixed):
        is_own = len(outcome) > 2 and name_key(outcome) in key and BASELINE.search(key)
        if is_own or PLAIN_BASELINE.fullmatch(key):
            return name
    return None


def _outcome(file: FileColumns, guess: Guess, subject: Ints, named: str | None) -> Choice:
    time = str(guess.time)
    fixed = [name for name in file.values if file.of_subjects(name, subject) is not None]
    varying = [name for name in file.values if name not in (*fixed, time) and file.can_be_modelled(name)]
    # A function of the visit and one subject-level column, such as age or group x time, is no outcome.
    cells = [file.together(time, name) for name in (time, *fixed) if file.counts[name] <= MOST_LEVELS or name == time]
    plausible = [
        name
        for name in varying
        if not (COUNTER.search(name_key(name)) or TIME.search(name_key(name)) or PLAIN_ARM.fullmatch(name_key(name)))
        and not _counts_up(file, name, subject)
        and (file.n_rows < 50 or all(constant_within(file.values[name], c, c.max() + 1) is None for c in cells))
    ]

    def rank(name: str) -> tuple[bool, ...]:
        key = name_key(name)
        is_something_else = bool(ARM.search(key) or DEATH.search(key) or CHANGE.search(key)) or key == "event"
        return not PLAIN_OUTCOME.fullmatch(key), not OUTCOME.search(key), is_something_else, file.is_full(name)

    plausible.sort(key=rank)
    score, base = _score_and_baseline(file, plausible, fixed) or (None, None)
    plain = [name for name in plausible if PLAIN_OUTCOME.fullmatch(name_key(name))]
    ranked = tuple(dict.fromkeys(filter(None, [named, score, *plausible, *varying])))
    if ranked:
        guess.baseline = base if ranked[0] == score else _baseline_of(ranked[0], fixed)
    return Choice(ranked, bool(named or score) or len(plain or plausible) == 1)


def _order_visits(file: FileColumns, guess: Guess, subject: Ints) -> None:
    """Put labels that have no evident order in that of the rows, which are usually in order within a subject."""
    column = file.table.columns[str(guess.time)]
    parsed = file.cells.parse(column)
    if parsed.has_order or evident_order(list(parsed.labels)) or len(parsed.labels) > limits.VISITS:
        return
    counts = np.bincount(subject)
    within = np.argsort(np.argsort(subject, kind="stable")) - (np.cumsum(counts) - counts)[subject]
    order = np.argsort(np.bincount(column.codes, within) / np.bincount(column.codes), kind="stable")
    guess.visits = [column.texts[k] for k in order if column.texts[k]]
    if guess.visits == sorted(guess.visits) and len(guess.visits) > 2:
        guess.doubts.append(ALPHABETICAL)


def long_guess(file: FileColumns, ids: Choice, given: Given) -> tuple[Guess, Ints]:
    """Return the guess for a file whose id repeats, and each row's subject."""
    id_name = str(ids.first)
    named_time = file.answer(given, "time")
    times = Choice((named_time,), is_sure=True) if named_time else _time(file, id_name)
    guess = Guess({"id": ids, "time": times}, id_name, time=times.first)
    if not guess.time:
        guess.choices["outcome"] = Choice(())
        guess.doubts.append(f"'{id_name}' repeats, so its rows need a time. If it is a cluster, answer --id {NONE}.")
        return guess, file.together(id_name)
    guess.id_within = _id_within(file, guess, id_name, guess.time)
    subject = file.together(*filter(None, (guess.id_within, id_name)))
    guess.choices["outcome"] = _outcome(file, guess, subject, file.answer(given, "outcome"))
    guess.outcome = guess.choices["outcome"].first
    _order_visits(file, guess, subject)
    guess.labels |= {f"{guess.time}={code}": text for code, text in file.table.columns[guess.time].value_labels.items()}
    return guess, subject
