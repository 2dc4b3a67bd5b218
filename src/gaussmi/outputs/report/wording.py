"""A study's columns, levels, visits and methods in a reader's words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gaussmi.core.dataset import POINT_NUMBER, Dataset
from gaussmi.stages.fit import AVAILABLE, COMPLETE, WEIGHTED
from gaussmi.study.data import Bounds, Conditions
from gaussmi.study.schema import Study

UNIMPUTED = {AVAILABLE: "available cases", COMPLETE: "complete cases", WEIGHTED: "weighted GEE"}
ASSUMPTIONS = {
    "delta": "delta adjustment",
    "fixed": "fixed values",
    "tipping_point": "tipping point",
    "jump_to_reference": "jump to reference",
    "copy_reference": "copy reference",
    "copy_increments": "copy increments",
    "last_observation": "last observation carried forward",
    "baseline_observation": "baseline observation carried forward",
}
SYMBOLS = {
    ">=": "at least",
    "<=": "at most",
    "==": "is",
    "!=": "is not",
    ">": "above",
    "<": "below",
    "*": "times",
    "/": "over",
    "^": "to the power",
    "**": "to the power",
}
TIME_UNITS = ("hour", "day", "week", "month", "year", "visit", "wave", "period", "cycle", "occasion", "round")
# Only an endpoint that is a success has non-responders. Nobody is one for having kept their sight.
SUCCESS = re.compile(r"\bnri\b|respon|remi[st]|success|better|improv|cure|clear|abstin", re.IGNORECASE)
FUNCTIONS = {"lag": "previous", "first": "first", "log": "log of", "sqrt": "square root of", "I": "", "C": ""}


def label(method: str) -> str:
    """Return a method's short name. `weighted` stays as it is, since a scenario may have that name."""
    return method if method == WEIGHTED else UNIMPUTED.get(method, method)


def joined(items: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def capital(text: str) -> str:
    """Start a sentence, unless its first word has a spelling of its own, such as pH."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


@dataclass(frozen=True)
class Wording:
    study: Study
    dataset: Dataset

    def column(self, name: str) -> str:
        column = self.dataset.named.get(name)
        if given := self.study.labels.get(name) or (column.label.removesuffix(" (N)") if column else ""):
            return given
        return self.expression(name) if column and column.recipe and name not in self.study.derive else name

    def quoted(self, name: str) -> str:
        """Return a column for the middle of a sentence, where a derived one's label may be a phrase."""
        words = self.column(name)
        return f"“{words}”" if name in self.study.derive and " " in words else words

    def expression(self, text: str) -> str:
        """Return arithmetic or a condition without its symbols and brackets."""
        names = sorted((name for name in self.dataset.named if name != text), key=len, reverse=True)
        pattern = "|".join(
            [*(rf"(?<!\w){re.escape(name)}(?![\w(])" for name in names), r"\w+\(|[<>=!]=|\*\*|[<>*/^()`]"]
        )

        def word(found: re.Match[str]) -> str:
            token = found[0]
            if token in names:
                return self.column(token)
            return f" {FUNCTIONS.get(token[:-1], token[:-1]) if token.endswith('(') else SYMBOLS.get(token, '')} "

        return " ".join(re.sub(pattern, word, text).split())

    def level(self, name: str, level: str) -> str:
        """Return a level so that it can stand alone: a code needs its column's name."""
        if given := self.study.labels.get(f"{name}={level}"):
            return given
        is_range = not re.search(r"[^\W\d]", level.replace("Inf", ""))  # such as (19,39] or 65+
        is_bare = (
            POINT_NUMBER.fullmatch(level)
            or is_range
            or len(level) == 1
            or level.casefold() in ("yes", "no", "true", "false")
        )
        return f"{self.column(name)} {level}" if is_bare else level

    def visit(self, level: str) -> str:
        time = self.dataset.time
        if not time:
            return ""
        words = self.level(time.name, level)
        is_counted = words == f"{self.column(time.name)} {level}"
        return f"{self.time_unit} {level}" if is_counted and self.time_unit else words

    @property
    def time_unit(self) -> str:
        """The time's name in the singular, if it is a unit: a column `years` has a year 6."""
        name = self.column(self.dataset.time.name).removesuffix("s") if self.dataset.time else ""
        return name if name.casefold() in TIME_UNITS else ""

    def event(self, name: str) -> str:
        """Return what a column's probability or mean is of."""
        levels, words = self.dataset[name].levels, self.column(name)
        is_flag = tuple(map(str.casefold, levels)) in (("0", "1"), ("no", "yes"), ("false", "true"))
        if len(levels) != 2 or (is_flag and (words != name or self.dataset[name].recipe)):
            return words
        return self.study.labels.get(f"{name}={levels[1]}") or f"{words} = {levels[1]}"

    def conditions(self, where: Conditions) -> str:
        parts = []
        for name, condition in where.items():
            if isinstance(condition, Bounds):
                ends = (("at least", condition.min), ("at most", condition.max))
                own = joined([f"{side} {end:g}" for side, end in ends if end is not None])
            else:
                own = joined([self.study.labels.get(f"{name}={x}") or x or "empty" for x in condition], "or")
            parts.append(f"{self.column(name)} {own}")
        return joined(parts)

    def values(self, given: Mapping[str, str]) -> str:
        """Return what a `set` does."""
        is_flag = {name: self.dataset[name].levels == ("0", "1") for name in given}
        shown = {name: {"0": "no", "1": "yes"}.get(x, x) if is_flag[name] else x for name, x in given.items()}
        return joined([f"{self.quoted(name)} was set to {value}" for name, value in shown.items()])

    def method(self, name: str) -> str:
        scenario = next((one for one in self.study.sensitivity if one.name == name), None)
        if scenario is None:
            return UNIMPUTED.get(name, f"imputed by {name}")
        words = ASSUMPTIONS[scenario.assumption]
        if set((scenario.set or {}).values()) == {"0"}:
            names = [name, *(scenario.set or ()), *map(self.column, scenario.set or ())]
            words = "non-responder imputation" if SUCCESS.search(" ".join(names)) else words
        initials = "".join(word[0] for word in words.split())
        if name.replace("_", " ").casefold() in (words, initials, scenario.assumption.replace("_", " ")):
            return words
        return name if " " in name else f"{words} ({name})"
