"""What imputers see: one row per subject, one column per visit or covariate, and complete predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset, Kind, Override
from gaussmi.core.expression import Expression, for_subjects, value_of


@dataclass(frozen=True)
class Variable:
    """One column of the wide table."""

    label: str
    column: str
    visit: int | None
    kind: Kind
    n_levels: int  # 0 if continuous
    is_outcome: bool
    absorbing: tuple[int, ...] = ()  # levels that hold at every later visit
    bounds: tuple[float, ...] = ()
    is_whole: bool = False  # whether it is a score whose imputed values are rounded, as its observed ones are

    @property
    def is_ordered(self) -> bool:
        """Whether it is binary or ordinal, and so has thresholds on a normal scale."""
        return self.kind in ("binary", "ordinal")


@dataclass(frozen=True)
class Group:
    """Subjects who are imputed together. With no `by` there is one group, with an empty label."""

    label: str
    rows: Ints


@dataclass(frozen=True)
class Panel:
    """The wide table: binary and incomplete covariates first, then the outcomes."""

    variables: tuple[Variable, ...]
    values: Floats  # (subjects, variables), NaN where missing
    skip: Bools  # cells that are blanked again after imputation
    groups: tuple[Group, ...]
    has_moments: bool = True  # false if no method needs those of every pair of variables
    before_event: Bools | None = None  # outcome cells that an intercurrent event follows, so that none can absorb

    def columns(self, completed: Floats) -> dict[str, Floats]:
        """Regroup a completed wide table by the user's columns."""
        places: dict[str, list[int]] = {}
        for index, variable in enumerate(self.variables):
            places.setdefault(variable.column, []).append(index)
        return {name: completed[:, indices] for name, indices in places.items()}

    def complete(self, dataset: Dataset, completed: Floats, overrides: Sequence[Override] = ()) -> Dataset:
        """Return the data set with the values of one completed wide table."""
        return dataset.with_values(self.columns(completed)).settled(overrides)


@dataclass(frozen=True)
class Predictors:
    """Subject-level columns, and the wide table's variables that are modelled jointly given them.

    An incomplete covariate that stays a predictor is `open`. The last columns are functions of such covariates:
    `recipes` says which, and `values` holds them at a typical value of each missing cell.
    """

    names: tuple[str, ...]
    values: Floats  # (subjects, predictors)
    variables: tuple[int, ...]
    open: tuple[int, ...] = ()
    recipes: tuple[Expression, ...] = ()  # whose inputs are positions in the wide table
    local: tuple[tuple[int, ...], ...] = ()  # for each predictor, the only visits that it acts at, if it has such
    cluster: Ints | None = None
    varying: Floats | None = None  # (subjects, visits, terms) that act at their own visit; only a serial model has it
    transitions: str = ""  # in a serial model, the column whose previous level is a predictor

    @property
    def n_closed(self) -> int:
        return len(self.names) - len(self.recipes)

    def take(self, rows: Ints) -> "Predictors":
        cluster, varying = (None if own is None else own[rows] for own in (self.cluster, self.varying))
        recipes = tuple(for_subjects(one, rows) for one in self.recipes)
        return replace(self, values=self.values[rows], recipes=recipes, cluster=cluster, varying=varying)

    def foreign_to(self, visit: int | None) -> list[int]:
        """Return the predictors that belong to other visits than this one."""
        return [k for k, visits in enumerate(self.local) if visits and visit not in visits]

    def given(self, covariates: Mapping[int, Floats]) -> Floats:
        """Return the predictors at these values of the open covariates, each (..., subjects)."""
        shape = np.broadcast_shapes(self.values.shape[:1], *(values.shape for values in covariates.values()))
        full = np.empty((*shape, len(self.names)))
        full[..., : self.n_closed] = self.values[:, : self.n_closed]
        for k, recipe in enumerate(self.recipes, self.n_closed):
            full[..., k] = value_of(recipe, covariates.__getitem__)
        return full


@dataclass(frozen=True)
class ImputationModel:
    """The predictors of one method. Only `dual` has a second set."""

    predictors: Predictors
    propensity: Predictors | None = None
    by: str | None = None  # the study's, or the column that was chosen
    groups: tuple[Group, ...] = ()  # if it was chosen; else the panel's hold
    logged: tuple[int, ...] = ()  # variables that are modelled as their logarithms


@dataclass(frozen=True)
class Problem:
    """One group's share of the wide table, as one method sees it."""

    variables: tuple[Variable, ...]
    values: Floats
    predictors: Predictors
    propensity: Predictors | None
    options: Mapping[str, Any]
    # These two describe all groups together, so that every group's model has the same form and scale.
    level_counts: Floats
    incomplete: Bools
    skip: Bools

    def modelled(self) -> list[int]:
        """Return the variables that are responses of a joint model; other covariates are predictors."""
        return sorted({*np.flatnonzero(self.incomplete).tolist(), *self.predictors.variables} - {*self.predictors.open})

    def in_time_order(self) -> list[int]:
        """Return the modelled variables visit by visit; with no time axis, the best observed first."""
        lost = np.isnan(self.values).sum(0)
        visits = [variable.visit for variable in self.variables]
        if all(visit is None for visit in visits):
            return sorted(self.modelled(), key=lambda j: lost[j])
        return sorted(self.modelled(), key=lambda j: -1 if visits[j] is None else visits[j] or 0)

    def take(self, rows: Ints) -> "Problem":
        propensity = self.propensity.take(rows) if self.propensity else None
        predictors = self.predictors.take(rows)
        return replace(
            self, values=self.values[rows], predictors=predictors, propensity=propensity, skip=self.skip[rows]
        )


def level_counts(variables: tuple[Variable, ...], values: Floats) -> Floats:
    """Return the observed count of each level, (variables, most levels); zeros if continuous."""
    counts = np.zeros((len(variables), max(2, *(variable.n_levels for variable in variables))))
    for j, variable in enumerate(variables):
        if variable.n_levels:
            seen = values[~np.isnan(values[:, j]), j]
            counts[j] = np.bincount(seen.astype(int), minlength=counts.shape[1])
    return counts
