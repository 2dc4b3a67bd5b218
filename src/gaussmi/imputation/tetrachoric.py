"""The normal correlation matrix behind the observed moments, with its repairs logged.

Each pair is estimated on its own subjects. So with missing data a correlation may be undefined, or beyond what the
proportions allow, and the matrix may be indefinite. See docs/specification/papers.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.imputation.moments import Moments
from gaussmi.numerics.polychoric import LEAST_EIGENVALUE, frechet_bounds, nearest_correlation, polychoric, tetrachoric

STAGE = "tetrachoric"
ROUNDING_ERROR = 1e-9  # a phi that is no further than this beyond its bound is on it, and needs no event
NEARLY_SINGULAR = LEAST_EIGENVALUE / 2  # below what a repair aims at, so that a repaired matrix needs no other


@dataclass(frozen=True)
class NormalCorrelation:
    """Tetrachoric or polychoric correlations. Continuous and nominal variables get zeros."""

    labels: tuple[str, ...]
    pairwise: Floats
    matrix: Floats  # positive definite
    events: tuple[Event, ...]


def _undefined_pairs(moments: Moments, labels: Sequence[str], pairs: Bools) -> list[Event]:
    """Return the events of those `pairs` that have no correlation."""
    events = []
    never_together = pairs & (moments.pairs == 0)
    if never_together.any():
        what = "These pairs were never seen together, so their correlation starts at 0."
        events.append(note(STAGE, "pair_never_seen", what, _pairs(labels, never_together)))
    # A variable that never varies has an event of its own, from the prepare stage.
    varies = (moments.counts > 0).sum(1) > 1
    constant_together = pairs & ~never_together & np.isnan(moments.correlation) & np.outer(varies, varies)
    if constant_together.any():
        what = "One of each pair is constant where both are seen, so their correlation starts at 0."
        events.append(note(STAGE, "pair_constant", what, _pairs(labels, constant_together)))
    return events


def normal_correlation(moments: Moments) -> NormalCorrelation:
    """Return tetrachoric correlations for binary pairs, and polychoric ones where either is ordinal."""
    labels = tuple(variable.label for variable in moments.variables)
    is_ordered = np.array([variable.is_ordered for variable in moments.variables])
    is_binary = np.array([variable.kind == "binary" for variable in moments.variables])
    ordered_pairs = np.triu(np.outer(is_ordered, is_ordered), 1)
    undefined = _undefined_pairs(moments, labels, ordered_pairs)
    pairwise = np.eye(len(labels))

    with_an_ordinal = ordered_pairs & ~np.outer(is_binary, is_binary)
    a, b = np.nonzero(with_an_ordinal & ~np.isnan(moments.correlation))
    if len(a):
        pairwise[a, b] = polychoric(moments.tables[a, b])
        pairwise[b, a] = pairwise[a, b]

    binary = np.flatnonzero(is_binary)
    block = np.ix_(binary, binary)
    p = np.array([moments.smoothed(j)[1] for j in binary.tolist()])
    pairwise[block], clipped = clipped_tetrachoric(p, moments.correlation[block], [labels[j] for j in binary])

    matrix, repairs = positive_definite(pairwise)
    return NormalCorrelation(labels, pairwise, matrix, (*undefined, *clipped, *repairs))


def clipped_tetrachoric(p: Floats, phi: Floats, labels: Sequence[str]) -> tuple[Floats, list[Event]]:
    """Return the tetrachoric matrix, taking an undefined phi as 0 and clipping one that the means `p` rule out."""
    least, greatest = frechet_bounds(p)
    phi = np.nan_to_num(phi)
    is_outside = (phi < least - ROUNDING_ERROR) | (phi > greatest + ROUNDING_ERROR)
    clipped_pairs = np.triu(is_outside, 1)
    events = []
    if clipped_pairs.any():
        what = "These correlations are more extreme than the proportions allow, and were clipped to the bound."
        events.append(note(STAGE, "correlation_clipped", what, _pairs(labels, clipped_pairs)))
    return tetrachoric(p, np.clip(phi, least, greatest)), events


def positive_definite(matrix: Floats) -> tuple[Floats, list[Event]]:
    """Return the matrix, or the nearest correlation matrix if it is indefinite or nearly singular."""
    least = np.linalg.eigvalsh(matrix)[0]
    if least >= NEARLY_SINGULAR:
        return matrix, []
    repaired = nearest_correlation(matrix)
    what = (
        f"The pairwise correlations do not form a usable matrix (least eigenvalue {least:.3f}). The nearest "
        f"one that does was taken; no entry moved by more than {np.abs(repaired - matrix).max():.3f}."
    )
    return repaired, [note(STAGE, "matrix_repaired", what)]


def _pairs(labels: Sequence[str], chosen: Bools) -> str:
    return listing(f"{labels[a]} with {labels[b]}" for a, b in zip(*np.nonzero(chosen), strict=True))
