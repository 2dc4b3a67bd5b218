"""Proportions and correlations, with distribution-free variances from their influence functions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.model_fit import Fit, TermKind


@dataclass(frozen=True)
class Series:
    """One variable, or the outcome at one visit."""

    label: str
    column: Column
    values: Floats


Statistic = tuple[str, TermKind, float, float]  # inner label, kind, estimate, variance


def _mean(label: str, kind: TermKind, values: Floats) -> Statistic:
    seen = values[~np.isnan(values)]
    return (label, kind, seen.mean(), seen.var() / len(seen)) if len(seen) else (label, kind, np.nan, np.nan)


def _proportions(series: list[Series]) -> Iterator[Statistic]:
    for one in series:
        if one.column.kind in ("binary", "continuous"):
            yield _mean(one.label, "proportion" if one.column.kind == "binary" else "mean", one.values)
            continue
        for level, label in enumerate(one.column.levels):
            indicator = np.where(np.isnan(one.values), np.nan, one.values == level)
            yield _mean(f"{one.label}={label}", "proportion", indicator)


def _correlations(series: list[Series]) -> Iterator[Statistic]:
    for first, second in combinations(series, 2):
        label, pair = f"{first.label},{second.label}", np.array([first.values, second.values])
        pair = np.compress(~np.isnan(pair).any(0), pair, axis=1)
        if pair.shape[1] < 3 or np.ptp(pair, axis=1).min() == 0:
            yield label, "correlation", np.nan, np.nan
            continue
        x, y = (pair - pair.mean(1, keepdims=True)) / pair.std(1, keepdims=True)
        r = float(np.clip((x * y).mean(), -1, 1))
        yield label, "correlation", r, float((x * y - r * (x * x + y * y) / 2).var() / len(x))


def _describe(dataset: Dataset, analysis: Analysis, statistics: Callable[[list[Series]], Iterator[Statistic]]) -> Fit:
    columns = [dataset[name] for name in analysis.variables] if analysis.variables else dataset.outcomes
    series = []
    for column in columns:
        labels = [column.name]
        if dataset.time and column.values.shape[1] > 1:
            labels = [visit if len(columns) == 1 else f"{column.name}@{visit}" for visit in dataset.time.levels]
        wide = np.broadcast_to(column.values, (dataset.n_subjects, len(labels)))
        series += [Series(label, column, values) for label, values in zip(labels, wide.T, strict=True)]
    groups = [("", np.ones(dataset.n_subjects, dtype=bool))]
    if analysis.by:
        by = dataset[analysis.by]
        groups = [(f"|{by.name}={label}", by.values[:, 0] == level) for level, label in enumerate(by.levels)]
    rows = [
        (f"{kind}[{label}{suffix}]", kind, estimate, variance, max(members.sum() - 1.0, 1))
        for suffix, members in groups
        for label, kind, estimate, variance in statistics(
            [Series(s.label, s.column, s.values[members]) for s in series]
        )
    ]
    terms, kinds, estimates, variances, df = zip(*rows, strict=True)
    return Fit(terms, kinds, np.array(estimates), np.diag(variances), float(min(df)), term_df=np.array(df))


def proportions(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate the share at the upper level if binary, at each level if not, and the mean if continuous."""
    return _describe(dataset, analysis, _proportions)


def correlations(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate Pearson correlations (phi, if binary) from pairwise complete cells; levels count 0, 1, 2, ..."""
    return _describe(dataset, analysis, _correlations)
