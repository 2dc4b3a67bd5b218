"""What all working associations between visits share. Each is indexed by visit, never by a row's position."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Chunk, Table
from gaussmi.core.arrays import Bools, Floats

MARGIN = 0.02  # the least eigenvalue that a working correlation may have


@dataclass(frozen=True)
class Fitted:
    """A chunk's means at the present coefficients; arrays are (data sets, groups, indicators)."""

    chunk: Chunk
    predictor: Floats
    mean: Floats
    sd: Floats

    @cached_property
    def residual_products(self) -> Floats:
        """The sums over each group of the products of Pearson residuals."""
        chunk, weight = self.chunk, self.chunk.seen / self.sd
        scaled_mean = self.mean * weight
        excess = (chunk.sums - chunk.sizes[:, None] * self.mean / 2) * weight
        cross = excess[..., None] * scaled_mean[..., None, :]
        return np.asarray(chunk.products * weight[..., None] * weight[..., None, :] - cross - cross.mT)


class Independence:
    """No association between visits. The indicators of one visit are always correlated."""

    terms: tuple[str, ...] = ()  # the parameters that are reported

    def __init__(self, table: Table):
        self.table = table
        self.visit = np.repeat(np.arange(table.n_visits), table.n_cuts)
        self.alpha = np.zeros((table.n_sets, 0))
        self.shrunk = np.zeros(table.n_sets, dtype=bool)

    def evidence(self, fitted: Fitted) -> Floats:
        """Return the sums from one chunk that `update` needs."""
        return self.alpha

    def update(self, evidence: Floats, active: Bools) -> Floats:
        """Re-estimate the active data sets' parameters; return how far each moved."""
        return np.zeros(len(active))

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        """Return the inverse working correlation times `right`: (data sets, groups, Q, P), zero where unseen."""
        if self.table.n_cuts == 1:
            return right
        # Each visit's block depends on the thresholds alone, so one inverse serves every visit of every group.
        by_visit = right.reshape(len(right), -1, self.table.n_cuts, right.shape[3])
        return np.asarray(np.linalg.inv(self._block(fitted))[:, None] @ by_visit).reshape(right.shape)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Return the first data set's root L of the working correlation L L', and its inverse."""
        lower = np.linalg.cholesky(self._block(fitted)[:1])
        return self._at_each_visit(lower), self._at_each_visit(np.linalg.inv(lower))

    def only(self, data_set: int) -> Self:
        """Return this association as one data set has it."""
        one = copy(self)
        one.alpha, one.shrunk = self.alpha[data_set, None], self.shrunk[data_set, None]
        return one

    def _block(self, fitted: Fitted) -> Floats:
        """Return the correlation of one visit's indicators, (data sets, cuts, cuts): exp(-|threshold gap| / 2)."""
        visit = int(fitted.chunk.seen[0].argmax()) // self.table.n_cuts
        levels = fitted.predictor[:, 0, self.visit == visit]
        gaps = np.abs(levels[:, :, None] - levels[:, None]) + 1e-10 * (1 - np.eye(self.table.n_cuts))
        return np.asarray(np.exp(-gaps / 2))

    def _at_each_visit(self, blocks: Floats) -> Floats:
        return np.asarray(np.kron(np.eye(self.table.n_visits), blocks))

    def _usable(self, within: Floats, between: Floats) -> Floats:
        """Return their sum, with `between` shrunk wherever the sum would be nearly singular."""
        try:
            np.linalg.cholesky((1 - MARGIN) * within + between)
            least = np.zeros(between.shape[:2])
        except np.linalg.LinAlgError:
            whiten = np.linalg.inv(np.linalg.cholesky(within))
            least = np.linalg.eigvalsh(whiten @ between @ whiten.mT)[..., 0]
            between = between * ((1 - MARGIN) / np.maximum(-least, 1 - MARGIN))[..., None, None]
        self.shrunk = self.shrunk | (least < MARGIN - 1).any(1)
        return within + between

    def _move(self, alpha: Floats, active: Bools) -> Floats:
        change = np.abs(alpha - self.alpha).max(1, initial=0)
        self.alpha = np.where(active[:, None], alpha, self.alpha)
        self.shrunk = np.zeros_like(self.shrunk)
        return np.asarray(change)


class Paired(Independence):
    """An association with one parameter for all pairs of visits, or one for each pair."""

    def __init__(self, table: Table, *, shared: bool):
        super().__init__(table)
        self.first, self.second = np.nonzero(self.visit[:, None] < self.visit)
        self.pair_at = np.full((len(self.visit),) * 2, -1)
        self.pair_at[self.first, self.second] = self.pair_at[self.second, self.first] = np.arange(len(self.first))
        pair = self.visit[self.first] * table.n_visits + self.visit[self.second]
        self.parameter = np.zeros_like(pair) if shared else np.unique(pair, return_inverse=True)[1]
        self.order = np.argsort(self.parameter, kind="stable")
        self.starts = np.flatnonzero(np.diff(self.parameter[self.order], prepend=-1))
        self.alpha = np.zeros((table.n_sets, len(self.starts)))
        self.information = np.zeros_like(self.alpha)

    def by_parameter(self, values: Floats) -> Floats:
        """Sum the last axis, which runs over pairs of indicators, within each parameter."""
        return np.add.reduceat(values.take(self.order, -1), self.starts, axis=-1)

    def of_pairs(self, matrices: Floats) -> Floats:
        return matrices.reshape(*matrices.shape[:-2], -1).take(self.first * len(self.visit) + self.second, -1)

    def both_seen(self, seen: Bools) -> Bools:
        return np.asarray(seen.take(self.first, -1) & seen.take(self.second, -1))

    def symmetric(self, values: Floats) -> Floats:
        """Return the matrices that have these values for the pairs, and are zero within a visit."""
        return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1).take(self.pair_at, -1)
