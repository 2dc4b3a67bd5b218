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

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.imputer import Draw, levels_of
from gaussmi.imputation.sensitivity.departure import NO_MATE, ReferenceBased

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


class ArmLaws:
    """One imputation's laws of one group's scores, in their own arm and in the reference arm, on the common scale."""

    def __init__(
        self,
        departure: ReferenceBased,
        panel: Panel,
        plan: ImputationPlan,
        draws: Sequence[Draw],
        donors: "Sequence[Mapping[int, Donors]]",
        g: int,
    ):
        rows = plan.groups[g].rows
        r = departure.reference_group[rows[0]]
        self.draw = draws[g]
        self.reference_draw = draws[r]
        self.reference_donors = donors[r]
        self.places = self.draw.variables[: len(self.draw.extras["covariance"])]  # the responses, in time order
        self.columns = [panel.variables[j] for j in self.places]
        self.own_scale = CommonScale.of(panel, self.places, donors[g], donors[r])
        self.reference_scale = CommonScale.of(panel, self.places, donors[r], donors[r])
        self.scores = self.own_scale.scores(self.draw.scores[:, : len(self.places)])

        # The effect of covariates that act at their own visit stays the subject's own. So does a cluster's, unless
        # the reference arm has members there: then it is theirs, and a centre's own treatment effect is lost too.
        self.own_offsets = self.own_scale.slopes * self.draw.extras.get("offset", np.zeros(self.scores.shape))
        self.reference_offsets = self.own_offsets.copy()
        if departure.cluster_mates is not None:
            mates = departure.cluster_mates[rows]
            has_mate = mates != NO_MATE
            of_mates = np.searchsorted(plan.groups[r].rows, mates[has_mate])
            own_effects = self.own_scale.slopes * self.draw.extras["cluster_effects"][has_mate]
            their_effects = self.reference_scale.slopes * self.reference_draw.extras["cluster_effects"][of_mates]
            self.reference_offsets[has_mate] += their_effects - own_effects

    def own(self, members: Bools, predictors: Floats) -> NormalLaw:
        return _law(self.draw, self.own_scale, predictors, self.own_offsets[members])

    def reference(self, members: Bools, predictors: Floats) -> NormalLaw:
        return _law(self.reference_draw, self.reference_scale, predictors, self.reference_offsets[members])

    def in_reference_arm(self, later_scores: Floats, first: int) -> Floats:
        """Return the levels, or the numbers, that the reference arm has at these scores of the columns from `first`."""
        values = self.reference_scale.back(later_scores, first)
        for k, scores in enumerate(values.T, first):
            if self.places[k] in self.reference_donors:
                scores[:] = self.reference_donors[self.places[k]].taken_by(scores)
            elif self.columns[k].is_ordered:
                scores[:] = levels_of(scores, self.reference_draw.cuts[k])
        return values


def _law(draw: Draw, scale: CommonScale, predictors: Floats, offsets: Floats) -> NormalLaw:
    coefficients = draw.extras["coefficients"]
    law = scale.law(NormalLaw(coefficients[0] + predictors @ coefficients[1:], draw.extras["covariance"]))
    return replace(law, means=law.means + offsets)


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
    if not draws[0].extras:  # nothing was missing
        return completed
    completed = completed.copy()
    covariates = {j: completed[:, j] for j in plan.predictors.incomplete_covariates}
    own_predictors = plan.predictors.given(covariates)
    in_reference = replace(plan.predictors, values=departure.reference_predictors, recipes=departure.reference_recipes)
    reference_predictors = in_reference.given(covariates)
    left_at = np.where(departure.subjects, dropout_visits(panel), STAYED)

    for g, group in enumerate(plan.groups):
        laws = ArmLaws(departure, panel, plan, draws, donors, g)
        for visit in sorted(set(left_at[group.rows].tolist()) - {STAYED}):
            leavers = left_at[group.rows] == visit
            rows = group.rows[leavers]
            first = sum(column.visit is None or column.visit < visit for column in laws.columns)
            latest_of = {column.column: k for k, column in enumerate(laws.columns[:first])}
            scores = redrawn_scores(
                departure.assumption,
                laws.scores[leavers],
                laws.own(leavers, own_predictors[rows]),
                laws.reference(leavers, reference_predictors[rows]),
                first,
                [latest_of.get(column.column) for column in laws.columns[first:]],
            )
            cells = np.ix_(rows, laws.places[first:])
            is_missing = np.isnan(panel.values[cells])
            completed[cells] = np.where(is_missing, laws.in_reference_arm(scores, first), completed[cells])
    return completed
