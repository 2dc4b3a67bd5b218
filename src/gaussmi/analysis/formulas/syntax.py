"""The formula language. Only what passes here reaches formulaic, and none of it is the user's own text."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import NoReturn

from gaussmi.analysis.formulas.expressions import LOGIC, Token, parse_expression, tokens_of
from gaussmi.core import limits
from gaussmi.core.errors import InputError
from gaussmi.core.expression import Expression

PLACEHOLDER = re.compile(r"gmi(?:factor)?(\d+)_")
ARITHMETIC = ("I", "sqrt", "log", "exp")
BASES = {"poly": ("degree", "raw"), "bs": ("df", "degree", "knots")}
FUNCTIONS = ("C", *ARITHMETIC, *BASES)
CONDITIONAL = ("<", "<=", ">", ">=", "==", "!=", "&", "&&", "|", "||", "!")
LARGEST_BASIS = 30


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
        return any(f"{name}(" in self.code for name in BASES)

    @property
    def is_bare(self) -> bool:
        """Whether the right side is one column and nothing else."""
        return self.code == "gmi0_"

    def restore(self, name: str) -> str:
        """Return one of formulaic's term names in the user's own words."""
        if "^" in self.text:
            name = name.replace(" ** ", " ^ ")
        names = {str(k): column for k, column in enumerate(self.columns)}
        return PLACEHOLDER.sub(lambda match: names.get(match[1], match[0]), name)


def bare_column(name: str) -> Formula:
    """Return the formula of one column, whatever characters its name has."""
    return Formula(name, None, "gmi0_", (name,), (), ())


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


@dataclass
class _Checker:
    text: str
    numeric: set[int] = field(default_factory=set)

    def refuse(self, why: str) -> NoReturn:
        raise InputError(
            f"the formula '{self.text[:200]}' {why}. Formulas take columns, + - * : ( ), C(), I(), sqrt, log, "
            "exp, poly, bs, lag and first; put backquotes round a name with other characters in it."
        )

    def terms(self, node: ast.expr) -> int:
        """Check the top level, and return a bound on the number of terms."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                return self.terms(left) + self.terms(right)
            case ast.BinOp(left, ast.Mult(), right):
                return (self.terms(left) + 1) * (self.terms(right) + 1) - 1
            case ast.BinOp(left, ast.MatMult(), right):
                return prod(map(self.terms, (left, right)))
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self.terms(operand)
            case ast.Name(name) if PLACEHOLDER.fullmatch(name):
                return 1
            case ast.Constant(0 | 1) | ast.Call(ast.Name("C"), [ast.Name()], []):
                return 1
            case ast.Call(ast.Name("C")):
                self.refuse("gives C() more than one column name (data.levels sets a reference level)")
            case ast.Call(ast.Name(name), [first, *rest], keywords) if name in BASES:
                self.needs_column(first)
                self.basis(name, rest, keywords)
                return 1
            case ast.Call():
                self.needs_column(node)
                return 1
        self.refuse("has arithmetic outside I(); write, for example, I(age^2)")

    def needs_column(self, node: ast.expr) -> None:
        if not self.arithmetic(node):
            self.refuse("has a term or a power with no column in it")

    def arithmetic(self, node: ast.expr) -> bool:
        """Check an expression, and return whether it involves a column."""
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                # A power of two constants would be worked out in unbounded integers.
                if not self.arithmetic(left) | self.arithmetic(right):
                    self.refuse("has a power with no column in it")
                return True
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right):
                return self.arithmetic(left) | self.arithmetic(right)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self.arithmetic(operand)
            case ast.Call(ast.Name(name), [argument], []) if name in ARITHMETIC:
                return self.arithmetic(argument)
            case ast.Name(name) if found := PLACEHOLDER.fullmatch(name):
                self.numeric.add(int(found[1]))
                return True
            case ast.Constant(int() | float()):
                return False
        self.refuse("has something other than arithmetic inside a function")

    def basis(self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> None:
        settings = [(BASES[name][0], node) for node in arguments] + [(k.arg or "", k.value) for k in keywords]
        for key, node in settings:
            try:
                value = ast.literal_eval(node)
            except (ValueError, TypeError):
                value = None
            is_knots = key == "knots" and isinstance(value, list) and len(value) <= LARGEST_BASIS
            is_size = isinstance(value, int) and 0 <= value <= LARGEST_BASIS
            if key not in BASES[name] or len(arguments) > 1 or not (is_knots or is_size):
                self.refuse(f"misuses {name}(), which takes {', '.join(BASES[name])} (up to {LARGEST_BASIS})")


def _spelled(tokens: list[Token]) -> str:
    """Return an expression's tokens as text, spaced in one way."""
    text = " ".join(f"`{token}`" if kind == "quoted" else token for kind, token in tokens)
    parts = re.split(r"""(`[^`]*`|"[^"]*"|'[^']*')""", text)
    tight = r"(?<!\band)(?<!\bor)(?<!\bnot)(?<=\w) (?=\()|(?<=\() | (?=[),])"
    return "".join(part if k % 2 else re.sub(tight, "", part) for k, part in enumerate(parts))


def _tokens(checker: _Checker) -> tuple[list[Token], list[str]]:
    """Return the tokens, with each call that makes a derived column folded into that column's name; and those names."""
    tokens, folded, derived, index = tokens_of(checker.text), [], [], 0
    while index < len(tokens):
        (kind, token), end = tokens[index], index + 1
        if kind == "name" and tokens[end : end + 1] == [("symbol", "(")]:
            depths = accumulate((one == ("symbol", "(")) - (one == ("symbol", ")")) for one in tokens[end:])
            call = tokens[index : next((k for k, depth in enumerate(depths, end + 1) if not depth), end)]
            is_condition = any((k == "symbol" and t in CONDITIONAL) or (k == "name" and t in LOGIC) for k, t in call)
            if token in ("lag", "first") or (token == "I" and (is_condition or ("symbol", "~") in tokens[end:])):
                kind, token, end = "quoted", _spelled(call), index + len(call)
                parse_expression(token)
                derived.append(token)
        if kind in ("other", "label") or (kind == "symbol" and token in CONDITIONAL):
            hint = "; for clusters, set data.cluster" if token == "|" else "; put a condition inside I()"
            checker.refuse(f"cannot contain {token[0]!r}{hint if kind == 'symbol' else ''}")
        folded.append((kind, token))
        index = end
    return folded, derived


@lru_cache(maxsize=256)
def parse(text: str, *, two_sided: bool = True) -> Formula:
    """Check a formula; raise InputError if it has anything that the language lacks."""
    checker = _Checker(text)
    if len(text) > limits.FORMULA_CHARACTERS:
        checker.refuse(f"is longer than {limits.FORMULA_CHARACTERS:,} characters")
    (tokens, derived), response = _tokens(checker), None
    if two_sided:
        if len(tokens) < 3 or tokens[0][0] not in ("name", "quoted") or tokens[1] != ("symbol", "~"):
            checker.refuse("must have the form outcome ~ terms")
        response, tokens = tokens[0][1], tokens[2:]
    elif tokens[:1] == [("symbol", "~")]:
        tokens = tokens[1:]

    columns: list[str] = []
    factors, pieces = [], list[str]()
    for index, (kind, token) in enumerate(tokens):
        following = tokens[index + 1][1] if index + 1 < len(tokens) else ""
        if kind in ("number", "symbol"):
            if token == "~":
                checker.refuse("has a second ~")
            pieces.append("**" if token == "^" else token)
        elif following == "(":
            if kind == "quoted" or token not in FUNCTIONS:
                checker.refuse(f"calls {token}(), which is not available")
            pieces.append(token)
        elif following == "=":
            if not any(token in keys for keys in BASES.values()):
                checker.refuse(f"sets {token}, which no function takes")
            pieces.append(token)
        elif pieces[-1:] == ["="] and token.capitalize() in ("True", "False"):
            pieces.append(token.capitalize())
        else:
            if token not in columns:
                columns.append(token)
            if pieces[-2:] == ["C", "("]:
                factors.append(token)
                pieces.append(f"gmifactor{columns.index(token)}_")
            else:
                pieces.append(f"gmi{columns.index(token)}_")
    code = re.sub(r"(?<=[A-Za-z]) \(", "(", " ".join(pieces))
    try:
        n_terms = checker.terms(ast.parse(code.replace(":", "@"), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        checker.refuse("is not well formed")
    if n_terms > limits.MODEL_TERMS:
        checker.refuse(f"expands to more than {limits.MODEL_TERMS} terms")
    numeric = tuple(columns[k] for k in sorted(checker.numeric))
    return Formula(text, response, code, tuple(columns), numeric, tuple(factors), tuple(dict.fromkeys(derived)))
