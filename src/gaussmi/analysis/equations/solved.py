"""A regression as its model leaves it, before anything is derived from it or blanked."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.model_fit import Fit

if TYPE_CHECKING:
    from gaussmi.analysis.equations.small_sample import Leverages

CERTAIN = 15.0  # log odds; a cell that a diverging fit has pushed this far is perfectly predicted


@dataclass(frozen=True)
class Solved:
    """`fit` has a finite stand-in for each coefficient that `null` leaves open."""

    fit: Fit
    null: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (mean terms, directions)
    limits: tuple[Floats, ...] = ()  # coefficients far along each path to infinity; the first that decides a cell holds
    diverged: Floats | None = None  # where a fit that failed by separation had got to
    influence: Floats | None = None  # (profiles or sampling units, mean terms): their parts in the estimate's error
    leverages: "Leverages | None" = None

    def is_open(self, gradients: Floats) -> Bools:
        """Return which linear functions of the coefficients, (..., terms), the finite cells leave open."""
        if not self.null.size:
            return np.zeros(gradients.shape[:-1], dtype=bool)
        part = gradients[..., : len(self.null)]
        return np.asarray((np.abs(part @ self.null) > 1e-6 * (np.abs(part) @ np.abs(self.null))).any(-1))

    def side(self, x: Floats) -> Floats:
        """Return 1 or -1 for design rows whose probability tends to one or zero, and 0 for the others."""
        side = np.zeros(x.shape[:-1])
        for limit in reversed(self.limits):
            predictor = x @ limit
            side = np.where(np.abs(predictor) > CERTAIN, np.sign(predictor), side)
        return side
