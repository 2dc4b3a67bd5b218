"""Which syntax trees a formula may have.

    terms      = terms (+ | - | * | :) terms  |  column  |  0  |  1  |  C(column)  |  basis  |  function(arithmetic)
    basis      = (poly | bs)(arithmetic, settings)
    function   = I | sqrt | log | exp
    arithmetic = arithmetic (+ | - | * | / | ^) arithmetic  |  function(arithmetic)  |  column  |  number

Either may also have a sign before it, and brackets round it.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from gaussmi.core.errors import InputError

ARITHMETIC = ("I", "sqrt", "log", "exp")
BASES = {"poly": ("degree", "raw"), "bs": ("df", "degree", "knots")}  # with their settings; the first needs no name
FUNCTIONS = ("C", *ARITHMETIC, *BASES)
LARGEST_BASIS = 30  # far more than a trial can estimate, and few enough that a slip of typing cannot fill the memory
LONGEST_QUOTATION = 200  # characters of a formula in a message


@dataclass
class Grammar:
    """The check of one formula. It notes the columns that the formula does arithmetic with."""

    text: str
    places: Mapping[str, int] = field(default_factory=dict)  # of the column that each placeholder stands for
    numeric: set[int] = field(default_factory=set)

    def refuse(self, why: str) -> NoReturn:
        raise InputError(
            f"the formula '{self.text[:LONGEST_QUOTATION]}' {why}. Formulas take columns, + - * : ( ), C(), I(), sqrt, "
            "log, exp, poly, bs, lag and first; put backquotes round a name with other characters in it."
        )

    def terms(self, node: ast.expr) -> int:
        """Check the top level, and return a bound on the number of terms."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                return self.terms(left) + self.terms(right)
            case ast.BinOp(left, ast.Mult(), right):
                return (self.terms(left) + 1) * (self.terms(right) + 1) - 1
            case ast.BinOp(left, ast.MatMult(), right):  # the formula's :
                return self.terms(left) * self.terms(right)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self.terms(operand)
            case ast.Name(name) if name in self.places:
                return 1
            case ast.Constant(0 | 1) | ast.Call(ast.Name("C"), [ast.Name()], []):
                return 1
            case ast.Call(ast.Name("C")):
                self.refuse("gives C() more than one column name (data.levels sets a reference level)")
            case ast.Call(ast.Name(name), [first, *rest], keywords) if name in BASES:
                self._needs_column(first)
                self._basis(name, rest, keywords)
                return 1
            case ast.Call():
                self._needs_column(node)
                return 1
        self.refuse("has arithmetic outside I(); write, for example, I(age^2)")

    def _needs_column(self, node: ast.expr) -> None:
        if not self._arithmetic(node):
            self.refuse("has a term or a power with no column in it")

    def _arithmetic(self, node: ast.expr) -> bool:
        """Check an expression, and return whether it involves a column."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as operator, right):
                in_left = self._arithmetic(left)
                in_right = self._arithmetic(right)
                # A power of two constants would be worked out in unbounded integers.
                if isinstance(operator, ast.Pow) and not (in_left or in_right):
                    self.refuse("has a power with no column in it")
                return in_left or in_right
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self._arithmetic(operand)
            case ast.Call(ast.Name(name), [argument], []) if name in ARITHMETIC:
                return self._arithmetic(argument)
            case ast.Name(name) if name in self.places:
                self.numeric.add(self.places[name])
                return True
            case ast.Constant(int() | float()):
                return False
        self.refuse("has something other than arithmetic inside a function")

    def _basis(self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> None:
        """Check the settings of a polynomial or spline: small whole numbers, or a short list of knots."""
        settings = [(BASES[name][0], node) for node in arguments]
        settings += [(keyword.arg or "", keyword.value) for keyword in keywords]
        for key, node in settings:
            try:
                value = ast.literal_eval(node)
            except (ValueError, TypeError):
                value = None
            is_knots = key == "knots" and isinstance(value, list) and len(value) <= LARGEST_BASIS
            is_size = isinstance(value, int) and 0 <= value <= LARGEST_BASIS
            if key not in BASES[name] or len(arguments) > 1 or not (is_knots or is_size):
                self.refuse(f"misuses {name}(), which takes {', '.join(BASES[name])} (up to {LARGEST_BASIS})")
