"""Normal vectors with some elements known, or known to lie in intervals."""

import numpy as np

from gaussmi.numerics.bounded_normal import within_bounds

MEAN = np.array([0.5, -0.3, 0.2, 1.0])
APART = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
COVARIANCES = {1: 0.85**APART, 3: 2 * (0.3 + 0.7 * 0.5**APART)}
N = 20_000


def drawn(lower, upper, rng):
    """Return N vectors under each covariance, made in one call."""
    free = np.concatenate([rng.multivariate_normal(MEAN, one, N) for one in COVARIANCES.values()])
    means, lower, upper = (np.tile(row, (2 * N, 1)) for row in (MEAN, lower, upper))
    found = within_bounds(free, means, COVARIANCES, np.repeat(list(COVARIANCES), N), lower, upper, rng)
    return zip(np.split(found, 2), COVARIANCES.values(), strict=True)


def assert_moments(found, mean, covariance):
    sd = np.sqrt(covariance.diagonal())
    limit = 4 * np.sqrt(2 / N)  # four errors of a correlation or of a variance's ratio, or of two samples' means
    assert np.abs((found.mean(0) - mean) / sd).max() < limit
    assert np.abs((np.cov(found.T) - covariance) / np.outer(sd, sd)).max() < 1.5 * limit


def test_known_elements_give_the_conditional_normal_law():
    known, free, values = [0, 2], [1, 3], np.array([2.0, -1.0])
    for found, covariance in drawn([2, -np.inf, -1, -np.inf], [2, np.inf, -1, np.inf], np.random.default_rng(1)):
        np.testing.assert_allclose(found[:, known], np.tile(values, (N, 1)))
        slopes = covariance[np.ix_(free, known)] @ np.linalg.inv(covariance[np.ix_(known, known)])
        left = covariance[np.ix_(free, free)] - slopes @ covariance[np.ix_(known, free)]
        assert_moments(found[:, free], MEAN[free] + slopes @ (values - MEAN[known]), left)


def test_intervals_give_the_law_of_rejection_sampling():
    rng = np.random.default_rng(2)
    lower, upper = np.array([1, -0.5, -np.inf, -np.inf]), np.array([np.inf, 1, 0.3, np.inf])
    for found, covariance in drawn(lower, upper, rng):
        proposed = rng.multivariate_normal(MEAN, covariance, 1_000_000)
        kept = proposed[((lower < proposed) & (proposed < upper)).all(1)]
        assert len(kept) > N
        assert_moments(found, kept.mean(0), np.cov(kept.T))
