"""The multinomial logistic regression.

    log P(Y = c) / P(Y = 0) = intercept_c + x'beta_c,   for each level c but the first

A vector of parameters has the intercept and slopes of level 1, then those of level 2, and so on.
"""

from typing import NamedTuple

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.regressions.coefficient_priors import INTERCEPT_PRECISION, SLOPE_PRECISION
from gaussmi.imputation.samplers.regressions.normal_approximation import draw_near_mode, posterior_mode


class NominalDraw(NamedTuple):
    coefficients: Floats  # (chains, levels - 1, 1 + predictors)
    mode: Floats  # (chains, parameters); the next sweep's search starts here


def nominal_log_probabilities(design: Floats, coefficients: Floats) -> Floats:
    """Return each row's log probability of every level; `coefficients` is (..., levels - 1, 1 + predictors)."""
    intercepts = coefficients[..., None, :, 0]
    against_first = intercepts + design @ coefficients[..., 1:].mT
    log_odds = np.concatenate([np.zeros_like(against_first[..., :1]), against_first], axis=-1)
    log_odds -= log_odds.max(-1, keepdims=True)  # so that no exponential overflows
    return np.asarray(log_odds - np.log(np.exp(log_odds).sum(-1, keepdims=True)))


class NominalPosterior:
    """The posterior of each chain's coefficients."""

    def __init__(self, design: Floats, counts: Floats):
        self.design = design
        self.with_intercept = np.pad(design, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        self.counts = counts
        self.totals = counts.sum(2, keepdims=True)
        self.n_contrasts = counts.shape[2] - 1
        self.width = self.with_intercept.shape[2]
        of_one_level = [INTERCEPT_PRECISION] + [SLOPE_PRECISION] * design.shape[2]
        self.precision = np.tile(of_one_level, self.n_contrasts)

    def by_level(self, point: Floats) -> Floats:
        """Turn (..., parameters) into (..., levels - 1, 1 + predictors)."""
        return point.reshape(*point.shape[:-1], self.n_contrasts, self.width)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the information of the log posterior at `point`, (chains, parameters).

        Summed over rows of n subjects, level c has the gradient (count_c - n p_c) x. The information between the
        levels c and d is n p_c (1[c = d] - p_d) x x'.
        """
        x = self.with_intercept
        chains = len(point)
        probability = np.exp(nominal_log_probabilities(self.design, self.by_level(point)))[..., 1:]
        residual = self.counts[..., 1:] - self.totals * probability
        gradient = (residual.mT @ x).reshape(chains, -1)

        p_times_x = (probability[..., None] * x[:, :, None]).reshape(chains, -1, len(self.precision))
        information = -(p_times_x * self.totals).mT @ p_times_x
        for level in range(self.n_contrasts):
            block = slice(level * self.width, (level + 1) * self.width)
            information[:, block, block] += (p_times_x[..., block] * self.totals).mT @ x
        return gradient - self.precision * point, information + np.diag(self.precision)

    def log_density(self, point: Floats) -> Floats:
        """Return the log posterior at `point`, (candidates, chains, parameters), up to a constant."""
        log_probabilities = nominal_log_probabilities(self.design, self.by_level(point))
        log_likelihood = (self.counts * log_probabilities).sum((-2, -1))
        return np.asarray(log_likelihood - point**2 @ self.precision / 2)


def draw_nominal(design: Floats, counts: Floats, start: Floats | None, rng: np.random.Generator) -> NominalDraw:
    """Draw each chain's coefficients. `start` is an earlier draw's mode, if there is one."""
    posterior = NominalPosterior(design, counts)
    if start is None:
        start = np.zeros((len(counts), len(posterior.precision)))
    mode, covariance = posterior_mode(posterior.derivatives, start)
    drawn = draw_near_mode(mode, covariance, posterior.log_density, rng)
    return NominalDraw(posterior.by_level(drawn), mode)
