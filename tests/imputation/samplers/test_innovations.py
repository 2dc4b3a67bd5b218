"""A nearly determined column's innovation against its least-squares residual."""

import numpy as np
import pytest
from scipy import stats

from gaussmi.imputation.samplers.innovations import innovation_map, predicted


def innovations_and_start(covariate, values):
    """Return each column's innovation, and the values with each missing one at its prediction."""
    design, continuous = np.column_stack([np.ones(len(values)), stats.zscore(covariate)]), np.ones(3, dtype=bool)
    matrix = innovation_map(design, covariate[:, None], values, continuous)
    start = predicted(matrix, design, values, continuous)
    return (np.column_stack([design, start]) @ matrix.T)[:, 2:], start


def test_an_innovation_is_the_standardized_residual_of_the_strong_predictors():
    rng = np.random.default_rng(1)
    covariate, first, unrelated, noise = rng.normal(size=(4, 60))
    covariate = 50 + 10 * covariate
    values = stats.zscore(np.column_stack([first, unrelated, first + covariate / 10 + 0.05 * noise]))
    values[50:, 2] = np.nan
    innovations, start = innovations_and_start(covariate, values)

    x = np.column_stack([np.ones(60), covariate, first])
    estimate, (squares,), *_ = np.linalg.lstsq(x[:50], values[:50, 2], rcond=None)
    assert innovations[:, :2] == pytest.approx(values[:, :2])  # which nothing predicts
    assert innovations[:50, 2] == pytest.approx((values[:50, 2] - x[:50] @ estimate) / np.sqrt(squares / 47))
    assert start[50:, 2] == pytest.approx(x[50:] @ estimate)
