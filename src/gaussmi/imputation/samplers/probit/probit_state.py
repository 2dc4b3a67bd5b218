"""Where some chains of the probit model stand, and the normal distributions that follow from that.

    e_ij = a_j (x_i, Z_i) ~ N(0, 1), independently, for the regressions a_j of probit_parameters

A subject's *span* is the columns up to their last informative one, and a *gap* is a missing cell within it. Leaving out
the e_ij beyond the span integrates those cells out. They are drawn only when a completed data set is wanted.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.probit.probit_model import ProbitModel

# The edges of a column are (-infinity, its cuts, infinity), so level k lies between the edges k and k + 1.
# These are the numbers of the edges below and above some cells, each (subjects,) or (chains, subjects).
EdgeNumbers = tuple[Ints, Ints]


@dataclass(frozen=True)
class Position:
    """What is stored of some chains. The first axis of each array is the chain."""

    scores: Floats  # (chains, columns, subjects)
    rows: Floats  # the regressions, (chains, columns, predictors + columns)
    cuts: Floats  # (chains, columns, most levels - 1), padded with infinity
    covariates: Floats  # (chains, incomplete covariates, subjects)
    factors: Floats | None = None  # (chains, factors, clusters)

    @property
    def parts(self) -> tuple[Floats, ...]:
        always = (self.scores, self.rows, self.cuts, self.covariates)
        return always if self.factors is None else (*always, self.factors)

    def of(self, parts: Iterable[Floats]) -> "Position":
        return Position(*parts)


class ProbitState:
    """The scores, regressions and cuts of some chains, which the steps of a sweep change in place."""

    def __init__(self, model: ProbitModel, design: Floats, start: Position):
        """`design` is (chains or 1, subjects, p). Its p predictors end with the clusters' factors, if there are any."""
        self.model = model
        self.n_chains, self.n_columns, n_subjects = start.scores.shape
        self.p = design.shape[2]
        self.is_discrete = model.n_levels > 0

        known = model.known
        self.in_span = np.arange(self.n_columns)[:, None] < known.reach  # (columns, subjects)
        self.sizes = self.in_span.sum(1)  # the first sizes[j] subjects have column j in their span
        self.last_column = known.reach[: self.sizes[0]] - 1
        is_continuous = ~self.is_discrete[:, None]
        is_observed_number = known.informative.T & is_continuous
        self.is_continuous_gap = self.in_span & is_continuous & ~is_observed_number

        # Predictors and scores share one array, so one product gives all residuals or all cross-products.
        self.stack = np.empty((self.n_chains, self.p + self.n_columns, n_subjects))
        self.stack[:, : self.p] = design.mT
        self.stack[:, self.p :] = np.where(is_observed_number, model.values.T, start.scores * self.in_span)
        self.regressions = start.rows.copy()
        self.cuts = start.cuts.copy()
        self.is_free_cut = np.isfinite(self.cuts[0])
        self.is_free_cut[np.arange(self.n_columns), model.anchors] = False

        self.known_edges: list[EdgeNumbers] = [
            (known.lowest[:size, j].astype(int), known.highest[:size, j] + 1) for j, size in enumerate(self.sizes)
        ]
        # For each column, the subjects who were absorbed at an unknown one of several visits, of which it is one.
        self.maybe_absorbed = [np.flatnonzero(column) for column in known.run.T]

    @property
    def scores(self) -> Floats:
        """A view of the stack, (chains, columns, subjects)."""
        return self.stack[:, self.p :]

    def residuals(self) -> Floats:
        """Return e, (chains, columns, subjects), with zeros beyond each span."""
        residuals = self.regressions @ self.stack
        residuals *= self.in_span
        return np.asarray(residuals)

    def conditional(self, j: int, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the mean and SD of column j given the rest of the span, each (chains, sizes[j]).

        Z_ij enters each e_ik from k = j to the end of the span, with the weight w_k = a_k[p + j]. So

            variance = 1 / sum w_k^2,  mean = Z_ij - variance * sum w_k e_ik
        """
        size = self.sizes[j]
        weights = self.regressions[:, j:, self.p + j]
        variance_by_end = 1 / np.cumsum(weights**2, axis=1)
        ends = self.last_column[:size] - j
        excess = (weights[:, None] @ residuals[:, j:, :size])[:, 0]
        excess *= variance_by_end.take(ends, axis=1)
        mean = self.scores[:, j, :size] - excess
        sd = np.sqrt(variance_by_end).take(ends, axis=1)
        return mean, sd

    def edge_numbers(self, j: int) -> EdgeNumbers:
        """Return the edges that enclose the scores of discrete column j.

        An absorbing level that is first seen after missed visits began at one of them, or at that sighting. So a cell
        among those must be at the level whenever none of the others is.
        """
        subjects = self.maybe_absorbed[j]
        if not len(subjects):
            return self.known_edges[j]
        known = self.model.known
        level = known.run_level[subjects]  # the lowest or the highest
        scores = self.scores[..., subjects]
        first_cut = self.cuts[:, :, :1]
        last_cut = self.cuts[:, :, self.model.n_levels[j] - 2, None]
        is_at_level = np.where(level > 0, scores > last_cut, scores < first_cut) & known.run[subjects].T
        must_absorb = ~np.delete(is_at_level, j, axis=1).any(1)

        below, above = self.known_edges[j]
        below = np.tile(below, (self.n_chains, 1))
        above = np.tile(above, (self.n_chains, 1))
        below[:, subjects] = np.where(must_absorb, level, below[:, subjects])
        above[:, subjects] = np.where(must_absorb, level + 1, above[:, subjects])
        return below, above

    def completed_scores(self, rng: np.random.Generator) -> Floats:
        """Return the scores with the cells beyond each span drawn too, by solving a_j (x, Z) = e for each Z_j."""
        stack = self.stack.copy()
        for j, size in enumerate(self.sizes):
            place = self.p + j
            regression = self.regressions[:, j, None]
            earlier = stack[:, :place, size:]
            residual = rng.standard_normal((self.n_chains, earlier.shape[2]))
            from_earlier = (regression[..., :place] @ earlier)[:, 0]
            stack[:, place, size:] = (residual - from_earlier) / regression[..., place]
        return stack[:, self.p :]

    def residuals_given(self, subjects: Ints, designs: Floats) -> Floats:
        """Return e for some subjects under candidate designs, as (candidates, chains, columns, subjects).

        `designs` is (candidates, chains, subjects, predictors), without the clusters' factors.
        """
        n_given = designs.shape[-1]
        from_designs = self.regressions[..., :n_given] @ designs.mT
        from_the_rest = self.regressions[..., n_given:] @ self.stack[:, n_given:, subjects]
        return np.asarray((from_designs + from_the_rest) * self.in_span[:, subjects])

    def log_likelihood(self, subjects: Ints, designs: Floats) -> Floats:
        """Return -sum_j e_ij^2 / 2 of those residuals, as (candidates, chains, subjects)."""
        return np.asarray(-(self.residuals_given(subjects, designs) ** 2).sum(2) / 2)


def standardized_intervals(numbers: EdgeNumbers, cuts: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Return (edge - mean) / sd at both ends of some cells' intervals. `cuts` is (chains, cuts of one column)."""
    edges = np.full((len(cuts), cuts.shape[1] + 2), np.inf)
    edges[:, 0] = -np.inf
    edges[:, 1:-1] = cuts
    below, above = numbers
    if below.ndim == 1:
        lower = edges.take(below, axis=1)
        upper = edges.take(above, axis=1)
    else:
        lower = np.take_along_axis(edges, below, axis=1)
        upper = np.take_along_axis(edges, above, axis=1)
    return (lower - mean) / sd, (upper - mean) / sd
