"""What each column of a design matrix is the product of: the Term of its coefficient."""

import ast
import re
from collections.abc import Mapping, Sequence

from gaussmi.analysis.formulas.grammar import BASES
from gaussmi.analysis.formulas.syntax import Formula, tree_of
from gaussmi.core.term import FactorForm, Term, TermFactor

# formulaic names a column by its factors' codes, joined by colons. After a code may come the number of a level or of a
# basis column, with T. before it if the level is compared with the first. It never sees a name or a label of the user.
FORMULAIC_FACTOR = re.compile(r"(?P<code>.*?)(?:\[(?P<versus_first>T\.)?(?P<number>\d+)\])?")
FORMULAIC_INTERCEPT = "Intercept"


def is_basis(node: ast.expr) -> bool:
    """Return whether a factor is a polynomial or a spline, which has several columns."""
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in BASES


def _numeric_form(node: ast.expr, n_columns: int) -> FactorForm:
    match node:
        case ast.Name() | ast.Call(ast.Name("I"), [ast.BinOp(ast.Name(), ast.Add() | ast.Sub(), ast.Constant())]):
            return "slope"
    has_power = any(isinstance(inner, ast.Pow) for inner in ast.walk(node))
    return "curve" if n_columns == 1 and (has_power or is_basis(node)) else "function"


def numeric_factor(formula: Formula, code: str, basis_column: int | None = None) -> TermFactor:
    """Return a factor that is a number: a column, a function of some, or one column of a basis."""
    node = tree_of(code)
    used = formula.columns_under(node)
    columns = tuple(name for name in formula.columns if name in used)
    return TermFactor(formula.restore(code), columns, _numeric_form(node, len(columns)), basis_column=basis_column)


def level_factor(
    formula: Formula, code: str, level: str, *, versus_first: bool, first: str | None = None
) -> TermFactor:
    """Return a factor that is the indicator of one level."""
    columns = formula.columns_under(tree_of(code))
    if versus_first:
        return TermFactor(formula.restore(code), columns, "versus_first", level, reference=first)
    return TermFactor(formula.restore(code), columns, "indicator", level)


def _restored_factor(formula: Formula, name: str, levels: Mapping[str, Sequence[str]]) -> TermFactor:
    parts = FORMULAIC_FACTOR.fullmatch(name)
    assert parts
    code = parts["code"]
    if parts["number"] is None:
        return numeric_factor(formula, code)
    number = int(parts["number"])
    node = tree_of(code)
    if is_basis(node):
        return numeric_factor(formula, code, number)
    (column,) = formula.columns_under(node)
    own = levels[column]
    return level_factor(formula, code, own[number], versus_first=bool(parts["versus_first"]), first=own[0])


def restore_coefficient(formula: Formula, name: str, levels: Mapping[str, Sequence[str]]) -> Term:
    """Translate formulaic's name for one column of the design matrix. `levels` has each column's labels."""
    names = [] if name == FORMULAIC_INTERCEPT else name.split(":")
    return Term("coefficient", "coefficient", factors=tuple(_restored_factor(formula, one, levels) for one in names))
