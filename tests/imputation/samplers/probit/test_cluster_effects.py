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
CLUSTER = np.array([2, 0, 1, 0, 3, 2, 1, 4, 0])
IN_SPAN = np.arange(3)[:, None] < np.array([3, 3, 3, 3, 2, 2, 2, 1, 1])
ON_SCORES = np.array([[1.2, 0, 0], [-0.6, 0.9, 0], [0.3, -0.5, 1.4]])  # which no move here changes
TREATED = np.array([1.0, 1, 0, 0, 1, 0, 1, 0, 1])  # within clusters, two of which have one arm alone
WEIGHTS = {
    "one factor": np.ones((1, 9)),
    "two factors": np.ones((2, 9)),
    "a factor for each arm": np.array([np.ones(9), 0.7 * TREATED, 0.7 * (1 - TREATED)]),
}


def design_of(rng):
    """Return an intercept, a covariate of the cluster, the arm and a covariate of the subject."""
    return np.column_stack([np.ones(9), np.array([1.0, -1, 1, -1, 1])[CLUSTER], TREATED, rng.normal(size=9)])


def state_of(effects, design, rows, factors, scores, prior, penalties=None):
    chains = len(rows)
    values = np.where(IN_SPAN.T, 0.0, np.nan)
    known = knowledge([visit(j) for j in range(3)], values)
    model = ProbitModel(values, known, np.zeros(3, int), np.zeros(3, int), prior, penalties)
    full = np.concatenate([np.broadcast_to(design, (chains, *design.shape)), effects.as_predictors(factors).mT], axis=2)
    state = ProbitState(model, full, Position(scores, rows, np.full((chains, 3, 1), np.inf), np.empty(0)))
    state.scores[:] = scores  # each chain has its own data
    return state


def imputations(problem, size, sweeps, rng):
    """Return the draws of the whole sampler for one score."""
    column = np.array([0])
    chains = ProbitChains(problem, column, Scaling.of(problem, column), rng)
    gaussian = Gaussianized(column, problem.values, np.full((1, 1), np.inf), np.eye(1))
    chains.start(chains.first_position(gaussian, np.arange(len(problem.values)), size), {})
    for _ in range(sweeps):
        chains.sweep()
    return chains.draws()


@pytest.mark.parametrize("kind", WEIGHTS)
def test_updates_alternated_with_fresh_scores_keep_the_prior(kind):
    """Geweke's (2004) test of the factors' draw, their translation and their rescaling."""
    rng, chains = np.random.default_rng(1), 1500
    design, weights = design_of(rng), WEIGHTS[kind]
    effects = ClusterEffects(CLUSTER, design, weights, IN_SPAN)
    assert all(directions.shape[1] for directions, _ in effects.translations)

    # The prior ties the coefficients to each other and to the scores', as it does for a nearly determined column.
    p = 4 + len(weights)
    root = np.eye(7) + np.tril(rng.normal(0, 0.5, (7, 7)), -1)
    others = np.r_[:4, p : p + 3]
    prior = np.eye(p + 3) / LOADING_SD**2
    prior[np.ix_(others, others)] = 5 * root @ root.T  # as strong as the five factors' prior, which it must balance
    penalties = np.zeros((3, p + 3, p + 3))  # as for predictors of other visits, and unlike in each column
    penalty_roots = rng.normal(0, 3, (3, 4, 2))
    penalties[:, :4, :4] = penalty_roots @ penalty_roots.mT
    priors = prior + penalties
    centre = -np.linalg.solve(priors[:, :p, :p], priors[:, :p, p:] @ ON_SCORES[..., None])[..., 0]
    whiten = np.linalg.cholesky(priors[:, :p, :p])

    rows = np.empty((chains, 3, p + 3))
    rows[..., :p] = centre + (rng.standard_normal((chains, 3, 1, p)) @ np.linalg.inv(whiten))[:, :, 0]
    rows[..., p:] = ON_SCORES
    factors = rng.standard_normal((chains, len(weights), 5))

    def explained():
        return rows[..., :4] @ design.T + rows[..., 4:p] @ (factors[..., CLUSTER] * weights)

    kept = []
    for _ in range(30):
        scores = np.linalg.inv(ON_SCORES) @ (rng.standard_normal((chains, 3, 9)) - explained())
        state = state_of(effects, design, rows, factors, scores, prior, penalties)
        factors = effects.update(state, factors, rng)
        assert np.array_equal(state.stack[:, 4:p], factors[..., CLUSTER] * weights)
        rows = state.regressions
        residuals = explained() + ON_SCORES @ scores
        parts = ((rows[..., :p] - centre)[:, :, None] @ whiten, factors, residuals[:, IN_SPAN])
        kept.append(np.column_stack([part.reshape(chains, -1) for part in parts]))

    # Under the joint distribution all of these are independent standard normals.
    identity = np.eye(1 + kept[0].shape[1])
    assert_agree(moments_of_chains(kept), Estimate(identity[np.triu_indices(len(identity))]))


def test_the_likelihood_of_a_clusters_covariate_is_its_members_joint_normal_density():
    """Without the factors, a cluster's residuals are N(0, I + GG'), where G holds each cell's weighted loadings."""
    rng = np.random.default_rng(3)
    design, weights = design_of(rng), WEIGHTS["a factor for each arm"]
    effects = ClusterEffects(CLUSTER, design, weights, IN_SPAN)
    rows = np.concatenate([rng.normal(size=(3, 7)), ON_SCORES], axis=1)
    factors, scores = rng.normal(size=(1, 3, 5)), rng.normal(size=(3, 9))
    state = state_of(effects, design, rows[None], factors, scores[None], np.eye(10))
    subjects = np.flatnonzero(CLUSTER % 2 == 0)
    candidates = design + rng.normal(size=(4, 5, 1))[:, CLUSTER] * [0, 1, 0, 0]
    found = effects.log_likelihood(state, factors, subjects, candidates[:, None, subjects])[:, 0]

    residuals = rows[:, :4] @ candidates.mT + ON_SCORES @ scores
    for own, cluster in zip(found.T, (0, 2, 4), strict=True):
        columns, members = np.nonzero(IN_SPAN & (cluster == CLUSTER))
        loadings = rows[columns, 4:7] * weights.T[members]
        law = stats.multivariate_normal(cov=np.eye(len(loadings)) + loadings @ loadings.T)
        expected = law.logpdf(residuals[:, columns, members])
        np.testing.assert_allclose(own - own[0], expected - expected[0], atol=1e-9)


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
