"""Reference-based imputation on the model's normal scale (Carpenter, Roger and Kenward 2013).

Split a subject's scores at dropout into z1 and z2. With S the reference arm's covariance,

    z2 | z1 ~ N(m2 + S21 S11^-1 (z1 - m1), S22 - S21 S11^-1 S12),

and with `own` and `ref` the subject's means in their own arm and in the reference arm:

    jump_to_reference   m1 = own1   m2 = ref2
    copy_reference      m1 = ref1   m2 = ref2
    copy_increments     m1 = own1   m2 = ref2 + (own - ref at the last visit before dropout)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.imputer import Draw, levels_of
from gaussmi.imputation.sensitivity.departure import ReferenceBased

if TYPE_CHECKING:
    from gaussmi.imputation.ranked_scores import Donors

STAYED = -1  # in place of a visit, for a subject who is not redrawn


@dataclass(frozen=True)
class NormalLaw:
    """That of some subjects' scores in one arm."""

    means: Floats  # (subjects, columns)
    covariance: Floats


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


@dataclass(frozen=True)
class CommonScale:
    """Puts one group's scores on a scale that all groups and visits share: intercept + slope * z, column by column.

    A score that is imputed by its ranks has a latent scale of its own in each group and at each visit. Any other
    variable's line is the identity.
    """

    intercepts: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, panel: Panel, places: Ints, donors: "Mapping[int, Donors]", reference: "Mapping[int, Donors]"
    ) -> "CommonScale":
        """The shared scale is the reference arm's at the last visit. Each visit reaches it by way of the next."""
        lines = dict.fromkeys(places.tolist(), (0.0, 1.0))
        for series in panel.series:
            visits = [j for j in series.places if j in reference]
            for j, following in reversed(list(pairwise(visits))):
                lines[j] = _composed(reference[j].line_to(reference[following]), lines[following])
            for j in (j for j in visits if j in donors):
                lines[j] = _composed(donors[j].line_to(reference[j]), lines[j])
        return cls(*np.array(list(lines.values())).T)

    def scores(self, scores: Floats) -> Floats:
        return np.asarray(self.intercepts + self.slopes * scores)

    def law(self, law: NormalLaw) -> NormalLaw:
        return NormalLaw(self.scores(law.means), law.covariance * np.outer(self.slopes, self.slopes))

    def back(self, later_scores: Floats, first: int) -> Floats:
        return np.asarray((later_scores - self.intercepts[first:]) / self.slopes[first:])


def _composed(inner: tuple[float, float], outer: tuple[float, float]) -> tuple[float, float]:
    return outer[0] + outer[1] * inner[0], outer[1] * inner[1]


def dropout_visits(panel: Panel) -> Ints:
    """Return each subject's first visit after the last at which any outcome was seen; STAYED if there is none."""
    seen = np.any([~np.isnan(panel.values[:, series.places]) for series in panel.series if series.is_outcome], axis=0)
    n_visits = seen.shape[1]
    visits_until_last_seen = (seen * np.arange(1, n_visits + 1)).max(1)
    return np.where(visits_until_last_seen < n_visits, visits_until_last_seen, STAYED)


def _law(draw: Draw, predictors: Floats, offset: Floats | float) -> NormalLaw:
    coefficients = draw.extras["coefficients"]
    return NormalLaw(coefficients[0] + predictors @ coefficients[1:] + offset, draw.extras["covariance"])


def follow_reference(
    departure: ReferenceBased,
    panel: Panel,
    plan: ImputationPlan,
    draws: Sequence[Draw],
    completed: Floats,
    donors: "Sequence[Mapping[int, Donors]]",
) -> Floats:
    """Replace the missing cells after dropout in a table that is on the model's scale.

    Covariates that vary in time are redrawn with the outcome, or the subject's own arm would act through them.
    """
    completed = completed.copy()
    covariates = {j: completed[:, j] for j in plan.predictors.incomplete_covariates}
    own_predictors = plan.predictors.given(covariates)
    in_reference = replace(plan.predictors, values=departure.reference_predictors, recipes=departure.reference_recipes)
    reference_predictors = in_reference.given(covariates)
    left_at = np.where(departure.subjects, dropout_visits(panel), STAYED)

    for group, draw, own_donors in zip(plan.groups, draws, donors, strict=True):
        if not draw.extras:  # nothing was missing
            continue
        reference_draw = draws[departure.reference_group[group.rows[0]]]
        places = draw.variables[: len(draw.extras["covariance"])]  # the responses, in time order
        columns = [panel.variables[j] for j in places]
        reference_donors = donors[departure.reference_group[group.rows[0]]]
        own_scale = CommonScale.of(panel, places, own_donors, reference_donors)
        reference_scale = CommonScale.of(panel, places, reference_donors, reference_donors)
        for visit in sorted(set(left_at[group.rows].tolist()) - {STAYED}):
            leavers = left_at[group.rows] == visit
            rows = group.rows[leavers]
            first = sum(column.visit is None or column.visit < visit for column in columns)
            latest_of = {column.column: k for k, column in enumerate(columns[:first])}
            # A cluster's effect, and that of covariates which act at their own visit, stay the subject's own.
            offset = draw.extras["offset"][leavers] if "offset" in draw.extras else 0
            scores = redrawn_scores(
                departure.assumption,
                own_scale.scores(draw.scores[leavers, : len(places)]),
                own_scale.law(_law(draw, own_predictors[rows], offset)),
                reference_scale.law(_law(reference_draw, reference_predictors[rows], offset)),
                first,
                [latest_of.get(column.column) for column in columns[first:]],
            )
            for k, redrawn in enumerate(reference_scale.back(scores, first).T, first):
                if places[k] in reference_donors:
                    redrawn = reference_donors[places[k]].taken_by(redrawn)
                elif columns[k].is_ordered:
                    redrawn = levels_of(redrawn, reference_draw.cuts[k])
                is_missing = np.isnan(panel.values[rows, places[k]])
                completed[rows[is_missing], places[k]] = redrawn[is_missing]
    return completed
