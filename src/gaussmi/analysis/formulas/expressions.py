"""The language of `derive`: arithmetic, comparisons and logic. Its text becomes a tree, and is never run."""

import ast
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NoReturn

from gaussmi.analysis.formulas.grammar import LONGEST_QUOTATION
from gaussmi.analysis.formulas.tokens import LOGIC, OPENING, Token, tokens_of
from gaussmi.core import limits
from gaussmi.core.errors import InputError
from gaussmi.core.expression import Expression, inputs_of

SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}  # R's, and Python's for them
N_ARGUMENTS = {"I": 1, "sqrt": 1, "log": 1, "exp": 1, "abs": 1, "first": 1, "min": 2, "max": 2}
RELATIONS = {ast.Lt: "Lt", ast.LtE: "LtE", ast.Gt: "Gt", ast.GtE: "GtE", ast.Eq: "Is", ast.NotEq: "IsNot"}
FORMULA_SYMBOLS = ("=", ":", "~", "[", "]")  # which mean nothing here
STARTS = ("name", "quoted", "number")  # the kinds of token that can follow `and`, but not a column
MOST_TOKENS = 300  # trees are walked by recursion, and this keeps them well within Python's depth


def _leaf(token: Token) -> Expression:
    if token.kind == "number":
        return ("constant", float(token.text))
    if token.kind == "label":
        return ("label", token.text[1:-1])
    return ("input", token.text)


def _chain(operation: str, operands: list[Expression]) -> Expression:
    """Join the operands from left to right, two at a time."""
    return reduce(lambda left, right: (operation, left, right), operands)


class _Translator:
    """Turns one expression's tokens into Python syntax, and the tree of that into an Expression."""

    def __init__(self, text: str):
        self.text = text
        self.leaves: dict[str, Expression] = {}  # by placeholder

    def refuse(self, why: str) -> NoReturn:
        raise InputError(
            f"the expression '{self.text[:LONGEST_QUOTATION]}' {why}. Expressions take columns, numbers, + - * / ^, "
            "< <= > >= == !=, and, or, not, lag, first, abs, min, max, sqrt, log and exp. Put a level's label in "
            '"quotes", and backquotes round a name with other characters in it.'
        )

    def mend(self, fix: str) -> NoReturn:
        raise InputError(f"in the expression '{self.text[:LONGEST_QUOTATION]}', {fix}.")

    def _mend_usual_slips(self, token: Token, following: Token) -> None:
        if (
            token.kind == "name"
            and token.text not in LOGIC
            and token.text.lower() in LOGIC
            and (following.kind in STARTS or following == OPENING)
        ):
            self.mend(f"write {token.text.lower()} in lower case")
        if token.kind == "number" and following == Token("other", "%"):
            self.mend(f"write {float(token.text) / 100:g} for {token.text}%, as in score <= 0.5 * base")
        if token == Token("symbol", "="):
            self.mend("write == to test for equality, and <= or >= with the = last")
        if token.kind == following.kind == "name" and not {token.text.lower(), following.text.lower()} & {*LOGIC, "in"}:
            words = f"{token.text} {following.text}"
            self.mend(f'put a label in quotes, as in "{words}", or a column\'s name in backquotes, as in `{words}`')

    def _condition(self, node: ast.expr) -> Expression:
        """Return one side of `and` or `or`. A bare value there would always be true, or always false."""
        tree = self.tree(node)
        if not inputs_of(tree):
            self.mend("each side of `and` and `or` must be a whole condition, as in x == 1 or x == 2")
        return tree

    def code(self, tokens: list[Token]) -> str:
        """Return Python syntax in which every name, label and number is a placeholder."""
        pieces = []
        for token, following in pairwise([*tokens, Token("other", "")]):
            kind, text = token
            self._mend_usual_slips(token, following)
            if kind == "other" or (kind == "symbol" and text in FORMULA_SYMBOLS):
                self.refuse(f"cannot contain {text!r}")
            if kind == "symbol" or (kind == "name" and text in LOGIC):
                pieces.append(SPELLINGS.get(text, text))
            elif kind == "name" and following.text == "(":
                if text not in (*N_ARGUMENTS, "lag"):
                    self.refuse(f"calls {text}(), which is not available")
                pieces.append(text)
            else:
                placeholder = f"leaf{len(self.leaves)}"
                self.leaves[placeholder] = _leaf(token)
                pieces.append(placeholder)
        return " ".join(pieces)

    def tree(self, node: ast.expr) -> Expression:  # noqa: RET503
        match node:
            case ast.Name(name) if name in self.leaves:
                return self.leaves[name]
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as operator, right):
                return (type(operator).__name__, self.tree(left), self.tree(right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not() as sign, operand):
                return (type(sign).__name__, self.tree(operand))
            case ast.BoolOp(operator, values):
                return _chain(type(operator).__name__, [self._condition(value) for value in values])
            case ast.Compare(left, operators, others):  # a < b < c is a < b and b < c
                sides = pairwise(self.tree(side) for side in (left, *others))
                links = [(RELATIONS[type(one)], *pair) for one, pair in zip(operators, sides, strict=True)]
                return _chain("And", links)
            case ast.Call(ast.Name("lag"), [argument, *rest], []) if len(rest) < 2:
                steps = self.tree(rest[0]) if rest else ("constant", 1.0)
                if steps[0] != "constant" or steps[1] not in range(1, limits.VISITS):
                    self.refuse("gives lag() a number of visits that is not 1, 2, ...")
                return ("lag", self.tree(argument), steps)
            case ast.Call(ast.Name(name), arguments, []) if len(arguments) == N_ARGUMENTS.get(name):
                return self.tree(arguments[0]) if name == "I" else (name, *map(self.tree, arguments))
        self.refuse("is not well formed")


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    """Return the tree, whose leaves are `("input", column)`, `("constant", number)` and `("label", text)`."""
    translator = _Translator(text)
    tokens = tokens_of(text[: limits.FORMULA_CHARACTERS])
    if len(text) > limits.FORMULA_CHARACTERS or len(tokens) > MOST_TOKENS:
        translator.refuse("is too long; derive it in steps")
    try:
        tree = translator.tree(ast.parse(translator.code(tokens), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        translator.refuse("is not well formed")
    if not inputs_of(tree):
        translator.refuse("has no column in it")
    return tree
