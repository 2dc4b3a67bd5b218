"""Putting predictors on a common scale.

    z = (x[kept] - centre) / scale,  or with a rotation  z = ((x[kept] - centre) / scale) @ rotation

A constant is put before z, for the intercept.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.rows import independent_columns


@dataclass(frozen=True)
class Standardizer:
    """Turns predictors into an intercept and centred, scaled, linearly independent columns."""

    kept: Ints  # the columns that vary, and are not linear combinations of earlier ones
    centre: Floats  # their means
    scale: Floats  # their standard deviations, with divisor n
    rotation: Floats | None = None  # makes the scaled columns uncorrelated

    @classmethod
    def of(cls, values: Floats) -> "Standardizer":
        """Return the one that gives the columns of `values`, (rows, predictors), mean 0 and variance 1."""
        varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
        means = values[:, varying].mean(0)
        independent = independent_columns(values[:, varying] - means)
        kept = varying[independent]
        return cls(kept=kept, centre=means[independent], scale=values[:, kept].std(0))

    @classmethod
    def whitening(cls, values: Floats) -> "Standardizer":
        """Also make the columns uncorrelated, so that a spherical prior does not depend on how they were written.

        The rotation is the inverse of the upper Cholesky factor of their correlation matrix.
        """
        unrotated = cls.of(values)
        scaled = unrotated(values)[:, 1:]
        root = np.asarray(np.linalg.qr(scaled / np.sqrt(len(values)), mode="r"))
        cholesky = root * np.sign(root.diagonal())[:, None]  # QR leaves the sign of each row open
        return replace(unrotated, rotation=np.linalg.inv(cholesky))

    def __call__(self, values: Floats) -> Floats:
        """Turn (..., predictors) into (..., 1 + kept predictors)."""
        columns = (values[..., self.kept] - self.centre) / self.scale
        if self.rotation is not None:
            columns = columns @ self.rotation
        intercept = np.ones((*values.shape[:-1], 1))
        return np.concatenate([intercept, columns], axis=-1)

    def on_raw_scale(self, coefficients: Floats, n_predictors: int) -> Floats:
        """Re-express coefficients, (columns, responses), for an intercept and all the predictors as they came."""
        slopes = coefficients[1:]
        if self.rotation is not None:
            slopes = self.rotation @ slopes
        slopes = slopes / self.scale[:, None]
        raw = np.zeros((1 + n_predictors, coefficients.shape[1]))
        raw[0] = coefficients[0] - self.centre @ slopes
        raw[1 + self.kept] = slopes
        return raw
