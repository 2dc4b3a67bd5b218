"""The clusters' factors in the probit model, against their prior and against a posterior by numerical integration.

Row j of the regressions turns (predictors, factors, scores) into a standard normal residual. The factors are standard
normal, and a row r has the prior exp(-r'Pr / 2), in which each loading has the SD 0.5.
"""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import (
    Estimate,
    assert_agree,
    mean_of,
    moments_of_chains,
    problem_of,
    visit,
)
from scipy import stats

from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.imputer import Gaussianized
from gaussmi.imputation.samplers.probit.cluster_effects import ClusterEffects
from gaussmi.imputation.samplers.probit.probit_chains import ProbitChains
from gaussmi.imputation.samplers.probit.probit_model import ProbitModel, Scaling
from gaussmi.imputation.samplers.probit.probit_state import Position, ProbitState

LOADING_SD, INTERCEPT_SD = 0.5, 3.0


def updated(values, cluster, design, prior, rows, factors, scores, rng):
    """Return the rows and the factors after one update of the factors, with its two further moves."""
    chains, width, _ = scores.shape
    known = knowledge([visit(j) for j in range(width)], values)
    model = ProbitModel(values, known, np.zeros(width, int), np.zeros(width, int), prior)
    full = np.concatenate([np.broadcast_to(design, (chains, *design.shape)), factors[..., cluster].mT], axis=2)
    state = ProbitState(model, full, Position(scores, rows, np.full((chains, width, 1), np.inf), np.empty(0)))
    state.scores[:] = scores  # each chain has its own data
    factors = ClusterEffects(cluster, design).update(state, factors, rng)
    assert np.array_equal(state.stack[:, design.shape[1] : state.p], factors[..., cluster])
    return state.regressions, factors


def imputations(problem, size, sweeps, rng):
    """Return the draws of the whole sampler for one score."""
    column = np.array([0])
    chains = ProbitChains(problem, column, Scaling.of(problem, column), rng)
    gaussian = Gaussianized(column, problem.values, np.full((1, 1), np.inf), np.eye(1))
    chains.start(chains.first_position(gaussian, np.arange(len(problem.values)), size), {})
    for _ in range(sweeps):
        chains.sweep()
    return chains.draws()


@pytest.mark.parametrize("n_factors", [1, 2])
def test_updates_alternated_with_fresh_scores_keep_the_prior(n_factors):
    """Geweke's (2004) test of the factors' draw, their translation and their rescaling."""
    rng, chains = np.random.default_rng(1), 1500
    cluster = np.array([2, 0, 1, 0, 3, 2, 1, 4, 0])
    arm = np.array([1.0, -1, 1, -1, 1])[cluster]  # constant in each cluster, so it trades places with a factor
    design = np.column_stack([np.ones(9), arm, rng.normal(size=9)])
    values = np.where(np.arange(3) < np.array([3, 3, 3, 3, 2, 2, 2, 1, 1])[:, None], 0.0, np.nan)
    on_scores = np.array([[1.2, 0, 0], [-0.6, 0.9, 0], [0.3, -0.5, 1.4]])  # which no move here changes

    # The prior ties the coefficients to each other and to the scores', as it does for a nearly determined column.
    p = 3 + n_factors
    root = np.eye(6) + np.tril(rng.normal(0, 0.5, (6, 6)), -1)
    others = np.r_[:3, p : p + 3]
    prior = np.eye(p + 3) / LOADING_SD**2
    prior[np.ix_(others, others)] = 5 * root @ root.T  # as strong as the five factors' prior, which it must balance
    centre = -on_scores @ prior[p:, :p] @ np.linalg.inv(prior[:p, :p])
    whiten = np.linalg.cholesky(prior[:p, :p])

    rows = np.empty((chains, 3, p + 3))
    rows[..., :p] = centre + rng.standard_normal((chains, 3, p)) @ np.linalg.inv(whiten)
    rows[..., p:] = on_scores
    factors = rng.standard_normal((chains, n_factors, 5))
    kept = []
    for _ in range(30):
        explained = rows[..., :3] @ design.T + rows[..., 3:p] @ factors[..., cluster]
        scores = np.linalg.inv(on_scores) @ (rng.standard_normal((chains, 3, 9)) - explained)
        rows, factors = updated(values, cluster, design, prior, rows, factors, scores, rng)
        residuals = rows[..., :3] @ design.T + rows[..., 3:p] @ factors[..., cluster] + on_scores @ scores
        parts = ((rows[..., :p] - centre) @ whiten, factors, residuals[:, ~np.isnan(values.T)])
        kept.append(np.column_stack([part.reshape(chains, -1) for part in parts]))

    # Under the joint distribution all of these are independent standard normals.
    identity = np.eye(1 + kept[0].shape[1])
    assert_agree(moments_of_chains(kept), Estimate(identity[np.triu_indices(len(identity))]))


def test_imputations_in_clusters_match_numerical_integration():
    """The standardized score is N(0, s^2 K) with K = I + 3^2 11' + loading^2 (same cluster), and s^2 ~ IG(1, 1/2).

    Given the loading, a missing score is Student's t on n + 2 degrees of freedom. The loading is summed over a grid.
    """
    rng = np.random.default_rng(2)
    cluster = np.array([*np.repeat([7, 3, 5, 9], 4), 7, 3, 11])  # the last three are missing, one in a new cluster
    seen = 10 + np.repeat([2.0, -2, 0, 1], 4) + rng.normal(size=16)
    values = np.append(seen, [np.nan] * 3)[:, None]
    draws = imputations(problem_of([visit(0)], values, cluster=cluster), 3000, 30, rng)
    imputed = (np.array([draw.scores[16:, 0] for draw in draws]) - seen.mean()) / seen.std()

    y, points = (seen - seen.mean()) / seen.std(), np.linspace(-2, 2, 5)
    weights, cdfs = [], []
    for loading in np.linspace(-3, 3, 120):
        k = np.eye(19) + INTERCEPT_SD**2 + loading**2 * (cluster[:, None] == cluster)
        inverse = np.linalg.inv(k[:16, :16])
        squares = 1 + y @ inverse @ y
        weights.append(np.exp(-((loading / LOADING_SD) ** 2) / 2) * np.sqrt(np.linalg.det(inverse)) * squares**-9)
        left = np.diag(k[16:, 16:] - k[16:, :16] @ inverse @ k[:16, 16:])
        cdfs.append(stats.t.cdf(points[:, None], 18, k[16:, :16] @ inverse @ y, np.sqrt(left * squares / 18)))
    expected = np.average(cdfs, axis=0, weights=weights)
    error = np.sqrt(expected * (1 - expected) / len(draws))
    assert_agree(Estimate(mean_of(imputed[:, None] < points[:, None]).value), Estimate(expected, error))
