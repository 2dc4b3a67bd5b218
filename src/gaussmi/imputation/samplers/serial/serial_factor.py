"""A Metropolis step for a factor x that multiplies some normal residuals, as a precision or a stretch does.

    log density of y = log x:  count y - square x^2 / 2 + linear x - prior precision (y - prior mean)^2 / 2

The first three terms are greatest at the positive root of  square x^2 - linear x - count,  where their curvature in y
is  square x^2 + count.  That normal approximation, combined with the prior, centres and scales a proposal from
Student's t. It does not depend on the present value, and its long tails let a chain leave any start.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.numerics.grid import on_grid

PROPOSAL_DF = 4  # covers the long lower tail of a small count, and a normal target still accepts nine in ten
TINY = 1e-12  # gives a root, with no curvature, where there are no residuals
FURTHEST = 50.0  # that y goes in one step, beyond which x^2 could overflow


@dataclass(frozen=True)
class FactorLaw:
    """The arrays have one shape, and each element is a factor of its own. The present value is x = 1."""

    count: Floats
    square: Floats
    linear: Floats
    prior_mean: Floats | float = 0.0
    prior_precision: Floats | float = 0.0
    least: Floats | float = -FURTHEST  # of y
    greatest: Floats | float = FURTHEST

    def _log_ratio(self, y: Floats) -> Floats:
        """Return the log density at y, less that at zero."""
        of_residuals = self.count * y - self.square * np.expm1(2 * y) / 2 + self.linear * np.expm1(y)
        return np.asarray(of_residuals - self.prior_precision * y * (y / 2 - self.prior_mean))

    def _centre_and_precision(self) -> tuple[Floats, Floats]:
        count = self.count + TINY
        square = self.square + TINY
        root = (self.linear + np.sqrt(self.linear**2 + 4 * square * count)) / (2 * square)
        curvature = square * root**2 + count
        precision = curvature + self.prior_precision
        centre = (curvature * np.log(np.maximum(root, TINY)) + self.prior_precision * self.prior_mean) / precision
        return np.minimum(np.maximum(centre, self.least), self.greatest), precision

    def step(self, rng: np.random.Generator) -> Floats:
        """Return each y: the proposal if it is accepted, and else zero."""
        centre, precision = self._centre_and_precision()
        deviate = rng.standard_t(PROPOSAL_DF, centre.shape)
        trial = on_grid(centre + deviate / np.sqrt(precision))
        trial *= (trial >= self.least) & (trial <= self.greatest)
        tail_ratio = (PROPOSAL_DF + deviate**2) / (PROPOSAL_DF + precision * centre**2)
        log_proposal_ratio = (PROPOSAL_DF + 1) / 2 * np.log(tail_ratio)
        log_uniform = -rng.standard_exponential(centre.shape)
        return np.asarray(trial * (self._log_ratio(trial) + log_proposal_ratio > log_uniform))
