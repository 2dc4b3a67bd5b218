"""Quadratic forms under a subject effect plus a first-order autoregression, at a cost linear in the visits.

    V = share 11' + (1 - share) R,  with R_st = memory^|s - t|

(1 - memory^2) R^-1 is tridiagonal. It has -memory beside the diagonal, and on it 1 + memory^2 less memory^2 for each
end of the series that the visit is. By the formula of Sherman and Morrison,

    (1 - share) V^-1 = R^-1 - k R^-1 11' R^-1,  with the shrinkage k = 1 / ((1 - share) / share + 1'R^-1 1)

So a few sums of the data serve every value of the two parameters. `memory` and `share` are (chains,).
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints


class Spans:
    """Each subject's span: the visits up to their last informative one, which are all that the likelihood has."""

    def __init__(self, lengths: Ints, n_visits: int):
        visits = np.arange(n_visits)
        self.lengths = lengths
        self.n_cells = lengths.sum()
        self.n_subjects = (lengths > 0).sum()  # who have a span
        self.is_inside = visits < lengths[:, None]  # (subjects, visits)
        self.inside = 1.0 * self.is_inside  # the same as numbers, to multiply by
        is_first = 1 * (visits == 0)
        is_last = 1 * (visits == lengths[:, None] - 1)
        self.n_ends = self.inside * (is_first + is_last)  # 2 for the one visit of a span of one

    def ones_with_ones(self, memory: Floats) -> Floats:
        """Return 1'R^-1 1 = ((1 - memory) length + 2 memory) / (1 + memory), as (chains, subjects)."""
        memory = memory[:, None]
        return np.asarray(((1 - memory) * self.lengths + 2 * memory * (self.lengths > 0)) / (1 + memory))

    def shrinkage(self, memory: Floats, share: Floats) -> Floats:
        """Return k, (chains, subjects). Given residuals y, a subject's effect is N(k 1'R^-1 y, k (1 - share))."""
        share = share[:, None]
        return np.asarray(1 / ((1 - share) / share + self.ones_with_ones(memory)))

    def log_determinant(self, memory: Floats, share: Floats) -> Floats:
        """Return the sum over subjects of log |V|, (chains,).

        |V| = (1 - share)^length (1 - memory^2)^(length - 1) (1 + 1'R^-1 1 share / (1 - share))
        """
        n_transitions = self.n_cells - self.n_subjects
        of_autoregression = self.n_cells * np.log1p(-share) + n_transitions * np.log1p(-(memory**2))
        odds = (share / (1 - share))[:, None]
        of_subject_effects = np.log1p(odds * self.ones_with_ones(memory)).sum(1)
        return np.asarray(of_autoregression + of_subject_effects)


def neighbours(values: Floats) -> Floats:
    """Return the sum of the visits before and after each. The visits are the last axis."""
    total = np.zeros_like(values)
    total[..., 1:] = values[..., :-1]
    total[..., :-1] += values[..., 1:]
    return total


@dataclass(frozen=True)
class SerialSums:
    """The sums that quadratic forms need, of p columns Y that are zero beyond the spans."""

    spans: Spans
    squares: Floats  # sum of y_t y_t' over all cells, (chains, p, p)
    end_squares: Floats  # the same over each subject's first and last cell
    lagged: Floats  # sum of y_t y_t+1' + y_t+1 y_t'
    totals: Floats  # each subject's sum of y_t, (chains, subjects, p)
    end_totals: Floats  # their first and last cell's sum

    @classmethod
    def of(cls, spans: Spans, columns: Floats) -> "SerialSums":
        """`columns` is (chains, subjects, visits, p)."""
        n_chains, n_subjects, n_visits, p = columns.shape
        first = columns[:, :, 0]
        last = columns[:, np.arange(n_subjects), spans.lengths - 1]
        cells = columns.reshape(n_chains, -1, p)
        # One product pairs each cell with the next, which for a subject's final visit is the next subject's first.
        across_subjects = columns[:, :-1, -1].mT @ first[:, 1:]
        lagged = cells[:, :-1].mT @ cells[:, 1:] - across_subjects
        return cls(
            spans=spans,
            squares=cells.mT @ cells,
            end_squares=first.mT @ first + last.mT @ last,
            lagged=lagged + lagged.mT,
            totals=(np.ones(n_visits) @ columns).reshape(first.shape),
            end_totals=first + last,
        )

    def with_ones(self, memory: Floats) -> Floats:
        """Return each subject's 1'R^-1 Y, (chains, subjects, p)."""
        memory = memory[:, None, None]
        return np.asarray(((1 - memory) * self.totals + memory * self.end_totals) / (1 + memory))

    def products(self, memory: Floats, share: Floats) -> Floats:
        """Return the sum over subjects of Y'V^-1 Y, (chains, p, p)."""
        with_ones = self.with_ones(memory)
        shrinkage = self.spans.shrinkage(memory, share)
        of_subject_effects = (with_ones.mT * shrinkage[:, None]) @ with_ones
        memory = memory[:, None, None]
        tridiagonal = (1 + memory**2) * self.squares - memory**2 * self.end_squares - memory * self.lagged
        of_autoregression = tridiagonal / (1 - memory**2)
        return np.asarray((of_autoregression - of_subject_effects) / (1 - share[:, None, None]))


def times_inverse(spans: Spans, residuals: Floats, memory: Floats, share: Floats, subjects: Ints | slice) -> Floats:
    """Return V^-1 times some subjects' residuals, (..., chains, those subjects, visits)."""
    memory = memory[:, None, None]
    share = share[:, None, None]
    inside = spans.inside[subjects]
    diagonal = 1 + memory**2 * (1 - spans.n_ends[subjects])

    def times_inverse_of_r(values: Floats) -> Floats:
        return np.asarray((diagonal * values - memory * neighbours(values)) * inside / (1 - memory**2))

    of_residuals = times_inverse_of_r(residuals * inside)
    of_ones = times_inverse_of_r(inside)
    inverse_shrinkage = (1 - share) / share + of_ones.sum(-1, keepdims=True)
    subject_effects = of_residuals.sum(-1, keepdims=True) / inverse_shrinkage
    return np.asarray((of_residuals - subject_effects * of_ones) / (1 - share))
