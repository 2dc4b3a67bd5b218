"""The probit sampler against distributions that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from gaussmi.imputation.samplers.probit import CUT_PRIOR_SD, Model, Sampler, State
from gaussmi.numerics.bivariate import bivariate_cdf


def run(values, n_levels, cuts, steps, chains, sweeps, start=0):
    n, width = values.shape
    model = Model(np.ones((n, 1)), values, np.array(n_levels), np.zeros(width, dtype=int), np.ones(1))
    state = State(
        np.zeros((chains, width, n)),
        np.full((chains, 1, width), float(start)),
        np.tile(np.eye(width), (chains, 1, 1)),
        np.tile(cuts, (chains, 1, 1)),
    )
    sampler = Sampler(model, state, steps, np.random.default_rng(1))
    for _ in range(sweeps):
        sampler.sweep()
    return sampler


def test_with_no_data_the_chains_reproduce_the_prior():
    cuts = np.array([[0, np.inf], [0, 1.0], [np.inf, np.inf]])
    end = run(np.full((4, 3), np.nan), [2, 3, 0], cuts, {1: 0.8 * np.eye(2)}, chains=2000, sweeps=150)
    assert stats.kstest(end.covariance[:, 0, 1], stats.uniform(-1, 2).cdf).pvalue > 0.001
    assert stats.kstest(end.coefficients[:, 0, 1], stats.norm.cdf).pvalue > 0.001
    assert stats.kstest(end.cuts[:, 1, 1], stats.halfnorm(scale=CUT_PRIOR_SD).cdf).pvalue > 0.001
    assert stats.kstest(end.covariance[:, 2, 2], stats.invgamma(1, scale=0.5).cdf).pvalue > 0.001


def test_posterior_of_a_two_by_two_table_matches_numerical_integration():
    rows = {(1, 1): 9, (1, 0): 3, (0, 1): 2, (0, 0): 6, (1, np.nan): 5}
    values = np.repeat(np.array(list(rows), dtype=float), list(rows.values()), axis=0)
    end = run(values, [2, 2], np.zeros((2, 1)), {}, chains=3000, sweeps=60)

    a, b, rho = np.meshgrid(np.linspace(-2, 2, 50), np.linspace(-2, 2, 50), np.linspace(-0.99, 0.99, 100))
    both, first, second = bivariate_cdf(a, b, rho), stats.norm.cdf(a), stats.norm.cdf(b)
    weight = both**9 * (first - both) ** 3 * (second - both) ** 2 * (1 - first - second + both) ** 6 * first**5
    weight *= np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 * (1 - rho**2))) / np.sqrt(1 - rho**2)
    for draws, grid in ((end.covariance[:, 0, 1], rho), (end.coefficients[:, 0, 1], b)):
        mean = np.average(grid, weights=weight)
        assert draws.mean() == pytest.approx(mean, abs=0.02)
        assert draws.std() == pytest.approx(np.sqrt(np.average((grid - mean) ** 2, weights=weight)), rel=0.06)


def test_a_difference_in_the_last_digit_does_not_grow_into_another_chain():
    rng = np.random.default_rng(1)
    values = 1.0 * (rng.standard_normal((300, 1)) + rng.standard_normal((300, 3)) > 0)
    values[::2, 2] = np.nan
    first, second = (run(values, [2] * 3, np.zeros((3, 1)), {}, 2, 400, start) for start in (0, 1e-14))
    assert first.state.scores == pytest.approx(second.state.scores, abs=1e-10)
