"""Proportions, means and correlations, with distribution-free variances from their influence functions.

With w the shares of the weight, which sum to one over the subjects who have the values, and x and y standardized:

    mean        = sum(w y)      a subject's influence is w (y - mean)
    correlation = sum(w x y)    a subject's influence is w (x y - correlation (x^2 + y^2) / 2)

The variance is the sum of the squared influences, or under a sampling design that of their total (Binder 1983).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gaussmi.analysis.models.counts import NO_VARIANCE, counts_of_rates, independent_subjects
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.core.sampling import Sampling
from gaussmi.core.term import Described, TermKind, kinds_of, names_of, shared_term

FEWEST_PAIRS = 3  # two points always lie on a line


@dataclass(frozen=True)
class Measurement:
    """One variable, or a repeated one at one visit."""

    described: Described
    column: Column
    values: Floats  # (subjects,)


class Statistic(NamedTuple):
    kind: TermKind
    variables: tuple[Described, ...]
    estimate: float
    influence: Floats  # each subject's part in the estimate's error
    has_value: Bools | None = None  # for a proportion: the subjects whom it is taken over


Statistics = Callable[[list[Measurement], Floats], Iterator[Statistic]]


def _mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    """Return the weighted mean of the values that are not missing, and each subject's influence."""
    weights = weights * ~np.isnan(values)
    if not weights.any():
        return np.nan, np.full(len(weights), np.nan)
    values = np.nan_to_num(values)
    mean = float((weights * values).sum() / weights.sum())
    return mean, weights * (values - mean) / weights.sum()


def _correlation(first: Floats, second: Floats, weights: Floats) -> tuple[float, Floats]:
    """Return Pearson's correlation among the subjects who have both values, and each subject's influence."""
    pair = np.array([first, second])
    has_both = ~np.isnan(pair).any(axis=0) & (weights > 0)
    if has_both.sum() < FEWEST_PAIRS or np.ptp(pair[:, has_both], axis=1).min() == 0:
        return np.nan, np.full(len(weights), np.nan)
    shares = weights * has_both / weights[has_both].sum()
    pair = np.nan_to_num(pair)
    centred = pair - (pair @ shares)[:, None]
    x, y = centred / np.sqrt(centred**2 @ shares)[:, None]
    correlation = float(np.clip(x * y @ shares, -1, 1))
    return correlation, shares * (x * y - correlation * (x * x + y * y) / 2)


def _proportions(measurements: list[Measurement], weights: Floats) -> Iterator[Statistic]:
    for one in measurements:
        if one.column.kind == "continuous":
            yield Statistic("mean", (one.described,), *_mean(one.values, weights))
        elif one.column.kind == "binary":
            yield Statistic("proportion", (one.described,), *_mean(one.values, weights), ~np.isnan(one.values))
        else:
            for level, label in enumerate(one.column.levels):
                indicator = np.where(np.isnan(one.values), np.nan, one.values == level)
                at_level = Described(one.described.column, one.described.visit, label, one.described.is_alone)
                yield Statistic("proportion", (at_level,), *_mean(indicator, weights), ~np.isnan(one.values))


def _correlations(measurements: list[Measurement], weights: Floats) -> Iterator[Statistic]:
    for first, second in combinations(measurements, 2):
        variables = (first.described, second.described)
        yield Statistic("correlation", variables, *_correlation(first.values, second.values, weights))


def _variance(influence: Floats, sampling: Sampling | None) -> float:
    if sampling:
        influence = sampling.deviations(sampling.totals(influence[:, None]))
    return float((influence**2).sum())


def _counts(rate: float, variance: float, has_value: Bools, sampling: Sampling | None) -> Floats:
    """Return a proportion's counts. Under a design they are of its effective size (Korn and Graubard 1998)."""
    size = rate * (1 - rate) / variance if variance > NO_VARIANCE else independent_subjects(has_value, sampling)
    return counts_of_rates(np.array([size]), np.array([rate]))


def _degrees_of_freedom(n_subjects: int, sampling: Sampling | None) -> float:
    """Return a survey's units less its strata; or else one fewer than the clusters, or than the subjects."""
    if sampling and sampling.is_survey:
        return sampling.df
    n_independent = len(set(sampling.unit)) if sampling else n_subjects
    return max(n_independent - 1.0, 1)


def _measurements(dataset: Dataset, analysis: Analysis) -> Iterator[Measurement]:
    columns = [dataset[name] for name in analysis.variables] if analysis.variables else dataset.outcomes
    for column in columns:
        described = [Described(column.name)]
        if dataset.time and column.values.shape[1] > 1:
            described = [Described(column.name, visit, is_alone=len(columns) == 1) for visit in dataset.time.levels]
        wide = np.broadcast_to(column.values, (dataset.n_subjects, len(described)))
        for one, values in zip(described, wide.T, strict=True):
            yield Measurement(one, column, values)


def _subgroups(dataset: Dataset, analysis: Analysis) -> list[tuple[str | None, Bools]]:
    """Return each level of `by` with its subjects, or everyone."""
    if not analysis.by:
        return [(None, np.ones(dataset.n_subjects, dtype=bool))]
    by = dataset[analysis.by]
    return [(label, by.values[:, 0] == level) for level, label in enumerate(by.levels)]


def _describe(dataset: Dataset, analysis: Analysis, statistics: Statistics) -> Fit:
    measurements = list(_measurements(dataset, analysis))
    terms = []
    estimates = []
    variances = []
    term_df = []
    counts = {}
    for subgroup, members in _subgroups(dataset, analysis):
        n_members = int(members.sum())
        sampling = dataset.sampling.take(np.flatnonzero(members)) if dataset.sampling else None
        weights = sampling.weight if sampling else np.ones(n_members)
        df = _degrees_of_freedom(n_members, sampling)
        of_members = [replace(one, values=one.values[members]) for one in measurements]
        for kind, variables, estimate, influence, has_value in statistics(of_members, weights):
            terms.append(shared_term(kind, kind, variables=variables, by=analysis.by, subgroup=subgroup))
            estimates.append(estimate)
            variances.append(_variance(influence, sampling))
            term_df.append(df)
            is_scored = analysis.interval == "score" or variances[-1] < NO_VARIANCE
            if has_value is not None and is_scored and not np.isnan(estimate):
                counts[terms[-1].name] = _counts(estimate, variances[-1], has_value, sampling)
    return Fit(
        names_of(terms),
        kinds_of(terms),
        np.array(estimates),
        covariance=np.diag(variances),
        df=min(term_df),
        term_df=np.array(term_df),
        exact_df=bool(dataset.sampling),
        meanings=tuple(terms),
        counts=counts,
    )


def proportions(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate the share at the upper level if binary, at each level if not, and the mean if continuous."""
    return _describe(dataset, analysis, _proportions)


def correlations(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate Pearson correlations (phi, if binary) from pairwise complete cells; levels count 0, 1, 2, ..."""
    return _describe(dataset, analysis, _correlations)
