"""A formula's right side as a sum of products of factors, each with what it does to its columns."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from formulaic import Formula as FormulaicFormula

from gaussmi.analysis.formulas.syntax import Formula, tree_of
from gaussmi.core.dataset import Column

Form = Literal["linear", "logarithm", "categorical", "curve"]


@dataclass(frozen=True)
class Factor:
    """One factor of a term: a column, or a function of some."""

    code: str  # as `Formula.code` writes it
    columns: tuple[str, ...]
    form: Form  # linear is a + b x for one column x; a curve is any other function


def _is_linear(formula: Formula, node: ast.expr) -> bool:
    match node:
        case ast.Name():
            return True
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(_, inner):
            return _is_linear(formula, inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right) if not formula.columns_under(right):
            return _is_linear(formula, left)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right) if not formula.columns_under(left):
            return _is_linear(formula, right)
    return False


def _form(formula: Formula, node: ast.expr) -> Form:
    match node:
        case ast.Call(ast.Name("C")):
            return "categorical"
        case ast.Call(ast.Name("log"), [ast.Name()]):
            return "logarithm"
    return "linear" if _is_linear(formula, node) else "curve"


def is_trend(formula: Formula, column: Column) -> bool:
    """Return whether a column of over two levels enters as a number, so that no level has an effect of its own."""
    return len(column.numbers) > 2 and column.name in formula.columns and column.name not in formula.factors


@lru_cache(maxsize=256)
def factors_by_term(formula: Formula) -> tuple[tuple[Factor, ...], ...]:
    """Return the factors of each term but the intercept, with products multiplied out: a * b gives a, b and a:b."""
    terms = []
    for term in FormulaicFormula(formula.code):
        factors = []
        for factor in term.factors:
            node = tree_of(factor.expr)
            factors.append(Factor(factor.expr, formula.columns_under(node), _form(formula, node)))
        if any(factor.columns for factor in factors):
            terms.append(tuple(factors))
    return tuple(terms)
