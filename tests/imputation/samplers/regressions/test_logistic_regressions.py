"""The logistic regressions' draws against posteriors that are written here from their definitions.

Slopes are N(0, 2.5^2), and thresholds and nominal intercepts N(0, 5^2). Each gap g between thresholds has the further
factor (1 - exp(-g))^(1/2). The logistic draws are approximate by design: normal at the mode, or if a posterior SD
exceeds 0.7, one of 32 draws from Student's t chosen by its importance weight. So they are compared with that
definition, and with the posterior itself.
"""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import (
    assert_agree,
    assert_standard_normal,
    moments_of,
    weights_of,
)
from scipy import optimize, special, stats

from gaussmi.imputation.samplers.regressions.nominal_regression import draw_nominal
from gaussmi.imputation.samplers.regressions.ordered_regression import draw_ordered

SLOPE_SD, INTERCEPT_SD, CANDIDATES = 2.5, 5.0, 32
X = np.array([[-1.0], [0.5], [2.0]])  # not centred, so that the slope and the thresholds are correlated


def logistic_draws(kind, counts, size, rng):
    """Return draws, (size, parameters), and the mode that is found from a cold start."""
    tiled = np.tile(counts, (size, 1, 1)).astype(float)
    draw = draw_nominal if kind == "nominal" else draw_ordered
    cold = draw(X[None], tiled[:1], None, rng)[-1]
    *parts, _ = draw(X[None], tiled, np.repeat(cold, size, axis=0), rng)
    return np.column_stack([part.reshape(size, -1) for part in parts]), cold[0]


def log_posterior(kind, counts, points):
    """`points` are (draws, parameters): thresholds and then the slope, or each level's intercept and slope."""
    if kind == "nominal":
        intercepts, slopes = points[:, 0::2], points[:, 1::2]
        eta = np.pad(intercepts[:, None] + X * slopes[:, None], ((0, 0), (0, 0), (1, 0)))
        log_p, on_gaps = special.log_softmax(eta, axis=2), 0
    else:
        intercepts, slopes = points[:, :-1], points[:, -1:]
        below = special.expit(intercepts[:, None] - X * slopes[:, None])
        log_p = np.log(np.maximum(np.diff(below, prepend=0, append=1), 1e-300))
        on_gaps = np.log(np.maximum(-np.expm1(-np.diff(intercepts)), 1e-300)).sum(1) / 2
    prior = -((intercepts / INTERCEPT_SD) ** 2).sum(1) / 2 - ((slopes / SLOPE_SD) ** 2).sum(1) / 2
    return (log_p * counts).sum((1, 2)) + prior + on_gaps


class Posterior:
    """A posterior and its normal approximation, which is in the threshold nearest the median and the log gaps."""

    def __init__(self, kind, counts):
        self.kind, self.counts = kind, np.array(counts)
        n_cuts = self.counts.shape[1] - 1
        self.gaps = slice(0, 0) if kind == "nominal" else slice(1, n_cuts)
        shares_below = np.cumsum(self.counts.sum(0))[:-1] / self.counts.sum()
        self.middle = 0 if kind == "nominal" else np.abs(shares_below - 0.5).argmin()
        self.width = 2 * n_cuts if kind == "nominal" else n_cuts + 1
        self.mode = optimize.minimize(lambda free: -self.log_density(free[None])[0], np.zeros(self.width)).x
        steps = 1e-3 * np.eye(self.width)  # central second differences
        corners = [(a * b, self.mode + a * steps[:, None] + b * steps) for a in (1, -1) for b in (1, -1)]
        hessian = sum(sign * self.log_density(at.reshape(-1, self.width)) for sign, at in corners) / 4e-6
        self.root = np.linalg.cholesky(np.linalg.inv(-hessian.reshape(self.width, -1)))

    def log_density(self, free):
        points = free.copy()
        gaps = np.exp(free[:, self.gaps])
        points[:, 0] -= gaps[:, : self.middle].sum(1)
        points[:, self.gaps] = points[:, :1] + np.cumsum(gaps, axis=1)
        return log_posterior(self.kind, self.counts, points)

    def log_target(self, noise):
        """Return the log density of the standardized parameters, with the log gaps' Jacobian."""
        free = self.mode + noise @ self.root.T
        return self.log_density(free) + free[:, self.gaps].sum(1)

    def standardized(self, points):
        free = points.copy()
        free[:, 0] = points[:, self.middle]
        free[:, self.gaps] = np.log(np.diff(points, prepend=0)[:, self.gaps])
        return np.linalg.solve(self.root, (free - self.mode).T).T

    def exact_moments(self, rng):
        """Return them by importance sampling from Student's t, whose tails are heavier than the posterior's."""
        proposal = stats.multivariate_t(np.zeros(self.width), df=5)
        noise = proposal.rvs(40_000, random_state=rng).clip(-30, 30)  # beyond which exp overflows, at no weight
        return moments_of(noise, weights_of(self.log_target(noise) - proposal.logpdf(noise)))


AMPLE = {
    "binary": ("ordered", [[9, 3], [5, 6], [2, 8]]),
    "ordinal": ("ordered", [[9, 4, 2, 1], [4, 5, 1, 3], [1, 3, 2, 9]]),
    "nominal": ("nominal", [[9, 4, 3], [5, 8, 4], [3, 5, 11]]),
}
SPARSE = {
    "separated binary": ("ordered", [[4, 0], [0, 3], [0, 2]]),
    "ordinal with an empty level": ("ordered", [[3, 1, 0, 0], [1, 1, 0, 1], [0, 0, 0, 3]]),
    "nominal with a rare level": ("nominal", [[3, 1, 0], [1, 2, 0], [0, 2, 1]]),
}


@pytest.mark.parametrize(("kind", "counts"), AMPLE.values(), ids=AMPLE)
def test_ample_data_give_the_normal_approximation_at_the_mode(kind, counts):
    draws, _ = logistic_draws(kind, counts, 20_000, np.random.default_rng(1))
    assert_standard_normal(Posterior(kind, counts).standardized(draws))


@pytest.mark.parametrize(("kind", "counts"), (AMPLE | SPARSE).values(), ids=AMPLE | SPARSE)
def test_the_mode_is_found_from_a_cold_start(kind, counts):
    """Newton's method stops after a step of under a third of an SD, which leaves an error of about its square."""
    _, mode = logistic_draws(kind, counts, 1, np.random.default_rng(2))
    assert np.abs(Posterior(kind, counts).standardized(mode[None])).max() < 0.1


@pytest.mark.parametrize(("kind", "counts"), AMPLE.values(), ids=AMPLE)
def test_many_subjects_give_the_posterior_itself(kind, counts):
    """The approximation's error is of order 1 / sqrt(n), here a third of the Monte Carlo error."""
    rng, counts = np.random.default_rng(3), 1000 * np.array(counts)
    posterior = Posterior(kind, counts)
    draws, _ = logistic_draws(kind, counts, 4000, rng)
    assert_agree(moments_of(posterior.standardized(draws)), posterior.exact_moments(rng))


@pytest.mark.parametrize(("kind", "counts"), SPARSE.values(), ids=SPARSE)
def test_sparse_data_give_one_candidate_chosen_by_its_importance_weight(kind, counts):
    rng, posterior = np.random.default_rng(4), Posterior(kind, counts)
    # The sampler's cost grows with the square of its chains, so they are run in batches.
    draws = np.concatenate([logistic_draws(kind, counts, 200, rng)[0] for _ in range(20)])

    proposal = stats.multivariate_t(np.zeros(posterior.width), df=4)
    noise = proposal.rvs((4000, CANDIDATES), random_state=rng).clip(-30, 30)
    log_weights = posterior.log_target(noise.reshape(-1, posterior.width)).reshape(4000, -1) - proposal.logpdf(noise)
    chosen = (special.softmax(log_weights, axis=1).cumsum(1) < rng.random((4000, 1))).sum(1)
    assert_agree(moments_of(posterior.standardized(draws)), moments_of(noise[np.arange(4000), chosen]))


def test_separated_data_give_the_posterior_itself():
    """With normal candidates the draws' SDs would be 8% too small."""
    kind, counts = SPARSE["separated binary"]
    rng, posterior = np.random.default_rng(5), Posterior(kind, counts)
    draws = np.concatenate([logistic_draws(kind, counts, 200, rng)[0] for _ in range(50)])
    assert_agree(moments_of(posterior.standardized(draws)), posterior.exact_moments(rng))
