"""Putting predictors on a common scale."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.rows import independent_columns


@dataclass(frozen=True)
class Standardizer:
    """Turns predictors into an intercept and centred, scaled, linearly independent columns."""

    kept: Ints
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, values: Floats) -> "Standardizer":
        varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
        centre = values[:, varying].mean(0)
        independent = independent_columns(values[:, varying] - centre)
        kept = varying[independent]
        return cls(kept, centre[independent], values[:, kept].std(0))

    def __call__(self, values: Floats) -> Floats:
        return np.column_stack([np.ones(len(values)), (values[:, self.kept] - self.centre) / self.scale])
