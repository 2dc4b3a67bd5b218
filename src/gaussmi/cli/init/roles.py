"""Guessing a table's layout and its columns' roles, from their names and their structure."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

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

ID = re.compile(r"(^|[^a-z])(id|key)$|subj|patient|participant|person")
TIME = re.compile(r"time|visit|week|month|occasion|wave|day|year|period")
OUTCOME = re.compile(r"^y$|outcome|respon|status|result")
ARM = re.compile(r"(^|[^a-z])(arm|tre?a?t|tx|dose|drug)|^group")
NUMBERED = re.compile(r"(.*?)[ _.-]*(\d+(?:\.\d+)?)[ _]?(?:[dwmy]|wk|mo|yr)?", re.IGNORECASE)
MOST_COVARIATES = 8
MOST_LEVELS = 10


@dataclass
class Guess:
    id: str | None = None
    time: str | None = None
    outcome: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    variables: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    arm: str | None = None
    levels: list[str] = field(default_factory=list)  # only if their order is a guess
    visits: list[str] = field(default_factory=list)  # likewise
    missing: dict[str, list[str]] = field(default_factory=dict)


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
        with suppress(InputError):  # any other fault is reported if the study comes to use the column
            while not ID.search(name_key(name)):
                try:
                    self.cells.parse(column)
                    break
                except SuspectCodeError as question:
                    self.missing.setdefault(name, []).append(question.code)
        return np.where(self.cells.is_missing(column)[column.codes], np.nan, column.codes)

    def _named(self, role: str) -> str | None:
        if (name := self.given.get(role)) is None:
            return None
        for column in self.values:
            if name_key(column) == name_key(name):
                return column
        raise InputError(f"--{role}: {self.table.origin} has no column '{name}'. {suggestion(name, self.values)}")

    def _is_full(self, name: str) -> bool:
        return not np.isnan(self.values[name]).any()

    def _long(self) -> tuple[str, str] | None:
        """Return an id and a time that identify the rows together; telling names and few visits win."""
        full = [name for name in self.values if self._is_full(name)]
        ids = [name for name in full if self.n / limits.VISITS <= self.counts[name] < self.n]
        ids.sort(key=lambda name: (not ID.search(name_key(name)), -self.counts[name]))
        times = [name for name in full if 2 <= self.counts[name] <= min(limits.VISITS, self.n // 3)]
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

    def _outcome_rank(self, names: list[str], label: str) -> tuple[bool, bool, int]:
        is_incomplete = not all(map(self._is_full, names))
        return (not OUTCOME.search(name_key(label)), not is_incomplete, max(self.counts[name] for name in names))

    def _covariates(self, subject: Ints, taken: set[str | None]) -> list[str]:
        """Return the subject-level columns that are mostly observed and are not ids or free text."""
        n_subjects, chosen, seen = subject.max() + 1, [], set()
        for name, values in self.values.items():
            own = None if name in taken else constant_within(values, subject, n_subjects)
            if own is None or self.counts[name] < 2 or np.isnan(own).mean() > 0.5 or ID.search(name_key(name)):
                continue
            try:
                is_text = bool(self.cells.parse(self.table.columns[name]).labels)
            except InputError:
                continue
            if is_text and self.counts[name] > 2 and (self.counts[name] > MOST_LEVELS or np.isnan(own).any()):
                continue
            first_rows = np.unique(own, return_index=True, return_inverse=True)
            if (partition := first_rows[1][first_rows[2]].tobytes()) not in seen or self.counts[name] > MOST_LEVELS:
                chosen.append(name)
                seen.add(partition)
        return sorted(chosen, key=lambda name: not ARM.search(name_key(name)))

    def _long_guess(self, id_name: str, time: str) -> Guess:
        subject, visit = self.table.columns[id_name].codes, self.table.columns[time].codes
        fixed = [
            name
            for name, values in self.values.items()
            if constant_within(values, subject, subject.max() + 1) is not None
        ]
        # A function of the visit and one subject-level column, such as age or group x time, is no outcome.
        cells = [
            distinct_rows(self.values[name][:, None], visit)[1]
            for name in (time, *fixed)
            if self.counts[name] <= MOST_LEVELS or name == time
        ]
        candidates = [
            name
            for name, values in self.values.items()
            if name not in fixed
            and 2 <= self.counts[name] <= MOST_LEVELS
            and all(constant_within(values, cell, cell.max() + 1) is None for cell in cells)
        ]
        outcome = self._named("outcome") or min(
            candidates, key=lambda name: self._outcome_rank([name], name), default=None
        )
        if outcome is None:
            raise InputError(
                f"{self.table.origin}: no column looks like a repeated binary or "
                "ordinal outcome. Name it with --outcome."
            )
        guess = Guess(id_name, time, outcome, covariates=self._covariates(subject, {id_name, time, outcome}))
        parsed = self.cells.parse(self.table.columns[time])
        if not parsed.has_order and not evident_order(list(parsed.labels)) and len(parsed.labels) <= limits.VISITS:
            # Rows are usually in order within a subject.
            column, rank = self.table.columns[time], np.argsort(np.argsort(subject, kind="stable"))
            within = rank - (np.cumsum(counts := np.bincount(subject)) - counts)[subject]
            order = np.argsort(np.bincount(visit, within) / np.bincount(visit), kind="stable")
            guess.visits = [column.texts[k] for k in order if column.texts[k]]
        return guess

    def _one_row_guess(self) -> Guess:
        first = next(iter(self.values))
        named = [name for name in self.values if ID.search(name_key(name)) and self.counts[name] >= 0.8 * self.n]
        if self.counts[first] == self.n:
            named.append(first)
        guess, stems = (Guess(self._named("id") or next(iter(named), None)), defaultdict[str, dict[str, str]](dict))
        for name in self.values:
            if (found := NUMBERED.fullmatch(name)) and 1 <= self.counts[name] <= MOST_LEVELS and self.table.has_header:
                stems[found[1]][name] = f"{float(found[2]):g}"
        series = [stem for stem, columns in stems.items() if len(columns) >= 2]
        if wanted := self.given.get("outcome"):
            series = [stem for stem in series if name_key(stem).startswith(name_key(wanted))]
            if not series:
                raise InputError(f"--outcome: no numbered columns start with '{wanted}'. {suggestion(wanted, stems)}")
        if series:
            stem = min(series, key=lambda stem: self._outcome_rank(list(stems[stem]), stem))
            guess.columns = dict(sorted(stems[stem].items(), key=lambda item: float(item[1])))
            free = [name for name in (stem, "outcome", "outcome_") if name and name not in self.values]
            guess.outcome = free[0]
            guess.time = next(
                name
                for name in (self.given.get("time"), "visit", "time", "visit_")
                if name and name not in (*self.values, free[0])
            )
            repeated = {name for columns in stems.values() if len(columns) >= 2 for name in columns}
            repeated |= {
                name
                for name in self.values
                if (found := NUMBERED.fullmatch(name)) and found[2] in guess.columns.values()
            }
            guess.covariates = self._covariates(np.arange(self.n), {guess.id, *repeated})
            return guess
        usable = self._covariates(np.arange(self.n), {guess.id})
        guess.variables = [name for name in usable if self.counts[name] <= 7 and not self._is_full(name)]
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
        del guess.covariates[MOST_COVARIATES:]
        few = [
            name
            for name in guess.covariates
            if self.counts[name] <= 4 and self._is_full(name) and ARM.search(name_key(name))
        ]
        guess.arm = next(iter(few), None)
        guess.missing = {
            name: self.missing[name] for name in guess.covariates + guess.variables if name in self.missing
        }
        if guess.outcome and (codes := sorted({code for name in own for code in self.missing.get(name, ())})):
            guess.missing[guess.outcome] = codes
        return guess
