"""A checked formula, and how the user's text becomes one.

Only what passes here reaches formulaic, and none of it is the user's own text: each column is replaced by a
placeholder. So `y ~ C(week) * I(age^2)` has the code `C( gmifactor0_ ) * I( gmi1_ ** 2 )`. Every question about a
formula is answered from the syntax tree of its code. `grammar.py` says which trees are allowed.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from gaussmi.analysis.formulas.expressions import parse_expression
from gaussmi.analysis.formulas.grammar import BASES, FUNCTIONS, Grammar
from gaussmi.analysis.formulas.tokens import CLOSING, LOGIC, OPENING, TILDE, Token, spelled, tokens_of
from gaussmi.core import limits
from gaussmi.core.expression import Expression

PLACEHOLDER = re.compile(r"gmi(?:factor)?(\d+)_")  # for translating the names and messages that formulaic gives
CONDITIONAL = ("<", "<=", ">", ">=", "==", "!=", "&", "&&", "|", "||", "!")
LOOKING_BACK = ("lag", "first")


def placeholder(place: int, *, as_factor: bool = False) -> str:
    """Return what stands for a formula's column in its code. Inside C() a column has its labels, not its numbers."""
    return f"gmifactor{place}_" if as_factor else f"gmi{place}_"


@lru_cache(maxsize=256)
def _places(n_columns: int) -> dict[str, int]:
    """Return the place of the column that each placeholder stands for."""
    return {placeholder(k, as_factor=as_factor): k for k in range(n_columns) for as_factor in (False, True)}


@lru_cache(maxsize=1024)
def tree_of(code: str) -> ast.expr:
    """Return the syntax tree of a formula's code, or of one factor's. Python lacks the operator :, so it becomes @."""
    return ast.parse(code.replace(":", "@"), mode="eval").body


@lru_cache(maxsize=256)
def _functions_in(code: str) -> frozenset[str]:
    calls = (node for node in ast.walk(tree_of(code)) if isinstance(node, ast.Call))
    return frozenset(call.func.id for call in calls if isinstance(call.func, ast.Name))


@dataclass(frozen=True)
class Formula:
    """A checked formula. In `code`, column k is `gmi{k}_`, or `gmifactor{k}_` inside C()."""

    text: str
    response: str | None
    code: str
    columns: tuple[str, ...]
    numeric: tuple[str, ...]  # the columns it does arithmetic with
    factors: tuple[str, ...]  # the columns inside C()
    derived: tuple[str, ...] = ()  # those of the columns and the response that are expressions, such as lag(y)

    @property
    def is_stateful(self) -> bool:
        """Whether a term's basis depends on the data."""
        return not _functions_in(self.code).isdisjoint(BASES)

    @property
    def has_spline(self) -> bool:
        return "bs" in _functions_in(self.code)

    @property
    def is_bare(self) -> bool:
        """Whether the right side is one column and nothing else."""
        return isinstance(tree_of(self.code), ast.Name)

    @property
    def is_one_grouping(self) -> bool:
        """Whether the right side is one column, by itself or inside C()."""
        match tree_of(self.code):
            case ast.Name() | ast.Call(ast.Name("C")):
                return True
        return False

    def column_of(self, identifier: str) -> str:
        """Return the column that a placeholder stands for."""
        return self.columns[_places(len(self.columns))[identifier]]

    def columns_under(self, node: ast.AST) -> tuple[str, ...]:
        """Return the columns under a node of the tree from left to right, each as often as it appears."""
        if isinstance(node, ast.Name):
            return (self.column_of(node.id),) if node.id in _places(len(self.columns)) else ()
        return tuple(name for child in ast.iter_child_nodes(node) for name in self.columns_under(child))

    def restore(self, name: str) -> str:
        """Return one of formulaic's term names in the user's own words."""
        if "^" in self.text:
            name = name.replace(" ** ", " ^ ")
        names = {str(k): column for k, column in enumerate(self.columns)}
        return PLACEHOLDER.sub(lambda match: names.get(match[1], match[0]), name)


def bare_column(name: str) -> Formula:
    """Return the formula of one column, whatever characters its name has."""
    return Formula(name, None, placeholder(0), (name,), (), ())


def as_expression(node: ast.expr, leaf: Callable[[str], Expression]) -> Expression:
    """Return checked arithmetic as a tree; `leaf` says what a column's placeholder becomes."""
    match node:
        case ast.BinOp(left, operator, right):
            return (type(operator).__name__, as_expression(left, leaf), as_expression(right, leaf))
        case ast.UnaryOp(sign, operand):
            return (type(sign).__name__, as_expression(operand, leaf))
        case ast.Call(ast.Name(name), [argument]):
            return (name, as_expression(argument, leaf))
        case ast.Name(name):
            return leaf(name)
    return ("constant", float(ast.literal_eval(node)))


def _call_at(tokens: list[Token], start: int) -> list[Token]:
    """Return the call that starts at a token, up to its closing bracket; or nothing, if none does."""
    if tokens[start].kind != "name" or tokens[start + 1 : start + 2] != [OPENING]:
        return []
    depth = 0
    for end in range(start + 1, len(tokens)):
        depth += (tokens[end] == OPENING) - (tokens[end] == CLOSING)
        if depth == 0:
            return tokens[start : end + 1]
    return tokens[start : start + 1]  # it is never closed, and will be refused


def _is_conditional(token: Token) -> bool:
    return (token.kind == "symbol" and token.text in CONDITIONAL) or (token.kind == "name" and token.text in LOGIC)


def _makes_a_column(call: list[Token], *, is_response: bool) -> bool:
    """Return whether a call is a derived column: it looks back, or is I() of a condition or of the response."""
    function = call[0].text
    return function in LOOKING_BACK or (function == "I" and (is_response or any(map(_is_conditional, call))))


def _refuse_foreign(token: Token, grammar: Grammar) -> None:
    """Refuse a token that has no place outside a derived column."""
    if token.kind in ("other", "label"):
        grammar.refuse(f"cannot contain {token.text[0]!r}")
    if token.kind == "symbol" and token.text in CONDITIONAL:
        hint = "for clusters, set data.cluster" if token.text == "|" else "put a condition inside I()"
        grammar.refuse(f"cannot contain {token.text[0]!r}; {hint}")


def _with_derived_columns(tokens: list[Token], grammar: Grammar) -> tuple[list[Token], list[str]]:
    """Return the tokens, with each call that makes a derived column folded into that column's name; and those names."""
    folded = []
    derived = []
    index = 0
    while index < len(tokens):
        call = _call_at(tokens, index)
        if call and _makes_a_column(call, is_response=TILDE in tokens[index:]):
            name = spelled(call)
            parse_expression(name)
            derived.append(name)
            folded.append(Token("quoted", name))
            index += len(call)
        else:
            _refuse_foreign(tokens[index], grammar)
            folded.append(tokens[index])
            index += 1
    return folded, derived


def _sides(tokens: list[Token], grammar: Grammar, *, two_sided: bool) -> tuple[str | None, list[Token]]:
    """Return the response, and the tokens of the right side."""
    if not two_sided:
        return None, tokens[1:] if tokens[:1] == [TILDE] else tokens
    if len(tokens) < 3 or tokens[0].kind not in ("name", "quoted") or tokens[1] != TILDE:
        grammar.refuse("must have the form outcome ~ terms")
    return tokens[0].text, tokens[2:]


def _code(tokens: list[Token], grammar: Grammar) -> tuple[str, list[str], list[str]]:
    """Return the right side's code, its columns, and those of them that stand inside C()."""
    pieces: list[str] = []
    columns: list[str] = []
    factors = []
    for index, (kind, text) in enumerate(tokens):
        following = tokens[index + 1].text if index + 1 < len(tokens) else ""
        if kind in ("number", "symbol"):
            if text == "~":
                grammar.refuse("has a second ~")
            if text == "(" and pieces and pieces[-1] in FUNCTIONS:
                pieces[-1] += "("
            else:
                pieces.append("**" if text == "^" else text)
        elif following == "(":
            if kind == "quoted" or text not in FUNCTIONS:
                grammar.refuse(f"calls {text}(), which is not available")
            pieces.append(text)
        elif following == "=":
            if not any(text in keys for keys in BASES.values()):
                grammar.refuse(f"sets {text}, which no function takes")
            pieces.append(text)
        elif pieces[-1:] == ["="] and text.capitalize() in ("True", "False"):
            pieces.append(text.capitalize())
        else:
            if text not in columns:
                columns.append(text)
            as_factor = pieces[-1:] == ["C("]
            if as_factor:
                factors.append(text)
            pieces.append(placeholder(columns.index(text), as_factor=as_factor))
    return " ".join(pieces), columns, factors


@lru_cache(maxsize=256)
def parse(text: str, *, two_sided: bool = True) -> Formula:
    """Check a formula; raise InputError if it has anything that the language lacks."""
    grammar = Grammar(text)
    if len(text) > limits.FORMULA_CHARACTERS:
        grammar.refuse(f"is longer than {limits.FORMULA_CHARACTERS:,} characters")
    tokens, derived = _with_derived_columns(tokens_of(text), grammar)
    response, right_side = _sides(tokens, grammar, two_sided=two_sided)
    code, columns, factors = _code(right_side, grammar)
    grammar.places = _places(len(columns))
    try:
        n_terms = grammar.terms(tree_of(code))
    except (SyntaxError, RecursionError, MemoryError):
        grammar.refuse("is not well formed")
    if n_terms > limits.MODEL_TERMS:
        grammar.refuse(f"expands to more than {limits.MODEL_TERMS} terms")
    numeric = tuple(columns[place] for place in sorted(grammar.numeric))
    return Formula(text, response, code, tuple(columns), numeric, tuple(factors), tuple(dict.fromkeys(derived)))
