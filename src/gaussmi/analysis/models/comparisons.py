"""What the models share that compare groups within strata, visit by visit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.model_fit import Fit, TermKind
from gaussmi.numerics.rows import distinct_rows

Estimate = tuple[str, TermKind, float, float]  # term, kind, value and variance


@dataclass(frozen=True)
class Visit:
    """The subjects who have a response at one visit."""

    group: Column
    when: str  # as a term has it
    values: Floats
    arm: Ints
    stratum: Ints

    def of(self, arm: int) -> str:
        return f"[{self.group.name}={self.group.levels[arm]}{self.when}]"

    def versus(self, arm: int) -> str:
        return f"[{self.group.name}={self.group.levels[arm]} vs {self.group.levels[0]}{self.when}]"


def compared_columns(dataset: Dataset, analysis: Analysis) -> tuple[Column, Column]:
    """Return the response and the group."""
    formula = parse(analysis.formula or "")
    return dataset[formula.response or ""], dataset[formula.columns[0]]


def strata_of(dataset: Dataset, analysis: Analysis) -> Ints:
    columns = [dataset[name].values for name in analysis.strata or ()]
    return distinct_rows(np.column_stack([np.zeros(dataset.n_subjects), *columns]))[1]


def visits_of(dataset: Dataset, analysis: Analysis) -> Iterator[Visit]:
    (response, group), stratum, time = compared_columns(dataset, analysis), strata_of(dataset, analysis), dataset.time
    for k, values in enumerate(np.broadcast_to(response.values, (dataset.n_subjects, dataset.n_visits)).T):
        seen, when = ~np.isnan(values), f",{time.name}={time.levels[k]}" if time else ""
        yield Visit(group, when, values[seen], group.values[seen, 0].astype(int), stratum[seen])


def as_fit(estimates: Sequence[Estimate], tests: Mapping[str, tuple[float, int]]) -> Fit:
    """Return large-sample estimates. A ratio of zero or infinity is one that the data put no bound on."""
    terms, kinds, values, variances = zip(*estimates, strict=True)
    unbounded = np.isinf(values) | ((np.array(values) == 0) & (np.array(kinds) == "ratio"))
    blank, separated = unbounded | np.isnan(values), tuple(np.array(terms)[unbounded].tolist())
    numbers, covariance = np.where(blank, np.nan, values), np.diag(np.where(blank, np.nan, variances))
    return Fit(terms, kinds, numbers, covariance, np.inf, separated=separated, exact_df=True, chi_squares=tests)
