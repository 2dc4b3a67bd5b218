"""Sums and means over the members of each set, such as the subjects of each cluster."""

import numpy as np

from gaussmi.core.arrays import Floats, Ints


class Membership:
    """Sets are numbered from 0 in the order of their labels. Members lie along an array's last axis."""

    def __init__(self, labels: Ints):
        _, self.first, self.index, self.sizes = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )
        self.n_sets = len(self.sizes)
        self._by_set = np.argsort(self.index, kind="stable")
        self._starts = np.cumsum(self.sizes) - self.sizes

    def sums(self, values: Floats) -> Floats:
        """Turn (..., members) into each set's total, (..., sets)."""
        return np.add.reduceat(values[..., self._by_set], self._starts, axis=-1)

    def means(self, values: Floats) -> Floats:
        return np.asarray(self.sums(values) / self.sizes)

    def greatest(self, values: Floats) -> Floats:
        """Return each set's greatest value that is not NaN; NaN if it has none."""
        return np.fmax.reduceat(values[..., self._by_set], self._starts, axis=-1)
