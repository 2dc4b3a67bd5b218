"""Evaluating a checked formula with formulaic, once for each distinct covariate profile."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from formulaic import Formula as FormulaicFormula
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from gaussmi.analysis.formulas.coefficients import restore_coefficient
from gaussmi.analysis.formulas.syntax import Formula, placeholder, tree_of
from gaussmi.core import limits
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import POINT_NUMBER, Column, Dataset, number_text
from gaussmi.core.errors import InputError, listing
from gaussmi.core.term import Term, names_of
from gaussmi.numerics.rows import distinct_rows

FUNCTIONS = {"sqrt": np.sqrt}  # formulaic has the others
SMALL = 2_000  # cells; such evaluations recur in every replicate of a simulation, and are remembered
WIDE_FACTOR = 10  # columns; multiplying a formula out is slow, so its columns are counted only if it has a wider factor


class NotFiniteError(InputError):
    """A term is not a finite number for some subject."""

    cause = ""  # the message without the subject's values and the remedy


@dataclass(frozen=True)
class Coding:
    """How a column's stored values appear to a formula."""

    levels: tuple[str, ...]
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class Evaluated:
    """A formula's design matrix."""

    terms: tuple[str, ...]  # the names of its columns
    meanings: tuple[Term, ...]
    blocks: tuple[tuple[str, tuple[str, ...]], ...]  # every formula term, with its columns
    sources: tuple[frozenset[str], ...]  # the user's columns behind each term
    values: Floats  # (..., terms), NaN where a column that the term needs is missing


def profiles(dataset: Dataset, names: Sequence[str]) -> tuple[Ints, Ints]:
    """Return one example subject for each distinct history of these columns, and each subject's profile."""
    n = dataset.n_subjects
    parts = [dataset[name].values for name in names if len(dataset[name].values) == n]
    return distinct_rows(np.column_stack([np.empty((n, 0)), *parts]))


def _rows(formula: Formula, dataset: Dataset, subjects: Ints | slice) -> Floats:
    """Return the formula's columns as (subjects x visits, columns)."""
    shape = (dataset.n_subjects, dataset.n_visits)
    n_rows = np.broadcast_to(0, shape)[subjects].size
    columns = [np.broadcast_to(dataset[name].values, shape)[subjects].ravel() for name in formula.columns]
    return np.column_stack([np.empty((n_rows, 0)), *columns])


def _frame(codings: Sequence[Coding], rows: Floats) -> pd.DataFrame:
    """Return the rows under their placeholders. A factor's categories are its levels' places, not their labels."""
    columns: dict[str, Any] = {}
    for place, (coding, values) in enumerate(zip(codings, rows.T, strict=True)):
        if not coding.levels:
            columns[placeholder(place)] = values
            continue
        codes = values.astype(int)
        factor = pd.Categorical.from_codes(codes, categories=pd.Index([str(k) for k in range(len(coding.levels))]))
        columns[placeholder(place, as_factor=True)] = factor
        columns[placeholder(place)] = np.array(coding.numbers)[codes] if coding.numbers else factor
    return pd.DataFrame(columns, index=range(len(rows)))


def _columns_of(formula: Formula, formulaic_term: Any) -> list[str]:
    """Return the user's columns in one of formulaic's terms, each as often as it appears."""
    return [name for factor in formulaic_term.factors for name in formula.columns_under(tree_of(factor.expr))]


def _model_matrix(formula: Formula, codings: tuple[Coding, ...], rows: Floats, basis: Floats | None) -> Any:
    """Return formulaic's matrix. A value that the column does take stands in for each missing one."""
    is_missing = np.isnan(rows)
    stand_in = np.nan_to_num(np.fmax.reduce(rows if basis is None else basis, axis=0))
    spec = ModelSpec(formula=FormulaicFormula(formula.code), na_action="ignore", output="numpy")
    if basis is not None:
        complete = basis[~np.isnan(basis).any(axis=1)]
        spec = spec.get_model_matrix(_frame(codings, complete), context=FUNCTIONS).model_spec
        if formula.has_spline:  # a spline is undefined beyond the observed range
            rows = np.clip(rows, complete.min(axis=0), complete.max(axis=0))
            stand_in = complete.max(axis=0)
    return spec.get_model_matrix(_frame(codings, np.where(is_missing, stand_in, rows)), context=FUNCTIONS)


def _shown(coding: Coding, value: float) -> str:
    if np.isnan(value):
        return "missing"
    return coding.levels[int(value)] if coding.levels else number_text(value)


def _refuse_not_finite(formula: Formula, codings: tuple[Coding, ...], term: str, row: Floats) -> NoReturn:
    cells = zip(formula.columns, codings, row, strict=True)
    example = listing(f"{name} = {_shown(coding, value)}" for name, coding, value in cells)
    cause = f"the term {term} is not a finite number"
    error = NotFiniteError(
        f"{cause} where {example}. "
        "Shift the column, as in log(x + 1); or give poly() or bs() fewer terms than it has values."
    )
    error.cause = cause
    raise error


def _evaluate(formula: Formula, codings: tuple[Coding, ...], rows: Floats, basis: Floats | None) -> Evaluated:
    """Evaluate on `rows`. Polynomial and spline bases are those of the rows in `basis`."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            matrix = _model_matrix(formula, codings, rows, basis)
    except (FormulaicError, ValueError, TypeError, ArithmeticError) as error:
        reason = formula.restore(str(error).splitlines()[0])
        raise InputError(f"the formula '{formula.text}' cannot be evaluated: {reason}") from None
    values = np.array(matrix, dtype=float)
    levels = {name: coding.levels for name, coding in zip(formula.columns, codings, strict=True)}
    meanings = tuple(restore_coefficient(formula, name, levels) for name in matrix.model_spec.column_names)
    terms = names_of(meanings)

    is_missing = np.isnan(rows)
    blocks = []
    sources: list[frozenset[str]] = []
    for formulaic_term, places in matrix.model_spec.term_indices.items():
        block = formula.restore(str(formulaic_term))
        used = frozenset(_columns_of(formula, formulaic_term))
        is_unknown = is_missing[:, [formula.columns.index(name) for name in used]].any(axis=1)
        is_undefined = ~np.isfinite(values[:, places]).all(axis=1) & ~is_unknown
        if is_undefined.any():
            _refuse_not_finite(formula, codings, block, rows[is_undefined][0])
        values[np.ix_(is_unknown, places)] = np.nan
        blocks.append((block, tuple(terms[k] for k in places)))
        sources += [used] * len(places)
    return Evaluated(terms, meanings, tuple(blocks), tuple(sources), values)


@lru_cache(maxsize=64)
def _remembered(formula: Formula, codings: tuple[Coding, ...], rows: bytes, n: int) -> Evaluated:
    return _evaluate(formula, codings, np.frombuffer(rows).reshape(n, len(codings)), None)


def _check_kinds(formula: Formula, columns: list[Column]) -> None:
    for column in columns:
        if column.name in formula.numeric and not column.is_numeric:
            if all(map(POINT_NUMBER.fullmatch, column.levels)):
                raise InputError(
                    f"the formula '{formula.text}' does arithmetic with '{column.name}', which is a factor. Use it by "
                    f"itself; or for a trend, derive a number from it, as in derive: {{amount: {column.name} + 0}}."
                )
            raise InputError(
                f"the formula '{formula.text}' does arithmetic with '{column.name}', which holds text "
                f"({listing(column.levels)}). Use it by itself, as a factor."
            )
        if column.name in formula.factors and not column.levels:
            raise InputError(
                f"the formula '{formula.text}' has C({column.name}), but '{column.name}' is continuous. "
                f"Drop the C(), or set data.types: {{{column.name}: nominal}}."
            )


def _check_width(formula: Formula, columns: list[Column]) -> None:
    """Refuse a design matrix of too many columns, before it is made."""
    widths = {}
    for column in columns:
        is_factor = column.name in formula.factors or not column.is_numeric
        widths[column.name] = len(column.levels) - 1 if is_factor else 1
    if max(widths.values(), default=0) <= WIDE_FACTOR:
        return
    n_columns = sum(prod(widths[name] for name in _columns_of(formula, one)) for one in FormulaicFormula(formula.code))
    if n_columns > limits.MODEL_TERMS:
        raise InputError(f"the formula '{formula.text}' has more than {limits.MODEL_TERMS} columns.")


def evaluate(formula: Formula, original: Dataset, dataset: Dataset, subjects: Ints) -> Evaluated:
    """Return the formula's columns for some subjects of `dataset`, as (subjects, visits, terms).

    Levels and bases are those of the `original` data, so a term means the same in every completed set.
    """
    columns = [dataset[name] for name in formula.columns]
    _check_kinds(formula, columns)
    _check_width(formula, columns)
    codings = tuple(Coding(column.levels, column.numbers) for column in columns)
    rows = _rows(formula, dataset, subjects)
    if formula.is_stateful:
        found = _evaluate(formula, codings, rows, _rows(formula, original, slice(None)))
    elif rows.size <= SMALL:
        found = _remembered(formula, codings, rows.tobytes(), len(rows))
    else:
        found = _evaluate(formula, codings, rows, None)
    return replace(found, values=found.values.reshape(len(subjects), dataset.n_visits, len(found.terms)))
