"""Reference-based imputation on the latent scale (Carpenter, Roger and Kenward 2013)."""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Panel, Predictors
from gaussmi.imputation.imputer import Draw, levels_of
from gaussmi.imputation.sensitivity.departure import Departure, after_dropout


def _means(draw: Draw, predictors: Floats) -> Floats:
    coefficients = draw.extras["coefficients"]
    return np.asarray(coefficients[0] + predictors @ coefficients[1:])


def redrawn_scores(
    assumption: str,
    scores: Floats,
    means: tuple[Floats, Floats],
    covariances: tuple[Floats, Floats],
    first: int,
    *,
    has_visit: bool,
) -> Floats:
    """Return the scores from column `first` on, for subjects who dropped out there.

    `means` and `covariances` are the subject's own and the reference arm's. The innovations of the
    missing-at-random draw are reused, so no new random number is needed. `has_visit` says whether the
    column before `first` is a visit, from which increments can start.
    """
    own, reference = means
    own_root, root = (np.linalg.cholesky(covariance) for covariance in covariances)
    innovations = np.linalg.solve(own_root, (scores - own).T)
    before = reference if assumption == "copy_reference" else own
    innovations[:first] = np.linalg.solve(root[:first, :first], (scores - before)[:, :first].T)
    after = reference[:, first:]
    if assumption == "copy_increments" and has_visit:
        after = after + (own - reference)[:, first - 1, None]
    return np.asarray(after + (root[first:] @ innovations).T)


def follow_reference(
    departure: Departure, panel: Panel, predictors: Predictors, draws: Sequence[Draw], completed: Floats
) -> Floats:
    """Replace the post-dropout cells of `completed`, outside the reference arm, under the departure's assumption."""
    assert departure.reference_group is not None and departure.reference_predictors is not None
    completed = completed.copy()
    dropped = after_dropout(panel) & (departure.arm != departure.reference)[:, None]
    for group, draw in zip(panel.groups, draws, strict=True):
        cells = dropped[group.rows][:, draw.variables]
        starts = np.where(cells.any(1), cells.argmax(1), -1) if cells.size else np.array([-1])
        other = draws[departure.reference_group[group.rows[0]]]
        for first in np.unique(starts[starts >= 0]).tolist():
            rows = group.rows[starts == first]
            scores = redrawn_scores(
                departure.assumption,
                draw.scores[starts == first],
                (_means(draw, predictors.values[rows]), _means(other, departure.reference_predictors[rows])),
                (draw.extras["covariance"], other.extras["covariance"]),
                first,
                has_visit=panel.variables[draw.variables[first]].visit != 0,
            )
            for k, column in enumerate(scores.T, first):
                completed[rows, draw.variables[k]] = levels_of(column, other.cuts[k])
    return np.where(panel.skip, np.nan, completed)
