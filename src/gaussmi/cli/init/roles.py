"""A table's layout and its columns' roles, from the answers so far and otherwise from names and structure."""

from dataclasses import replace

import numpy as np

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import MOST_LEVELS, NONE, Choice, Given, Guess
from gaussmi.cli.init.long_files import long_guess, repeating_ids
from gaussmi.cli.init.subject_columns import describe_subjects
from gaussmi.cli.init.wide_files import row_ids, wide_guess
from gaussmi.core.dataset import POINT_NUMBER
from gaussmi.core.errors import listing
from gaussmi.intake.cells import natural_key
from gaussmi.intake.suspect_codes import WORDS


def _ids(file: FileColumns, given: Given) -> Choice:
    if named := file.answer(given, "id"):
        return Choice((named,), is_sure=True)
    repeating = repeating_ids(file)
    of_rows = row_ids(file)
    if not repeating.candidates:
        return of_rows
    return replace(repeating, candidates=tuple(dict.fromkeys([*repeating.candidates, *of_rows.candidates])))


def _read_the_outcome(file: FileColumns, guess: Guess) -> None:
    """Note its levels if their order is a guess, whether it is a score, and the codes that look like missing values."""
    own = list(guess.columns) or ([guess.outcome] if guess.outcome else guess.variables)
    used = [*filter(None, [guess.arm, guess.baseline]), *guess.variables, *guess.design.values()]
    guess.missing = {name: file.missing[name] for name in used if name in file.missing}
    if not own or len(guess.variables) > 1:
        return
    parsed = [file.cells.parse(file.table.columns[name]) for name in own]
    if not all(one.has_order for one in parsed):
        guess.levels = sorted({label for one in parsed for label in one.labels}, key=natural_key)
    guess.is_score = not parsed[0].labels and max(file.counts[name] for name in own) > MOST_LEVELS
    suspect = {code for name in own for code in file.missing.get(name, ())}
    ordinary = {
        text for name in own for text in file.table.columns[name].texts if text not in file.missing.get(name, ())
    }
    if guess.outcome and (codes := sorted(suspect - ordinary if guess.is_score else suspect)):
        guess.missing[guess.outcome] = codes
        if words := [code for code in codes if not POINT_NUMBER.fullmatch(code) and code.casefold() not in WORDS]:
            guess.doubts.append(
                f"{listing(words)} in the outcome is drafted as missing. If it is a death or a value, use "
                "data.terminal or data.recode instead."
            )


def guess_by_structure(file: FileColumns, given: Given) -> Guess:
    ids = _ids(file, given)
    has_named_time = given.get("time") not in (None, NONE) and file.find(str(given["time"]))
    if (
        ids.first
        and file.counts[ids.first] < file.n_rows
        and (has_named_time or ids.first not in row_ids(file).candidates)
    ):
        guess, subject = long_guess(file, ids, given)
    else:
        guess, subject = wide_guess(file, ids, given), np.arange(file.n_rows)
    describe_subjects(file, guess, subject, file.answer(given, "arm"))
    _read_the_outcome(file, guess)
    return guess
