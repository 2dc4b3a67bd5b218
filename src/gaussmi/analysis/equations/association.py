"""What all working associations between visits share. Each is indexed by visit, never by a row's position.

A subject's working correlation is R = within + between. `within` has a block for each visit. It is 1 for a binary or
continuous response, and for the indicators of an ordinal one it follows from the model:

    corr([Y > c], [Y > d]) = exp(-|threshold_c - threshold_d| / 2).

`between` holds the correlations of different visits, and has parameters alpha. It is zero under independence.
"""

from copy import copy
from typing import Self

import numpy as np

from gaussmi.analysis.equations.chunk import run_starts
from gaussmi.analysis.equations.mean_model import Fitted
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Bools, Floats

LEAST_EIGENVALUE = 0.02  # of R, relative to independence: no contrast of visits gets over 50 times its weight there
LEAST_GAP = 1e-10  # between thresholds, so that two that coincide leave their block invertible
TINY = 1e-300  # the floor under a divisor that is zero only where its numerator is too


class Independence:
    """No association between visits. The other associations extend it."""

    terms: tuple[str, ...] = ()  # the parameters that are reported

    def __init__(self, table: Table):
        self.table = table
        self.visit = np.repeat(np.arange(table.n_visits), table.n_cuts)  # of each indicator
        self.alpha = np.zeros((table.n_sets, 0))  # (data sets, parameters)
        self.shrunk = np.zeros(table.n_sets, dtype=bool)  # whether R has had to be shrunk at the present alpha

    def sums(self, fitted: Fitted) -> Floats:
        """Return one chunk's part of the sums from which `update` estimates alpha."""
        return self.alpha

    def update(self, sums: Floats, active: Bools) -> Floats:
        """Re-estimate the active data sets' parameters; return how far each moved."""
        return np.zeros(len(active))

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        """Return R^-1 `right`, which is (data sets, groups, indicators, columns) and zero where unobserved."""
        if self.table.n_cuts == 1:
            return right
        # Each visit's block depends on the thresholds alone, so one inverse serves every visit of every group.
        inverse = np.linalg.inv(self._within_visit(fitted))
        by_visit = right.reshape(len(right), -1, self.table.n_cuts, right.shape[3])
        return np.asarray(inverse[:, None] @ by_visit).reshape(right.shape)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Return L with L L' = R for the first data set, and its inverse: one for each group, or one for them all."""
        root = np.linalg.cholesky(self._within_visit(fitted)[:1])
        return self._at_each_visit(root), self._at_each_visit(np.linalg.inv(root))

    def only(self, data_set: int) -> Self:
        """Return this association as one data set has it."""
        single = copy(self)
        single.alpha = self.alpha[data_set, None]
        single.shrunk = self.shrunk[data_set, None]
        return single

    def _within_visit(self, fitted: Fitted) -> Floats:
        """Return the correlation of one visit's indicators, (data sets, cuts, cuts)."""
        # Any observed cell shows the gaps between thresholds, so take the first of the first group.
        visit = int(fitted.chunk.seen[0].argmax()) // self.table.n_cuts
        predictors = fitted.predictor[:, 0, self.visit == visit]
        off_diagonal = 1 - np.eye(self.table.n_cuts)
        gaps = np.abs(predictors[:, :, None] - predictors[:, None]) + LEAST_GAP * off_diagonal
        return np.asarray(np.exp(-gaps / 2))

    def _at_each_visit(self, blocks: Floats) -> Floats:
        """Return block-diagonal matrices that repeat each of `blocks` for every visit."""
        return np.asarray(np.kron(np.eye(self.table.n_visits), blocks))


class Paired(Independence):
    """An association with one parameter for all pairs of visits if `shared`, and else one for each pair.

    In this class and its children a pair is two indicators at different visits, `first` being the earlier.
    """

    def __init__(self, table: Table, *, shared: bool):
        super().__init__(table)
        self.first, self.second = np.nonzero(self.visit[:, None] < self.visit)
        pairs = np.arange(len(self.first))

        width = len(self.visit)
        self._pair_at = np.full((width, width), -1)  # -1 within a visit
        self._pair_at[self.first, self.second] = pairs
        self._pair_at[self.second, self.first] = pairs

        visit_pair = self.visit[self.first] * table.n_visits + self.visit[self.second]
        self.parameter = np.zeros_like(pairs) if shared else np.unique(visit_pair, return_inverse=True)[1]
        self._parameter_order = np.argsort(self.parameter, kind="stable")
        self._parameter_starts = run_starts(self.parameter[self._parameter_order])
        self.alpha = np.zeros((table.n_sets, len(self._parameter_starts)))

    def by_parameter(self, values: Floats) -> Floats:
        """Sum (..., pairs) within each parameter."""
        return np.add.reduceat(values.take(self._parameter_order, -1), self._parameter_starts, axis=-1)

    def of_pairs(self, matrices: Floats) -> Floats:
        """Turn (..., indicators, indicators) into (..., pairs), reading above the diagonal."""
        flat = matrices.reshape(*matrices.shape[:-2], -1)
        return flat.take(self.first * len(self.visit) + self.second, -1)

    def symmetric(self, values: Floats) -> Floats:
        """Turn (..., pairs) into symmetric (..., indicators, indicators), which are zero within a visit."""
        zero = np.zeros((*values.shape[:-1], 1))
        return np.concatenate([values, zero], axis=-1).take(self._pair_at, -1)

    def both_seen(self, seen: Bools) -> Bools:
        """Turn (..., indicators) into (..., pairs)."""
        return np.asarray(seen.take(self.first, -1) & seen.take(self.second, -1))

    def _well_conditioned(self, within: Floats, between: Floats) -> Floats:
        """Return R = within + s between, with the largest s <= 1 that respects LEAST_EIGENVALUE.

        With within = L L', the eigenvalues of R relative to independence are 1 + s e, for those e of L^-1 between L^-T.
        """
        most_negative = 1 - LEAST_EIGENVALUE  # that s e may be
        try:
            np.linalg.cholesky(most_negative * within + between)  # a cheap proof that s = 1 serves every matrix
        except np.linalg.LinAlgError:
            inverse_root = np.linalg.inv(np.linalg.cholesky(within))
            least = np.linalg.eigvalsh(inverse_root @ between @ inverse_root.mT)[..., 0]
            shrinkage = most_negative / np.maximum(-least, most_negative)
            between = between * shrinkage[..., None, None]
            self.shrunk = self.shrunk | (-least > most_negative).any(1)
        return within + between

    def _move_to(self, alpha: Floats, active: Bools) -> Floats:
        """Give the active data sets new parameters; return the largest change in each data set."""
        change = np.abs(alpha - self.alpha).max(1, initial=0)
        self.alpha = np.where(active[:, None], alpha, self.alpha)
        self.shrunk = np.zeros_like(self.shrunk)
        return np.asarray(change)
