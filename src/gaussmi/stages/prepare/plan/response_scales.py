"""Each continuous response's transform, chosen once for all the groups; and the predictors that `ranks` calls for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.panel import Panel, places_by_column
from gaussmi.core.scale import Transform, step_of
from gaussmi.imputation.problem import Predictors
from gaussmi.stages.prepare.plan.context_terms import members_by_arm
from gaussmi.stages.prepare.plan.score_shapes import Sample, Shape, shape_of

NAMED = "the study names it"
NOT_IMPUTED = Shape("normal", "none of it is imputed")
MOST_SUBJECTS = 5_000  # of an arm, whose values are judged; more would show no misfit beyond the limits

Shapes = Mapping[str, Shape]  # by column


def _by_likeness(predictors: Floats, values: Floats) -> Floats:
    """Return the predictors that vary, the most correlated with the values first, whatever order they came in."""
    varying = predictors[:, np.ptp(predictors, axis=0) > 0]
    standardized = (varying - varying.mean(0)) / varying.std(0)
    return np.asarray(standardized[:, np.argsort(-np.abs((values - values.mean()) @ standardized), kind="stable")])


@dataclass(frozen=True)
class ResponseScales:
    named: Mapping[str, Transform]  # by the study
    dataset: Dataset
    panel: Panel
    predictors: Predictors
    arm: str | None
    logged: frozenset[str]  # the responses that a formula has the logarithm of as a term
    slopes: frozenset[str]  # the columns on the right of an analysis's formula

    def _others(self, j: int) -> Floats:
        """With no time axis, return the other responses, with their means where they are missing."""
        if self.dataset.time:
            return np.empty((self.dataset.n_subjects, 0))
        others = self.panel.values[:, [k for k in self.predictors.responses if k != j]]
        return np.where(np.isnan(others), np.nanmean(others, axis=0), others)

    def _sample(self, j: int, earlier_places: list[int], members: Bools) -> Sample:
        values = self.panel.values
        rows = np.flatnonzero(members & ~np.isnan(values[:, j]))
        rows = rows[:: len(rows) // MOST_SUBJECTS + 1]
        has_earlier = ~np.isnan(values[rows][:, earlier_places]).any(1)
        if has_earlier.sum() * 2 > len(rows):
            rows = rows[has_earlier]
        else:
            earlier_places = []
        own = values[rows, j]
        predictors = np.column_stack([self.predictors.values[rows], self._others(j)[rows]])
        ordered = _by_likeness(predictors, own) if len(rows) else predictors
        return Sample(own, ordered, values[rows][:, earlier_places])

    def _samples(self, places: list[int]) -> Iterator[Sample]:
        """Yield one for each arm at each visit that has something to impute."""
        for members in members_by_arm(self.dataset, self.arm).values():
            for k, j in enumerate(places):
                if self.panel.to_impute[:, j].any():
                    yield self._sample(j, places[max(k - 1, 0) : k], members[:, 0])

    def _of_column(self, name: str, places: list[int]) -> Shape:
        values = self.panel.values[:, places]
        if name in self.named:
            return Shape(self.named[name], NAMED)
        if name in self.logged:
            return Shape("log", "a formula has its logarithm as a term")
        if not self.panel.to_impute[:, places].any():
            return NOT_IMPUTED
        if name in self.slopes and not self.dataset.time:
            return Shape("normal", "an analysis has its slope, which a normal model keeps")
        return shape_of(list(self._samples(places)), step_of(values[~np.isnan(values)]))

    def choose(self) -> Shapes:
        modelled = set(self.predictors.modelled(self.panel.has_empty_cells))
        return {
            name: self._of_column(name, places)
            for name, places in places_by_column(self.panel.variables).items()
            if self.dataset[name].kind == "continuous" and modelled.intersection(places)
        }
