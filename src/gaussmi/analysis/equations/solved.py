"""A regression as its model leaves it, before anything is derived from it or blanked."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gaussmi.analysis.equations.leverages import Leverages
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.model_fit import Fit

CERTAIN = 15.0  # log odds, a probability of 3e-7; a cell that a diverging fit has pushed so far is perfectly predicted
CANCELLED = 1e-6  # a sum this small, as a share of the sizes of its parts, is zero but for rounding


class FailureKind(Enum):
    """Why a fit has no estimates. Code branches on this; `Fit.failure` says it in words."""

    TOO_FEW_SUBJECTS = auto()
    ONE_LEVEL = auto()  # every response is the same
    SEPARATION = auto()
    ALIASED = auto()  # some terms have no data, in a model that cannot do without them
    NOT_CONVERGED = auto()


@dataclass(frozen=True)
class Solved:
    """`fit` has a finite stand-in for each coefficient that the data leave open, which is to say undetermined."""

    fit: Fit
    # (mean terms, directions): the changes to the coefficients that no fitted cell would notice
    null: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    limits: tuple[Floats, ...] = ()  # coefficients far along each path to infinity; the first that decides a cell holds
    diverged: Floats | None = None  # where a fit that failed by separation had got to
    influence: Floats | None = None  # (profiles or sampling units, mean terms): their parts in the estimate's error
    leverages: Leverages | None = None  # if the errors are corrected for a small sample
    failure_kind: FailureKind | None = None  # if the estimating equations have no solution

    def is_open(self, gradients: Floats) -> Bools:
        """Return which linear functions of the coefficients, (..., terms), are not estimable.

        A function g'beta is estimable if g'n = 0 for every direction n in `null`.
        """
        if not self.null.size:
            return np.zeros(gradients.shape[:-1], dtype=bool)
        on_mean_terms = gradients[..., : len(self.null)]
        change = np.abs(on_mean_terms @ self.null)
        size_of_parts = np.abs(on_mean_terms) @ np.abs(self.null)
        return np.asarray((change > CANCELLED * size_of_parts).any(-1))

    def side(self, x: Floats) -> Floats:
        """Return 1 or -1 for design rows whose probability tends to one or zero, and 0 for the others."""
        side = np.zeros(x.shape[:-1])
        for limit in reversed(self.limits):  # so that an earlier limit overwrites a later one
            predictor = x @ limit
            side = np.where(np.abs(predictor) > CERTAIN, np.sign(predictor), side)
        return side
