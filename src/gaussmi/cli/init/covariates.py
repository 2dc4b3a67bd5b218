"""Guessing what the columns that describe a subject are: covariates, the arm, sites, and a survey's design."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from gaussmi.cli.init.guess import ARM, ID, MOST_LEVELS, SAMPLING, SITE, STRATUM, UNIT, UNORDERED, WEIGHT, Guess
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError, listing
from gaussmi.intake.cells import Cells
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import RawTable, name_key

MOST_COVARIATES = 8
SUBJECTS_PER_SITE = 10
SLIPS = 0.15  # the share of subjects whose answer may differ between visits, in a column that should not


class FileColumns(Protocol):
    """What is known of a file's columns, by name."""

    table: RawTable

    @property
    def cells(self) -> Cells: ...
    @property
    def values(self) -> Mapping[str, Floats]: ...
    @property
    def counts(self) -> Mapping[str, int]: ...
    def is_text(self, name: str) -> bool: ...
    def numbers(self, name: str) -> Floats: ...


def _subject_level(guesser: FileColumns, guess: Guess, subject: Ints, taken: set[str | None]) -> dict[str, Floats]:
    n, found = subject.max() + 1, {}
    for name, values in guesser.values.items():
        if name in taken or guesser.counts[name] < 2:
            continue
        if (own := constant_within(values, subject, n)) is None and guesser.is_text(name):
            own, top = np.full((2, n), np.nan)
            np.fmin.at(own, subject, values)
            np.fmax.at(top, subject, values)
            if (own < top).mean() > SLIPS:
                continue
            guess.at_baseline.append(name)
        if own is not None and np.isnan(own).mean() <= 0.5:
            found[name] = own
    return found


def _design(guesser: FileColumns, guess: Guess, columns: dict[str, Floats]) -> set[str]:
    """Fill in the survey design, and return every column that looks like part of one."""
    strata, units = ([name for name in columns if form.search(name_key(name))] for form in (STRATUM, UNIT))
    weights = []
    for name in (name for name in columns if WEIGHT.search(name_key(name)) and not guesser.is_text(name)):
        numbers = guesser.numbers(name)
        is_bodily = 2 < np.nanmedian(numbers) < 400 and np.nanstd(numbers) < 0.4 * np.nanmean(numbers)
        if np.nanmin(numbers) >= 0 and (SAMPLING.search(name_key(name)) or not is_bodily):
            weights.append(name)
    if not weights and not units:
        return set()  # a trial's strata are covariates
    for key, names in (("weights", weights), ("strata", strata), ("cluster", units)):
        if names:
            guess.design[key] = names[0]
    if len(weights) > 1 or (weights and not (strata or units or SAMPLING.search(name_key(weights[0])))):
        guess.doubts.append(f"{listing(weights)} may hold sampling weights. Check data.weights, or remove it.")
    return {*weights, *strata, *units}


def add_covariates(guesser: FileColumns, guess: Guess, subject: Ints, taken: set[str | None]) -> None:
    """Add the subject-level columns that are mostly observed and are not ids, free text or the design."""
    columns = _subject_level(guesser, guess, subject, taken)
    design, seen, sites = _design(guesser, guess, columns), set(), []
    for name, own in columns.items():
        count, key = guesser.counts[name], name_key(name)
        if name in design or (ID.search(key) and not SITE.search(key)):
            continue
        try:
            parsed = guesser.cells.parse(guesser.table.columns[name])
        except InputError:
            continue
        if SITE.search(key) or parsed.are_codes:
            sites.append(name)
        elif not (parsed.labels and count > MOST_LEVELS):
            first_rows = np.unique(own, return_index=True, return_inverse=True)
            if (partition := first_rows[1][first_rows[2]].tobytes()) not in seen or count > MOST_LEVELS:
                guess.covariates.append(name)
                guess.nominal += (
                    [name] if UNORDERED.search(key) and 2 < count <= MOST_LEVELS and not parsed.labels else []
                )
                seen.add(partition)
    guess.covariates.sort(key=lambda name: not ARM.search(name_key(name)))
    arms = [name for name in guess.covariates if ARM.search(name_key(name)) and guesser.counts[name] <= 4]
    guess.arm = next((name for name in arms if not np.isnan(columns[name]).any()), None)
    for site in (site for site in sites[:1] if not np.isnan(columns[site]).any()):
        codes = columns[site].astype(int)
        if guess.arm and constant_within(columns[guess.arm], codes, codes.max() + 1) is not None:
            guess.design.setdefault("cluster", site)
        elif guesser.counts[site] * SUBJECTS_PER_SITE <= len(codes):
            guess.covariates.insert(bool(guess.arm), site)
            guess.nominal.append(site)
    del guess.covariates[MOST_COVARIATES:]
    guess.at_baseline = [name for name in guess.at_baseline if name in guess.covariates]
    guess.nominal = [name for name in guess.nominal if name in guess.covariates]
