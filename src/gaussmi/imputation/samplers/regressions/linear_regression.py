"""The normal linear regression of a standardized response, with a small ridge.

    A = X'X + I / 2.5^2,   b = A^-1 X'y,   RSS = |y - X b|^2
    sd^2 = RSS / chi-square(n - p),   coefficients ~ N(b, sd^2 A^-1)

X has n rows and p columns, the intercept included. Without the ridge this is the posterior under the prior 1 / sd^2.
"""

from typing import NamedTuple

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.imputation.samplers.regressions.coefficient_priors import SLOPE_PRECISION

LEAST_SQUARES_SUM = 1e-10  # so that an exact fit has a positive SD
LEAST_SPARE_ROWS = 5  # with fewer rows beyond the coefficients, a close fit is no evidence of a small variance
PRIOR_SQUARES_SUM = 0.01  # added then: one residual of a tenth of the response's SD
LEAST_DF = 3  # the fewest at which a draw of the variance has a finite mean


class LinearDraw(NamedTuple):
    coefficients: Floats  # (chains, 1 + predictors), the intercept first
    sd: Floats  # (chains, 1), of the residuals

    @property
    def slopes(self) -> Floats:
        return self.coefficients[:, 1:]

    def mean(self, design: Floats) -> Floats:
        """Return the fitted value of each row of a design, (chains, rows)."""
        return np.asarray(self.coefficients[:, :1] + (design @ self.slopes[..., None])[..., 0])


def draw_linear(design: Floats, response: Floats, used: Bools | None, rng: np.random.Generator) -> LinearDraw:
    """Draw each chain's regression of `response`, (chains, rows), from the `used` rows or else from all."""
    x = np.pad(design, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    if used is not None:
        x = x[:, used]
        response = response[:, used]
    y = response[..., None]
    _, n, p = x.shape

    inverse = np.linalg.inv(x.mT @ x + SLOPE_PRECISION * np.eye(p))
    estimate = inverse @ (x.mT @ y)
    squares = ((y - x @ estimate) ** 2).sum((1, 2)) + LEAST_SQUARES_SUM
    # The slopes' prior speaks to the variance only if the rows cannot: it would swamp a close fit.
    if n - p < LEAST_SPARE_ROWS:
        squares += SLOPE_PRECISION * (estimate**2).sum((1, 2)) + PRIOR_SQUARES_SUM

    df = max(n - p, LEAST_DF)
    sd = np.sqrt(squares / rng.chisquare(df, len(estimate)))[:, None]
    noise = (np.linalg.cholesky(inverse) @ rng.standard_normal(estimate.shape))[..., 0]
    return LinearDraw(estimate[..., 0] + sd * noise, sd)
