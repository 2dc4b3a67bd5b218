"""Finding the distinct rows and the independent columns of a matrix."""

from collections.abc import Iterable

import numpy as np

from gaussmi.core.arrays import Floats, Ints

ROWS_AT_ONCE = 100_000  # a factorization copies its matrix twice
LARGEST_KEY = 2**62  # so that a row's key fits in a signed 64-bit integer
LARGEST_CODE = 1000  # whole numbers below this serve as their own codes, which saves a sort
KEYS_PER_ROW = 8  # with more possible keys than this for each row, sorting the keys is cheaper than counting them


def distinct_rows(matrix: Floats, within: Ints | None = None) -> tuple[Ints, Ints]:
    """Return one example row of each distinct row, and which of those each row is.

    Distinct rows are numbered in lexicographic order; NaN equals NaN and sorts last. `within`
    holds non-negative integers that count as a first column.
    """
    # Each row gets one integer key, which has a digit for each column.
    key = np.zeros(len(matrix), dtype=np.int64) if within is None else within
    n_keys = int(key.max(initial=0)) + 1
    for column in matrix.T:
        codes, n_codes = _codes(column)
        if n_keys * n_codes > LARGEST_KEY:
            key, n_keys = _ranks(key, n_keys)
        key = key * n_codes + codes
        n_keys *= n_codes
    index, n_distinct = _ranks(key, n_keys)
    example = np.empty(n_distinct, dtype=np.intp)
    example[index] = np.arange(len(index))
    return example, index


def _codes(column: Floats) -> tuple[Ints, int]:
    """Return integer codes in the order of a column's values, and how many codes there could be."""
    largest = np.fmax.reduce(column, initial=0)
    if largest < LARGEST_CODE and np.fmin.reduce(column, initial=0) == 0:
        nan_last = np.fmin(column, int(largest) + 1)
        codes = nan_last.astype(np.int64)
        if (codes == nan_last).all():
            return codes, int(codes.max(initial=0)) + 1
    values, codes = np.unique(column, return_inverse=True)
    return codes, max(len(values), 1)


def _ranks(key: Ints, n_keys: int) -> tuple[Ints, int]:
    """Renumber keys from 0 without gaps, in their order. Also return how many are distinct."""
    if n_keys > KEYS_PER_ROW * len(key):
        values, ranks = np.unique(key, return_inverse=True)
        return ranks, len(values)
    is_present = np.bincount(key, minlength=n_keys) > 0
    rank_of_key = np.cumsum(is_present) - 1
    return rank_of_key[key], int(is_present.sum())


def cross_product_root(blocks: Iterable[Floats], n_columns: int) -> Floats:
    """Return R with R'R = X'X and no more rows than columns, where X is the blocks, one above another.

    R is the triangular factor of X = QR, found a block at a time so that X is never held whole. Its columns have the
    lengths and angles of X's. An X with no more rows than columns is returned as it is.
    """
    root = np.empty((0, n_columns))
    for block in blocks:
        root = np.concatenate([root, block])
        if len(root) > n_columns:
            root = np.asarray(np.linalg.qr(root, mode="r"))
    return root


def independent_columns(matrix: Floats, tolerance: float = 1e-7) -> list[int]:
    """Return the columns that are not linear combinations of earlier ones, by Gram-Schmidt.

    A column is a combination if the earlier ones leave at most `tolerance` of its length. R's `lm` has that default.
    """
    blocks = (matrix[start : start + ROWS_AT_ONCE] for start in range(0, len(matrix), ROWS_AT_ONCE))
    root = cross_product_root(blocks, matrix.shape[1])
    basis = np.empty((len(root), 0))
    kept = []
    for index, column in enumerate(root.T):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)  # a second pass removes the rounding error of the first
        length = np.linalg.norm(residual)
        if length > tolerance * np.linalg.norm(column):
            basis = np.column_stack([basis, residual / length])
            kept.append(index)
    return kept
