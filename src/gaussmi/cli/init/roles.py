"""Guessing a table's layout and its columns' roles, from their names and their structure."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from gaussmi.cli.init.covariates import add_covariates
from gaussmi.cli.init.guess import BASELINE, CHANGE, CONTROL, COUNTER, ID, MOST_LEVELS, OUTCOME, SITE, TIME, Guess
from gaussmi.cli.init.wide_columns import NUMBERED, relatives_of, series_of, times_of
from gaussmi.core import limits
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.cells import Cells, natural_key
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import RawTable, name_key
from gaussmi.intake.suspect_codes import SuspectCodeError
from gaussmi.intake.visits import evident_order
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data


class Guesser:
    def __init__(self, table: RawTable, given: Mapping[str, str | None]):
        self.table, self.given, self.n = table, given, len(table.lines)
        self.missing: dict[str, list[str]] = {}
        self.values = {name: self._values(name) for name in table.columns}
        self.counts = {name: len(np.unique(values[~np.isnan(values)])) for name, values in self.values.items()}

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.table, Data.model_construct(variables=["?"], missing=self.missing))

    def _values(self, name: str) -> Floats:
        """Return a column as codes, taking for missing any code that the reader would ask about."""
        column = self.table.columns[name]
        if SITE.search(name_key(name)):  # 999 is a site like any other
            self.missing[name] = []
        with suppress(InputError):  # any other fault is reported if the study comes to use the column
            while not ID.search(name_key(name)):
                try:
                    self.cells.parse(column)
                    break
                except SuspectCodeError as question:
                    self.missing.setdefault(name, []).append(question.code)
        return np.where(self.cells.is_missing(column)[column.codes], np.nan, column.codes)

    def numbers(self, name: str) -> Floats:
        """Return a column's rows as numbers, NaN if they are not."""
        column = self.table.columns[name]
        with suppress(InputError):
            return np.asarray(self.cells.numbers(column, self.cells.is_missing(column))[column.codes])
        return np.full(self.n, np.nan)

    def is_text(self, name: str) -> bool:
        return bool((np.isnan(self.numbers(name)) & ~np.isnan(self.values[name])).any())

    @staticmethod
    def control_first(labels: list[str]) -> list[str]:
        return sorted(labels, key=lambda label: not CONTROL.search(label.casefold()))

    def _named(self, role: str) -> str | None:
        if (name := self.given.get(role)) is None:
            return None
        for column in self.values:
            if name_key(column) == name_key(name):
                return column
        raise InputError(f"--{role}: {self.table.origin} has no column '{name}'. {suggestion(name, self.values)}")

    def _is_full(self, name: str) -> bool:
        return not np.isnan(self.values[name]).any()

    def _is_numbered(self, name: str) -> bool:
        """Return whether a column is one of a wide file's series, such as SOFA.1 and SOFA.2."""
        stems = [found[1] for other in (name, *self.values) if (found := NUMBERED.fullmatch(other))]
        return self.table.has_header and bool(NUMBERED.fullmatch(name)) and stems.count(stems[0]) > 3

    def _long(self) -> tuple[str, str] | None:
        """Return an id and a time that identify the rows together; telling names and few visits win."""
        if (id_name := self._named("id")) and (time := self._named("time")):
            return id_name, time
        full = [name for name in self.values if self._is_full(name)]
        ids = [name for name in full if self.n / limits.VISITS <= self.counts[name] < self.n]
        ids = [name for name in ids if not (TIME.search(name_key(name)) or self._is_numbered(name))]
        ids.sort(key=lambda name: (not ID.search(name_key(name)), -self.counts[name]))
        times = [name for name in full if 2 <= self.counts[name] <= min(limits.VISITS, self.n // 3)]
        times = [name for name in times if not self._is_numbered(name)]
        times.sort(key=lambda name: (not TIME.search(name_key(name)), self.counts[name]))
        for id_name in [named] if (named := self._named("id")) else ids[:5]:
            for time in [named] if (named := self._named("time")) else times:
                rows = np.column_stack([self.values[id_name], self.values[time]])
                is_dense = self.counts[id_name] * self.counts[time] <= 4 * self.n
                # A duplicate row or two is for the reader to point out, by line.
                if (
                    id_name != time
                    and is_dense
                    and len(distinct_rows(rows)[0]) >= 0.99 * self.n > self.counts[id_name] * 1.2
                ):
                    return id_name, time
        # An id that repeats means a long file, however untidy. Drafting it so lets the reader name the fault.
        repeating = [name for name in self.values if ID.search(name_key(name)) and self.counts[name] < 0.8 * self.n]
        given = self._named("id")
        if id_name := given if given and self.counts[given] < self.n else next(iter(repeating), ""):
            dated = [
                name for name in self.values if name != id_name and re.search(f"{TIME.pattern}|date", name_key(name))
            ]
            if not (time := self._named("time") or next(iter(dated), "")):
                raise InputError(
                    f"{self.table.origin}: '{id_name}' repeats, but no column "
                    "looks like the visit. Name it with --time."
                )
            return id_name, time
        return None

    def _outcome_rank(self, names: list[str], label: str) -> tuple[bool, bool, bool, int]:
        levels = max(self.counts[name] for name in names)
        return (not OUTCOME.search(name_key(label)), levels > MOST_LEVELS, all(map(self._is_full, names)), levels)

    def _counts_up(self, name: str, subject: Ints) -> bool:
        """Return whether a column rises at nearly every row of a subject, as days and record numbers do."""
        order = np.argsort(subject, kind="stable")
        steps = np.diff(self.numbers(name)[order])[np.diff(subject[order]) == 0]
        return bool(len(steps) and (steps > 0).mean() > 0.9)

    def _score_and_baseline(self, candidates: list[str], fixed: list[str]) -> tuple[str, str] | None:
        """Return a score and its baseline, if the file also has their difference."""
        for change in (name for name in candidates if CHANGE.search(name_key(name))):
            for base, score in product((name for name in fixed if BASELINE.search(name_key(name))), candidates):
                rest = self.numbers(score) - self.numbers(base) - self.numbers(change)
                if np.fmax.reduce(np.abs(rest)) < 1e-6:
                    return score, base
        return None

    def _long_outcome(self, guess: Guess, subject: Ints) -> None:
        time, n = str(guess.time), subject.max() + 1
        fixed = [name for name, values in self.values.items() if constant_within(values, subject, n) is not None]
        # A function of the visit and one subject-level column, such as age or group x time, is no outcome.
        cells = [
            distinct_rows(self.values[name][:, None], self.table.columns[time].codes)[1]
            for name in (time, *fixed)
            if self.counts[name] <= MOST_LEVELS or name == time
        ]
        candidates = [
            name
            for name, values in self.values.items()
            if name not in fixed
            and not (COUNTER.search(name_key(name)) or TIME.search(name_key(name)) or self._counts_up(name, subject))
            and (self.counts[name] <= MOST_LEVELS or not self.is_text(name))
            and (self.n < 50 or all(constant_within(values, cell, cell.max() + 1) is None for cell in cells))
        ]
        candidates.sort(key=lambda name: self._outcome_rank([name], name))
        score, base = self._score_and_baseline(candidates, fixed) or (None, None)
        guess.outcome = self._named("outcome") or score or next(iter(candidates), None)
        if guess.outcome is None:
            raise InputError(f"{self.table.origin}: no column looks like a repeated outcome. Name it with --outcome.")
        guess.baseline = base or next((name for name in fixed if BASELINE.search(name_key(name))), None)
        if not self._named("outcome") and not score:
            self._doubt_the_outcome(guess, candidates)

    @staticmethod
    def _doubt_the_outcome(guess: Guess, candidates: list[str]) -> None:
        named = [name for name in candidates if OUTCOME.search(name_key(name))]
        if len(rivals := named or candidates) > 1:
            guess.doubts.append(f"The outcome could be any of {listing(rivals)}. Name it with --outcome.")

    def _long_guess(self, id_name: str, time: str) -> Guess:
        subject, visit = self.table.columns[id_name].codes, self.table.columns[time].codes
        guess = Guess(id_name, time=time)
        if len(distinct_rows(1.0 * visit[:, None], subject)[0]) < 0.8 * self.n:
            for site in (name for name in self.values if SITE.search(name_key(name))):
                within = distinct_rows(self.values[site][:, None], subject)[1]
                if len(distinct_rows(1.0 * visit[:, None], within)[0]) >= 0.99 * self.n:
                    guess.id_within, subject = site, within
                    break
        self._long_outcome(guess, subject)
        add_covariates(self, guess, subject, {id_name, time, guess.outcome})
        parsed = self.cells.parse(self.table.columns[time])
        if not parsed.has_order and not evident_order(list(parsed.labels)) and len(parsed.labels) <= limits.VISITS:
            # Rows are usually in order within a subject.
            column, rank = self.table.columns[time], np.argsort(np.argsort(subject, kind="stable"))
            within = rank - (np.cumsum(counts := np.bincount(subject)) - counts)[subject]
            order = np.argsort(np.bincount(visit, within) / np.bincount(visit), kind="stable")
            guess.visits = [column.texts[k] for k in order if column.texts[k]]
            if guess.visits == sorted(guess.visits) and len(guess.visits) > 2:
                guess.doubts.append("The visits are in alphabetical order. Put data.visits in the order of time.")
        return guess

    def _one_row_guess(self) -> Guess:
        first = next(iter(self.values))
        named = [name for name in self.values if ID.search(name_key(name)) and self.counts[name] >= 0.8 * self.n]
        if self.counts[first] == self.n:
            named.append(first)
        guess = Guess(self._named("id") or next(iter(named), None))
        usable = [
            name for name, count in self.counts.items() if count and (count <= MOST_LEVELS or not self.is_text(name))
        ]
        stems = series_of(usable if self.table.has_header else ())
        series = [stem for stem, columns in stems.items() if len(columns) >= 2]
        if wanted := self.given.get("outcome"):
            series = [stem for stem in series if name_key(stem).startswith(name_key(wanted))]
            if not series and name_key(wanted) not in map(name_key, self.values):
                choices = suggestion(wanted, [*stems, *self.values])
                raise InputError(f"--outcome: there is no column '{wanted}', and no numbered ones start so. {choices}")
        elif series:
            self._doubt_the_outcome(guess, [stem for stem in series if not COUNTER.search(name_key(stem))])
        if series:
            stem = min(series, key=lambda stem: self._outcome_rank(list(stems[stem]), stem))
            guess.columns, unit = times_of(stems[stem])
            guess.baseline, relatives = relatives_of(stem, (name for name in self.values if name not in stems[stem]))
            if unit is None:
                guess.doubts.append("Only some of the columns' times have a unit. Check them under data.columns.")
            if relatives:
                guess.doubts.append(f"{listing(relatives)} may be further visits. If so, add them to data.columns.")
            free = [name for name in (stem, "outcome", "outcome_") if name and name not in self.values]
            guess.outcome = free[0]
            guess.time = next(
                name
                for name in (self.given.get("time"), unit, "visit", "time", "visit_")
                if name and name not in (*self.values, free[0])
            )
            repeated = {name for columns in stems.values() if len(columns) >= 2 for name in columns}
            repeated |= {
                name
                for name in self.values
                if (found := NUMBERED.fullmatch(name)) and found[3] in guess.columns.values()
            }
            add_covariates(self, guess, np.arange(self.n), {guess.id, *repeated, *relatives})
            return guess
        named_outcome = self._named("outcome")
        add_covariates(self, guess, np.arange(self.n), {guess.id, named_outcome})
        usable = guess.covariates
        incomplete = [name for name in usable if self.counts[name] <= 7 and not self._is_full(name)]
        guess.variables = [named_outcome] if named_outcome else incomplete
        if not guess.variables:
            raise InputError(
                f"{self.table.origin}: found no id and time that identify the rows, no numbered outcome columns and no "
                f"incomplete binary or ordinal variable among {listing(self.values)}. "
                "Name them with --id, --time and --outcome."
            )
        guess.covariates = [name for name in usable if name not in guess.variables]
        return guess

    def guess(self) -> Guess:
        long = self._long()
        guess = self._long_guess(*long) if long else self._one_row_guess()
        own = list(guess.columns) or guess.variables or [str(guess.outcome)]
        if guess.outcome:
            parsed = [self.cells.parse(self.table.columns[name]) for name in own]
            if not all(one.has_order for one in parsed):
                guess.levels = sorted({label for one in parsed for label in one.labels}, key=natural_key)
            guess.is_score = not parsed[0].labels and max(self.counts[name] for name in own) > MOST_LEVELS
        if guess.time in self.table.columns and guess.time:
            named = self.table.columns[guess.time].value_labels
            guess.labels |= {f"{guess.time}={code}": label for code, label in named.items()}
        if guess.arm:
            labels = list(self.cells.parse(self.table.columns[guess.arm]).labels)
            guess.arm_levels = self.control_first(labels) if self.control_first(labels) != labels else []
        used = [*guess.covariates, *guess.variables, *guess.design.values()]
        guess.missing = {name: self.missing[name] for name in used if name in self.missing}
        ordinary = {
            text for name in own for text in self.table.columns[name].texts if text not in self.missing.get(name, ())
        }
        suspect = {code for name in own for code in self.missing.get(name, ())}
        if guess.outcome and (codes := sorted(suspect - ordinary if guess.is_score else suspect)):
            guess.missing[guess.outcome] = codes
        return guess
