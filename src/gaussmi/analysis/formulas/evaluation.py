"""Evaluating a checked formula with formulaic, once for each distinct covariate profile."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula as FormulaicFormula
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from gaussmi.analysis.formulas.syntax import PLACEHOLDER, Formula
from gaussmi.core import limits
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset, number_text
from gaussmi.core.errors import InputError, listing
from gaussmi.numerics.rows import distinct_rows

FUNCTIONS = {"sqrt": np.sqrt}  # formulaic has the others
SMALL = 2_000  # cells; such evaluations recur in every replicate of a simulation, and are remembered


@dataclass(frozen=True)
class Coding:
    """How a column's stored values appear to a formula."""

    levels: tuple[str, ...]
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class Evaluated:
    terms: tuple[str, ...]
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
    columns = [np.broadcast_to(dataset[name].values, shape)[subjects].ravel() for name in formula.columns]
    return np.column_stack([np.empty((np.broadcast_to(0, shape)[subjects].size, 0)), *columns])


def _frame(codings: Sequence[Coding], rows: Floats) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for k, (coding, values) in enumerate(zip(codings, rows.T, strict=True)):
        columns[f"gmi{k}_"] = values
        if coding.levels:
            factor = pd.Categorical.from_codes(values.astype(int), categories=pd.Index(coding.levels))
            columns[f"gmifactor{k}_"] = factor
            columns[f"gmi{k}_"] = np.array(coding.numbers)[values.astype(int)] if coding.numbers else factor
    return pd.DataFrame(columns, index=range(len(rows)))


def _evaluate(formula: Formula, codings: tuple[Coding, ...], rows: Floats, basis: Floats | None) -> Evaluated:
    """Evaluate on `rows`. Polynomial and spline bases are those of the rows in `basis`."""
    missing = np.isnan(rows)
    source = rows if basis is None else basis
    stand_in = np.nan_to_num(np.fmax.reduce(source, axis=0))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            spec = ModelSpec(formula=FormulaicFormula(formula.code), na_action="ignore", output="numpy")
            if basis is not None:
                complete = basis[~np.isnan(basis).any(1)]
                spec = spec.get_model_matrix(_frame(codings, complete), context=FUNCTIONS).model_spec
                if "bs(" in formula.code:  # a spline is undefined beyond the observed range
                    rows = np.clip(rows, complete.min(0), complete.max(0))
                    stand_in = complete.max(0)
            matrix = spec.get_model_matrix(_frame(codings, np.where(missing, stand_in, rows)), context=FUNCTIONS)
    except (FormulaicError, ValueError, TypeError, ArithmeticError) as error:
        reason = formula.restore(str(error).splitlines()[0])
        raise InputError(f"the formula '{formula.text}' cannot be evaluated: {reason}") from None
    values, found = np.array(matrix, dtype=float), matrix.model_spec
    assert found is not None
    terms, blocks = tuple(formula.restore(name) for name in found.column_names), []
    sources: list[frozenset[str]] = []
    for term, places in found.term_indices.items():
        used = [int(k) for k in PLACEHOLDER.findall(str(term))]
        sources += [frozenset(formula.columns[k] for k in used)] * len(places)
        unknown = missing[:, used].any(1)
        if (bad := ~np.isfinite(values[:, places]).all(1) & ~unknown).any():
            at = zip(formula.columns, codings, rows[bad][0], strict=True)
            example = listing(f"{name} = {_shown(coding, value)}" for name, coding, value in at)
            raise InputError(
                f"the term {formula.restore(str(term))} is not a finite number where {example}. "
                "Shift the column, as in log(x + 1); or give poly() or bs() fewer terms than it has values."
            )
        values[np.ix_(unknown, places)] = np.nan
        blocks.append((formula.restore(str(term)), tuple(terms[k] for k in places)))
    return Evaluated(terms, tuple(blocks), tuple(sources), values)


def _shown(coding: Coding, value: float) -> str:
    if np.isnan(value):
        return "missing"
    return coding.levels[int(value)] if coding.levels else number_text(value)


@lru_cache(maxsize=64)
def _remembered(formula: Formula, codings: tuple[Coding, ...], rows: bytes, n: int) -> Evaluated:
    return _evaluate(formula, codings, np.frombuffer(rows).reshape(n, len(codings)), None)


def _check(formula: Formula, columns: list[Column]) -> None:
    for column in columns:
        if column.name in formula.numeric and not column.is_numeric:
            raise InputError(
                f"the formula '{formula.text}' does arithmetic with '{column.name}', which holds text "
                f"({listing(column.levels)}). Use it by itself, as a factor."
            )
        if column.name in formula.factors and not column.levels:
            raise InputError(
                f"the formula '{formula.text}' has C({column.name}), but '{column.name}' is continuous. "
                f"Drop the C(), or set data.types: {{{column.name}: nominal}}."
            )
    widths = [len(c.levels) - 1 if c.name in formula.factors or not c.is_numeric else 1 for c in columns]
    if max(widths, default=0) > 10:
        terms = (map(int, PLACEHOLDER.findall(str(term))) for term in FormulaicFormula(formula.code))
        if sum(prod(widths[k] for k in term) for term in terms) > limits.MODEL_TERMS:
            raise InputError(f"the formula '{formula.text}' has more than {limits.MODEL_TERMS} columns.")


def evaluate(formula: Formula, original: Dataset, dataset: Dataset, subjects: Ints) -> Evaluated:
    """Return the formula's columns for some subjects of `dataset`, as (subjects, visits, terms).

    Levels and bases are those of the `original` data, so a term means the same in every completed set.
    """
    columns = [dataset[name] for name in formula.columns]
    _check(formula, columns)
    codings = tuple(Coding(column.levels, column.numbers) for column in columns)
    rows = _rows(formula, dataset, subjects)
    if formula.is_stateful:
        found = _evaluate(formula, codings, rows, _rows(formula, original, slice(None)))
    elif rows.size <= SMALL:
        found = _remembered(formula, codings, rows.tobytes(), len(rows))
    else:
        found = _evaluate(formula, codings, rows, None)
    return replace(found, values=found.values.reshape(len(subjects), dataset.n_visits, len(found.terms)))
