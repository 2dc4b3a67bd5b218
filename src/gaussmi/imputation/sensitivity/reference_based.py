"""Reference-based imputation on the latent scale (Carpenter, Roger and Kenward 2013)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Group, Panel, Predictors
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
    latest: Sequence[int | None],
) -> Floats:
    """Return the scores from column `first` on, for subjects who dropped out there.

    `means` and `covariances` are the subject's own and the reference arm's. The innovations of the
    missing-at-random draw are reused, so no new random number is needed. `latest` gives, for each
    column that is redrawn, the column of the same measure at the last visit, from which increments start.
    """
    own, reference = means
    own_root, root = (np.linalg.cholesky(covariance) for covariance in covariances)
    innovations = np.linalg.solve(own_root, (scores - own).T)
    before = reference if assumption == "copy_reference" else own
    innovations[:first] = np.linalg.solve(root[:first, :first], (scores - before)[:, :first].T)
    after = reference[:, first:]
    if assumption == "copy_increments":
        gains = own - reference
        after = after + np.column_stack([np.zeros(len(own)) if k is None else gains[:, k] for k in latest])
    return np.asarray(after + (root[first:] @ innovations).T)


def follow_reference(
    departure: Departure,
    panel: Panel,
    groups: Sequence[Group],
    predictors: Predictors,
    draws: Sequence[Draw],
    completed: Floats,
) -> Floats:
    """Replace the missing cells after dropout, outside the reference arm, under the departure's assumption.

    Covariates that vary in time are redrawn with the outcome, or the subject's own arm would act through them.
    """
    assert departure.reference_group is not None and departure.reference_predictors is not None
    covariates = {j: completed[:, j] for j in predictors.open}
    in_reference = replace(predictors, values=departure.reference_predictors, recipes=departure.reference_recipes)
    own_values, reference_values = predictors.given(covariates), in_reference.given(covariates)
    completed, visits = completed.copy(), np.array([variable.visit or 0 for variable in panel.variables])
    dropped = after_dropout(panel) & (departure.arm != departure.reference)[:, None]
    dropped &= True if departure.subjects is None else departure.subjects[:, None]
    left_at = np.where(dropped.any(1), visits[dropped.argmax(1)], -1)
    for group, draw in zip(groups, draws, strict=True):
        if not draw.extras:
            continue
        places = draw.variables[: len(draw.extras["covariance"])]
        columns, other = [panel.variables[j] for j in places], draws[departure.reference_group[group.rows[0]]]
        for visit in sorted(set(left_at[group.rows].tolist()) - {-1}):
            members = left_at[group.rows] == visit
            rows, first = group.rows[members], sum(c.visit is None or c.visit < visit for c in columns)
            before = {column.column: k for k, column in enumerate(columns[:first])}
            # A cluster's effect, and that of covariates which act at their own visit, stay the subject's own.
            offset = draw.extras["offset"][members] if "offset" in draw.extras else 0
            scores = redrawn_scores(
                departure.assumption,
                draw.scores[members, : len(places)],
                (_means(draw, own_values[rows]) + offset, _means(other, reference_values[rows]) + offset),
                (draw.extras["covariance"], other.extras["covariance"]),
                first,
                [before.get(column.column) for column in columns[first:]],
            )
            for k, column in enumerate(scores.T, first):
                lost = np.isnan(panel.values[rows, places[k]])
                redrawn = levels_of(column, other.cuts[k]) if columns[k].is_ordered else column
                completed[rows[lost], places[k]] = redrawn[lost]
    return completed
