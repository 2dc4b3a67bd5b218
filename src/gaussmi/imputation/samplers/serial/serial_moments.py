"""Quadratic forms under a subject effect plus a first-order autoregression, at a cost linear in the visits.

A series has the covariance share 11' + (1 - share) R, where R has memory ** (visits apart). The inverse of R is
tridiagonal, so a few sums of the data serve every value of the two parameters.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints


class Lengths:
    """How far each subject's series is modelled."""

    def __init__(self, reach: Ints, n_visits: int):
        visits = np.arange(n_visits)
        self.reach, self.within = reach, 1.0 * (visits < reach[:, None])
        self.ends = self.within * ((visits == 0) * 1 + (visits == reach[:, None] - 1))

    def diagonal(self, memory: Floats) -> Floats:
        """Return that of the inverse of R, times 1 - memory ** 2."""
        return np.asarray(1 + memory**2 * (1 - self.ends))

    def ones(self, memory: Floats) -> Floats:
        """Return each subject's 1' R^-1 1, for `memory` of (chains, 1)."""
        return np.asarray(((1 - memory) * self.reach + 2 * memory * (self.reach > 0)) / (1 + memory))


def neighbours(values: Floats) -> Floats:
    """Return the sum of the visits before and after each."""
    total = np.zeros_like(values)
    total[..., 1:] = values[..., :-1]
    total[..., :-1] += values[..., 1:]
    return total


@dataclass(frozen=True)
class Sums:
    """Of some series that are zero beyond their lengths: products (chains, p, p), and sums (chains, subjects, p)."""

    lengths: Lengths
    squares: Floats
    end_squares: Floats
    lagged: Floats
    sums: Floats
    end_sums: Floats

    @classmethod
    def of(cls, lengths: Lengths, series: Floats) -> "Sums":
        """`series` is (chains, subjects, visits, p)."""
        first, last = series[:, :, 0], series[:, np.arange(series.shape[1]), lengths.reach - 1]
        flat = series.reshape(len(series), -1, series.shape[3])
        lagged = flat[:, :-1].mT @ flat[:, 1:] - series[:, :-1, -1].mT @ first[:, 1:]
        sums = (np.ones(series.shape[2]) @ series).reshape(first.shape)
        return cls(lengths, flat.mT @ flat, first.mT @ first + last.mT @ last, lagged + lagged.mT, sums, first + last)

    def on_ones(self, memory: Floats) -> Floats:
        """Return each subject's 1' R^-1 series."""
        memory = memory[:, None, None]
        return np.asarray(((1 - memory) * self.sums + memory * self.end_sums) / (1 + memory))

    def shrinkage(self, memory: Floats, share: Floats) -> Floats:
        """Return what turns `on_ones` into the subject effects' conditional means, (chains, subjects)."""
        return np.asarray(1 / ((1 - share[:, None]) / share[:, None] + self.lengths.ones(memory[:, None])))

    def products(self, memory: Floats, share: Floats) -> Floats:
        """Return the series' cross-products under the inverse covariance."""
        m, ones = memory[:, None, None], self.on_ones(memory)
        serial = ((1 + m**2) * self.squares - m**2 * self.end_squares - m * self.lagged) / (1 - m**2)
        effects = (ones.mT * self.shrinkage(memory, share)[:, None]) @ ones
        return np.asarray((serial - effects) / (1 - share[:, None, None]))

    def log_determinant(self, memory: Floats, share: Floats) -> Floats:
        reach, odds = self.lengths.reach, (share / (1 - share))[:, None]
        serial = reach.sum() * np.log1p(-share) + (reach.sum() - (reach > 0).sum()) * np.log1p(-(memory**2))
        return np.asarray(serial + np.log1p(odds * self.lengths.ones(memory[:, None])).sum(1))


def times_inverse(lengths: Lengths, residuals: Floats, memory: Floats, share: Floats, rows: Ints | slice) -> Floats:
    """Return the inverse covariance times some subjects' residuals, (..., chains, those subjects, visits)."""
    m, within = memory[:, None, None], lengths.within[rows]
    diagonal = 1 + m**2 * (1 - lengths.ends[rows])

    def serial(values: Floats) -> Floats:
        return np.asarray((diagonal * values - m * neighbours(values)) * within / (1 - m**2))

    own, ones = serial(residuals * within), serial(within)
    odds = ((1 - share) / share)[:, None, None]
    effects = own.sum(-1, keepdims=True) / (odds + ones.sum(-1, keepdims=True))
    return np.asarray((own - effects * ones) / (1 - share[:, None, None]))
