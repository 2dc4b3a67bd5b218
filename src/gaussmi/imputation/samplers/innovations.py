"""Writing continuous columns as what is new in them, so that priors do not swamp ones that are nearly determined.

Weight at one visit has a residual variance far below its variance. A prior of unit scale would dominate that,
and one of unit scale for the innovation does not.
"""

import numpy as np

from gaussmi.core.arrays import Bools, Floats

SAMPLE = 2_000
MOST_TERMS = 6
LEAST_VARIANCE = 1e-8


def _strong_regression(response: Floats, candidates: Floats) -> tuple[list[int], Floats, float]:
    """Choose predictors one at a time, on the rows that have them. Return them, their fit and its variance."""
    chosen, coefficients, variance = list[int](), np.zeros(1), 1.0
    usable = ~np.isnan(response)
    while len(chosen) < MOST_TERMS and variance > LEAST_VARIANCE:
        best = None
        for k in set(range(candidates.shape[1])) - set(chosen):
            rows = usable & ~np.isnan(candidates[:, k])
            if (spare := int(rows.sum()) - len(chosen) - 2) < 5:
                continue
            x = np.column_stack([np.ones(rows.sum()), candidates[rows][:, [*chosen, k]]])
            fitted = np.linalg.lstsq(x, response[rows], rcond=None)[0]
            left = max(float(((response[rows] - x @ fitted) ** 2).sum()) / spare, LEAST_VARIANCE)
            is_clear = left < 0.8 * variance and spare * np.log(variance / left) > 10
            if is_clear and (best is None or left < best[0]):
                best = (left, k, fitted, rows)
        if best is None:
            break
        variance, k, coefficients, usable = best
        chosen.append(k)
    return chosen, coefficients, variance


def innovation_map(design: Floats, predictors: Floats, values: Floats, continuous: Bools) -> Floats:
    """Return the lower triangular matrix that turns (design, values) into (design, innovations of unit variance).

    `design` is an intercept and an orthonormal basis of `predictors`. The continuous values are standardized.
    """
    p, step = design.shape[1], len(design) // SAMPLE + 1
    matrix = np.eye(p + len(continuous))
    if not continuous.any():
        return matrix
    centred = predictors - predictors.mean(0)
    in_design = design.T @ centred / len(design)
    for j in np.flatnonzero(continuous):
        earlier = np.flatnonzero(continuous[:j])
        candidates = np.column_stack([centred[::step], values[::step, earlier]])
        chosen, coefficients, variance = _strong_regression(values[::step, j], candidates)
        weights = np.zeros(candidates.shape[1])
        weights[chosen] = coefficients[1:]
        row = matrix[p + j]
        row[:p], row[p + earlier] = -in_design @ weights[: centred.shape[1]], -weights[centred.shape[1] :]
        row[0] -= coefficients[0]
        row /= np.sqrt(variance)
    return matrix


def predicted(matrix: Floats, design: Floats, values: Floats, continuous: Bools) -> Floats:
    """Return the values with each missing continuous one where its innovation is zero: a place to start from."""
    p, filled = design.shape[1], values.copy()
    for j in np.flatnonzero(continuous):
        row, lost = matrix[p + j], np.isnan(values[:, j])
        filled[lost, j] = -(design[lost] @ row[:p] + np.nan_to_num(filled[lost, :j]) @ row[p : p + j]) / row[p + j]
    return filled
