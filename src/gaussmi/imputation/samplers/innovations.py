"""Writing continuous columns as what is new in them, so that priors do not swamp ones that are nearly determined.

    innovation_j = (y_j - its least-squares fit on a few strong predictors and earlier columns) / the residual SD

Weight at one visit has a residual variance far below its variance. A prior of unit scale would dominate that,
and one of unit scale for the innovation does not. A column with no strong predictor is its own innovation.
docs/specification/probit.md.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats

MOST_SUBJECTS = 2_000  # only the order of magnitude of a residual variance matters, and this many show it
MOST_TERMS = 6  # a column that is nearly determined is so by a few others, as a total is by its parts
FEWEST_DF = 5  # with fewer, a small residual variance may be chance
LEAST_VARIANCE = 1e-8  # keeps the map invertible where a column is an exact function of others
# A term is strong if it leaves less than this share of the residual variance, so that it matters to a prior,
MOST_LEFT = 0.8
# and if df * log(variance before / variance after), about a chi-square on 1 df, exceeds this (p = 0.002).
LEAST_EVIDENCE = 10


@dataclass(frozen=True)
class _StrongFit:
    """A least-squares fit of a standardized column."""

    terms: list[int]  # among the candidates
    coefficients: Floats  # the intercept first
    variance: float  # of the residuals
    rows: Bools  # that have the response and every term


def _with_term(fit: _StrongFit, term: int, response: Floats, candidates: Floats) -> _StrongFit | None:
    """Return the fit with one more term, or None unless that term is strong."""
    terms = [*fit.terms, term]
    rows = fit.rows & ~np.isnan(candidates[:, term])
    df = int(rows.sum()) - len(terms) - 1
    if df < FEWEST_DF:
        return None
    design = np.column_stack([np.ones(rows.sum()), candidates[rows][:, terms]])
    coefficients = np.linalg.lstsq(design, response[rows], rcond=None)[0]
    residuals = response[rows] - design @ coefficients
    variance = max(float((residuals**2).sum()) / df, LEAST_VARIANCE)
    is_large = variance < MOST_LEFT * fit.variance
    if is_large and df * np.log(fit.variance / variance) > LEAST_EVIDENCE:
        return _StrongFit(terms, coefficients, variance, rows)
    return None


def _forward_selection(response: Floats, candidates: Floats) -> _StrongFit:
    """Add the strong term that leaves the least variance, until there is none. `candidates` is (rows, terms)."""
    fit = _StrongFit(terms=[], coefficients=np.zeros(1), variance=1.0, rows=~np.isnan(response))
    while len(fit.terms) < MOST_TERMS and fit.variance > LEAST_VARIANCE:
        unused = set(range(candidates.shape[1])) - set(fit.terms)
        trials = [_with_term(fit, term, response, candidates) for term in unused]
        strong = [trial for trial in trials if trial is not None]
        if not strong:
            break
        fit = min(strong, key=lambda trial: trial.variance)
    return fit


def innovation_map(design: Floats, predictors: Floats, values: Floats, continuous: Bools) -> Floats:
    """Return the lower triangular matrix that turns (design, values) into (design, innovations of unit variance).

    `design`, (subjects, p), is an intercept and an orthonormal basis of `predictors`. `values` is (subjects, columns),
    with the continuous ones standardized. The matrix is square, of side p + columns.
    """
    n_subjects, p = design.shape
    matrix = np.eye(p + len(continuous))
    if not continuous.any():
        return matrix
    sample = slice(None, None, n_subjects // MOST_SUBJECTS + 1)
    # Terms are chosen among the predictors as they came, of which few are needed, and then written in the basis.
    centred = predictors - predictors.mean(0)
    n_predictors = centred.shape[1]
    in_basis = design.T @ centred / n_subjects
    for j in np.flatnonzero(continuous):
        earlier = np.flatnonzero(continuous[:j])
        candidates = np.column_stack([centred[sample], values[sample, earlier]])
        fit = _forward_selection(values[sample, j], candidates)
        slopes = np.zeros(candidates.shape[1])
        slopes[fit.terms] = fit.coefficients[1:]

        row = matrix[p + j]
        row[:p] = -in_basis @ slopes[:n_predictors]
        row[p + earlier] = -slopes[n_predictors:]
        row[0] -= fit.coefficients[0]
        row /= np.sqrt(fit.variance)
    return matrix


def predicted(matrix: Floats, design: Floats, values: Floats, continuous: Bools) -> Floats:
    """Return the values with each missing continuous one where its innovation is zero: a place to start from."""
    p = design.shape[1]
    filled = values.copy()
    for j in np.flatnonzero(continuous):
        row = matrix[p + j]
        is_missing = np.isnan(values[:, j])
        from_design = design[is_missing] @ row[:p]
        from_earlier = np.nan_to_num(filled[is_missing, :j]) @ row[p : p + j]  # discrete columns have no weight
        filled[is_missing, j] = -(from_design + from_earlier) / row[p + j]
    return filled
