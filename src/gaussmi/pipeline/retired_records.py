"""Records that earlier releases stored and that no stage makes. They are kept so that those folders still open."""

from collections.abc import Mapping
from dataclasses import dataclass

from gaussmi.analysis.specification import Design
from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.standardize import Standardizer


@dataclass(frozen=True)
class SuffixedPart:
    """A part of an analysis in release 0.2.0, which knew its subgroup by the ending of its terms' names."""

    suffix: str
    subjects: Ints | None
    visits: tuple[int, ...] | None
    design: Design | None
    unused: Mapping[str, tuple[int, ...]]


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
