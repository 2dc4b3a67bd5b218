"""Putting an analysis's terms into words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gaussmi.analysis.formulas.factors import is_trend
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
    is_curve: bool = False
    is_per_visit: bool = False  # whether its words are "per" a unit of time


def curve_words(wording: Wording, column: str) -> str:
    return f"curve in {wording.column(column)}"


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

    def _versus(self, column: str, level: str) -> str:
        return f"{self.wording.level(column, level)} v {self.wording.level(column, self.dataset[column].levels[0])}"

    def _slope_piece(self, name: str) -> _Piece:
        column = self.dataset[name]
        if name == self.time:
            return _Piece(f"per {self.wording.column(name)}", (name,), is_per_visit=True)
        if len(column.numbers) == 2 and column.numbers[1] - column.numbers[0] == 1:
            return _Piece(self._versus(name, column.levels[1]), (name,))
        return _Piece(f"{self.wording.column(name)}, per unit", (name,))

    def _piece(self, factor: TermFactor) -> _Piece:
        columns = factor.columns
        if factor.level is not None:
            is_indicator = factor.form == "indicator"
            words = (self.wording.level if is_indicator else self._versus)(columns[0], factor.level)
            return _Piece(words, columns, factor.level)
        if factor.form == "slope":
            return self._slope_piece(columns[0])
        if factor.form == "curve":
            part = "" if factor.basis_column is None else f", part {factor.basis_column}"
            return _Piece(curve_words(self.wording, columns[0]) + part, columns, is_curve=True)
        words = self.wording.expression(factor.name)
        if columns == (self.time,):
            return _Piece(f"per unit of {words}", columns, is_per_visit=True)
        return _Piece(f"{words}, per unit", columns)

    def _first_visit(self) -> str:
        assert self.dataset.time
        return (self.analysis.visits or self.dataset.time.levels)[0]

    def _origin(self, name: str, is_factor: bool) -> str:
        """Return the value of a column at which its terms vanish: a factor's first level, or zero."""
        levels = self.dataset[name].levels
        if name != self.time:
            return self.wording.level(name, levels[0] if is_factor else "0")
        visit = self.wording.visit(self._first_visit() if is_factor else "0")
        is_first = is_factor or (levels[0] == "0" and not self.analysis.visits)
        return f"{visit}, the first visit" if is_first else visit

    def _condition(self, pieces: list[_Piece]) -> str:
        """Say where a coefficient holds, if an interaction changes it elsewhere."""
        is_factor: dict[str, bool] = {}
        for interaction in self.interactions:
            if len(interaction) > len(pieces) and set(pieces) <= set(interaction):
                is_factor |= {one.columns[0]: one.level is not None for one in interaction if one not in pieces}
        origins = [self._origin(name, is_factor[name]) for name in is_factor]
        return f"only at {' and '.join(origins)}" if origins else ""

    def _is_nuisance(self, pieces: list[_Piece]) -> bool:
        """Return whether a coefficient only adjusts for a factor of many levels, or traces the reference's course."""
        categorical = [piece.columns[0] for piece in pieces if piece.level is not None]
        adjusted_for = [name for name in categorical if name not in (self.arm, self.time)]
        is_adjustment = any(len(self.dataset[name].levels) > MOST_LEVELS for name in adjusted_for)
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
                words += f": change from {self.wording.visit(self._first_visit())} to {self.wording.visit(visit)}"
            elif piece.is_per_visit:
                words += f": change {piece.words}"
            else:
                words += f", by {piece.words}"
        measure = self.measure
        if len(pieces) > 1:
            measure = "difference in differences" if self.is_linear else "ratio of odds ratios"
        return Effect(
            term.name,
            words,
            measure,
            role="nuisance" if self._is_nuisance(pieces) else "slope",
            scale=self.scale,
            columns=tuple(name for piece in pieces for name in piece.columns),
            visit=visit,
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
        return Effect(term.name, words, measure, role, scale, (group,), term.visit, term.cut, levels)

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
        return Effect(term.name, words, term.measure.replace("_", " "), "summary", scale, visit=visit)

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
