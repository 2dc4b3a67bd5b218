"""What a column's text means: missing, a number, a yes or no, or a label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.arrays import Bools, Floats
from gaussmi.dataset import POINT_NUMBER, label_key, number_text
from gaussmi.errors import InputError, counted, listing
from gaussmi.events import Event, note
from gaussmi.reading.table import RawColumn, RawTable
from gaussmi.study.data import Bounds, Data

MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "null", ".", "nan"})
TRUTH = dict.fromkeys(("no", "n", "false", "f", "0"), 0) | dict.fromkeys(("yes", "y", "true", "t", "1"), 1)
SENTINELS = frozenset(
    {-9999, -999, -99, -98, -88, -77, -9, -8, -7, 9, 77, 88, 97, 98, 99, 777, 888, 998, 999, 9999, 99999}
)
SENTINEL_WORDS = frozenset({"missing", "unknown", "?", "-", "--", "n.a.", "n.a", "refused", "don't know", "dk"})
MARKED_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*([eE][-+]?[0-9]{1,3})?")
THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]+)?") for mark in ".,"}


class SuspectCodeError(InputError):
    """A value that may stand for a missing one."""

    code = ""


@dataclass(frozen=True)
class Parsed:
    """A column's rows as numbers, or as positions in `labels`; NaN where missing."""

    values: Floats
    labels: tuple[str, ...] = ()
    has_order: bool = True
    events: tuple[Event, ...] = ()


def natural_key(text: str) -> list[tuple[float, str]]:
    """Sort 'Week 2' before 'Week 10'."""
    parts = re.split(r"([0-9]{1,300}(?:\.[0-9]+)?)", text)
    return [(float(part), "") if k % 2 else (-1, part.casefold()) for k, part in enumerate(parts)] + [(-2, text)]


class Cells:
    """Interprets the columns of one table under one study."""

    def __init__(self, table: RawTable, data: Data):
        self.table, self.data = table, data

    def among(self, column: RawColumn, labels: Sequence[str]) -> Bools:
        """Return which of the column's distinct values are among the labels, by code or by value label."""
        keys = {label_key(label) for label in labels}
        if not keys:
            return np.zeros(len(column.texts), dtype=bool)
        spellings = ((text, column.value_labels.get(text, text), text.replace(",", ".")) for text in column.texts)
        return np.array([any(label_key(spelling) in keys for spelling in found) for found in spellings], dtype=bool)

    def _declared_missing(self, name: str) -> list[str] | None:
        if isinstance(self.data.missing, dict):
            return self.data.missing.get(name)
        return None if name in (self.data.id, self.data.time) else self.data.missing

    def is_missing(self, column: RawColumn) -> Bools:
        """Return which of the column's distinct values stand for no value."""
        codes = list(self._declared_missing(column.name) or ())
        if column.name in self.data.outcomes:
            codes += [*self.data.not_applicable, *self.data.terminal]
        usual = MISSING - {level.casefold() for level in self.data.levels_of(column.name) or ()}
        return np.asarray(self.among(column, codes) | [text.casefold() in usual for text in column.texts])

    def _decimal(self, column: RawColumn, texts: list[str]) -> str:
        """Return the column's decimal mark, or ask where 1,234 or 1.234 could be read both ways."""
        if column.has_numbers or self.data.decimal:
            return "." if column.has_numbers else self.data.decimal or "."
        marked = {mark: [t for t in texts if mark in t and MARKED_NUMBER.fullmatch(t)] for mark in ".,"}
        certain = {mark for mark in ".," if any(not THOUSANDS[mark].fullmatch(t) for t in marked[mark])}
        if len(certain) == 1:
            return certain.pop()
        if marked[","] or (marked["."] and self.table.delimiter == ";"):
            example = (marked[","] or marked["."])[0]
            raise InputError(
                f"{self.table.place_of(column, example)}: in '{column.name}', the mark in {example} could be a "
                "decimal mark or separate thousands. Say which is the decimal mark: data.decimal: ',' or '.'."
            )
        return "."

    def numbers(self, column: RawColumn, missing: Bools) -> Floats:
        """Return each distinct value as a number; NaN if it is missing or is not one."""
        decimal = self._decimal(column, [t for t, gone in zip(column.texts, missing.tolist(), strict=True) if not gone])
        other = "," if decimal == "." else "."

        def number(text: str) -> float:
            text = text.replace("\N{MINUS SIGN}", "-")
            if other in text:
                text = text.replace(other, "") if THOUSANDS[other].fullmatch(text) else text.replace(other, decimal)
            text = text.replace(",", ".")
            return float(text) if POINT_NUMBER.fullmatch(text) else np.nan

        numbers = np.array([number(text) for text in column.texts], dtype=float)
        return np.where(missing | np.isinf(numbers), np.nan, numbers)

    def meets(self, column: RawColumn, condition: Bounds | list[str]) -> Bools:
        """Return which rows meet a condition of `where` or `asked_if`."""
        if isinstance(condition, list):
            return np.asarray(self.among(column, condition)[column.codes])
        values = self.require_numbers(column, "a {min, max} condition")
        least = -np.inf if condition.min is None else condition.min
        return np.asarray((values >= least) & (values <= (np.inf if condition.max is None else condition.max)))

    def require_numbers(self, column: RawColumn, purpose: str) -> Floats:
        """Return each row's number, for a column that must be numeric."""
        missing = self.is_missing(column)
        numbers = self.numbers(column, missing)
        if (words := np.isnan(numbers) & ~missing).any():
            word = column.texts[int(words.argmax())]
            raise InputError(
                f"{self.table.place_of(column, word)}: '{column.name}' holds '{word[:60]}', but {purpose} needs "
                "numbers. Correct it or, if it means missing, add it to data.missing."
            )
        self._question_sentinels(column, numbers)
        return np.asarray(numbers[column.codes])

    def _question(self, column: RawColumn, code: str) -> SuspectCodeError:
        shown = code if POINT_NUMBER.fullmatch(code) else f'"{code}"'
        error = SuspectCodeError(
            f"{self.table.place_of(column, code)}: '{column.name}' holds {shown}. Does it mean missing? If so, "
            f"set data.missing: [{shown}]. If it is a real value, set data.missing: {{{column.name}: []}}."
        )
        error.code = code
        return error

    def _question_sentinels(self, column: RawColumn, numbers: Floats) -> None:
        """Ask about a code such as -9 or 999 that lies far from the column's other values."""
        if self._declared_missing(column.name) == [] or column.name == self.data.time:
            return
        suspect = np.isin(numbers, list(SENTINELS))
        rest = numbers[~suspect & ~np.isnan(numbers)]
        if not len(rest):
            return
        for k in np.flatnonzero(suspect):
            if numbers[k] < 0 <= rest.min() or max(numbers[k] - rest.max(), rest.min() - numbers[k]) > np.ptp(rest):
                raise self._question(column, column.texts[k])

    def parse(self, column: RawColumn) -> Parsed:
        """Interpret a column. Labels come in their evident order, or else in natural order."""
        missing = self.is_missing(column)
        events: tuple[Event, ...] = ()
        if count := int(self.among(column, self._declared_missing(column.name) or ())[column.codes].sum()):
            events = (note("prepare", "missing_code", f"data.missing emptied {counted(count, 'cell')}.", column.name),)
        present = [text for text, gone in zip(column.texts, missing.tolist(), strict=True) if not gone]
        if declared := self.data.levels_of(column.name):
            positions, labels, has_order = self._declared(column, present, declared), declared, True
        else:
            numbers = self.numbers(column, missing)
            is_labelled = bool(present) and all(text in column.value_labels for text in present)
            is_numeric = not np.isnan(numbers[~missing]).any()
            if is_numeric:
                self._question_sentinels(column, numbers)
            if is_numeric and (not is_labelled or column.name == self.data.time):
                return Parsed(numbers[column.codes], events=events)
            positions, labels, has_order = self._labels(column, present, numbers, is_labelled=is_labelled)
        lookup = np.array([positions.get(text, np.nan) for text in column.texts], dtype=float)
        return Parsed(lookup[column.codes], tuple(labels), has_order, events)

    def _declared(self, column: RawColumn, present: list[str], declared: list[str]) -> dict[str, int]:
        exact = {level: k for k, level in enumerate(declared)}
        loose = {label_key(level): k for level, k in exact.items()}
        if [TRUTH.get(key) for key in loose] in ([0, 1], [1, 0]):
            loose = {word: [TRUTH[key] for key in loose].index(truth) for word, truth in TRUTH.items()}
        positions = {}
        for text in present:
            spellings = (column.value_labels.get(text, text), text, text.replace(",", "."))
            found = [exact[s] for s in spellings if s in exact] or [
                loose[k] for k in map(label_key, spellings) if k in loose
            ]
            if not found:
                raise InputError(
                    f"{self.table.place_of(column, text)}: '{column.name}' holds '{spellings[0][:60]}', which is not "
                    f"among data.levels ({listing(declared)}). Add it there or, if it means missing, to data.missing."
                )
            positions[text] = found[0]
        return positions

    def _labels(
        self, column: RawColumn, present: list[str], numbers: Floats, *, is_labelled: bool
    ) -> tuple[dict[str, int], list[str], bool]:
        if is_labelled:
            codes = sorted(present, key=lambda text: (np.nan_to_num(numbers[column.texts.index(text)]), text))
            labels = list(dict.fromkeys(column.value_labels[code] for code in codes))
            self._question_words(column, {code: column.value_labels[code] for code in codes})
            return {code: labels.index(column.value_labels[code]) for code in codes}, labels, True
        truths = {text: TRUTH.get(label_key(text.replace(",", "."))) for text in present[:100]}
        if set(truths.values()) == {0, 1}:
            counts = dict(zip(column.texts, np.bincount(column.codes).tolist(), strict=True))
            labels = [max(sorted(t for t in truths if truths[t] == side), key=counts.__getitem__) for side in (0, 1)]
            return {text: int(truth or 0) for text, truth in truths.items()}, labels, True
        self._question_words(column, {text: text for text in present})
        is_number = ~np.isnan(numbers)
        if (
            column.name not in self.data.types
            and column.name != self.data.time
            and (
                is_number.sum() >= 2
                and is_number[column.codes].sum() > (~self.is_missing(column))[column.codes].sum() / 2
            )
        ):
            self.require_numbers(column, "a mostly numeric column (unless data.types or data.levels says otherwise)")
        labels = sorted(present, key=natural_key)
        factor = [level for level in column.order if level in set(present)]
        # A factor in alphabetical order was probably never put in any.
        has_order = bool(factor) and (column.is_ordered or factor not in (sorted(factor), labels))
        labels = factor or labels
        return {label: k for k, label in enumerate(labels)}, labels, has_order

    def _question_words(self, column: RawColumn, words: dict[str, str]) -> None:
        if self._declared_missing(column.name) != [] and column.name != self.data.time:
            for text, word in words.items():
                if word.casefold() in SENTINEL_WORDS:
                    raise self._question(column, text)


def numbered(values: Floats) -> tuple[Floats, tuple[str, ...], tuple[float, ...]]:
    """Return numbers as positions among their distinct values, with those as text and as numbers."""
    distinct = np.unique(values[~np.isnan(values)])
    positions = np.where(np.isnan(values), np.nan, np.searchsorted(distinct, values))
    return positions, tuple(map(number_text, distinct)), tuple(distinct.tolist())
