"""Finding the distinct rows and the independent columns of a matrix."""

import numpy as np

from gaussmi.core.arrays import Floats, Ints

ROWS_AT_ONCE = 100_000  # a factorization copies its matrix twice


def distinct_rows(matrix: Floats, within: Ints | None = None) -> tuple[Ints, Ints]:
    """Return one example row of each distinct row, and which of those each row is.

    Distinct rows are numbered in lexicographic order; NaN equals NaN and sorts last. `within`
    holds non-negative integers that count as a first column.
    """
    key = np.zeros(len(matrix), dtype=np.int64) if within is None else within
    size = int(key.max(initial=0)) + 1
    for column in matrix.T:
        codes, levels = _codes(column)
        if size * levels > 2**62:
            key, size = _ranks(key, size)
        key, size = key * levels + codes, size * levels
    index, size = _ranks(key, size)
    example = np.empty(size, dtype=np.intp)
    example[index] = np.arange(len(index))
    return example, index


def _codes(column: Floats) -> tuple[Ints, int]:
    """Return order-keeping integer codes and their range, without sorting if they are codes already."""
    top = np.fmax.reduce(column, initial=0)
    if top < 1000 and np.fmin.reduce(column, initial=0) == 0:
        filled = np.fmin(column, int(top) + 1)
        codes = filled.astype(np.int64)
        if (codes == filled).all():
            return codes, int(codes.max(initial=0)) + 1
    values, codes = np.unique(column, return_inverse=True)
    return codes, max(len(values), 1)


def _ranks(key: Ints, size: int) -> tuple[Ints, int]:
    if size > 8 * len(key):
        values, index = np.unique(key, return_inverse=True)
        return index, len(values)
    present = np.bincount(key, minlength=size) > 0
    return (np.cumsum(present) - 1)[key], int(present.sum())


def independent_columns(matrix: Floats, tolerance: float = 1e-7) -> list[int]:
    """Return the columns that are not linear combinations of earlier ones."""
    # The triangular factor has the same column geometry as the matrix, in far fewer rows.
    reduced = matrix[:0]
    for start in range(0, len(matrix), ROWS_AT_ONCE):
        reduced = np.concatenate([reduced, matrix[start : start + ROWS_AT_ONCE]])
        reduced = np.asarray(np.linalg.qr(reduced, mode="r")) if len(reduced) > reduced.shape[1] else reduced
    basis = np.empty((len(reduced), 0))
    kept = []
    for index, column in enumerate(reduced.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > tolerance * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(index)
    return kept
