"""The user's data on a subject x visit grid, in plain arrays."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints, Texts
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.events import Event
from gaussmi.core.expression import Expression, inputs_of, value_of
from gaussmi.core.sampling import Sampling

POINT_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
Kind = Literal["binary", "ordinal", "nominal", "continuous"]
Role = Literal["time", "outcome", "covariate", "carried", "derived"]


@dataclass(frozen=True)
class Column:
    """One of the user's columns.

    `values` is (subjects, visits), or has length 1 on an axis along which it does not vary. It holds
    positions in `levels`, or the numbers themselves if continuous, and NaN where missing.
    """

    name: str
    role: Role
    kind: Kind
    values: Floats
    levels: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()  # what each level is worth, if the levels are numbers
    skip: Bools | None = None  # missing cells that must stay missing
    absorbing: tuple[int, ...] = ()  # levels that hold at every later visit
    label: str = ""  # the file's own words for it
    recipe: Expression | None = None  # of a derived column; its inputs are the stored values of earlier ones
    bounds: tuple[float, ...] = ()  # the least and greatest value that may be imputed
    ended: Ints | None = None  # each subject's first visit after a terminal code, or the number of visits

    @property
    def is_numeric(self) -> bool:
        """Whether a formula can do arithmetic with this column."""
        return self.kind == "continuous" or bool(self.numbers)

    @property
    def to_impute(self) -> Bools:
        """The cells that every completed data set must fill."""
        missing = np.isnan(self.values)
        return np.asarray(missing if self.skip is None else missing & ~self.skip)

    def numeric(self, values: Floats) -> Floats:
        """Translate stored values to the user's numbers; text levels stay positions."""
        if not self.numbers:
            return values
        table = np.array([*self.numbers, np.nan])
        return np.take(table, np.where(np.isnan(values), -1, values).astype(int))

    def level(self, label: str, key: str) -> int:
        """Return the position of the level that the study key `key` names."""
        if label in self.levels:
            return self.levels.index(label)
        for position, level in enumerate(self.levels):
            if same_label(level, label):
                return position
        raise InputError(f"{key}: '{self.name}' has no value '{label}'. {suggestion(label, self.levels)}")


@dataclass(frozen=True)
class Override:
    """Cells whose value a rule decides, whatever was seen or imputed."""

    column: str
    cells: Bools  # (subjects, visits)
    value: float
    event: str = ""  # the composite event whose rule it is


@dataclass(frozen=True)
class Intercurrent:
    """One kind of intercurrent event, in the cells that it decides."""

    name: str
    strategy: str
    affected: Bools  # (subjects, visits)


@dataclass(frozen=True)
class Dataset:
    """Subjects are sorted by their data, so that neither row order nor ids can affect a result."""

    id_name: str | None
    ids: Texts
    id_order: Ints  # the subjects in the order of their ids, for output
    time: Column | None
    columns: tuple[Column, ...]
    events: tuple[Event, ...] = ()
    intercurrent: tuple[Intercurrent, ...] = ()
    overrides: tuple[Override, ...] = ()
    sampling: Sampling | None = None
    excluded: Mapping[str, int] = field(default_factory=dict)  # the file's subjects who were left out, by the cause
    schedule: tuple[float, ...] = ()  # when each visit is due, if that is known
    # For each subject, the number of visits at which deaths and events are known, if the study says; and the number at
    # which they are known to be at no absorbing level. See intake/follow_up.py.
    followed: Floats | None = None
    alive_for: Ints | None = None

    @property
    def n_subjects(self) -> int:
        return len(self.ids)

    @property
    def n_visits(self) -> int:
        return len(self.time.levels) if self.time else 1

    @property
    def outcomes(self) -> tuple[Column, ...]:
        """The repeated outcome, or the variables of a study with no time axis."""
        return tuple(column for column in self.columns if column.role == "outcome")

    @property
    def repeated_outcomes(self) -> tuple[Column, ...]:
        """The outcomes that are measured at each visit. A study with no time axis has none."""
        return self.outcomes if self.time else ()

    @property
    def covariates(self) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if column.role == "covariate")

    @property
    def cluster_columns(self) -> frozenset[str]:
        """The columns that were read with missing values, and have one value for each cluster."""
        return frozenset(self.sampling.cluster_columns if self.sampling else ())

    @property
    def has_unknown_events(self) -> bool:
        """Whether anyone's follow-up for deaths and events ends before the last visit."""
        return self.followed is not None and bool((self.followed < self.n_visits).any())

    @property
    def first_terminal(self) -> Ints:
        """Each subject's first visit after a death that ends the record, or the number of visits."""
        ends = [outcome.ended for outcome in self.outcomes if outcome.ended is not None]
        return np.asarray(np.min([np.full(self.n_subjects, self.n_visits), *ends], axis=0))

    @property
    def has_unknown_deaths(self) -> bool:
        """Whether some such deaths are known, and others may not be."""
        return self.has_unknown_events and bool((self.first_terminal < self.n_visits).any())

    @property
    def named(self) -> dict[str, Column]:
        """Every column by name, time first."""
        return {column.name: column for column in (self.time, *self.columns) if column}

    def __getitem__(self, name: str) -> Column:
        return self.named[name]

    def grouping(self, name: str, key: str) -> Column:
        """Return the column `name`, having checked that it puts every subject in one group."""
        column = self[name]
        if column.kind == "continuous" or column.values.shape != (self.n_subjects, 1):
            raise InputError(
                f"{key}: '{name}' cannot form groups. It needs a few distinct values, one for each subject; "
                f"if its numbers are category codes, set data.types: {{{name}: nominal}}."
            )
        if np.isnan(column.values).any():
            example = self.ids[np.isnan(column.values[:, 0])][0]
            raise InputError(
                f"{key}: '{name}' is missing for subject {example}, and groups must be known for everyone. "
                "Fill it in, or leave such subjects out with data.where."
            )
        return column

    def with_values(self, values: Mapping[str, Floats]) -> "Dataset":
        """Return a copy in which the named columns hold other values."""
        columns = (replace(c, values=values[c.name]) if c.name in values else c for c in self.columns)
        return replace(self, columns=tuple(columns))

    def sources(self, name: str) -> Iterator[str]:
        """Yield the columns that one is derived from, or itself."""
        if recipe := self[name].recipe:
            yield from (source for used in inputs_of(recipe) for source in self.sources(used))
        else:
            yield name

    def settled(self, further: Sequence[Override] = ()) -> "Dataset":
        """Return a copy with every derived column worked out, and the overrides applied; the data's own prevail."""
        overrides = (*further, *self.overrides)
        if not overrides and not any(column.recipe for column in self.columns):
            return self
        found = {name: column.values for name, column in self.named.items()}
        for column in self.columns:
            if column.recipe:
                values = value_of(column.recipe, found.__getitem__)
                found[column.name] = np.where(np.isfinite(values), values, np.nan)
            for one in (one for one in overrides if one.column == column.name):
                found[column.name] = np.where(one.cells, one.value, found[column.name])
        return self.with_values(found)

    def with_composites(self, first_visits: Mapping[str, Ints]) -> "Dataset":
        """Return a copy, yet to be settled, whose composite events set their values from these visits on."""
        visits = np.arange(self.n_visits)
        overrides = (
            replace(one, cells=visits >= first_visits[one.event][:, None]) if one.event in first_visits else one
            for one in self.overrides
        )
        return replace(self, overrides=tuple(overrides))

    def with_deaths(self, is_dead: Bools) -> "Dataset":
        """Return a copy in which whatever is empty in these cells, (subjects, visits), is meant to be."""

        def marked(column: Column) -> Column:
            if column.role not in ("outcome", "derived") or column.values.shape != is_dead.shape:
                return column
            return replace(column, skip=np.isnan(column.values) & (is_dead | ~column.to_impute))

        return replace(self, columns=tuple(map(marked, self.columns)))

    def part(self, subjects: Ints | None, visits: Sequence[int] | None) -> "Dataset":
        """Return some subjects at some visits, to analyse. None stands for all."""
        if subjects is None and visits is None:
            return self
        rows, kept = (slice(None) if chosen is None else np.asarray(chosen) for chosen in (subjects, visits))

        def cut(array: Floats) -> Floats:
            return array[rows if len(array) > 1 else slice(None)][:, kept if array.shape[1] > 1 else slice(None)]

        columns = tuple(
            replace(c, values=cut(c.values), skip=None if c.skip is None else cut(c.skip), ended=None)
            for c in self.columns
        )
        time, ids = self.time, self.ids[rows]
        if time and visits is not None:
            levels, numbers = (
                tuple(np.array(own)[kept].tolist()) if own else () for own in (time.levels, time.numbers)
            )
            time = replace(time, values=time.values[:, : len(levels)], levels=levels, numbers=numbers)
        sampling = self.sampling.take(subjects) if self.sampling and subjects is not None else self.sampling
        return Dataset(self.id_name, ids, np.arange(len(ids)), time, columns, sampling=sampling)


def number_text(number: float) -> str:
    """Return the shortest text that reads back as `number`, with no '.0'."""
    return str(int(number)) if float(number).is_integer() and abs(number) < 1e16 else repr(float(number))


def label_key(label: str) -> str:
    """Return what labels are compared by: case, spacing and the spelling of a number do not count."""
    return number_text(float(label)) if POINT_NUMBER.fullmatch(label) else " ".join(label.split()).casefold()


def label_gist(label: str) -> str:
    """Return a label without what a slip of typing would add: case, spacing, width and a closing mark."""
    return label_key(unicodedata.normalize("NFKC", label).strip(" .,;:'\"`")).replace(" ", "")


def same_label(a: str, b: str) -> bool:
    """Return whether two labels name one value."""
    return label_key(a) == label_key(b)
