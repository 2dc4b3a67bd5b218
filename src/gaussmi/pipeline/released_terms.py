"""Reading the terms of releases 0.1.0 and 0.2.0, whose records hold their names alone.

This is the one place where a term's name is parsed. A name is matched against the columns and levels that the data
have, whatever characters are in those.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from gaussmi.analysis.formulas.coefficients import is_basis, level_factor, numeric_factor
from gaussmi.analysis.formulas.factors import factors_by_term
from gaussmi.analysis.formulas.grammar import LARGEST_BASIS
from gaussmi.analysis.formulas.syntax import Formula, tree_of
from gaussmi.core.dataset import Dataset
from gaussmi.core.term import Described, Term, TermFactor, TermKind
from gaussmi.stages.results import Results
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.schema import Study

BASIS_COLUMNS = range(2 * LARGEST_BASIS + 2)  # a spline has one for each knot and each degree


def _take_ending(text: str, start: str, options: Sequence[str]) -> tuple[str, str | None]:
    """Take `start` and one of the options off the end of a text, and return the rest and that option."""
    found = max((option for option in options if text.endswith(start + option)), key=len, default=None)
    return (text, None) if found is None else (text.removesuffix(start + found), found)


def _possible_factors(formula: Formula, dataset: Dataset) -> Iterator[TermFactor]:
    """Yield every factor that a coefficient of this formula could have."""
    for factor in {factor for factors in factors_by_term(formula) for factor in factors if factor.columns}:
        column = dataset[factor.columns[0]]
        if is_basis(tree_of(factor.code)):
            yield from (numeric_factor(formula, factor.code, number) for number in BASIS_COLUMNS)
        elif factor.form == "categorical" or not column.is_numeric:
            for level in column.levels:
                yield level_factor(formula, factor.code, level, versus_first=True)
                yield level_factor(formula, factor.code, level, versus_first=False)
        else:
            yield numeric_factor(formula, factor.code)


def _factors_by_name(formula: Formula, dataset: Dataset) -> dict[str, TermFactor]:
    return {factor.name: factor for factor in _possible_factors(formula, dataset)}


def _possible_variables(analysis: AnalysisEntry, dataset: Dataset) -> Iterator[Described]:
    """Yield every variable that a description could name."""
    names = analysis.variables or [column.name for column in dataset.outcomes]
    for name in names:
        for level in (None, *dataset[name].levels):
            for visit in dataset.time.levels if dataset.time else ():
                yield Described(name, visit, level, is_alone=len(names) == 1)
            yield Described(name, level=level)


def _split(text: str, separator: str, known: Container[str]) -> list[str] | None:
    """Return the known names that a text joins, each as long as it can be; or None, if it is no such text."""
    if text in known:
        return [text]
    for end in range(len(text) - 1, 0, -1):
        if text[end] == separator and text[:end] in known:
            rest = _split(text[end + 1 :], separator, known)
            if rest:
                return [text[:end], *rest]
    return None


class _NameReader:
    """Reads the names of one analysis."""

    def __init__(self, analysis: AnalysisEntry, dataset: Dataset):
        self.analysis = analysis
        self.dataset = dataset
        self.visits = dataset.time.levels if dataset.time else ()
        self.subgroups = dataset[analysis.by].levels if analysis.by else ()
        self.formulas = analysis.formulas()
        self.factors = _factors_by_name(self.formulas[0], dataset) if self.formulas else {}
        self.variables = {} if self.formulas else {one.name: one for one in _possible_variables(analysis, dataset)}

    def _description(self, name: str, kind: TermKind) -> Term:
        measure, _, inner = name.removesuffix("]").partition("[")
        inner, subgroup = _take_ending(inner, f"|{self.analysis.by}=", self.subgroups)
        names = _split(inner, ",", self.variables) or [inner]
        variables = tuple(self.variables.get(one) or Described(one) for one in names)
        return Term(measure, kind, variables=variables, by=self.analysis.by, subgroup=subgroup)

    def _coefficient(self, name: str) -> Term:
        names = [] if name == "Intercept" else _split(name, ":", self.factors) or [name]
        factors = (self.factors.get(one) or TermFactor(one, self.formulas[0].columns, "function") for one in names)
        return Term("coefficient", "coefficient", factors=tuple(factors))

    def _of_groups(self, measure: str, kind: TermKind, inner: str) -> Term:
        formula = self.formulas[0]
        response = self.dataset[formula.response or ""]
        group = self.dataset[self.analysis.marginal.group if self.analysis.marginal else formula.columns[0]]
        time = self.dataset.time.name if self.dataset.time else None
        inner, cut = _take_ending(inner, f",{response.name}>", response.levels)
        inner, visit = _take_ending(inner, f",{time}=", self.visits)
        inner, reference = _take_ending(inner, " vs ", group.levels if kind in ("difference", "ratio") else ())
        return Term(
            measure,
            kind,
            group=group.name,
            level=inner.removeprefix(f"{group.name}="),
            reference=reference,
            time=time,
            visit=visit,
            response=None if cut is None else response.name,
            cut=cut,
        )

    def _labels(self, kind: TermKind, inner: str) -> Sequence[str]:
        if not inner:
            return ()
        if kind == "threshold":
            return _split(inner, "|", self.dataset[self.formulas[0].response or ""].levels) or [inner]
        if kind == "association":
            return _split(inner, ",", self.visits) or [inner]
        if kind == "covariance":  # of the intercept and the one slope
            return inner.split(",", 1)
        return [inner]

    def _of_model(self, name: str, kind: TermKind) -> Term:
        measure, _, inner = name.removesuffix("]").partition("[")
        if kind == "coefficient" and not (measure == "contrast" and inner in self.analysis.contrasts):
            return self._coefficient(name)
        if kind in ("proportion", "mean", "difference", "ratio"):
            return self._of_groups(measure, kind, inner)
        return Term(measure, kind, labels=tuple(self._labels(kind, inner)))

    def term(self, name: str, kind: TermKind) -> Term:
        if not self.formulas:
            return self._description(name, kind)
        name, subgroup = _take_ending(name, f"|{self.analysis.by}=", self.subgroups)
        term = self._of_model(name, kind)
        return term if subgroup is None else replace(term, by=self.analysis.by, subgroup=subgroup)


def with_terms_read(results: Results, study: Study, dataset: Dataset) -> Results:
    """Return the results with the meaning of every term, read from its name."""
    readers = {analysis.name: _NameReader(analysis, dataset) for analysis in study.analyses}
    entries = []
    for entry in results.entries:
        meanings = tuple(map(readers[entry.analysis].term, entry.pooled.terms, entry.pooled.kinds))
        entries.append(replace(entry, pooled=replace(entry.pooled, meanings=meanings)))
    return replace(results, entries=tuple(entries))
