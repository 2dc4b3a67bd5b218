"""Reference-based imputation on the model's normal scale (Carpenter, Roger and Kenward 2013).

Split a subject's scores at dropout into z1 and z2. With S the reference arm's covariance,

    z2 | z1 ~ N(m2 + S21 S11^-1 (z1 - m1), S22 - S21 S11^-1 S12),

and with `own` and `ref` the subject's means in their own arm and in the reference arm:

    jump_to_reference   m1 = own1   m2 = ref2
    copy_reference      m1 = ref1   m2 = ref2
    copy_increments     m1 = own1   m2 = ref2 + (own - ref at the last visit before dropout)

Under a treatment policy the split is at the event, and part of z2 may have been seen. The rest is drawn given it.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel, Variable
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.sensitivity.arm_models import ArmModel, Drawn, NormalLaw
from gaussmi.imputation.sensitivity.departure import STAYED, ReferenceBased


def redrawn_scores(
    assumption: str, scores: Floats, own: NormalLaw, reference: NormalLaw, first: int, latest: Sequence[int | None]
) -> Floats:
    """Return z2 for subjects who dropped out at column `first`, from their scores when missing at random.

    With S = L L' and L lower triangular, z2 = m2 + L21 e1 + L22 e2, where e1 = L11^-1 (z1 - m1) and e2 is standard
    normal. The e2 of the draw under missing at random is reused, so no new random number is needed. `latest` gives,
    for each column of z2, the column of the same measure at the last visit before dropout.
    """
    root = np.linalg.cholesky(reference.covariance)
    innovations = np.linalg.solve(np.linalg.cholesky(own.covariance), (scores - own.means).T)

    means_before = reference.means if assumption == "copy_reference" else own.means
    deviations_before = (scores - means_before)[:, :first]
    innovations[:first] = np.linalg.solve(root[:first, :first], deviations_before.T)

    means_after = reference.means[:, first:]
    if assumption == "copy_increments":
        gains = own.means - reference.means
        kept_gains = [np.zeros(len(scores)) if column is None else gains[:, column] for column in latest]
        means_after = means_after + np.column_stack(kept_gains)
    return np.asarray(means_after + (root[first:] @ innovations).T)


def joint_law(
    assumption: str, own: NormalLaw, reference: NormalLaw, first: int, latest: Sequence[int | None]
) -> NormalLaw:
    """Return the law of (z1, z2), where z1 has the own arm's and z2 given z1 is as above.

    With O = K K' the own arm's covariance, its lower root has the blocks K11; L21 L11^-1 K11; and L22.
    """
    later_means = redrawn_scores(assumption, own.means, own, reference, first, latest)
    root = np.linalg.cholesky(reference.covariance)
    own_root = np.linalg.cholesky(own.covariance)[:first, :first]
    root[:, :first] = root[:, :first] @ np.linalg.solve(root[:first, :first], own_root)
    return NormalLaw(np.column_stack([own.means[:, :first], later_means]), root @ root.T)


def dropout_visits(panel: Panel) -> Ints:
    """Return each subject's first visit after the last at which any outcome was seen; STAYED if there is none."""
    seen = np.any([~np.isnan(panel.values[:, series.places]) for series in panel.series if series.is_outcome], axis=0)
    n_visits = seen.shape[1]
    visits_until_last_seen = (seen * np.arange(1, n_visits + 1)).max(1)
    return np.where(visits_until_last_seen < n_visits, visits_until_last_seen, STAYED)


def _split_visits(departure: ReferenceBased, panel: Panel) -> Ints:
    """Return the visit from which each subject follows the reference arm: that of stopping, or else of dropout."""
    left_at = np.where(departure.subjects, dropout_visits(panel), STAYED)
    if departure.stopped_at is None:
        return left_at
    return np.where(departure.stopped_at == STAYED, left_at, departure.stopped_at)


def _limits(columns: Sequence[Variable], observed: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value that each cell can have; NaN where nothing is known."""
    known = knowledge(columns, observed)
    top_levels = np.array([max(column.n_levels - 1, 0) for column in columns])
    is_not_absorbed = np.isnan(observed) & ~known.run & (known.highest - known.lowest < top_levels)
    # A first visit at which everyone has one value is so by design, and says nothing of a score.
    is_by_design = (np.fmin.reduce(observed) == np.fmax.reduce(observed)) & [not column.visit for column in columns]
    seen = np.where(known.informative & ~is_by_design, observed, np.nan)
    return np.where(is_not_absorbed, known.lowest, seen), np.where(is_not_absorbed, known.highest, seen)


def _redrawn_group(
    assumption: str,
    own: ArmModel,
    reference: ArmModel,
    scores: Floats,
    observed: Floats,
    first: Ints,
    rng: np.random.Generator,
) -> tuple[Floats, Bools]:
    """Return a group's scores under the assumption, and who was seen in z2, which starts at the column `first`."""
    n_columns = len(own.columns)
    is_later = np.arange(n_columns) >= first[:, None]
    is_seen = ~np.isnan(observed)
    is_retrieved = np.asarray((is_seen & is_later).any(1) & ~is_seen.all(1))
    scores = scores.copy()
    joint_means = np.empty(scores.shape)
    covariances = {}
    for column in np.unique(first[first < n_columns]).tolist():
        leavers = first == column
        latest_of = {one.column: k for k, one in enumerate(own.columns[:column])}
        latest = [latest_of.get(one.column) for one in own.columns[column:]]
        laws = own.law_of(leavers), reference.law_of(leavers)
        scores[leavers, column:] = redrawn_scores(assumption, scores[leavers], *laws, column, latest)
        if is_retrieved[leavers].any():
            joint = joint_law(assumption, *laws, column, latest)
            joint_means[leavers] = joint.means
            covariances[column] = joint.covariance
    if covariances:
        from gaussmi.numerics.bounded_normal import within_bounds  # other studies' jobs are spared SciPy

        least, greatest = (limit[is_retrieved] for limit in _limits(own.columns, observed))
        in_own_arm = own.intervals(*(np.where(is_later[is_retrieved], np.nan, one) for one in (least, greatest)))
        lower, upper = np.where(is_later[is_retrieved], reference.intervals(least, greatest), in_own_arm)
        scores[is_retrieved] = within_bounds(
            scores[is_retrieved], joint_means[is_retrieved], covariances, first[is_retrieved], lower, upper, rng
        )
    return scores, is_retrieved


def follow_reference(departure: ReferenceBased, panel: Panel, drawn: Drawn, rng: np.random.Generator) -> Floats:
    """Return the table, on the model's scale, with its missing cells after dropout or stopping replaced.

    Covariates that vary in time are redrawn with the outcome, or the subject's own arm would act through them.
    """
    completed = drawn.completed.copy()
    if not drawn.draws[0].extras:  # nothing was missing
        return completed
    places = drawn.places
    visits = np.array([-1 if (visit := panel.variables[j].visit) is None else visit for j in places])
    split_at = _split_visits(departure, panel)
    first_columns = np.where(split_at == STAYED, len(places), np.searchsorted(visits, split_at))

    for g, group in enumerate(drawn.plan.groups):
        own, reference = drawn.arm_models(departure, panel, g)
        cells = np.ix_(group.rows, places)
        observed = panel.values[cells]
        first = first_columns[group.rows]
        scores = own.common.scores(drawn.draws[g].scores[:, : len(places)])
        scores, is_retrieved = _redrawn_group(departure.assumption, own, reference, scores, observed, first, rng)

        values = completed[cells]
        values[is_retrieved] = own.values(scores[is_retrieved])  # whose gaps have learnt from the later visits
        values = np.where(np.arange(len(places)) >= first[:, None], reference.values(scores), values)
        completed[cells] = np.where(np.isnan(observed), values, completed[cells])
    return completed
