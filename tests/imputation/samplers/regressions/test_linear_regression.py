"""The linear regression's draws against their definition."""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import assert_standard_normal
from scipy import special, stats

from gaussmi.imputation.samplers.regressions.linear_regression import draw_linear

SLOPE_SD = 2.5


def linear_draws(x, y, used, size, rng):
    return draw_linear(x[None], np.tile(y, (size, 1)), used, rng)


@pytest.mark.parametrize("n", [14, 8, 7, 4])
def test_linear_draws_are_normal_and_inverse_chi_square(n):
    """With A = X'X + I / 2.5^2 and b = A^-1 X'y: RSS / s^2 ~ chi-square(n - p), and coefficients ~ N(b, s^2 A^-1).

    With under five rows to spare, the prior adds b'b / 2.5^2 + 0.01 to the RSS, and the df are at least 3.
    """
    rng = np.random.default_rng(6)
    x = rng.normal(0.5, 0.6, (n + 2, 2))
    y = 0.1 + x @ [0.4, -0.3] + rng.normal(0, 0.1, n + 2)
    y[n:] = 50  # in rows that are not used
    coefficients, sd = linear_draws(x, y, np.arange(n + 2) < n, 20_000, rng)

    design = np.column_stack([np.ones(n), x[:n]])
    precision = design.T @ design + np.eye(3) / SLOPE_SD**2
    estimate = np.linalg.solve(precision, design.T @ y[:n])
    squares = ((y[:n] - design @ estimate) ** 2).sum()
    if n - 3 < 5:
        squares += estimate @ estimate / SLOPE_SD**2 + 0.01
    on_variance = special.ndtri(stats.chi2.cdf(squares / sd**2, max(n - 3, 3)))
    on_coefficients = (coefficients - estimate) / sd @ np.linalg.cholesky(precision)
    assert_standard_normal(np.column_stack([on_variance, on_coefficients]))
