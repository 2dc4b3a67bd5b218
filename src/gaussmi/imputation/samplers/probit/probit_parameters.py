"""The parameters of the multivariate probit model as a sequence of regressions, and their conjugate draw.

For Z ~ N(B'x, R) with R = CC' and C lower triangular, the regressions are the matrix

    A = C^-1 (-B', I),  so that  A (x, Z) ~ N(0, I)

Row a_j turns a subject's (predictors, scores) into the standardized residual of score j, given the predictors and
the scores before it. The covariance's inverse Wishart prior makes these rows independent, so each can be drawn from
the subjects who were seen that far (Liu 1995).
"""

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from gaussmi.core.arrays import Floats, Ints

# Parameters are drawn on the far side of their conditional mean (Adler 1981). The posterior is
# unchanged, and the slow random walk of data augmentation covers it in about half the sweeps. Many levels
# nearly fix the scores, and a continuous column has no such walk: there it would only tie the draws together.
OVERRELAXATION = (0.0, 0.0, -0.9, -0.9, -0.7)  # by a column's number of levels; the last serves for four or more
MOST_REFLECTED = 6  # SDs. Far from equilibrium, reflecting the whole distance would be a wild overshoot
GREATEST_DEVIATE = 8  # beyond which Phi rounds to 1, and a chi-square quantile is infinite


def as_regressions(coefficients: Floats, covariance: Floats) -> Floats:
    """Return A, (chains, columns, predictors + columns), for B of (chains, predictors, columns) and R."""
    inverse_root = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    return np.concatenate([-inverse_root @ coefficients.mT, inverse_root], axis=2)


def as_moments(regressions: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients B and the covariance R."""
    p = regressions.shape[2] - regressions.shape[1]
    root = np.linalg.inv(regressions[..., p:])
    coefficients = -(root @ regressions[..., :p]).mT
    return coefficients, root @ root.mT


class ConjugateRegressions:
    """Draws the regressions given complete scores.

    Let L_j L_j' be the prior's cross-products plus those of (x, Z) over the n_j subjects of column j. The elements of
    the pivot a_j L_j are then independent. Those before the diagonal are standard normal, and the diagonal one is
    chi on n_j + j + 1 degrees of freedom, counting j from 1.
    """

    def __init__(self, prior: Floats, sizes: Ints, n_levels: Ints, penalties: Floats | None):
        """`sizes` holds each n_j. The subjects of a column come first in the stack."""
        self.prior = prior
        self.penalties = penalties
        self.relaxation = np.take(OVERRELAXATION, n_levels, mode="clip")[:, None]

        # Columns with the same subjects share their cross-products.
        ends, self.block_of_column = np.unique(sizes, return_inverse=True)
        self.blocks = [slice(start, end) for start, end in zip((0, *ends[:-1]), ends, strict=True)]

        n_columns = len(sizes)
        columns = np.arange(n_columns)
        p = len(prior) - n_columns
        self.diagonal = (slice(None), columns, p + columns)
        self.is_before_diagonal = np.tri(n_columns, p + n_columns, p - 1)
        self.half_df = (sizes + columns + 2) / 2  # the prior has columns + 1 df, which makes correlations uniform

    def _roots(self, stack: Floats, units: Floats) -> Floats:
        """Return each column's L_j, (chains, columns, stack rows, stack rows)."""
        parts = [stack[..., block] for block in self.blocks]
        of_blocks = np.stack([part @ part.mT for part in parts], axis=1)
        unit_products = units[:, :, None] * units[:, None]
        products = np.cumsum(of_blocks, axis=1) * unit_products[:, None] + self.prior
        if self.penalties is None:
            return np.asarray(np.linalg.cholesky(products)[:, self.block_of_column])
        return np.asarray(np.linalg.cholesky(products[:, self.block_of_column] + self.penalties))

    def _overrelaxed(self, pivots: Floats, rng: np.random.Generator) -> Floats:
        """Return new pivots by u' = alpha u + sqrt(1 - alpha^2) z, each chi going by way of its normal deviate."""
        pivots[self.diagonal] = ndtri(gammainc(self.half_df, pivots[self.diagonal] ** 2 / 2))
        moved = self.relaxation * np.minimum(np.maximum(pivots, -MOST_REFLECTED), MOST_REFLECTED)
        moved += np.sqrt(1 - self.relaxation**2) * rng.standard_normal(moved.shape)
        probability = ndtr(np.minimum(moved[self.diagonal], GREATEST_DEVIATE))
        moved *= self.is_before_diagonal
        moved[self.diagonal] = np.sqrt(2 * gammaincinv(self.half_df, probability))
        return np.asarray(moved)

    def draw(self, stack: Floats, regressions: Floats, units: Floats, rng: np.random.Generator) -> Floats:
        """Return new regressions for the stack with its rows multiplied by `units`, (chains, stack rows).

        The units are the working SDs of parameter expansion: 1 for a predictor or a continuous column.
        """
        roots = self._roots(stack, units)
        in_units = regressions / units[:, None]
        pivots = (in_units[:, :, None] @ roots)[:, :, 0]
        pivots = self._overrelaxed(pivots, rng)
        return np.asarray(np.linalg.solve(roots.mT, pivots[..., None])[..., 0])
