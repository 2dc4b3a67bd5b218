"""Multivariate normal imputation against closed forms."""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import assert_agree, assert_standard_normal, moments_of
from scipy import special, stats

from gaussmi.imputation.samplers.normal import NormalModel


def parameter_draws(x, scores, ridge, size, rng):
    """Return the coefficients and the covariance of the standardized scores, given complete data."""
    model = NormalModel(x, scores)
    drawn = model.draw_parameters(np.tile(model.scores, (size, 1, 1)), ridge, rng)
    return drawn.coefficients, drawn.covariance


def fitted(x, scores):
    """Return EM's covariance on the scores' own scale, its rate of convergence, and the sweeps that follow from it."""
    model = NormalModel(x, scores)
    pilot = model.tune(1000)
    return (
        pilot.state.covariance * np.outer(model.scale, model.scale),
        pilot.diagnostics.rate,
        pilot.diagnostics.spacing,
    )


def imputations(x, scores, size, sweeps, rng):
    model = NormalModel(x, scores)
    return model.augment(model.tune(1000).state, size, sweeps, rng)[1]


def study(n, rng):
    x = rng.normal(size=(n, 1))
    first = 10 + x[:, 0] + rng.normal(size=n)
    return x, np.column_stack([first, 3 * first - x[:, 0] + 2 * rng.normal(size=n)])


@pytest.mark.parametrize("ridge", [0, 1])
def test_parameters_are_normal_and_inverse_wishart(ridge):
    """With A = X'X + ridge and B = A^-1 X'Y, the covariance is inverse Wishart about Y'Y - B'AB + ridge.

    Its degrees of freedom are n - p, or n + 1 + columns with the ridge. The coefficients are N(B, A^-1 x covariance).
    """
    rng, size = np.random.default_rng(1), 20_000
    x, scores = study(8, rng)
    coefficients, covariance = parameter_draws(x, scores, ridge, size, rng)

    design, y = np.column_stack([np.ones(8), stats.zscore(x)]), stats.zscore(scores)
    precision = design.T @ design + ridge * np.eye(2)
    estimate = np.linalg.solve(precision, design.T @ y)
    squares = y.T @ y - estimate.T @ precision @ estimate + ridge * np.eye(2)
    expected = stats.wishart(11 if ridge else 6, np.linalg.inv(squares)).rvs(size, random_state=rng)
    assert_agree(moments_of(np.linalg.inv(covariance).reshape(size, 4)), moments_of(expected.reshape(size, 4)))
    white = np.linalg.solve(np.linalg.cholesky(covariance), (coefficients - estimate).mT) @ np.linalg.cholesky(
        precision
    )
    assert_standard_normal(white.reshape(size, 4))


def test_dropout_follows_students_posterior_predictive():
    """Under the prior |covariance|^(-3/2), the second score's regression on n rows has n - 2 degrees of freedom."""
    rng = np.random.default_rng(2)
    x, scores = study(12, rng)
    scores[-1] = 15, np.nan  # far from the others, so that the coefficients' uncertainty counts
    imputed = imputations(x, scores, 8000, 25, rng)[:, -1, 1]

    design = np.column_stack([np.ones(12), x, scores[:, 0]])
    estimate, (squares,), *_ = np.linalg.lstsq(design[:11], scores[:11, 1], rcond=None)
    leverage = design[11] @ np.linalg.solve(design[:11].T @ design[:11], design[11])
    law = stats.t(9, design[11] @ estimate, np.sqrt(squares / 9 * (1 + leverage)))
    assert_standard_normal(special.ndtri(law.cdf(imputed))[:, None])


def test_em_finds_the_maximum_of_the_factored_likelihood():
    """Anderson (1957): the first score is fitted on everyone, and the second's regression on those who have it."""
    x, scores = study(40, np.random.default_rng(3))
    scores[25:, 1] = np.nan
    covariance, rate, sweeps = fitted(x, scores)

    design = np.column_stack([np.ones(40), x, scores[:, 0]])
    first = np.linalg.lstsq(design[:, :2], scores[:, 0], rcond=None)[1][0] / 40
    (*_, slope), (squares,), *_ = np.linalg.lstsq(design[:25], scores[:25, 1], rcond=None)
    expected = np.array([[first, slope * first], [slope * first, squares / 25 + slope**2 * first]])
    assert covariance == pytest.approx(expected, rel=1e-3)  # EM stops at steps of 1e-5
    # Its rate is the largest fraction of missing information, and a chain may remember 2% of its start.
    missing_information = np.linalg.solve(design.T @ design, design[25:].T @ design[25:])
    assert rate == pytest.approx(np.linalg.eigvals(missing_information).real.max(), abs=0.02)
    assert rate**sweeps <= 0.02 < rate ** (sweeps - 1)
