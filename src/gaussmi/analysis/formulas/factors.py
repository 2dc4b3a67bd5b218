"""A formula's right side as a sum of products of factors, each with what it does to its columns."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from formulaic import Formula as FormulaicFormula

from gaussmi.analysis.formulas.syntax import PLACEHOLDER, Formula

Form = Literal["linear", "logarithm", "categorical", "curve"]


@dataclass(frozen=True)
class Factor:
    """One factor of a term: a column, or a function of some."""

    code: str  # as `Formula.code` writes it
    columns: tuple[str, ...]
    form: Form  # linear is a + b x for one column x; a curve is any other function


def _placeholders(node: ast.AST) -> list[int]:
    """Return the places in `Formula.columns` of the columns under a node, from left to right."""
    if isinstance(node, ast.Name) and (found := PLACEHOLDER.fullmatch(node.id)):
        return [int(found[1])]
    return [place for child in ast.iter_child_nodes(node) for place in _placeholders(child)]


def _is_linear(node: ast.expr) -> bool:
    match node:
        case ast.Name():
            return True
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(_, inner):
            return _is_linear(inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right) if not _placeholders(right):
            return _is_linear(left)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right) if not _placeholders(left):
            return _is_linear(right)
    return False


def _form(node: ast.expr) -> Form:
    match node:
        case ast.Call(ast.Name("C")):
            return "categorical"
        case ast.Call(ast.Name("log"), [ast.Name()]):
            return "logarithm"
    return "linear" if _is_linear(node) else "curve"


@lru_cache(maxsize=256)
def factors_by_term(formula: Formula) -> tuple[tuple[Factor, ...], ...]:
    """Return the factors of each term but the intercept, with products multiplied out: a * b gives a, b and a:b."""
    terms = []
    for term in FormulaicFormula(formula.code):
        factors = []
        for factor in term.factors:
            node = ast.parse(factor.expr, mode="eval").body
            columns = tuple(formula.columns[place] for place in _placeholders(node))
            factors.append(Factor(factor.expr, columns, _form(node)))
        if any(factor.columns for factor in factors):
            terms.append(tuple(factors))
    return tuple(terms)
