"""The normal correlation matrix behind the observed moments, with its repairs logged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.imputation.moments import Moments
from gaussmi.numerics.polychoric import LEAST_EIGENVALUE, frechet_bounds, nearest_correlation, polychoric, tetrachoric

STAGE = "tetrachoric"


@dataclass(frozen=True)
class NormalCorrelation:
    """Tetrachoric or polychoric correlations. Continuous and nominal variables get zeros."""

    labels: tuple[str, ...]
    pairwise: Floats
    matrix: Floats  # positive definite
    events: tuple[Event, ...]


def normal_correlation(moments: Moments) -> NormalCorrelation:
    """Return tetrachoric correlations for binary pairs, and polychoric ones where either is ordinal."""
    labels = tuple(variable.label for variable in moments.variables)
    ordered = np.array([variable.is_ordered for variable in moments.variables])
    binary = np.flatnonzero([variable.kind == "binary" for variable in moments.variables])
    wanted = np.triu(np.outer(ordered, ordered), 1)
    events = []
    if (apart := wanted & (moments.pairs == 0)).any():
        what = "These pairs were never seen together, so their correlation starts at 0."
        events.append(note(STAGE, "pair_never_seen", what, _pairs(labels, apart)))
    # A variable that never varies has an event of its own, from the prepare stage.
    varies = (moments.counts > 0).sum(1) > 1
    if (flat := wanted & ~apart & np.isnan(moments.correlation) & np.outer(varies, varies)).any():
        what = "One of each pair is constant where both are seen, so their correlation starts at 0."
        events.append(note(STAGE, "pair_constant", what, _pairs(labels, flat)))

    pairwise = np.eye(len(labels))
    block = np.ix_(binary, binary)
    wanted[block] = False
    a, b = np.nonzero(wanted & ~np.isnan(moments.correlation))
    if len(a):
        pairwise[a, b] = pairwise[b, a] = polychoric(moments.tables[a, b])
    p = np.array([moments.smoothed(j)[1] for j in binary.tolist()])
    pairwise[block], clipped = clipped_tetrachoric(p, moments.correlation[block], [labels[j] for j in binary])
    matrix, repairs = positive_definite(pairwise)
    return NormalCorrelation(labels, pairwise, matrix, (*events, *clipped, *repairs))


def clipped_tetrachoric(p: Floats, phi: Floats, labels: Sequence[str]) -> tuple[Floats, list[Event]]:
    """Return the tetrachoric matrix, taking an undefined phi as 0 and clipping one that `p` rules out."""
    least, greatest = frechet_bounds(p)
    phi = np.nan_to_num(phi)
    events = []
    if (outside := np.triu((phi < least - 1e-9) | (phi > greatest + 1e-9), 1)).any():
        what = "These correlations are more extreme than the proportions allow, and were clipped to the bound."
        events.append(note(STAGE, "correlation_clipped", what, _pairs(labels, outside)))
    return tetrachoric(p, np.clip(phi, least, greatest)), events


def positive_definite(matrix: Floats) -> tuple[Floats, list[Event]]:
    """Return the matrix, or the nearest correlation matrix if it is indefinite or nearly singular."""
    least = np.linalg.eigvalsh(matrix)[0]
    if least >= LEAST_EIGENVALUE / 2:
        return matrix, []
    repaired = nearest_correlation(matrix)
    what = (
        f"The pairwise correlations do not form a usable matrix (least eigenvalue {least:.3f}). The nearest "
        f"one that does was taken; no entry moved by more than {np.abs(repaired - matrix).max():.3f}."
    )
    return repaired, [note(STAGE, "matrix_repaired", what)]


def _pairs(labels: Sequence[str], chosen: Bools) -> str:
    return listing(f"{labels[a]} with {labels[b]}" for a, b in zip(*np.nonzero(chosen), strict=True))
