"""What a column's text means: missing, a number, a yes or no, or a label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core import limits
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import POINT_NUMBER, label_gist, label_key, number_text
from gaussmi.core.errors import InputError, counted, listing, suggestion
from gaussmi.core.events import Event, note
from gaussmi.intake.raw_table import RawColumn, RawTable
from gaussmi.intake.suspect_codes import WORDS, SuspectCodeError, suspect_numbers
from gaussmi.study.data import Bounds, Data

ERROR_WORDS = {"#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#spill!", "#calc!"}  # of spreadsheets
MISSING = frozenset({"", "na", "n/a", "#n/a", "#na", "<na>", "null", ".", "nan"}) | ERROR_WORDS
TRUTH = dict.fromkeys(("no", "n", "false", "f", "0"), 0) | dict.fromkeys(("yes", "y", "true", "t", "1"), 1)
MARKED_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*([eE][-+]?[0-9]{1,3})?")
THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]+)?") for mark in ".,"}


@dataclass(frozen=True)
class Parsed:
    """A column's rows as numbers, or as positions in `labels`; NaN where missing."""

    values: Floats
    labels: tuple[str, ...] = ()
    has_order: bool = True
    events: tuple[Event, ...] = ()
    are_codes: bool = False  # digits that name something, and are no numbers


def natural_key(text: str) -> list[tuple[float, str]]:
    """Sort 'Week 2' before 'Week 10'."""
    parts = re.split(r"([0-9]{1,300}(?:\.[0-9]+)?)", text)
    return [(float(part), "") if k % 2 else (-1, part.casefold()) for k, part in enumerate(parts)] + [(-2, text)]


def _certain_marks(texts: list[str]) -> set[str]:
    """Return the marks that some number uses in a way that cannot separate thousands."""
    numbers = [text for text in texts if MARKED_NUMBER.fullmatch(text) and text.count(".") + text.count(",") == 1]
    return {mark for mark in ".," if any(mark in text and not THOUSANDS[mark].fullmatch(text) for text in numbers)}


def _is_alphabetical(labels: list[str]) -> bool:
    """Return whether labels are in an order that software gives by default, which says nothing of their meaning."""
    return any(labels == sorted(labels, key=key) for key in (str, str.casefold, natural_key))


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
        return None if name in (*self.data.ids, self.data.time) else self.data.missing

    def is_missing(self, column: RawColumn) -> Bools:
        """Return which of the column's distinct values stand for no value."""
        codes = list(self._declared_missing(column.name) or ())
        if column.name in self.data.outcomes:
            codes += [*self.data.not_applicable, *self.data.terminal]
        usual = MISSING - {level.casefold() for level in self.data.levels_of(column.name) or ()}
        return np.asarray(self.among(column, codes) | [text.casefold() in usual for text in column.texts])

    def count_outcomes(self) -> Ints:
        """Return how many of the outcomes each row has."""
        outcomes = [self.table.columns[name] for name in self.data.outcomes]
        return np.asarray(np.sum([~self.is_missing(outcome)[outcome.codes] for outcome in outcomes], axis=0))

    def has_death(self) -> Bools:
        """Return which rows have a terminal code or an absorbing level in any outcome."""
        codes = [*self.data.terminal, *self.data.absorbing]
        outcomes = [self.table.columns[name] for name in self.data.outcomes]
        return np.asarray(np.any([self.among(outcome, codes)[outcome.codes] for outcome in outcomes], axis=0))

    def _decimal(self, column: RawColumn, texts: list[str]) -> str:
        """Return the column's decimal mark, or ask where 1,234 or 1.234 could be read both ways."""
        if column.has_numbers or self.data.decimal:
            return "." if column.has_numbers else self.data.decimal or "."
        marked = {mark: [t for t in texts if mark in t and MARKED_NUMBER.fullmatch(t)] for mark in ".,"}
        certain = _certain_marks(marked["."] + marked[","])
        if not certain and any(marked.values()):
            others = (
                other
                for other in self.table.columns.values()
                if not other.has_numbers and other.name not in self.data.ids
            )
            certain = _certain_marks([text for other in others for text in other.texts[:1000]])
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

    def _with_synonyms(self, column: RawColumn, labels: list[str]) -> list[str]:
        """In a yes/no column, let each word stand for all its spellings."""
        words = (
            column.value_labels.get(t, t)
            for t, gone in zip(column.texts, self.is_missing(column), strict=True)
            if not gone
        )
        if column.value_labels or not all(label_key(word) in TRUTH for word in words):
            return labels
        truths = {TRUTH.get(label_key(label)) for label in labels}
        return [*labels, *(word for word, truth in TRUTH.items() if truth in truths)]

    def check_condition(self, column: RawColumn, condition: Bounds | list[str], key: str) -> None:
        """Refuse a listed value that the column never holds, which is more often a slip than not."""
        for label in condition if isinstance(condition, list) else ():
            if label and not self.meets(column, [label]).any():
                known = [column.value_labels.get(text, text) for text in column.texts[:1000] if text]
                raise InputError(f"{key}: '{column.name}' never holds '{label}'. {suggestion(label, known)}")

    def meets(self, column: RawColumn, condition: Bounds | list[str]) -> Bools:
        """Return which rows meet a condition of `where` or `asked_if`."""
        if isinstance(condition, list):
            empty = self.is_missing(column) & ("" in condition)
            return np.asarray((empty | self.among(column, self._with_synonyms(column, condition)))[column.codes])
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
            f"set data.missing: {{{column.name}: [{shown}]}}. If it is a real "
            f"value, set data.missing: {{{column.name}: []}}."
        )
        error.code = code
        return error

    def _question_sentinels(self, column: RawColumn, numbers: Floats) -> None:
        """Ask about a code such as -9 or 999 that lies far from the column's other values."""
        if self._declared_missing(column.name) == [] or column.name == self.data.time:
            return
        for k in suspect_numbers(numbers, is_outcome=column.name in self.data.outcomes):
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
        elif self._are_codes(column, present):
            labels = sorted(present)
            lookup = np.array([labels.index(text) if text in labels else np.nan for text in column.texts], dtype=float)
            return Parsed(lookup[column.codes], tuple(labels), False, events, are_codes=True)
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

    def _are_codes(self, column: RawColumn, present: list[str]) -> bool:
        """Return whether a covariate holds digits padded with zeros to one width, as the codes of sites are."""
        is_free = column.name not in (self.data.time, *self.data.outcomes) and not column.value_labels
        if (
            not is_free
            or self.data.types.get(column.name, "nominal") != "nominal"
            or not 2 < len(present) <= limits.CATEGORIES
        ):
            return False
        are_alike = all(text.isdecimal() and len(text) == len(present[0]) > 1 for text in present)
        return are_alike and any(text[0] == "0" for text in present)

    def _declared(self, column: RawColumn, present: list[str], declared: list[str]) -> dict[str, int]:
        exact = {level: k for k, level in enumerate(declared)}
        loose = {label_key(level): k for level, k in exact.items()}
        if [TRUTH.get(key) for key in loose] in ([0, 1], [1, 0]):
            loose = {word: [TRUTH[key] for key in loose].index(truth) for word, truth in TRUTH.items()}
        positions = {}
        for text in present:
            spellings = (column.value_labels.get(text, text), text, text.replace(",", "."))
            found = [exact[s] for s in spellings if s in exact] or [
                loose[k] for k in (*map(label_key, spellings), label_gist(text)) if k in loose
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
            if [TRUTH.get(label_key(label)) for label in labels] == [1, 0]:
                labels.reverse()
            has_order = len(labels) < 3 or not _is_alphabetical(labels) or labels[0][0].isdigit()
            return {code: labels.index(column.value_labels[code]) for code in codes}, labels, has_order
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
        has_order = bool(factor) and (column.is_ordered or not _is_alphabetical(factor))
        labels = factor or labels
        return {label: k for k, label in enumerate(labels)}, labels, has_order

    def _question_words(self, column: RawColumn, words: dict[str, str]) -> None:
        if self._declared_missing(column.name) != [] and column.name != self.data.time:
            for text, word in words.items():
                if word.casefold() in WORDS:
                    raise self._question(column, text)


def parse_recorded(cells: Cells, column: RawColumn) -> Parsed:
    """Interpret a column that is only looked up, in which a number such as 99 is no code unless the study says so."""
    if cells.is_missing(column).all():
        return Parsed(np.full(len(column.codes), np.nan))
    data = cells.data
    if not isinstance(data.missing, list):
        data = data.model_copy(update={"missing": {column.name: []} | (data.missing or {})})
    return Cells(cells.table, data).parse(column)


def numbered(values: Floats) -> tuple[Floats, tuple[str, ...], tuple[float, ...]]:
    """Return numbers as positions among their distinct values, with those as text and as numbers."""
    distinct = np.unique(values[~np.isnan(values)])
    positions = np.where(np.isnan(values), np.nan, np.searchsorted(distinct, values))
    return positions, tuple(map(number_text, distinct)), tuple(distinct.tolist())
