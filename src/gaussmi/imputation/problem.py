"""What a sampler is given: one group's share of the wide table, and the predictors of its model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Kind
from gaussmi.core.expression import Expression, for_subjects, value_of
from gaussmi.core.panel import Variable, level_counts
from gaussmi.core.scale import Scale


@dataclass(frozen=True)
class Predictors:
    """The x of a model p(responses | x).

    The first `n_complete` predictors are known for everyone. The rest are functions of incomplete covariates, such as
    a dummy, a square or a product with the arm: `recipes` says which, and `values` holds them with each missing
    covariate at its median. Variables are given by their positions in the wide table.
    """

    names: tuple[str, ...]
    values: Floats  # (subjects, predictors)
    responses: tuple[int, ...]  # the variables that are modelled jointly, given the predictors
    incomplete_covariates: tuple[int, ...] = ()  # the variables that are imputed, and yet stay predictors
    recipes: tuple[Expression, ...] = ()
    acts_at: tuple[tuple[int, ...], ...] = ()  # for each predictor, its own visits; none if it acts at them all
    cluster: Ints | None = None
    time_varying: Floats | None = None  # for a serial sampler: (subjects, visits, terms) that act at their own visit
    visit_times: tuple[float, ...] = ()  # for a serial sampler; none if the visits are taken to be evenly spaced
    arm: Ints | None = None  # for a serial sampler: each subject's
    markov_series: str = ""  # for a serial sampler: the column whose previous level is a predictor
    arm_within_clusters: Ints | None = None  # each subject's arm, if each arm has cluster effects of its own
    of_cluster: tuple[int, ...] = ()  # the variables that have one value for each cluster
    learnt_sds: tuple[float, ...] = ()  # of each predictor's slope at a later visit, for a unit of it; 0 if not learnt

    @property
    def n_complete(self) -> int:
        return len(self.names) - len(self.recipes)

    def take(self, rows: Ints) -> "Predictors":
        return replace(
            self,
            values=self.values[rows],
            recipes=tuple(for_subjects(recipe, rows) for recipe in self.recipes),
            cluster=None if self.cluster is None else self.cluster[rows],
            arm_within_clusters=None if self.arm_within_clusters is None else self.arm_within_clusters[rows],
            arm=None if self.arm is None else self.arm[rows],
            time_varying=None if self.time_varying is None else self.time_varying[rows],
        )

    def not_acting_at(self, visit: int | None) -> list[int]:
        """Return the predictors that belong to other visits than this one."""
        return [k for k, visits in enumerate(self.acts_at) if visits and visit not in visits]

    def learnt_precisions(self, variable: Variable) -> Floats:
        """Return what the learnt priors add to the precision of each slope, in this variable's regression."""
        sds = np.array(self.learnt_sds or [0.0] * len(self.names))
        applies = (sds > 0) & variable.is_outcome & bool(variable.visit)
        return np.asarray(np.divide(1, sds**2, out=np.zeros(len(sds)), where=applies))

    def given(self, covariates: Mapping[int, Floats]) -> Floats:
        """Return the predictors at these values of the incomplete covariates, each (..., subjects)."""
        shape = np.broadcast_shapes(self.values.shape[:1], *(values.shape for values in covariates.values()))
        full = np.empty((*shape, len(self.names)))
        full[..., : self.n_complete] = self.values[:, : self.n_complete]
        for k, recipe in enumerate(self.recipes, self.n_complete):
            full[..., k] = value_of(recipe, covariates.__getitem__)
        return full

    def modelled(self, has_empty_cells: Bools) -> list[int]:
        """Return the responses, with every other variable that has an empty cell and does not stay a predictor."""
        wanted = {*self.responses, *np.flatnonzero(has_empty_cells).tolist()}
        return sorted(wanted - {*self.incomplete_covariates})


@dataclass(frozen=True)
class Problem:
    """One group under one method. `values` has the responses on the model's scale, and the rest on the data's."""

    variables: tuple[Variable, ...]
    values: Floats
    predictors: Predictors
    propensity: Predictors | None  # of the chance of being observed, for `dual`
    options: Mapping[str, Any]
    # These two describe all groups together, so that every group's model has the same form and scale.
    level_counts: Floats
    has_empty_cells: Bools
    skip: Bools
    scales: tuple[Scale, ...] = ()  # of each variable
    ordinal_as_scores: bool = False  # whether an ordinal predictor has one coefficient, and not one for each level
    unabsorbed: Bools | None = None  # as in the Panel

    def modelled(self) -> list[int]:
        """Return the variables that the sampler draws as responses."""
        return self.predictors.modelled(self.has_empty_cells)

    def in_time_order(self) -> list[int]:
        """Return the modelled variables visit by visit; with no time axis, the best observed first."""
        visits = [variable.visit for variable in self.variables]
        if all(visit is None for visit in visits):
            order = np.isnan(self.values).sum(0).tolist()
        else:
            order = [-1 if visit is None else visit for visit in visits]
        return sorted(self.modelled(), key=order.__getitem__)

    def on_scales(self, scales: tuple[Scale, ...]) -> "Problem":
        """Return the problem with its responses transformed. One that is collapsed becomes an ordinal variable."""
        values = self.values.copy()
        variables = list(self.variables)
        for j in self.modelled():
            values[:, j] = scales[j].forward(values[:, j])
            if (boundaries := scales[j].boundaries) is not None:
                n_levels = len(boundaries) + 1
                kind: Kind = "ordinal" if n_levels > 2 else "binary"
                variables[j] = replace(variables[j], kind=kind, n_levels=n_levels, is_collapsed=True)
        counts = level_counts(tuple(variables), values)
        has_own_levels = [variable.n_levels > 0 for variable in self.variables]
        counts[has_own_levels, : self.level_counts.shape[1]] = self.level_counts[has_own_levels]
        return replace(self, variables=tuple(variables), values=values, level_counts=counts, scales=scales)

    def unabsorbed_at(self, places: Ints | list[int]) -> Bools | None:
        return None if self.unabsorbed is None else self.unabsorbed[:, places]

    def take(self, rows: Ints) -> "Problem":
        return replace(
            self,
            values=self.values[rows],
            predictors=self.predictors.take(rows),
            propensity=self.propensity.take(rows) if self.propensity else None,
            skip=self.skip[rows],
            unabsorbed=None if self.unabsorbed is None else self.unabsorbed[rows],
        )
