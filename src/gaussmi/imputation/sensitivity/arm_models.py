"""One imputation's model of the subjects' scores in their own arm and in the reference arm, on one common scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel, Variable
from gaussmi.core.scale import Scale
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.imputer import Draw, levels_of
from gaussmi.imputation.sensitivity.departure import NOBODY, ReferenceBased

if TYPE_CHECKING:
    from gaussmi.imputation.ranked_scores import Donors


@dataclass(frozen=True)
class NormalLaw:
    """That of some subjects' scores in one arm."""

    means: Floats  # (subjects, columns)
    covariance: Floats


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

    def back(self, scores: Floats) -> Floats:
        return np.asarray((scores - self.intercepts) / self.slopes)


def _composed(inner: tuple[float, float], outer: tuple[float, float]) -> tuple[float, float]:
    return outer[0] + outer[1] * inner[0], outer[1] * inner[1]


@dataclass(frozen=True)
class ArmModel:
    """What one arm's model says of the members of one group. Its columns are the responses, in time order."""

    law: NormalLaw
    common: CommonScale
    columns: Sequence[Variable]
    scales: Sequence[Scale]
    cuts: Floats
    donors: "Sequence[Donors | None]"

    def law_of(self, members: Bools) -> NormalLaw:
        return replace(self.law, means=self.law.means[members])

    def values(self, scores: Floats) -> Floats:
        """Return the levels, or the numbers, that this arm has at these scores."""
        values = self.common.back(scores)
        for k, donors in enumerate(self.donors):
            if donors:
                values[:, k] = donors.taken_by(values[:, k])
            elif self.columns[k].is_ordered:
                values[:, k] = levels_of(values[:, k], self.cuts[k])
        return values

    def intervals(self, least: Floats, greatest: Floats) -> tuple[Floats, Floats]:
        """Return the scores between which this arm has values within these limits, which are in the data's units.

        A number that is modelled as normal has one score. A cell whose limits are NaN may have any.
        """
        lower = np.empty(least.shape)
        upper = np.empty(least.shape)
        for k, scale in enumerate(self.scales):
            lower[:, k] = scale.forward(least[:, k])
            upper[:, k] = scale.forward(greatest[:, k])
            if self.donors[k] or self.columns[k].is_ordered:
                edges = np.concatenate([[-np.inf], self.cuts[k], [np.inf]])
                lower[:, k] = edges[np.nan_to_num(lower[:, k]).astype(int)]
                upper[:, k] = edges[np.nan_to_num(upper[:, k]).astype(int) + 1]
        is_free = np.isnan(least)
        return np.where(is_free, -np.inf, self.common.scores(lower)), np.where(
            is_free, np.inf, self.common.scores(upper)
        )


@dataclass(frozen=True)
class Drawn:
    """One imputation, with the plan that it was made by."""

    plan: ImputationPlan
    draws: Sequence[Draw]  # for each group
    donors: "Sequence[Mapping[int, Donors]]"
    completed: Floats  # the wide table, on the model's scale

    @property
    def places(self) -> Ints:
        """Those of the responses in the wide table, in time order."""
        return self.draws[0].variables[: len(self.draws[0].extras["covariance"])]

    def _model(self, panel: Panel, g: int, reference: int, predictors: Floats) -> ArmModel:
        """Return group g's model at these predictors, without any offset."""
        draw = self.draws[g]
        places = self.places
        common = CommonScale.of(panel, places, self.donors[g], self.donors[reference])
        coefficients = draw.extras["coefficients"]
        return ArmModel(
            law=common.law(NormalLaw(coefficients[0] + predictors @ coefficients[1:], draw.extras["covariance"])),
            common=common,
            columns=[panel.variables[j] for j in places],
            scales=[self.plan.groups[g].scales[j] for j in places],
            cuts=draw.cuts,
            donors=[self.donors[g].get(j) for j in places],
        )

    def arm_models(self, departure: ReferenceBased, panel: Panel, g: int) -> tuple[ArmModel, ArmModel]:
        """Return the models of group g's members in their own arm, and in the reference arm."""
        rows = self.plan.groups[g].rows
        r = departure.reference_group[rows[0]]
        predictors = self.plan.predictors
        in_reference = replace(predictors, values=departure.reference_predictors, recipes=departure.reference_recipes)
        covariates = {j: self.completed[rows, j] for j in predictors.incomplete_covariates}
        own = self._model(panel, g, r, predictors.take(rows).given(covariates))
        reference = self._model(panel, r, r, in_reference.take(rows).given(covariates))

        # The effect of covariates that act at their own visit stays the subject's own. So does a cluster's, unless
        # the reference arm has members there: then it is theirs, and a centre's own treatment effect is lost too.
        offsets = own.common.slopes * self.draws[g].extras.get("offset", 0)
        own.law.means[:] += offsets
        reference.law.means[:] += offsets
        if departure.cluster_mates is not None:
            mates = departure.cluster_mates[rows]
            has_mate = mates != NOBODY
            of_mates = np.searchsorted(self.plan.groups[r].rows, mates[has_mate])
            own_effects = own.common.slopes * self.draws[g].extras["cluster_effects"][has_mate]
            their_effects = reference.common.slopes * self.draws[r].extras["cluster_effects"][of_mates]
            reference.law.means[has_mate] += their_effects - own_effects
        return own, reference
