"""Arithmetic on columns, as a tree of plain values that can be stored and needs no formula library.

A node is `("input", key)`, `("constant", number)`, `("data", one value for each subject)`,
`("table", node, xs, ys)` for a function given by interpolation, or an operation's name and its nodes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gaussmi.core.arrays import Floats, Ints

Expression = tuple[Any, ...]

OPERATIONS: dict[str, Callable[..., Floats]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "USub": np.negative,
    "UAdd": np.positive,
    "I": np.positive,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "Eq": lambda a, b: 1.0 * (a == b),
}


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
