"""Working correlations between the visits of a binary or continuous response.

With Pearson residuals r, and phi the mean of r^2 over all observed cells, alpha minimizes

    sum over subjects and their observed pairs of visits j < k of (r_j r_k / phi - rho_jk(alpha))^2.

These are geepack's estimates. No divisor is reduced by the number of coefficients.
"""

import numpy as np

from gaussmi.analysis.equations.association import LEAST_EIGENVALUE, TINY, Paired
from gaussmi.analysis.equations.mean_model import Fitted
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Bools, Floats

AR_START = 0.1  # at zero, the pairs that are more than one visit apart would have no slope to follow
AR_STEPS = 10  # in each round of scoring; the next round goes on from there
AR_LONGEST_STEP = 0.3  # the powers of alpha are far from linear over a longer one
AR_LARGEST = 0.999  # at 1 the matrix is singular
LEAST_VARIANCE = 1e-4  # of a visit, relative to the mean, so that a constant baseline leaves R invertible


class Correlation(Paired):
    """rho_jk is the parameter of that pair of visits, and its estimate is the mean of r_j r_k / phi."""

    def sums(self, fitted: Fitted) -> Floats:
        seen = fitted.chunk.seen
        subjects_with_both = (seen.T * fitted.chunk.sizes) @ seen
        return self.sums_from_matrices(fitted.residual_products().sum(1), subjects_with_both)

    def sums_from_matrices(self, products: Floats, counts: Floats) -> Floats:
        """Pack the sums of r r', (data sets, visits, visits), and their numbers of terms, as `update` takes them.

        That is (products and counts, data sets, 1 + pairs), with the total over the diagonal before the pairs.
        """
        matrices = np.stack(np.broadcast_arrays(products, counts))
        diagonal = np.trace(matrices, axis1=2, axis2=3)
        return np.concatenate([diagonal[..., None], self.of_pairs(matrices)], axis=2)

    def update(self, sums: Floats, active: Bools) -> Floats:
        squares, n_cells = sums[..., :1]
        products, counts = sums[..., 1:]
        inverse_dispersion = n_cells / np.maximum(squares, TINY)
        return self._move_to(self._estimate(products * inverse_dispersion, counts), active)

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        """Return alpha, from each pair's sum of r_j r_k / phi and its number of subjects."""
        return np.asarray(self.by_parameter(products) / np.maximum(self.by_parameter(counts), TINY))

    def _correlations(self) -> Floats:
        """Return rho, (data sets, pairs)."""
        return self.alpha[:, self.parameter]

    def _matrices(self, patterns: Bools) -> Floats:
        """Return R, (data sets, patterns, visits, visits). An unobserved visit is correlated with no other."""
        between = self.symmetric(self._correlations()[:, None] * self.both_seen(patterns))
        return self._well_conditioned(np.eye(len(self.visit)), between)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        patterns, pattern_of_group = fitted.chunk.patterns
        roots = np.linalg.cholesky(self._matrices(patterns)[0])
        return roots[pattern_of_group], np.linalg.inv(roots)[pattern_of_group]

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        patterns, pattern_of_group = fitted.chunk.patterns
        inverses = np.linalg.inv(self._matrices(patterns))
        if len(patterns) > 1:
            inverses = inverses[:, pattern_of_group]
        return np.asarray(inverses @ right)


class Exchangeable(Correlation):
    """rho_jk = alpha. No matrix is formed to solve the equations, so a fit's cost is linear in the visits."""

    def sums(self, fitted: Fitted) -> Floats:
        """Return all pairs as one, since sum_{j<k} r_j r_k = ((sum r)^2 - sum r^2) / 2."""
        chunk = fitted.chunk
        n_sets = len(fitted.mean)
        scale = chunk.for_each_row(chunk.seen / fitted.sd)
        residuals = (chunk.row_indicators - chunk.for_each_row(fitted.mean)) * scale
        row_set = chunk.row_set
        squares = np.bincount(row_set, chunk.row_weight * (residuals**2).sum(1), minlength=n_sets)
        squared_totals = np.bincount(row_set, chunk.row_weight * residuals.sum(1) ** 2, minlength=n_sets)
        products = np.column_stack([squares, (squared_totals - squares) / 2])

        n_seen = chunk.seen.sum(1)
        n_pairs = n_seen * (n_seen - 1) / 2
        counts = chunk.sizes @ np.column_stack([n_seen, n_pairs])
        return np.stack(np.broadcast_arrays(products, counts))

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        return np.asarray(products.sum(1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), TINY))

    def _power(self, seen: Bools, power: float) -> tuple[Floats, Floats]:
        """Return a and b, each (data sets, groups, 1, 1), for which R^power = a I + b 11' at the observed visits.

        With n visits, R has the eigenvalue 1 + (n - 1) alpha along 11', and 1 - alpha across it. Alpha is held where
        both are at least LEAST_EIGENVALUE.
        """
        n_seen = seen.sum(1)
        estimated = self.alpha * (n_seen > 1)
        lowest = (LEAST_EIGENVALUE - 1) / np.maximum(n_seen - 1, 1)
        alpha = np.clip(estimated, lowest, 1 - LEAST_EIGENVALUE)
        self.shrunk = self.shrunk | (alpha != estimated).any(1)
        across = (1 - alpha) ** power
        along = (1 + (n_seen - 1) * alpha) ** power
        return across[..., None, None], ((along - across) / n_seen)[..., None, None]

    def _power_matrices(self, seen: Bools, power: float) -> Floats:
        """Return the first data set's R^power, (groups, visits, visits)."""
        on_identity, on_ones = self._power(seen, power)
        identity = np.eye(seen.shape[1])
        both_seen = seen[:, :, None] & seen[:, None]
        return np.where(both_seen, on_identity[0] * identity + on_ones[0], identity)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        seen = fitted.chunk.seen
        return self._power_matrices(seen, 0.5), self._power_matrices(seen, -0.5)

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        seen = fitted.chunk.seen
        on_identity, on_ones = self._power(seen, -1)
        return np.asarray(on_identity * right + on_ones * right.sum(2, keepdims=True) * seen[..., None])


class Autoregressive(Correlation):
    """rho_jk = alpha^(k - j). The lag counts visits, however far apart in time they are."""

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        """Take Gauss-Newton steps from the present alpha."""
        lag = self.second - self.first
        alpha = np.where(self.alpha == 0, AR_START, self.alpha)
        for _ in range(AR_STEPS):
            slope = lag * alpha ** (lag - 1)
            misfit = products - counts * alpha**lag
            step = (slope * misfit).sum(1) / ((slope**2 * counts).sum(1) + TINY)
            step = np.clip(step, -AR_LONGEST_STEP, AR_LONGEST_STEP)
            alpha = np.clip(alpha + step[:, None], -AR_LARGEST, AR_LARGEST)
        return alpha

    def _correlations(self) -> Floats:
        return np.asarray(self.alpha ** (self.second - self.first))


class Covariance(Correlation):
    """An unstructured covariance: each visit of a linear model has a variance of its own, as in an MMRM.

    R = D rho D, where D^2 holds each visit's mean of r^2 over phi. rho_jk is the mean of r_j r_k over both visits' SDs.
    `alpha` has the correlations, and then D^2 - 1, so that zeros are still independence.
    """

    def __init__(self, table: Table):
        super().__init__(table, shared=False)
        self.alpha = np.pad(self.alpha, ((0, 0), (0, table.n_visits)))

    def sums_from_matrices(self, products: Floats, counts: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(products, counts))

    def update(self, sums: Floats, active: Bools) -> Floats:
        products, counts = sums
        covariances = products / np.maximum(counts, TINY)
        dispersion = np.trace(products, axis1=1, axis2=2) / np.trace(counts, axis1=1, axis2=2)
        relative = covariances / np.maximum(dispersion, TINY)[:, None, None]
        variances = np.maximum(relative.diagonal(axis1=1, axis2=2), LEAST_VARIANCE)
        correlations = self.of_pairs(relative) / np.sqrt(variances[:, self.first] * variances[:, self.second])
        return self._move_to(np.column_stack([correlations, variances - 1]), active)

    def _matrices(self, patterns: Bools) -> Floats:
        sds = np.sqrt(1 + self.alpha[:, None, -len(self.visit) :])
        return np.asarray(super()._matrices(patterns) * sds[..., None] * sds[..., None, :])
