"""The parameters of the multivariate probit model as a sequence of regressions, and their conjugate draw.

Row j of `rows` turns a subject's (predictors, scores) into the standardized residual of score j given the
predictors and the scores before it. The covariance's inverse Wishart prior makes these rows independent, so
each can be drawn from the subjects who were seen that far (Liu 1995).
"""

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from gaussmi.core.arrays import Floats, Ints

# Parameters are drawn on the far side of their conditional mean (Adler 1981). The posterior is
# unchanged, and the slow random walk of data augmentation covers it in about half the sweeps. Many levels
# nearly fix the scores, and a continuous column has no such walk: there it would only tie the draws together.
OVERRELAXATION = (0.0, 0.0, -0.9, -0.9, -0.7)  # by a column's number of levels
GRID = 65_536


def on_grid(values: Floats) -> Floats:
    """Round far below the noise of a draw, and far above that of the arithmetic.

    A chain amplifies any difference in the last digit until it is another chain. Rounding what passes from
    sweep to sweep absorbs such differences, so that another processor draws the same imputations.
    """
    return np.asarray(np.rint(values * GRID) / GRID)


def as_rows(coefficients: Floats, covariance: Floats) -> Floats:
    """Return the regressions of Z ~ N(B'x, covariance), for B of (chains, predictors, columns)."""
    whiten = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    return np.concatenate([-whiten @ coefficients.mT, whiten], axis=2)


def as_moments(rows: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the covariance."""
    p = rows.shape[2] - rows.shape[1]
    root = np.linalg.inv(rows[..., p:])
    return -(root @ rows[..., :p]).mT, root @ root.mT


class Conjugate:
    """Draws the regressions. `sizes` counts the subjects of each, who come first in the stack."""

    def __init__(self, prior: Floats, sizes: Ints, n_levels: Ints, penalties: Floats | None):
        self.prior, self.penalties, width = prior, penalties, len(sizes)
        self.relaxation = np.take(OVERRELAXATION, n_levels, mode="clip")[:, None]
        self.ends, self.end_of = np.unique(sizes, return_inverse=True)
        self.diagonal = (np.arange(width), len(prior) - width + np.arange(width))
        self.before = np.tri(width, len(prior), len(prior) - width - 1)
        self.half_df = (sizes + np.arange(width) + 2) / 2  # columns + 1 degrees of freedom: correlations are uniform

    def draw(self, stack: Floats, rows: Floats, units: Floats, rng: np.random.Generator) -> Floats:
        """Return new regressions for the stack with its rows multiplied by `units`, (chains, stack rows)."""
        parts = (stack[..., start:end] for start, end in zip((0, *self.ends), self.ends, strict=False))
        products = np.cumsum(np.stack([part @ part.mT for part in parts], axis=1), axis=1)
        products = products * (units[:, :, None] * units[:, None])[:, None] + self.prior
        if self.penalties is None:
            root = np.linalg.cholesky(products)[:, self.end_of]
        else:
            root = np.linalg.cholesky(products[:, self.end_of] + self.penalties)
        standard = ((rows / units[:, None])[:, :, None] @ root)[:, :, 0]
        own = (slice(None), *self.diagonal)
        standard[own] = ndtri(gammainc(self.half_df, standard[own] ** 2 / 2))
        # Far from equilibrium, a clip prevents a wild overshoot.
        standard = self.relaxation * np.minimum(np.maximum(standard, -6), 6)
        standard += np.sqrt(1 - self.relaxation**2) * rng.standard_normal(standard.shape)
        chi = np.sqrt(2 * gammaincinv(self.half_df, ndtr(np.minimum(standard[own], 8))))
        standard *= self.before
        standard[own] = chi
        return np.asarray(np.linalg.solve(root.mT, standard[..., None])[..., 0])
