"""The wide table: one row for each subject, and one column for each visit or covariate that is imputed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset, Kind, Override
from gaussmi.core.risks import Risks


@dataclass(frozen=True)
class Variable:
    """One column of the wide table."""

    label: str
    column: str  # the user's
    visit: int | None
    kind: Kind
    n_levels: int  # 0 if continuous
    is_outcome: bool
    absorbing: tuple[int, ...] = ()  # levels that hold at every later visit
    is_collapsed: bool = False  # whether its levels stand for a score's ranks; only a sampler sees such a variable

    @property
    def is_ordered(self) -> bool:
        """Whether it is binary or ordinal, and so has thresholds on a normal scale."""
        return self.kind in ("binary", "ordinal")


@dataclass(frozen=True)
class Series:
    """A column that is measured at every visit: where the wide table has it, and the rules that link its visits."""

    name: str
    places: list[int]  # of its variables, in the order of the visits
    n_levels: int
    is_outcome: bool
    absorbing: tuple[int, ...]

    @property
    def inner_levels(self) -> tuple[int, int]:
        """The lowest and highest levels that do not absorb."""
        return inner_levels(self.n_levels, self.absorbing)

    @property
    def has_own_hazard(self) -> bool:
        """Whether it has an absorbing level, and two others. With one other, a sampler is a hazard already."""
        lowest, highest = self.inner_levels
        return bool(self.absorbing) and lowest < highest


def inner_levels(n_levels: int, absorbing: tuple[int, ...]) -> tuple[int, int]:
    """Return the lowest and highest levels that do not absorb. Only the two end levels can."""
    top = max(n_levels - 1, 0)
    lowest = 1 if 0 in absorbing else 0
    highest = top - 1 if top in absorbing else top
    return lowest, highest


def places_by_column(variables: Sequence[Variable]) -> dict[str, list[int]]:
    """Return the positions of each of the user's columns among the variables."""
    places: dict[str, list[int]] = {}
    for j, variable in enumerate(variables):
        places.setdefault(variable.column, []).append(j)
    return places


def series_of(variables: Sequence[Variable]) -> list[Series]:
    """Return the repeated columns among some variables. A study with no time axis has none."""
    found = []
    for name, places in places_by_column(variables).items():
        first = variables[places[0]]
        if first.visit is not None:
            found.append(Series(name, places, first.n_levels, first.is_outcome, first.absorbing))
    return found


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
    skip: Bools  # empty cells that stay empty, such as those after a death
    groups: tuple[Group, ...]  # of the study's own `imputation.by`
    unabsorbed: Bools | None = None  # cells that are known to be at no absorbing level, whether or not they were seen
    followed: Floats | None = None  # as in the Dataset
    risks: Risks | None = None  # if there are events whose hazards bear on the imputations
    absorption: Risks | None = None  # what an absorbing level's hazard depends on, if some subjects' fates are unknown

    @property
    def to_impute(self) -> Bools:
        return np.asarray(np.isnan(self.values) & ~self.skip)

    @property
    def has_empty_cells(self) -> Bools:
        """Which variables have an empty cell, whether or not it is to be imputed, and are not unscheduled."""
        return np.asarray(np.isnan(self.values).any(0) & ~self.is_unscheduled)

    @property
    def is_unscheduled(self) -> Bools:
        """Which variables nobody was to have, as when one outcome of several is measured at only some visits."""
        return np.asarray(self.skip.all(0))

    @property
    def series(self) -> list[Series]:
        return series_of(self.variables)

    def columns(self, completed: Floats) -> dict[str, Floats]:
        """Regroup a completed wide table by the user's columns."""
        return {name: completed[:, places] for name, places in places_by_column(self.variables).items()}

    def imputed_deaths(self, completed: Floats) -> Bools:
        """Return the visits, (subjects, visits), that a completed table leaves empty though they were to be imputed."""
        is_emptied = np.isnan(completed) & ~self.skip
        return np.asarray(np.any([is_emptied[:, series.places] for series in self.series if series.is_outcome], axis=0))

    def complete(self, dataset: Dataset, completed: Floats, overrides: Sequence[Override] = ()) -> Dataset:
        """Return the data set with the values of one completed wide table."""
        filled = dataset.with_values(self.columns(completed)).settled(overrides)
        return filled.with_deaths(self.imputed_deaths(completed)) if self.risks else filled


def level_counts(variables: tuple[Variable, ...], values: Floats) -> Floats:
    """Return the observed count of each level, (variables, most levels); zeros if continuous."""
    most_levels = max(2, *(variable.n_levels for variable in variables))
    counts = np.zeros((len(variables), most_levels))
    for j, variable in enumerate(variables):
        if variable.n_levels:
            seen = values[~np.isnan(values[:, j]), j]
            counts[j] = np.bincount(seen.astype(int), minlength=most_levels)
    return counts
