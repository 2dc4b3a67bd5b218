"""The language of `derive`: arithmetic, comparisons and logic. Its text becomes a tree, and is never run."""

import ast
import re
from functools import lru_cache, reduce
from typing import NoReturn

from gaussmi.core import limits
from gaussmi.core.errors import InputError
from gaussmi.core.expression import Expression, inputs_of

TOKEN = re.compile(
    r"""\s*(?: `(?P<quoted>[^`]+)`
             | (?P<label>"[^"]*"|'[^']*')
             | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
             | (?P<name>[^\W\d][\w.]*)
             | (?P<symbol>\*\*|[<>=!]=|&&?|\|\|?|[-+*/:^(),=~\[\]<>!]) )""",
    re.VERBOSE,
)
SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
LOGIC = ("and", "or", "not")
ARGUMENTS = {"I": 1, "sqrt": 1, "log": 1, "exp": 1, "abs": 1, "first": 1, "min": 2, "max": 2}
COMPARISONS = {"Lt": "Lt", "LtE": "LtE", "Gt": "Gt", "GtE": "GtE", "Eq": "Is", "NotEq": "IsNot"}
MOST_TOKENS = 300

Token = tuple[str, str]  # its kind and its text


def tokens_of(text: str) -> list[Token]:
    """Split a formula or an expression. A character that no token starts with comes out as the kind `other`."""
    text, position, tokens = text.rstrip(), 0, list[Token]()
    while position < len(text):
        match = TOKEN.match(text, position)
        if not match or not match.lastgroup:
            return [*tokens, ("other", text[position:].strip()[0])]
        tokens.append((match.lastgroup, match[match.lastgroup]))
        position = match.end()
    return tokens


class _Reader:
    def __init__(self, text: str):
        self.text, self.leaves = text, list[Expression]()

    def refuse(self, why: str) -> NoReturn:
        raise InputError(
            f"the expression '{self.text[:200]}' {why}. Expressions take columns, numbers, + - * / ^, < <= > >= == !=, "
            'and, or, not, lag, first, abs, min, max, sqrt, log and exp. Put a level\'s label in "quotes", and '
            "backquotes round a name with other characters in it."
        )

    def code(self, tokens: list[Token]) -> str:
        """Return Python syntax in which every name, label and number is a placeholder."""
        pieces = []
        for (kind, token), (_, following) in zip(tokens, [*tokens[1:], ("", "")], strict=False):
            if kind == "other" or (kind == "symbol" and token in "=:~[]"):
                self.refuse(f"cannot contain {token!r}")
            if kind == "symbol" or (kind == "name" and token in LOGIC):
                pieces.append(SPELLINGS.get(token, token))
            elif kind == "name" and following == "(":
                if token not in (*ARGUMENTS, "lag"):
                    self.refuse(f"calls {token}(), which is not available")
                pieces.append(token)
            else:
                pieces.append(f"leaf{len(self.leaves)}")
                leaf = ("label", token[1:-1]) if kind == "label" else ("input", token)
                self.leaves.append(("constant", float(token)) if kind == "number" else leaf)
        return " ".join(pieces)

    def tree(self, node: ast.expr) -> Expression:  # noqa: RET503
        match node:
            case ast.Name(name) if name.startswith("leaf"):
                return self.leaves[int(name[4:])]
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as operator, right):
                return (type(operator).__name__, self.tree(left), self.tree(right))
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not() as sign, operand):
                return (type(sign).__name__, self.tree(operand))
            case ast.BoolOp(operator, values):
                return reduce(lambda a, b: (type(operator).__name__, a, b), map(self.tree, values))
            case ast.Compare(left, operators, others):
                sides = list(map(self.tree, (left, *others)))
                links = [(COMPARISONS[type(op).__name__], *sides[k : k + 2]) for k, op in enumerate(operators)]
                return reduce(lambda a, b: ("And", a, b), links)
            case ast.Call(ast.Name("lag"), [argument, *rest], []) if len(rest) < 2:
                steps = self.tree(rest[0]) if rest else ("constant", 1.0)
                if steps[0] != "constant" or steps[1] not in range(1, limits.VISITS):
                    self.refuse("gives lag() a number of visits that is not 1, 2, ...")
                return ("lag", self.tree(argument), steps)
            case ast.Call(ast.Name(name), arguments, []) if len(arguments) == ARGUMENTS.get(name):
                return self.tree(arguments[0]) if name == "I" else (name, *map(self.tree, arguments))
        self.refuse("is not well formed")


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    """Return the tree, whose leaves are `("input", column)`, `("constant", number)` and `("label", text)`."""
    reader, tokens = _Reader(text), tokens_of(text[: limits.FORMULA_CHARACTERS])
    if len(text) > limits.FORMULA_CHARACTERS or len(tokens) > MOST_TOKENS:
        reader.refuse("is too long; derive it in steps")
    try:
        tree = reader.tree(ast.parse(reader.code(tokens), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        reader.refuse("is not well formed")
    if not inputs_of(tree):
        reader.refuse("has no column in it")
    return tree
