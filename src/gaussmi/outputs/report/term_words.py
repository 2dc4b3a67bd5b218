"""Putting an analysis's terms into words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gaussmi.analysis.formulas.expressions import parse_expression
from gaussmi.analysis.formulas.factors import is_trend
from gaussmi.core.dataset import Column, number_text
from gaussmi.core.term import Described, Term, TermFactor
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.wording import Wording
from gaussmi.study.analyses import AnalysisEntry

MOST_LEVELS = 4  # a factor with more, such as the site, is there to be adjusted for
MOST_INTERACTIONS = 40  # that each coefficient is looked for in; a model of many sites has thousands


@dataclass(frozen=True)
class _Piece:
    """One factor of a coefficient, in words. Two spellings of one factor are equal."""

    words: str
    columns: tuple[str, ...]
    level: str | None = None
    pair: tuple[str, ...] = ()  # the two levels that it compares, the reference last
    zero: str = ""  # of a slope: the value of its column at which it vanishes
    is_curve: bool = False
    is_per_visit: bool = False  # whether its words are "per" a unit of time


def _zero_of(factor: TermFactor) -> str:
    """Return the value at which a column, or a column plus or minus a constant, is zero."""
    if factor.written in (factor.columns[0], f"`{factor.columns[0]}`"):
        return "0"
    match parse_expression(factor.written):
        case ("Sub", _, ("constant", shift)):
            return number_text(shift)
        case ("Add", _, ("constant", shift)):
            return number_text(-shift)
    return "0"


def curve_words(wording: Wording, column: str) -> str:
    return f"curve in {wording.column(column)}"


def _within_range(effect: Effect, term: Term, column: Column) -> Effect:
    """Give a mean the ends of its scale as limits, and a difference of means their distance."""
    ends = column.bounds or column.numbers or (range(len(column.levels)) if column.levels else ())
    if not term.is_in_outcome_units or not ends:
        return effect
    width = max(ends) - min(ends)
    return replace(effect, limits=(min(ends), max(ends)) if term.kind == "mean" else (-width, width))


class _TermWords:
    """The words of one analysis's terms."""

    def __init__(self, wording: Wording, analysis: AnalysisEntry, arm: str | None, terms: Sequence[Term]):
        self.wording = wording
        self.analysis = analysis
        self.dataset = wording.dataset
        self.arm = arm
        self.time = self.dataset.time.name if self.dataset.time else None
        self.is_linear = analysis.traits.is_linear
        # What a coefficient measures, and the scale that it is on.
        self.measure = "difference" if self.is_linear else "odds ratio"
        self.scale = "plain" if self.is_linear else "log"
        interactions = [term for term in terms if len(term.factors) > 1][:MOST_INTERACTIONS]
        self.interactions = [[self._piece(factor) for factor in term.factors] for term in interactions]

    def _level(self, column: str, level: str) -> str:
        return self.wording.visit(level) if column == self.time else self.wording.level(column, level)

    def _versus(self, column: str, level: str, reference: str) -> str:
        return f"{self._level(column, level)} v {self._level(column, reference)}"

    def _reference(self, factor: TermFactor) -> str:
        """Return the first level that was fitted. Releases before 0.3.0 did not store it."""
        levels = self.dataset[factor.columns[0]].levels
        if factor.reference is None and factor.columns[0] == self.time and self.analysis.visits:
            return levels[min(self.dataset[self.time].level(visit, "") for visit in self.analysis.visits)]
        return levels[0] if factor.reference is None else factor.reference

    def _slope_piece(self, name: str) -> _Piece:
        column = self.dataset[name]
        if name == self.time:
            unit = self.wording.time_unit or f"unit of {self.wording.column(name)}"
            return _Piece(f"per {unit}", (name,), is_per_visit=True)
        if len(column.numbers) == 2 and abs(column.numbers[1] - column.numbers[0]) == 1:
            low, high = sorted(column.levels, key=float)
            return _Piece(self._versus(name, high, low), (name,), pair=(high, low))
        return _Piece(f"{self.wording.column(name)}, per unit", (name,))

    def _piece(self, factor: TermFactor) -> _Piece:
        columns = factor.columns
        if factor.level is not None and factor.form == "indicator":
            return _Piece(self._level(columns[0], factor.level), columns, factor.level)
        if factor.level is not None:
            pair = (factor.level, self._reference(factor))
            return _Piece(self._versus(columns[0], *pair), columns, factor.level, pair)
        if factor.form == "slope":
            return replace(self._slope_piece(columns[0]), zero=_zero_of(factor))
        if factor.form == "curve":
            part = "" if factor.basis_column is None else f", part {factor.basis_column}"
            return _Piece(curve_words(self.wording, columns[0]) + part, columns, is_curve=True)
        words = self.wording.expression(factor.name)
        if columns == (self.time,):
            return _Piece(f"per unit of {words}", columns, is_per_visit=True)
        return _Piece(f"{words}, per unit", columns)

    def _origin(self, piece: _Piece) -> str:
        """Return where a piece vanishes: at its reference level, or where its slope or function is zero."""
        name = piece.columns[0]
        if piece.level is not None:
            return self._level(name, piece.pair[1]) if piece.pair else ""
        if not piece.zero:
            return f"a zero of {piece.words.removeprefix('per unit of ').removesuffix(', per unit')}"
        return self._level(name, piece.zero)

    def _condition(self, pieces: list[_Piece]) -> str:
        """Say where a coefficient holds, if an interaction changes it elsewhere."""
        origins: dict[str, str] = {}
        for interaction in self.interactions:
            if len(interaction) > len(pieces) and set(pieces) <= set(interaction):
                origins = {one.columns[0]: self._origin(one) for one in interaction if one not in pieces} | origins
        places = " and ".join(filter(None, origins.values()))
        is_a_group = all(self.dataset[name].levels and name != self.time for name in origins)
        return f"only {'for' if is_a_group else 'at'} {places}" if places else ""

    def _is_nuisance(self, pieces: list[_Piece]) -> bool:
        """Return whether a coefficient only adjusts for a factor of many levels, or traces the reference's course."""
        categorical = [piece.columns[0] for piece in pieces if piece.level is not None]
        adjusted_for = [name for name in categorical if name not in (self.arm, self.time)]
        is_adjustment = bool(self.arm) and any(len(self.dataset[name].levels) > MOST_LEVELS for name in adjusted_for)
        is_course = bool(self.arm) and len(pieces) == 1 and categorical == [self.time]
        return is_adjustment or is_course

    def _coefficient(self, term: Term) -> Effect:
        pieces = [self._piece(factor) for factor in term.factors]
        pieces.sort(key=lambda piece: (self.arm not in piece.columns, self.time in piece.columns))  # arm first
        words = pieces[0].words
        visit = None
        for piece in pieces[1:]:
            if piece.columns == (self.time,) and piece.level:
                visit = piece.level
                start = f": change from {self.wording.visit(piece.pair[1])} to" if piece.pair else " at"
                words += f"{start} {self.wording.visit(visit)}"
            elif piece.is_per_visit:
                words += f": change {piece.words}"
            else:
                words += f", by {piece.words}"
        if len(pieces) == 1 and pieces[0].is_per_visit:
            words = f"change {words}"
        n_contrasts = sum(bool(piece.pair) or piece.level is None for piece in pieces)
        measure = self.measure if n_contrasts else "mean" if self.is_linear else "odds"
        if n_contrasts > 1:
            measure = "difference in differences" if self.is_linear else "ratio of odds ratios"
        return Effect(
            term.name,
            words,
            measure,
            role="nuisance" if self._is_nuisance(pieces) else "slope" if n_contrasts else "summary",
            scale=self.scale,
            columns=tuple(name for piece in pieces for name in piece.columns),
            visit=visit,
            levels=pieces[0].pair if [piece.columns for piece in pieces] == [(self.arm,)] else (),
            note=self._condition(pieces),
            is_curve=pieces[0].is_curve,
        )

    def _of_groups(self, term: Term, group: str) -> Effect:
        levels = tuple(level for level in (term.level, term.reference) if level is not None)
        words = " v ".join(self.wording.level(group, level) for level in levels)
        if term.visit is not None:
            words += f" at {self.wording.visit(term.visit)}"
        if term.response is not None:
            words += f", {self.wording.column(term.response)} above {term.cut}"
        if self.analysis.marginal and is_trend(self.analysis.formulas()[0], self.dataset[group]):
            words += f", on a trend in {self.wording.column(group)}"

        measure = term.measure.replace("_", " ")
        response = self.dataset[self.analysis.formulas()[0].response or ""]
        if term.measure == "odds_ratio" and term.cut is None and len(response.levels) > 2:
            measure = f"common {measure}"
        scale = {"ratio": "ratio", "proportion": "percent"}.get(term.kind, "plain")
        if term.is_risk_difference:
            scale = "points"
        role = "comparison" if term.is_comparison else "summary"
        effect = Effect(term.name, words, measure, role, scale, (group,), term.visit, term.cut, levels)
        return _within_range(effect, term, response)

    def _variable(self, variable: Described) -> str:
        if variable.level is None:
            words = self.wording.event(variable.column)
        else:
            words = f"{self.wording.column(variable.column)} = {variable.level}"
        return words if variable.visit is None else f"{words} at {self.wording.visit(variable.visit)}"

    def _description(self, term: Term) -> Effect:
        words = " with ".join(map(self._variable, term.variables))
        if term.by is not None and term.subgroup is not None:
            words += f", {self.wording.level(term.by, term.subgroup)}"
        scale = "percent" if term.kind == "proportion" else "plain"
        visit = term.variables[0].visit if len(term.variables) == 1 else None
        effect = Effect(term.name, words, term.measure.replace("_", " "), "summary", scale, visit=visit)
        return _within_range(effect, term, self.dataset[term.variables[0].column])

    def _parameter(self, term: Term) -> Effect:
        """Return a parameter that is no effect: an intercept, a threshold, an association or a variance."""
        if term.kind == "association":
            words = f"between visits {' and '.join(term.labels)}".strip()
            return Effect(term.name, words, "odds ratio", "nuisance", "log")
        if term.is_intercept:
            return Effect(term.name, "intercept", "mean" if self.is_linear else "log odds", "nuisance")
        if term.kind == "threshold":
            return Effect(term.name, f"threshold {' to '.join(term.labels)}", "log odds", "nuisance")
        return Effect(term.name, f"{term.kind} {','.join(term.labels)}".strip(), term.kind, "nuisance")

    def effect(self, term: Term) -> Effect:
        if term.variables:
            return replace(self._description(term), meaning=term)
        if term.is_contrast:
            effect = Effect(term.name, term.labels[0], self.measure, "contrast", self.scale)
        elif term.factors:
            effect = self._coefficient(term)
        elif term.group is not None:
            effect = self._of_groups(term, term.group)
        else:
            effect = self._parameter(term)
        if term.by is not None and term.subgroup is not None:
            words = f"{effect.words}, in {self.wording.level(term.by, term.subgroup)}"
            effect = replace(effect, words=words, subgroup=term.subgroup)
        return replace(effect, meaning=term)


def effects_of(wording: Wording, analysis: AnalysisEntry, terms: Sequence[Term], arm: str | None) -> list[Effect]:
    """Return each of an analysis's terms as the reader sees it."""
    words = _TermWords(wording, analysis, arm, terms)
    return [words.effect(term) for term in terms]
