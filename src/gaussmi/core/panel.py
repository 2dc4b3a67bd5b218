"""What imputers see: one row per subject, one column per visit or covariate, and complete predictors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset, Kind


@dataclass(frozen=True)
class Variable:
    """One column of the wide table."""

    label: str
    column: str
    visit: int | None
    kind: Kind
    n_levels: int  # 0 if continuous
    is_outcome: bool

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

    def columns(self, completed: Floats) -> dict[str, Floats]:
        """Regroup a completed wide table by the user's columns."""
        places: dict[str, list[int]] = {}
        for index, variable in enumerate(self.variables):
            places.setdefault(variable.column, []).append(index)
        return {name: completed[:, indices] for name, indices in places.items()}

    def complete(self, dataset: Dataset, completed: Floats) -> Dataset:
        """Return the data set with the values of one completed wide table."""
        return dataset.with_values(self.columns(completed))


@dataclass(frozen=True)
class Predictors:
    """Complete subject-level columns, and the wide table's variables that may predict the others."""

    names: tuple[str, ...]
    values: Floats  # (subjects, predictors)
    variables: tuple[int, ...]

    def take(self, rows: Ints) -> "Predictors":
        return Predictors(self.names, self.values[rows], self.variables)


@dataclass(frozen=True)
class ImputationModel:
    """The predictors of one method. Only `dual` has a second set."""

    predictors: Predictors
    propensity: Predictors | None = None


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

    def modelled(self) -> list[int]:
        """Return the variables that are responses of a joint model; complete covariates are predictors."""
        return sorted({*np.flatnonzero(self.incomplete).tolist(), *self.predictors.variables})


def level_counts(variables: tuple[Variable, ...], values: Floats) -> Floats:
    """Return the observed count of each level, (variables, most levels); zeros if continuous."""
    counts = np.zeros((len(variables), max(2, *(variable.n_levels for variable in variables))))
    for j, variable in enumerate(variables):
        if variable.n_levels:
            seen = values[~np.isnan(values[:, j]), j]
            counts[j] = np.bincount(seen.astype(int), minlength=counts.shape[1])
    return counts
