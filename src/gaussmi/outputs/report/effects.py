"""What each term of an analysis means: its words, its measure and its numbers on the reader's scale."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.outputs.report.page import with_interval
from gaussmi.outputs.report.wording import Wording
from gaussmi.study.analyses import AnalysisEntry

COMPARISONS = ("risk_difference", "mean_difference", "win_odds", "odds_ratio", "risk_ratio")
SUMMARIES = ("probability", "proportion", "mean", "correlation")
MOST_LEVELS = 4  # a factor with more, such as the site, is there to be adjusted for


@dataclass(frozen=True)
class Effect:
    term: str
    words: str
    measure: str
    role: str  # comparison, contrast, slope, summary or nuisance
    scale: str = "plain"  # or log, ratio, points or percent
    columns: tuple[str, ...] = ()  # behind a slope
    visit: str | None = None
    cut: str | None = None
    levels: tuple[str, ...] = ()  # of the group
    subgroup: str = ""
    note: str = ""

    @property
    def null(self) -> float | None:
        if self.role == "summary" and self.measure != "correlation":
            return None
        return 1.0 if self.scale in ("log", "ratio") else 0.0

    @property
    def unit(self) -> str:
        return {"points": f"{self.measure}, percentage points", "percent": f"{self.measure}, %"}.get(
            self.scale, self.measure
        )

    def values(self, pooled: Pooled) -> tuple[float, float, float]:
        """Return the estimate and its interval; NaN if this method does not have the term."""
        row = pooled.row(self.term) if self.term in pooled.terms else {}
        values = np.array([row.get(name, np.nan) for name in ("estimate", "conf_low", "conf_high")])
        values *= 100 if self.scale in ("points", "percent") else 1
        estimate, low, high = np.exp(np.clip(values, -700, 700)) if self.scale == "log" else values
        return estimate, low, high

    def shown(self, pooled: Pooled) -> str:
        return with_interval(*self.values(pooled), least_decimals=1 if self.scale in ("points", "percent") else 2)

    def p_value(self, pooled: Pooled) -> float:
        return pooled.row(self.term)["p_value"] if self.term in pooled.terms and self.null is not None else np.nan

    def direction(self, pooled: Pooled) -> int | None:
        """Return 1 or -1 if the interval lies above or below no effect, 0 if it does not, and None if there is none."""
        estimate, low, high = self.values(pooled)
        return None if self.null is None or np.isnan(estimate) else int(low > self.null) - int(high < self.null)


@dataclass(frozen=True)
class _Piece:
    """One factor of a coefficient's name."""

    words: str
    columns: tuple[str, ...]
    level: str | None = None


def _ending(text: str, start: str, options: tuple[str, ...]) -> tuple[str, str | None]:
    """Take `start` and one of the options off the end of a text, and return the rest and that option."""
    found = max((option for option in options if text.endswith(start + option)), key=len, default=None)
    return (text, None) if found is None else (text.removesuffix(start + found), found)


class _Reader:
    """Reads terms by matching the names and levels that the data have, whatever characters are in them."""

    def __init__(self, wording: Wording, analysis: AnalysisEntry, arm: str | None):
        self.wording, self.analysis, self.dataset, self.arm = wording, analysis, wording.dataset, arm
        self.formula = analysis.formulas()[0] if analysis.formula else None
        self.time = self.dataset.time.name if self.dataset.time else None
        self.measure, self.scale = ("difference", "plain") if analysis.model == "linear" else ("odds ratio", "log")
        self.pieces: dict[str, _Piece] = {}
        for name in self.formula.columns if self.formula else ():
            levels = self.dataset[name].levels
            self.pieces[name] = _Piece(self._per_unit(name), (name,))
            for level, written in ((level, written) for level in levels for written in (name, f"C({name})")):
                versus = f"{wording.level(name, level)} v {wording.level(name, levels[0])}"
                self.pieces[f"{written}[T.{level}]"] = _Piece(versus, (name,), level)
                self.pieces[f"{written}[{level}]"] = _Piece(wording.level(name, level), (name,), level)

    def _per_unit(self, name: str) -> str:
        column = self.dataset[name]
        if len(column.numbers) == 2 and column.numbers[1] - column.numbers[0] == 1 and name != self.time:
            return f"{self.wording.level(name, column.levels[1])} v {self.wording.level(name, column.levels[0])}"
        return f"per {self.wording.column(name)}" if name == self.time else f"{self.wording.column(name)}, per unit"

    def _function(self, text: str) -> _Piece:
        assert self.formula
        used = tuple(name for name in self.formula.columns if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text))
        if len(used) == 1 and re.fullmatch(rf"I\({re.escape(used[0])} [-+] [\d.]+\)", text):
            return _Piece(self._per_unit(used[0]), used)
        if len(used) == 1 and re.search(r"\^|\*\*|^(poly|bs)\(", text):
            part = f", part {found[1]}" if (found := re.search(r"\[(\d+)\]$", text)) else ""
            return _Piece(f"curve in {self.wording.column(used[0])}{part}", used)
        words = self.wording.expression(text)
        return _Piece(f"per unit of {words}" if used == (self.time,) else f"{words}, per unit", used)

    def _split(self, term: str) -> Iterator[_Piece]:
        while term:
            known = max((key for key in self.pieces if f"{term}:".startswith(f"{key}:")), key=len, default=None)
            text = known or term.partition(":")[0]
            yield self.pieces[known] if known else self._function(text)
            term = term[len(text) + 1 :]

    def slope(self, term: str, others: list[str]) -> Effect:
        pieces = sorted(
            self._split(term), key=lambda piece: (self.arm not in piece.columns, self.time in piece.columns)
        )
        columns = tuple(name for piece in pieces for name in piece.columns)
        measure, scale = self.measure, self.scale
        words, note, visit = pieces[0].words, "", None
        for piece in pieces[1:]:
            if piece.columns == (self.time,) and piece.level and self.dataset.time:
                visit, first = piece.level, (self.analysis.visits or self.dataset.time.levels)[0]
                words += f": change from {self.wording.visit(first)} to {self.wording.visit(visit)}"
            else:
                words += f": change {piece.words}" if piece.words.startswith("per ") else f", by {piece.words}"
        if len(pieces) > 1:
            measure = "ratio of odds ratios" if scale == "log" else "difference in differences"
        partners = {
            piece.columns[0]: piece.level is not None
            for other in others
            if len(own := list(self._split(other))) > len(pieces) and set(pieces) <= set(own)
            for piece in own
            if piece not in pieces and piece.columns
        }
        if partners:
            note = "only at " + " and ".join(self._origin(name, is_factor) for name, is_factor in partners.items())
        is_adjustment = any(
            piece.level is not None
            and piece.columns[0] not in (self.arm, self.time)
            and len(self.dataset[piece.columns[0]].levels) > MOST_LEVELS
            for piece in pieces
        )
        is_course = bool(self.arm) and columns == (self.time,) and pieces[0].level is not None
        role = "nuisance" if is_adjustment or is_course else "slope"
        return Effect(term, words, measure, role, scale, columns, visit, note=note)

    def _origin(self, name: str, is_factor: bool) -> str:
        levels = self.dataset[name].levels
        if name == self.time and (is_factor or levels[0] == "0"):
            first = self.wording.visit((self.analysis.visits or levels)[0] if is_factor else "0")
            return f"{first}, the first visit" if is_factor or not self.analysis.visits else first
        return self.wording.level(name, levels[0] if is_factor else "0")

    def of_groups(self, term: str, name: str, inner: str) -> Effect:
        assert self.formula and self.formula.response
        response, wording = self.dataset[self.formula.response], self.wording
        group = self.analysis.marginal.group if self.analysis.marginal else self.formula.columns[0]
        inner, cut = _ending(inner, f",{response.name}>", response.levels)
        inner, visit = _ending(inner, f",{self.time}=", self.dataset.time.levels if self.dataset.time else ())
        inner, reference = _ending(inner, " vs ", self.dataset[group].levels if name in COMPARISONS else ())
        levels = (inner.removeprefix(f"{group}="), *([] if reference is None else [reference]))
        words = " v ".join(wording.level(group, level) for level in levels)
        words += "" if visit is None else f" at {wording.visit(visit)}"
        words += "" if cut is None else f", {wording.column(response.name)} above {cut}"
        measure = name.replace("_", " ")
        measure = f"common {measure}" if name == "odds_ratio" and cut is None and len(response.levels) > 2 else measure
        scale = {"risk_difference": "points", "probability": "percent"}.get(name, "plain")
        scale = "ratio" if name.endswith(("ratio", "odds")) else scale
        role = "comparison" if name in COMPARISONS else "summary"
        return Effect(term, words, measure, role, scale, (group,), visit, cut, levels)

    def _series(self, text: str) -> tuple[str, str | None] | None:
        """Return a described variable in words, and its visit."""
        wording, visits = self.wording, self.dataset.time.levels if self.dataset.time else ()
        names = self.analysis.variables or [column.name for column in self.dataset.outcomes]
        for name in names:
            rest, level = _ending(text, "=", self.dataset[name].levels)
            for own, chosen in ((text, None), (rest, level)):
                what = wording.event(name) if chosen is None else f"{wording.column(name)} = {chosen}"
                if (visit := own.removeprefix(f"{name}@")) in visits:
                    return f"{what} at {wording.visit(visit)}", visit
                if own == name:
                    return what, None
        return None

    def described(self, term: str, name: str, inner: str) -> Effect:
        by, level = self.analysis.by, None
        if by:
            inner, level = _ending(inner, f"|{by}=", self.dataset[by].levels)
        words, visit = self._series(inner) or (inner, None)
        for place in (k for k, mark in enumerate(inner) if mark == "," and name == "correlation"):
            if (a := self._series(inner[:place])) and (b := self._series(inner[place + 1 :])):
                words = f"{a[0]} with {b[0]}"
        words += f", {self.wording.level(by, level)}" if by and level is not None else ""
        return Effect(term, words, name, "summary", "percent" if name == "proportion" else "plain", visit=visit)

    def effect(self, term: str, kind: str, slopes: list[str]) -> Effect:
        name, _, inner = term.removesuffix("]").partition("[")
        if not self.formula:
            return self.described(term, name, inner)
        if kind == "coefficient" and name == "contrast":
            return Effect(term, inner, self.measure, "contrast", self.scale)
        if kind == "coefficient" and term != "Intercept":
            return self.slope(term, slopes)
        if name in (*COMPARISONS, *SUMMARIES):
            return self.of_groups(term, name, inner)
        if kind == "association":
            return Effect(
                term, f"between visits {inner.replace(',', ' and ')}".strip(), "odds ratio", "nuisance", "log"
            )
        measure = "log odds" if kind in ("threshold", "coefficient") else kind
        words = f"{kind} {inner.replace('|', ' to ')}" if inner else "intercept"
        return Effect(term, words, "mean" if self.analysis.model == "linear" else measure, "nuisance")


def effects_of(wording: Wording, analysis: AnalysisEntry, pooled: Pooled, arm: str | None) -> list[Effect]:
    reader, effects, by = _Reader(wording, analysis, arm), [], analysis.by if analysis.formula else None
    endings = [_ending(term, f"|{by}=", wording.dataset[by].levels if by else ()) for term in pooled.terms]
    slopes = [own for (own, _), kind in zip(endings, pooled.kinds, strict=True) if kind == "coefficient" and ":" in own]
    for term, (own, level), kind in zip(pooled.terms, endings, pooled.kinds, strict=True):
        effect = reader.effect(own, kind, slopes[:40])
        if by and level is not None:
            effect = replace(effect, term=term, words=f"{effect.words}, in {wording.level(by, level)}", subgroup=level)
        effects.append(effect)
    return effects


def _at_last_visit(effects: list[Effect]) -> list[Effect]:
    visits = [effect.visit for effect in effects if effect.visit is not None]
    return [effect for effect in effects if effect.visit in (None, *visits[-1:])]


def main_effects(effects: list[Effect], arm: str | None, time: str | None) -> list[Effect]:
    """Choose what answers the question: a comparison of the groups, a contrast, or the terms of the arm and time."""
    for name in COMPARISONS:
        own = [e for e in effects if e.role == "comparison" and e.cut is None and e.term.startswith(f"{name}[")]
        if own:
            return _at_last_visit(own)
    slopes = [effect for effect in effects if effect.role == "slope"]
    of_arm = [effect for effect in slopes if arm in effect.columns and set(effect.columns) <= {arm, time}]
    choices = (
        [effect for effect in effects if effect.role == "contrast"],
        _at_last_visit([effect for effect in of_arm if time in effect.columns]),
        of_arm,
        sorted((e for e in slopes if not e.words.startswith("curve in")), key=lambda e: time not in e.columns),
        _at_last_visit([effect for effect in effects if effect.role == "summary"]),
        effects,
    )
    return next(filter(None, choices))
