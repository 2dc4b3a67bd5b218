"""Putting predictors on a common scale."""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.rows import independent_columns


@dataclass(frozen=True)
class Standardizer:
    """Turns predictors into an intercept and centred, scaled, linearly independent columns."""

    kept: Ints
    centre: Floats
    scale: Floats
    rotation: Floats | None = None

    @classmethod
    def of(cls, values: Floats) -> "Standardizer":
        varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
        centre = values[:, varying].mean(0)
        independent = independent_columns(values[:, varying] - centre)
        kept = varying[independent]
        return cls(kept, centre[independent], values[:, kept].std(0))

    @classmethod
    def whitening(cls, values: Floats) -> "Standardizer":
        """Also make the columns uncorrelated, so that a spherical prior does not depend on how they were written."""
        plain = cls.of(values)
        root = np.asarray(np.linalg.qr(plain(values)[:, 1:] / np.sqrt(len(values)), mode="r"))
        return replace(plain, rotation=np.linalg.inv(root * np.sign(root.diagonal())[:, None]))

    def __call__(self, values: Floats) -> Floats:
        scaled = (values[..., self.kept] - self.centre) / self.scale
        turned = scaled if self.rotation is None else scaled @ self.rotation
        return np.concatenate([np.ones((*values.shape[:-1], 1)), turned], axis=-1)

    def on_raw_scale(self, coefficients: Floats, n_predictors: int) -> Floats:
        """Re-express coefficients, (columns, responses), for an intercept and all the predictors as they came."""
        slopes = (coefficients[1:] if self.rotation is None else self.rotation @ coefficients[1:]) / self.scale[:, None]
        raw = np.zeros((1 + n_predictors, coefficients.shape[1]))
        raw[0], raw[1 + self.kept] = coefficients[0] - self.centre @ slopes, slopes
        return raw
