"""A formula's terms in incomplete covariates, as expressions that an imputer can evaluate at any candidate value.

A covariate is *open* if the imputer draws it from its conditional distribution given the outcome, and *joined* if it is
one of the variables that are modelled together with the outcome. A term in an open covariate becomes a product of
expressions in that covariate, times the data of the term's complete factors.

Only the span of the columns matters to an imputation model, so factors get all their dummies here.
"""

import ast
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from gaussmi.analysis.formulas.coefficients import is_basis
from gaussmi.analysis.formulas.evaluation import Evaluated, evaluate
from gaussmi.analysis.formulas.factors import Factor, factors_by_term
from gaussmi.analysis.formulas.syntax import Formula, as_expression, tree_of
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.expression import Expression, value_of, with_inputs

TABLE_POINTS = 200  # between which a basis is interpolated; its few bends are then followed closely

Place = Callable[[str, int], int]  # of an open covariate at a visit, in the wide table


class Recipe(NamedTuple):
    """One column of a design matrix, or of one of its factors."""

    name: str
    expression: Expression


def _data_at(dataset: Dataset, values: Floats, visit: int) -> Expression:
    return ("data", np.broadcast_to(values, (dataset.n_subjects, dataset.n_visits))[:, visit])


def _numbers_at(dataset: Dataset, name: str, visit: int) -> Expression:
    column = dataset[name]
    return _data_at(dataset, column.numeric(column.values), visit)


@dataclass(frozen=True)
class _Recipes:
    """Turns the factors of one formula into expressions."""

    formula: Formula
    original: Dataset
    dataset: Dataset
    is_open: Collection[str]
    place: Place

    def _stored(self, name: str, visit: int) -> Expression:
        """Return a column's stored values: its levels' places, or its numbers if it is continuous."""
        column = self.dataset[name]
        if name not in self.is_open:
            return _data_at(self.dataset, column.values, visit)
        if column.recipe:
            return with_inputs(column.recipe, lambda used: self._stored(used, visit))
        return ("input", self.place(name, visit))

    def _numbers(self, name: str, visit: int) -> Expression:
        """Return the numbers that a column's values stand for."""
        if name not in self.is_open:
            return _numbers_at(self.dataset, name, visit)
        numbers = self.dataset[name].numbers
        stored = self._stored(name, visit)
        return ("table", stored, np.arange(len(numbers)), np.array(numbers)) if numbers else stored

    def _arithmetic(self, node: ast.expr, visit: int) -> Expression:
        return as_expression(node, lambda leaf: self._numbers(self.formula.column_of(leaf), visit))

    def product_of(self, factors: Sequence[Factor], dataset: Dataset) -> Evaluated:
        """Evaluate a product of factors for every subject, with no intercept, and so with all its dummies."""
        code = ":".join(factor.code for factor in factors)
        formula = replace(self.formula, code=f"{code} - 1")
        return evaluate(formula, self.original, dataset, np.arange(dataset.n_subjects))

    def _basis(self, factor: Factor, argument: ast.expr, visit: int) -> list[Recipe]:
        """Tabulate a polynomial or spline basis over the observed values of its argument."""
        basis = self.product_of([factor], self.original)
        observed = as_expression(argument, lambda leaf: _numbers_at(self.original, self.formula.column_of(leaf), visit))
        points, subjects = np.unique(value_of(observed, np.asarray), return_index=True)
        kept = np.unique(np.linspace(0, np.isfinite(points).sum() - 1, TABLE_POINTS).astype(int))
        candidate = self._arithmetic(argument, visit)
        return [
            Recipe(name, ("table", candidate, points[kept], basis.values[subjects[kept], visit, k]))
            for k, name in enumerate(basis.terms)
        ]

    def _dummies(self, name: str, visit: int) -> list[Recipe]:
        """Return the indicator of each level. The first comes last, as the one to drop if any is redundant."""
        levels = self.dataset[name].levels
        stored = self._stored(name, visit)
        return [Recipe(f"{name}[T.{levels[k]}]", ("Eq", stored, ("constant", k))) for k in (*range(1, len(levels)), 0)]

    def of_open_factor(self, factor: Factor, visit: int) -> list[Recipe]:
        """Return the columns of one factor that has an open covariate in it."""
        node = tree_of(factor.code)
        if isinstance(node, ast.Call) and is_basis(node):
            return self._basis(factor, node.args[0], visit)
        if factor.form == "categorical" or not self.dataset[factor.columns[0]].is_numeric:
            return self._dummies(factor.columns[0], visit)
        return [Recipe(self.formula.restore(factor.code), self._arithmetic(node, visit))]


def _data_columns(evaluated: Evaluated, visit: int) -> list[Recipe]:
    """Return the columns that are not zero throughout a visit."""
    columns = zip(evaluated.terms, evaluated.values[:, visit].T, strict=True)
    return [Recipe(name, ("data", values)) for name, values in columns if values.any()]


def open_terms(
    formula: Formula,
    original: Dataset,
    dataset: Dataset,
    is_open: Collection[str],
    joined: Collection[str],
    place: Place,
) -> Iterator[tuple[str, Expression]]:
    """Yield the name and recipe of each column that follows from open covariates and complete ones."""
    recipes = _Recipes(formula, original, dataset, is_open, place)
    for factors in factors_by_term(formula):
        used = {name for factor in factors for name in factor.columns}
        if used.isdisjoint(is_open) or not used.isdisjoint(joined):
            continue
        complete_factors = [factor for factor in factors if set(factor.columns).isdisjoint(is_open)]
        open_factors = [factor for factor in factors if factor not in complete_factors]
        complete_part = recipes.product_of(complete_factors, dataset) if complete_factors else None
        n_visits = max(dataset[name].values.shape[1] for name in used)
        for visit in range(n_visits):
            columns_by_factor = [recipes.of_open_factor(factor, visit) for factor in open_factors]
            if complete_part:
                columns_by_factor.append(_data_columns(complete_part, visit))
            when = f" ({dataset.time.name} {dataset.time.levels[visit]})" if dataset.time and n_visits > 1 else ""
            for chosen in product(*columns_by_factor):
                name = ":".join(one.name for one in chosen)
                yield name + when, reduce(lambda left, right: ("Mult", left, right), (one.expression for one in chosen))
