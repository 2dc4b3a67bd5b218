"""Arithmetic on columns, as a tree of plain values that can be stored and needs no formula library.

A node is `("input", key)`, `("constant", number)`, `("data", one value for each subject)`,
`("table", node, xs, ys)` for a function given by interpolation, or an operation's name and its nodes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gaussmi.core.arrays import Floats, Ints

Expression = tuple[Any, ...]
TIE = 1e-9  # 0.7 * 10 is not exactly 7, and a threshold must not depend on that
CANCELLED = 1e-12  # of its terms: a sum this small is 0 but for rounding, as 7.3 - 7.6 + 0.3 is


def _comparison(*signs: int) -> Callable[[Floats, Floats], Floats]:
    def compare(a: Floats, b: Floats) -> Floats:
        sign = np.sign(a - b) * (np.abs(a - b) > TIE * np.maximum(np.abs(a), np.abs(b)))
        return np.where(np.isfinite(a - b), np.isin(sign, signs), np.nan)

    return compare


def _sum(a: Floats, b: Floats) -> Floats:
    total = a + b
    return np.asarray(total * (np.abs(total) >= CANCELLED * np.abs(a)) + 0.0)


def _lag(values: Floats, steps: Floats) -> Floats:
    padded = np.pad(values, ((0, 0), (int(steps), 0)), constant_values=np.nan)
    return padded[:, : values.shape[1]]


# A condition is 1, 0 or NaN. One false part settles `and`, and one true part `or`, whatever is missing.
CONDITIONS: dict[str, Callable[..., Floats]] = {
    "Lt": _comparison(-1),
    "LtE": _comparison(-1, 0),
    "Gt": _comparison(1),
    "GtE": _comparison(0, 1),
    "Is": _comparison(0),
    "IsNot": _comparison(-1, 1),
    "And": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a * b))),
    "Or": lambda a, b: np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, a + b),
    "Not": lambda a: 1 - np.abs(np.sign(a)),
}
OPERATIONS: dict[str, Callable[..., Floats]] = {
    "Add": _sum,
    "Sub": lambda a, b: _sum(a, -b),
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "I": np.positive,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "lag": _lag,
    "first": lambda values: values[:, :1],
    "Eq": lambda a, b: 1.0 * (a == b),  # of level codes
    **CONDITIONS,
}


def nodes(node: Expression) -> Iterator[Expression]:
    """Yield a tree's nodes, each before its children."""
    yield node
    for child in node[1:]:
        if isinstance(child, tuple):
            yield from nodes(child)


def inputs_of(node: Expression) -> list[Any]:
    return list(dict.fromkeys(one[1] for one in nodes(node) if one[0] == "input"))


def with_inputs(node: Expression, replacement: Callable[[Any], Expression]) -> Expression:
    """Return the tree with another in the place of each input."""
    if node[0] == "input":
        return replacement(node[1])
    return tuple(with_inputs(part, replacement) if isinstance(part, tuple) else part for part in node)


def value_of(node: Expression, inputs: Callable[[Any], Floats]) -> Floats:
    """Evaluate a tree. What is undefined comes out as NaN or infinity."""
    name, first, *rest = node
    if name == "input":
        return inputs(first)
    if name in ("constant", "data"):
        return np.asarray(first, dtype=float)
    if name == "table":
        return np.asarray(np.interp(value_of(first, inputs), *rest))
    with np.errstate(all="ignore"):
        return OPERATIONS[name](*(value_of(child, inputs) for child in (first, *rest)))


def for_subjects(node: Expression, rows: Ints) -> Expression:
    """Return the tree with the data of these subjects alone."""
    if node[0] == "data":
        return ("data", node[1][rows])
    return tuple(for_subjects(part, rows) if isinstance(part, tuple) else part for part in node)


def where_known(node: Expression) -> Expression:
    """Return a tree that turns inputs of 0 or NaN into 0 wherever all that the node reads is there."""
    if node[0] in ("input", "constant"):
        return node if node[0] == "input" else ("constant", 0.0)
    if node[0] in ("lag", "first"):
        return (node[0], where_known(node[1]), *node[2:])
    first, *rest = (where_known(child) for child in node[1:] if isinstance(child, tuple))
    return ("Add", first, rest[0]) if rest else first
