"""A formula's terms in incomplete covariates, as expressions that an imputer can evaluate at any candidate value.

Only the span of the columns matters to an imputation model, so factors get all their dummies here.
"""

import ast
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
from formulaic import Formula as FormulaicFormula

from gaussmi.analysis.formulas.evaluation import evaluate
from gaussmi.analysis.formulas.syntax import BASES, PLACEHOLDER, Formula, as_expression
from gaussmi.core.dataset import Dataset
from gaussmi.core.expression import Expression, value_of, with_inputs

TABLE_POINTS = 200

Place = Callable[[str, int], int]  # of an open covariate at a visit, in the wide table
Parts = list[tuple[str, Expression]]


class _Factors:
    """Turns the factors of one formula into expressions."""

    def __init__(self, formula: Formula, original: Dataset, dataset: Dataset, is_open: Collection[str], place: Place):
        self.formula, self.original, self.dataset, self.is_open, self.place = formula, original, dataset, is_open, place

    def columns(self, code: str) -> list[str]:
        return [self.formula.columns[int(k)] for k in PLACEHOLDER.findall(code)]

    def _at(self, dataset: Dataset, name: str, visit: int) -> Expression:
        column = dataset[name]
        return (
            "data",
            np.broadcast_to(column.numeric(column.values), (dataset.n_subjects, dataset.n_visits))[:, visit],
        )

    def _stored(self, name: str, visit: int) -> Expression:
        column = self.dataset[name]
        if name not in self.is_open:
            return ("data", np.broadcast_to(column.values, (self.dataset.n_subjects, self.dataset.n_visits))[:, visit])
        if column.recipe:
            return with_inputs(column.recipe, lambda used: self._stored(used, visit))
        return ("input", self.place(name, visit))

    def _leaf(self, code: str, visit: int) -> Expression:
        column = self.dataset[self.columns(code)[0]]
        if column.name not in self.is_open:
            return self._at(self.dataset, column.name, visit)
        own = self._stored(column.name, visit)
        return ("table", own, np.arange(len(column.numbers)), np.array(column.numbers)) if column.numbers else own

    def evaluated(self, code: str, dataset: Dataset) -> tuple[tuple[str, ...], np.ndarray]:
        found = evaluate(
            replace(self.formula, code=f"{code} - 1"), self.original, dataset, np.arange(dataset.n_subjects)
        )
        return found.terms, found.values

    def _basis(self, code: str, argument: ast.expr, visit: int) -> Parts:
        """Tabulate a polynomial or spline basis over the observed values of its argument."""
        names, values = self.evaluated(code, self.original)
        seen = as_expression(argument, lambda leaf: self._at(self.original, self.columns(leaf)[0], visit))
        xs, rows = np.unique(value_of(seen, np.asarray), return_index=True)
        kept = np.unique(np.linspace(0, np.isfinite(xs).sum() - 1, TABLE_POINTS).astype(int))
        inner = as_expression(argument, lambda leaf: self._leaf(leaf, visit))
        return [(name, ("table", inner, xs[kept], values[rows[kept], visit, k])) for k, name in enumerate(names)]

    def parts(self, code: str, visit: int) -> Parts:
        """Return the columns of one factor that has an open covariate in it."""
        node, column = ast.parse(code, mode="eval").body, self.dataset[self.columns(code)[0]]
        match node:
            case ast.Call(ast.Name(name), [argument, *_]) if name in BASES:
                return self._basis(code, argument, visit)
        if code.startswith("C(") or not column.is_numeric:
            own = self._stored(column.name, visit)
            levels = [*range(1, len(column.levels)), 0]
            return [(f"{column.name}[T.{column.levels[k]}]", ("Eq", own, ("constant", k))) for k in levels]
        return [(self.formula.restore(code), as_expression(node, lambda leaf: self._leaf(leaf, visit)))]


def term_factors(formula: Formula) -> list[list[str]]:
    """Return the code of each term's factors."""
    terms = [[factor.expr for factor in term.factors] for term in FormulaicFormula(formula.code)]
    return [codes for codes in terms if PLACEHOLDER.search("".join(codes))]


def open_terms(
    formula: Formula,
    original: Dataset,
    dataset: Dataset,
    is_open: Collection[str],
    joined: Collection[str],
    place: Place,
) -> Iterator[tuple[str, Expression]]:
    """Yield the name and recipe of each column that follows from open covariates and complete ones."""
    factors = _Factors(formula, original, dataset, is_open, place)
    for codes in term_factors(formula):
        used = factors.columns(":".join(codes))
        if not set(used) & set(is_open) or set(used) & set(joined):
            continue
        closed = [code for code in codes if not set(factors.columns(code)) & set(is_open)]
        names, values = factors.evaluated(":".join(closed), dataset) if closed else ((), np.empty(0))
        n_visits = max(dataset[name].values.shape[1] for name in used)
        for visit in range(n_visits):
            choices = [factors.parts(code, visit) for code in codes if code not in closed]
            if closed:
                choices.append(
                    [(name, ("data", values[:, visit, k])) for k, name in enumerate(names) if values[:, visit, k].any()]
                )
            when = f" ({dataset.time.name} {dataset.time.levels[visit]})" if dataset.time and n_visits > 1 else ""
            for chosen in product(*choices):
                recipe = reduce(lambda a, b: ("Mult", a, b), (part for _, part in chosen))
                yield ":".join(name for name, _ in chosen) + when, recipe
