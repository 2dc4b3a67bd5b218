"""What is known of a file's columns before any has a role."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from gaussmi.cli.init.guess import ID, MOST_LEVELS, NONE, SITE, TIME, Given
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.intake.cells import Cells
from gaussmi.intake.covariate_rules import constant_within
from gaussmi.intake.raw_table import RawTable, name_key
from gaussmi.intake.suspect_codes import SuspectCodeError
from gaussmi.numerics.rows import distinct_rows
from gaussmi.study.data import Data

VALUES_SHOWN = 4
MOST_WORDS = 3  # that can be codes in a column of numbers


class FileColumns:
    def __init__(self, table: RawTable):
        self.table = table
        self.n_rows = len(table.lines)
        self.missing: dict[str, list[str]] = {}
        self.cells = Cells(table, Data.model_construct(variables=["?"], missing=self.missing))
        self.values = {name: self._values(name) for name in table.columns}
        self.counts = {name: len(np.unique(values[~np.isnan(values)])) for name, values in self.values.items()}

    def _values(self, name: str) -> Floats:
        """Return a column as codes, taking for missing any code that the reader would ask about."""
        column = self.table.columns[name]
        if SITE.search(name_key(name)):  # 999 is a site like any other
            self.missing[name] = []
        elif words := self._words_among_numbers(name):
            self.missing[name] = words
        with suppress(InputError):  # any other fault is reported if the study comes to use the column
            while not ID.search(name_key(name)):
                try:
                    self.cells.parse(column)
                    break
                except SuspectCodeError as question:
                    self.missing.setdefault(name, []).append(question.code)
        return np.where(self.cells.is_missing(column)[column.codes], np.nan, column.codes)

    def _words_among_numbers(self, name: str) -> list[str]:
        """Return the few words, such as ND, in a column of mostly numbers."""
        column = self.table.columns[name]
        is_number = ~np.isnan(self.numbers(name))
        is_word = ~is_number & ~self.cells.is_missing(column)[column.codes]
        words = column.take(is_word).texts
        is_stray = (
            len(words) <= MOST_WORDS and is_word.sum() < is_number.sum() and len(column.take(is_number).texts) > 1
        )
        is_free = not ID.search(name_key(name)) and not TIME.search(name_key(name))
        return words if is_stray and is_free else []

    def numbers(self, name: str) -> Floats:
        """Return a column's rows as numbers, NaN if they are not."""
        column = self.table.columns[name]
        with suppress(InputError):
            return np.asarray(self.cells.numbers(column, self.cells.is_missing(column))[column.codes])
        return np.full(self.n_rows, np.nan)

    def is_text(self, name: str) -> bool:
        return bool((np.isnan(self.numbers(name)) & ~np.isnan(self.values[name])).any())

    def is_full(self, name: str) -> bool:
        return not np.isnan(self.values[name]).any()

    def can_be_modelled(self, name: str) -> bool:
        return self.counts[name] > 1 and (self.counts[name] <= MOST_LEVELS or not self.is_text(name))

    def labels(self, name: str) -> list[str]:
        column = self.table.columns[name]
        return [column.value_labels.get(text, text) for text in column.texts if text]

    def sample(self, name: str) -> str:
        """Return a few of a column's values, and its label."""
        label = self.table.columns[name].label
        return listing(self.labels(name), VALUES_SHOWN) + (f" ({label[:40]})" if label else "")

    def together(self, *names: str) -> Ints:
        """Return a number for each row that tells apart the combinations of these columns."""
        return distinct_rows(np.column_stack([self.table.columns[name].codes for name in names]).astype(float))[1]

    def n_together(self, *names: str) -> int:
        return int(self.together(*names).max()) + 1

    def are_one(self, names: Iterable[str]) -> bool:
        """Return whether these columns are one thing under several codings."""
        first, *others = names
        return all(
            self.n_together(first, other) == self.n_together(first) == self.n_together(other) for other in others
        )

    def of_subjects(self, name: str, subject: Ints) -> Floats | None:
        """Return each subject's value, or None if the column varies within one."""
        return constant_within(self.values[name], subject, subject.max() + 1)

    def find(self, name: str) -> str | None:
        return name if name in self.values else next((c for c in self.values if name_key(c) == name_key(name)), None)

    def answer(self, given: Given, role: str) -> str | None:
        """Return the column that was named for a role, or NONE, or None if there is no answer yet."""
        if (name := given.get(role)) is None:
            return None
        if found := self.find(name) or (NONE if name_key(name) == NONE else None):
            return found
        raise InputError(f"--{role}: {self.table.origin} has no column '{name}'. {suggestion(name, self.values)}")
