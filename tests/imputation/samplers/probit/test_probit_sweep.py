"""The probit sampler against distributions that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.samplers.probit.probit_model import CUT_PRIOR_SD, ProbitModel
from gaussmi.imputation.samplers.probit.probit_parameters import as_moments, as_regressions
from gaussmi.imputation.samplers.probit.probit_state import Position, ProbitState
from gaussmi.imputation.samplers.probit.probit_sweep import ProbitSampler
from gaussmi.numerics.bivariate import bivariate_cdf


def sampler_of(values, n_levels, position, steps, rng, absorbing=()):
    """The subjects must be in order of their last observed column."""
    n, width = values.shape
    variables = [Variable("", "", j, "ordinal", k, True, absorbing) for j, k in enumerate(n_levels)]
    model = ProbitModel(
        values, knowledge(variables, values), np.array(n_levels), np.zeros(width, int), np.eye(1 + width)
    )
    return ProbitSampler(ProbitState(model, np.ones((1, n, 1)), position), steps, rng)


def run(values, n_levels, cuts, steps, chains, sweeps, start=0, absorbing=()):
    n, width = values.shape
    rows = as_regressions(np.full((chains, 1, width), float(start)), np.tile(np.eye(width), (chains, 1, 1)))
    position = Position(np.zeros((chains, width, n)), rows, np.tile(cuts, (chains, 1, 1)), np.empty(0))
    sampler = sampler_of(values, n_levels, position, steps, np.random.default_rng(1), absorbing)
    for _ in range(sweeps):
        sampler.sweep()
    state = sampler.state
    state.coefficients, state.covariance = as_moments(state.regressions)
    return state


def test_sweeps_alternated_with_fresh_data_keep_the_prior():
    """Geweke's (2004) test, over binary, ordinal and continuous columns, gaps, dropout and the Metropolis step."""
    rng, n_levels = np.random.default_rng(2), [0, 2, 3, 0]
    missing = np.array([[0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1], [0, 0, 1, 1]], dtype=bool)
    kept = []
    for _ in range(700):
        covariance = stats.invwishart(5, np.eye(4)).rvs(random_state=rng)
        scale = np.where(n_levels, np.sqrt(covariance.diagonal()), 1)
        covariance /= np.outer(scale, scale)
        root = np.linalg.cholesky(covariance)
        mean, gap = root @ rng.standard_normal(4), abs(rng.normal(0, CUT_PRIOR_SD))
        scores = mean + rng.standard_normal((4, 4)) @ root.T
        cuts = np.array([[np.inf, np.inf], [0, np.inf], [0, gap], [np.inf, np.inf]])
        values = np.where(missing, np.nan, np.where(n_levels, (scores[..., None] > cuts).sum(2), scores))
        position = Position(scores.T[None], as_regressions(mean[None, None], covariance[None]), cuts[None], np.empty(0))
        sampler = sampler_of(values, n_levels, position, {2: 0.8 * np.eye(2)}, rng)
        for _ in range(4):
            sampler.sweep()
        state = sampler.state
        (mean,), (covariance,) = as_moments(state.regressions)
        last = (state.completed_scores(rng)[0, 3, 3] - mean[0, 3]) / np.sqrt(covariance[3, 3])
        kept.append((covariance[1, 2], mean[0, 2], state.cuts[0, 2, 1], covariance[0, 0], covariance[3, 3], last))
    variance = stats.invgamma(1, scale=0.5)
    laws = (stats.uniform(-1, 2), stats.norm, stats.halfnorm(scale=CUT_PRIOR_SD), variance, variance, stats.norm)
    for draws, law in zip(np.transpose(kept), laws, strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("step", [ProbitSampler.sweep, ProbitSampler.draw_scores])
def test_sweeps_keep_the_prior_of_many_cuts(step):
    """Their root mean square is half-normal. Their direction is uniform, as that of independent normals is."""
    rng, n_free = np.random.default_rng(3), 5

    def directions(size):
        ordered = np.sort(np.abs(rng.standard_normal((size, n_free))), axis=1)
        return ordered / np.sqrt((ordered**2).mean(1, keepdims=True))

    kept = []
    for direction in directions(600):
        cuts = np.append(0, abs(rng.normal(0, 2.5)) * direction)[None]
        mean = rng.standard_normal()
        scores = mean + rng.standard_normal((3, 1))
        values = 1.0 * (scores[..., None] > cuts).sum(2)
        rows = as_regressions(np.full((1, 1, 1), mean), np.ones((1, 1, 1)))
        position = Position(scores.T[None], rows, cuts[None], np.empty(0))
        sampler = sampler_of(values, [n_free + 2], position, {0: 0.5 * np.eye(n_free)}, rng)
        for _ in range(8):
            step(sampler)
        kept.append(sampler.state.cuts[0, 0, 1:])
    sizes = np.sqrt(np.mean(np.square(kept), axis=1))
    assert stats.kstest(sizes, stats.halfnorm(scale=2.5).cdf).pvalue > 0.001
    for found, expected in zip(np.transpose(kept) / sizes, directions(20_000).T, strict=True):
        assert stats.ks_2samp(found, expected).pvalue > 0.001


def test_a_death_first_seen_after_a_gap_may_have_come_at_either_visit():
    rows = {(0, 0): 8, (0, 1): 3, (np.nan, 1): 6, (1, 1): 3}
    values = np.repeat(np.array(list(rows), dtype=float), list(rows.values()), axis=0)
    end = run(values, [2, 2], np.zeros((2, 1)), {}, chains=2000, sweeps=80, absorbing=(1,))

    a, b, rho = np.meshgrid(np.linspace(-2.5, 2, 50), np.linspace(-2.5, 2, 50), np.linspace(-0.99, 0.99, 100))
    alive, first = bivariate_cdf(-a, -b, rho), stats.norm.cdf(a)
    weight = alive**8 * (1 - first - alive) ** 3 * (1 - alive) ** 6 * first**3
    weight *= np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 * (1 - rho**2))) / np.sqrt(1 - rho**2)
    assert (end.scores[:, 0, 11:17] > 0).mean() == pytest.approx(
        np.average(first / (1 - alive), weights=weight), abs=0.02
    )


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
    values[150:, 2] = np.nan
    first, second = (run(values, [2] * 3, np.zeros((3, 1)), {}, 2, 400, start) for start in (0, 1e-14))
    assert first.scores == pytest.approx(second.scores, abs=1e-10)
