"""What the samplers' tests share: a small problem, and comparisons that are judged by their Monte Carlo error."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from gaussmi.core.panel import Variable, level_counts
from gaussmi.imputation.problem import Predictors, Problem

FALSE_ALARM = 0.001  # the chance that a sound sampler fails one comparison of many quantities
LEAST_LIMIT = 4.0  # Monte Carlo errors


def visit(number, n_levels=0, absorbing=()):
    """Return the outcome at one visit: a score if it has no levels."""
    kind = {0: "continuous", 2: "binary"}.get(n_levels, "ordinal")
    return Variable(f"y{number}", "y", number, kind, n_levels, True, absorbing)


def problem_of(variables, values, covariates=None, **roles):
    """Return the problem of imputing `values` from each other and from the `covariates`."""
    covariates = np.empty((len(values), 0)) if covariates is None else covariates
    names = tuple(f"x{k}" for k in range(covariates.shape[1]))
    modelled = tuple(j for j in range(len(variables)) if j not in roles.get("incomplete_covariates", ()))
    predictors = Predictors(names, covariates, modelled, **roles)
    counts = level_counts(tuple(variables), values)
    incomplete = np.isnan(values).any(0)
    return Problem(tuple(variables), values, predictors, None, {}, counts, incomplete, np.zeros(values.shape, bool))


@dataclass(frozen=True)
class Estimate:
    """Some expectations, and their Monte Carlo errors."""

    value: np.ndarray
    error: np.ndarray | float = 0.0


def mean_of(draws, weights=None):
    """Return the mean of independent draws, (draws, ...). With weights summing to one, var = sum w^2 (x - mean)^2."""
    weights = np.ones(len(draws)) if weights is None else weights
    weights = weights / weights.sum()
    mean = np.tensordot(weights, draws, 1)
    return Estimate(mean, np.sqrt(np.tensordot(weights**2, (draws - mean) ** 2, 1)))


def _with_one(draws):
    return np.concatenate([np.ones((*draws.shape[:-1], 1)), draws], axis=-1)


def moments_of(draws, weights=None):
    """Return every first and second moment of independent draws, (draws, quantities), as E (1, x)(1, x)'.

    This is `mean_of` the products, with the square in its variance expanded so that they need not be stored.
    """
    weights = np.ones(len(draws)) if weights is None else weights
    weights = weights / weights.sum()
    x = _with_one(draws)
    weighted = x * weights[:, None]
    mean = weighted.T @ x
    variance = (weighted**2).T @ x**2 - 2 * mean * (weighted.T @ weighted) + mean**2 * (weights @ weights)
    upper = np.triu_indices(len(mean))
    return Estimate(mean[upper], np.sqrt(np.maximum(variance[upper], 0)))


def moments_of_chains(draws):
    """Return the same for (sweeps, chains, quantities). Sweeps are dependent, so each chain's average is one draw."""
    x = _with_one(np.swapaxes(draws, 0, 1))
    rows, columns = np.triu_indices(x.shape[2])
    return mean_of((x.mT @ x)[:, rows, columns] / x.shape[1])


def assert_agree(found, expected):
    """Fail if a difference exceeds four Monte Carlo errors, or Bonferroni's limit where many are compared."""
    error = np.hypot(found.error, expected.error) + 1e-9  # a constant has rounding error alone
    distance = np.atleast_1d(np.abs(found.value - expected.value) / error)
    limit = max(LEAST_LIMIT, stats.norm.isf(FALSE_ALARM / (2 * distance.size)))
    assert distance.max() < limit, f"quantity {distance.argmax()} is {distance.max():.1f} Monte Carlo errors away"


def assert_standard_normal(draws):
    """Fail unless the columns of (draws, quantities) have mean 0, variance 1 and no correlation."""
    identity = np.eye(1 + draws.shape[1])
    assert_agree(moments_of(draws), Estimate(identity[np.triu_indices(len(identity))]))


def weights_of(log_weights):
    """Return importance weights, which must be even enough for their own error to be trusted."""
    weights = np.exp(log_weights - log_weights.max())
    assert weights.sum() ** 2 / (weights @ weights) > 500  # Kish's effective number of draws
    return weights
