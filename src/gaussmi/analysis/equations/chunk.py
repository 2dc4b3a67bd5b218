"""A part of a table, reduced to what the estimating equations need.

The subjects of a group share their design, and so their means and working covariance. The equations therefore need
only each group's size, its sums of responses, and for an association their cross-products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.numerics.rows import distinct_rows


@dataclass(frozen=True)
class Chunk:
    """Some of a table's groups. In the shapes, indicators run over the visits, and within a visit over the cuts."""

    groups: slice  # which of the table's groups
    rows: slice  # which of the table's distinct rows
    x: Floats  # (groups, indicators, coefficients): the whitened design, zero where unobserved
    seen: Bools  # (groups, indicators)
    sizes: Floats  # (groups,): their subjects, or those subjects' summed weights
    sums: Floats  # (data sets, groups, indicators): the weighted sums of the responses
    is_linear: bool
    row_place: Ints  # (rows,): data set * number of groups + group, in runs of equal values
    row_indicators: Floats  # (rows, indicators)
    row_weight: Floats  # (rows,)

    def for_each_row(self, by_group: Floats) -> Floats:
        """Turn (data sets, groups, ...) into (rows, ...), giving each row its group's values."""
        return np.asarray(by_group.reshape(-1, *by_group.shape[2:])[self.row_place])

    @property
    def row_set(self) -> Ints:
        """The data set of each row."""
        return self.row_place // len(self.sizes)

    def rows_of(self, data_set: int) -> tuple[Bools, Ints]:
        """Return which rows are one data set's, and the group within this chunk of each of those."""
        is_chosen = self.row_set == data_set
        return is_chosen, self.row_place[is_chosen] % len(self.sizes)

    @cached_property
    def products(self) -> Floats:
        """The weighted sums of y y', (data sets, groups, indicators, indicators)."""
        n_sets, n_groups, width = self.sums.shape
        weighted = self.row_indicators * self.row_weight[:, None]
        starts = run_starts(self.row_place)
        products = np.empty((n_sets * n_groups, width, width))
        for indicator in range(width):  # one at a time, so that no array holds a matrix for each row
            by_row = weighted * self.row_indicators[:, indicator, None]
            products[self.row_place[starts], indicator] = np.add.reduceat(by_row, starts)
        return products.reshape(n_sets, n_groups, width, width)

    @cached_property
    def patterns(self) -> tuple[Bools, Ints]:
        """The distinct patterns of observed indicators, and which one each group has."""
        example, pattern = distinct_rows(self.seen.astype(float))
        return self.seen[example], pattern


def run_starts(codes: Ints) -> Ints:
    """Return where each run of equal, non-negative codes starts, which is what `np.add.reduceat` takes."""
    return np.flatnonzero(np.diff(codes, prepend=-1))
