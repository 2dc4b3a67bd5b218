"""The means of the indicators, and their variance function.

    binary and ordinal:   mean = expit(x'gamma)    sd = sqrt(mean (1 - mean))
    linear:               mean = x'gamma           sd = 1

Both links are canonical, so d mean / d gamma = sd^2 x. A Pearson residual is (y - mean) / sd.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.chunk import Chunk
from gaussmi.core.arrays import Floats
from gaussmi.numerics.logistic import expit

LARGEST_LOG_ODDS = 33  # a probability is then 5e-15 from 0 or 1, so that its variance is never rounded to zero
LEAST_PROBABILITY = 1e-14  # the floor under a probability that is a difference of others, and is to be divided by


@dataclass(frozen=True)
class Fitted:
    """A chunk's means at the present coefficients; arrays are (data sets, groups, indicators)."""

    chunk: Chunk
    predictor: Floats
    mean: Floats
    sd: Floats

    def slopes(self) -> Floats:
        """Return (d mean / d gamma) / sd, (data sets, groups, indicators, coefficients), zero where unobserved."""
        return np.asarray(self.sd[..., None] * self.chunk.x)

    def residual_sums(self) -> Floats:
        """Return each group's sum of Pearson residuals. It means nothing where unobserved."""
        expected = self.chunk.sizes[:, None] * self.mean
        return np.asarray((self.chunk.sums - expected) / self.sd)

    def residual_products(self) -> Floats:
        """Return each group's sums of products of Pearson residuals, (data sets, groups, indicators, indicators).

        For n subjects, sum (y - mean)(y - mean)' = sum y y' - C - C', where C = (sum y - n mean / 2) mean'.
        """
        chunk = self.chunk
        scale = chunk.seen / self.sd
        scaled_mean = self.mean * scale
        scaled_excess = (chunk.sums - chunk.sizes[:, None] * self.mean / 2) * scale
        cross = scaled_excess[..., None] * scaled_mean[..., None, :]
        return np.asarray(chunk.products * scale[..., None] * scale[..., None, :] - cross - cross.mT)


def fitted_means(chunk: Chunk, coefficients: Floats) -> Fitted:
    """Evaluate the mean model on one chunk, at whitened coefficients (data sets, coefficients)."""
    n_groups, width, n_coefficients = chunk.x.shape
    x = chunk.x.reshape(-1, n_coefficients)
    # A product for each data set, so that its rounding does not depend on how many companions it has.
    predictor = (coefficients[:, None] @ x.T).reshape(len(coefficients), n_groups, width)
    if chunk.is_linear:
        return Fitted(chunk, predictor, mean=predictor, sd=np.ones_like(predictor))
    mean = expit(np.clip(predictor, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
    return Fitted(chunk, predictor, mean=mean, sd=np.sqrt(mean * (1 - mean)))
