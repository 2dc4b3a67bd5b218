"""Splitting the text of a formula or of a `derive` expression into names, numbers, labels and symbols."""

import re
from itertools import pairwise
from typing import NamedTuple

TOKEN = re.compile(
    r"""\s*(?: `(?P<quoted>[^`]+)`
             | (?P<label>"[^"]*"|'[^']*')
             | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
             | (?P<name>[^\W\d][\w.]*)
             | (?P<symbol>\*\*|[<>=!]=|&&?|\|\|?|[-+*/:^(),=~\[\]<>!]) )""",
    re.VERBOSE,
)
LOGIC = ("and", "or", "not")


class Token(NamedTuple):
    kind: str  # a group of TOKEN, or `other`
    text: str  # of a quoted name, without its backquotes


OPENING = Token("symbol", "(")
CLOSING = Token("symbol", ")")
COMMA = Token("symbol", ",")
TILDE = Token("symbol", "~")


def tokens_of(text: str) -> list[Token]:
    """Split a formula or an expression. A character that no token starts with ends it, as the kind `other`."""
    text = text.rstrip()
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        match = TOKEN.match(text, position)
        if not match or not match.lastgroup:
            return [*tokens, Token("other", text[position:].strip()[0])]
        tokens.append(Token(match.lastgroup, match[match.lastgroup]))
        position = match.end()
    return tokens


def _written(token: Token) -> str:
    return f"`{token.text}`" if token.kind == "quoted" else token.text


def spelled(tokens: list[Token]) -> str:
    """Return tokens as text that is spaced in one way, so that two spellings of an expression name one column."""
    text = _written(tokens[0])
    for before, token in pairwise(tokens):
        opens_call = token == OPENING and before.kind == "name" and before.text not in LOGIC
        is_tight = opens_call or before == OPENING or token in (CLOSING, COMMA)
        text += _written(token) if is_tight else f" {_written(token)}"
    return text
