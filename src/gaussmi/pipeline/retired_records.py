"""Records that release 0.1.0 stored and that no stage makes now. They are kept so that its folders still open."""

from dataclasses import dataclass

from gaussmi.core.arrays import Floats
from gaussmi.numerics.standardize import Standardizer


@dataclass(frozen=True)
class State:
    """The positions of `latent`'s pilot chains."""

    scores: Floats
    coefficients: Floats
    covariance: Floats
    cuts: Floats


@dataclass(frozen=True)
class Start:
    state: State
    standardizer: Standardizer
    step_columns: tuple[int, ...]
    steps: tuple[Floats, ...]
