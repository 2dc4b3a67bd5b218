"""A scenario of a design file as a source of data sets."""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset, Kind, Role
from gaussmi.core.errors import InputError, suggestion
from gaussmi.intake.visits import time_column
from gaussmi.simulation import generators, mechanisms
from gaussmi.simulation.design_file import Missingness, Population, ScenarioEntry
from gaussmi.simulation.mechanisms import Mechanism
from gaussmi.study.documents import Document, validate
from gaussmi.study.schema import Study

POPULATION = 2_000_000
MOST_VISITS = 12


def anonymous(time: Column | None, columns: list[Column]) -> Dataset:
    """Return simulated columns as a data set; its subjects need no ids."""
    n = max(len(column.values) for column in columns)
    return Dataset(None, np.zeros(n, dtype="U1"), np.arange(n), time, tuple(columns))


def _coded(name: str, role: Role, values: Floats, n_levels: int, first: int = 0) -> Column:
    numbers = tuple(float(first + level) for level in range(n_levels))
    kind: Kind = "continuous" if not n_levels else "binary" if n_levels == 2 else "ordinal"
    return Column(name, role, kind, values, tuple(f"{number:g}" for number in numbers), numbers)


@dataclass(frozen=True)
class Synthetic:
    arms: tuple[generators.Generator, ...]
    n_subjects: int
    labels: tuple[str, ...]  # of the visits or variables
    n_levels: tuple[int, ...]
    has_time: bool
    mechanisms: tuple[Mechanism, ...] = ()

    def _dataset(self, rows: Floats, arm: Ints, deleted: Bools) -> Dataset:
        columns = [_coded("deleted", "carried", np.asarray(deleted.any(1, keepdims=True), dtype=float), 2)]
        if len(self.arms) > 1:
            columns.append(_coded("arm", "covariate", 1.0 * arm[:, None], len(self.arms)))
        first = int(self.n_levels[0] > 2)
        if self.has_time:
            return anonymous(
                time_column("time", self.labels), [*columns, _coded("y", "outcome", rows, self.n_levels[0], first)]
            )
        for j, (name, n_levels) in enumerate(zip(self.labels, self.n_levels, strict=True)):
            columns.append(_coded(name, "outcome", rows[:, j, None], n_levels, first))
        return anonymous(None, columns)

    def _deleted(self, rows: Floats, arm: Ints, rng: np.random.Generator) -> Bools:
        return np.asarray(np.any([np.zeros(rows.shape), *(one(rows, arm, rng) for one in self.mechanisms)], axis=0))

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Dataset]:
        """Return one replicate before and after deletion."""
        arm = np.arange(self.n_subjects) * len(self.arms) // self.n_subjects
        rows = np.concatenate([source.sample(int((arm == k).sum()), rng) for k, source in enumerate(self.arms)])
        deleted = self._deleted(rows, arm, rng)
        return self._dataset(rows, arm, deleted), self._dataset(np.where(deleted, np.nan, rows), arm, deleted)

    def support(self) -> tuple[Floats, Ints, Floats]:
        """Return the population's rows, arms and probabilities."""
        rows, weights = zip(*(source.support() for source in self.arms), strict=True)
        arm = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
        return np.concatenate(rows), arm, np.concatenate(weights) / len(rows)

    def population(self, rng: np.random.Generator) -> Dataset:
        """Return complete data with every row in its exact proportion."""
        rows, arm, weights = self.support()
        counts = np.diff(np.round(np.cumsum(weights) * POPULATION), prepend=0).astype(int)
        rows, arm = np.repeat(rows, counts, axis=0), np.repeat(arm, counts)
        return self._dataset(rows, arm, self._deleted(rows, arm, rng))


def _arms(population: Population) -> tuple[list[generators.Generator], list[int]]:
    """Return each arm's generator, and each column's number of levels."""
    if population.generator == "logistic":
        return [generators.Logistic(np.array(population.coefficients), population.covariate == "uniform")], [2, 0]
    try:
        given = np.array(population.shares if population.generator == "ordinal" else population.means, dtype=float)
    except ValueError:
        raise InputError("every arm needs the same visits, and every visit the same levels.") from None
    shares = given if given.ndim == 3 else np.stack([1 - given, given], axis=2)
    width = shares.shape[1]
    if not 2 <= width <= MOST_VISITS or not np.allclose(shares.sum(2), 1):
        raise InputError(f"there must be 2 to {MOST_VISITS} visits, and each visit's shares must add up to 1.")
    matrix = np.array(population.correlation, dtype=object)
    if not matrix.ndim:
        lag = np.abs(np.arange(width)[:, None] - np.arange(width))
        matrix = matrix ** (lag if population.structure == "ar1" else np.sign(lag))
    if matrix.shape != (width, width) or (matrix != matrix.T).any() or (matrix.diagonal() != 1).any():
        raise InputError(
            f"`correlation` must be one number, or a symmetric {width} x {width} matrix with a unit diagonal."
        )
    matrix = matrix.astype(float)
    arms: list[generators.Generator] = []
    for own in shares:
        if population.generator == "park_park_shin":
            arms.append(generators.park_park_shin(own[:, 1], matrix))
        elif population.generator == "bahadur":
            arms.append(generators.bahadur(own[:, 1], matrix, clip=population.clip))
        else:
            arms.append(generators.thresholded(own, matrix))
    return arms, [shares.shape[2]] * width


def _mechanism(entry: Missingness, world: Synthetic) -> Mechanism:
    width = len(world.labels)
    if entry.kind == "cells":
        for label in (entry.column, *([] if entry.rate is not None else [entry.depends_on])):
            if label not in world.labels:
                raise InputError(f"cells need `column`, and `rate` or `depends_on`. {suggestion(label, world.labels)}")
        column, on = (
            world.labels.index(label) if label in world.labels else 0 for label in (entry.column, entry.depends_on)
        )
        return mechanisms.Cells(column, entry.rate, on, np.array(entry.coefficients or [0.0]))
    rows, arm, weights = world.support()
    if entry.kind == "patterns":
        if {len(pattern) for pattern in entry.shares} != {width} or isinstance(entry.slope, list):
            raise InputError(f"patterns need `shares` for patterns of {width} letters, and one `slope`.")
        absent = np.array([list(pattern) for pattern in entry.shares]) == "M"
        return mechanisms.patterns(absent, np.array(list(entry.shares.values())), entry.slope, rows, weights)
    try:
        slopes = np.broadcast_to(np.array(entry.slope, dtype=float), (len(world.arms), width - 1))
        rates = np.broadcast_to(entry.rates, width - 1)
    except ValueError:
        raise InputError(f"dropout needs {width - 1} `rates`, and one `slope` or as many as rates.") from None
    return mechanisms.dropout(entry.kind, rates, slopes.copy(), rows, arm, weights)


def build_synthetic(entry: ScenarioEntry) -> Synthetic:
    """Turn a scenario into generators and mechanisms; an infeasible one is an InputError."""
    population = entry.population
    arms, n_levels = _arms(population)
    variables = ["y", "x"] if population.generator == "logistic" else population.variables
    labels = tuple(variables or population.times or (str(j + 1) for j in range(len(n_levels))))
    if len(labels) != len(n_levels):
        raise InputError(f"`times` or `variables` must have {len(n_levels)} entries.")
    world = Synthetic(tuple(arms), population.n_subjects, labels, tuple(n_levels), not variables)
    return replace(world, mechanisms=tuple(_mechanism(one, world) for one in entry.missingness))


def study_of(entry: ScenarioEntry, world: Synthetic) -> Study:
    """Return the study that each of a scenario's replicates is analysed by."""
    shape = {"id": "id", "time": "time", "outcome": "y"} if world.has_time else {"variables": list(world.labels)}
    data = {**shape, "covariates": ["arm"] if len(world.arms) > 1 else [], "carry": ["deleted"]}
    study = validate(
        Study, Document({"data": data, **entry.model_dump(include={"imputation", "analyses"})}, "its study")
    )
    known = ("time", "y", *data["covariates"]) if world.has_time else (*world.labels, *data["covariates"])
    for name in (name for formula in study.formulas() for name in formula.columns if name not in known):
        raise InputError(f"the simulated data have no column '{name}'. {suggestion(name, known)}")
    return study
