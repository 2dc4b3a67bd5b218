"""Proportions and correlations, with distribution-free variances from their influence functions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.model_fit import Fit, TermKind
from gaussmi.core.sampling import Sampling


@dataclass(frozen=True)
class Series:
    """One variable, or the outcome at one visit."""

    label: str
    column: Column
    values: Floats


Statistic = tuple[str, TermKind, float, Floats]  # inner label, kind, estimate, each subject's part in its error


def _mean(label: str, kind: TermKind, values: Floats, weights: Floats) -> Statistic:
    weights = weights * ~np.isnan(values)
    if not weights.any():
        return label, kind, np.nan, weights * np.nan
    values = np.nan_to_num(values)
    mean = float((weights * values).sum() / weights.sum())
    return label, kind, mean, weights * (values - mean) / weights.sum()


def _proportions(series: list[Series], weights: Floats) -> Iterator[Statistic]:
    for one in series:
        if one.column.kind in ("binary", "continuous"):
            yield _mean(one.label, "proportion" if one.column.kind == "binary" else "mean", one.values, weights)
            continue
        for level, label in enumerate(one.column.levels):
            indicator = np.where(np.isnan(one.values), np.nan, one.values == level)
            yield _mean(f"{one.label}={label}", "proportion", indicator, weights)


def _correlations(series: list[Series], weights: Floats) -> Iterator[Statistic]:
    for first, second in combinations(series, 2):
        label, pair = f"{first.label},{second.label}", np.array([first.values, second.values])
        seen = ~np.isnan(pair).any(0) & (weights > 0)
        if seen.sum() < 3 or np.ptp(pair[:, seen], axis=1).min() == 0:
            yield label, "correlation", np.nan, weights * np.nan
            continue
        shares, pair = weights * seen / weights[seen].sum(), np.nan_to_num(pair)
        pair -= (pair @ shares)[:, None]
        x, y = pair / np.sqrt(pair**2 @ shares)[:, None]
        r = float(np.clip(x * y @ shares, -1, 1))
        yield label, "correlation", r, shares * (x * y - r * (x * x + y * y) / 2)


def _variance(parts: Floats, sampling: Sampling | None) -> float:
    return float(((sampling.deviations(sampling.totals(parts[:, None])) if sampling else parts) ** 2).sum())


def _describe(
    dataset: Dataset, analysis: Analysis, statistics: Callable[[list[Series], Floats], Iterator[Statistic]]
) -> Fit:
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
    rows, design = [], dataset.sampling
    for suffix, members in groups:
        sampling = design.take(np.flatnonzero(members)) if design else None
        own, weights = [Series(s.label, s.column, s.values[members]) for s in series], np.ones(members.sum())
        df = max(members.sum() - 1.0, 1)
        if sampling:
            weights, df = sampling.weight, sampling.df if sampling.is_survey else max(len(set(sampling.unit)) - 1.0, 1)
        for label, kind, estimate, parts in statistics(own, weights):
            rows.append((f"{kind}[{label}{suffix}]", kind, estimate, _variance(parts, sampling), df))
    terms, kinds, estimates, variances, dfs = zip(*rows, strict=True)
    covariance = np.diag(variances)
    return Fit(terms, kinds, np.array(estimates), covariance, min(dfs), term_df=np.array(dfs), exact_df=bool(design))


def proportions(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate the share at the upper level if binary, at each level if not, and the mean if continuous."""
    return _describe(dataset, analysis, _proportions)


def correlations(dataset: Dataset, analysis: Analysis) -> Fit:
    """Estimate Pearson correlations (phi, if binary) from pairwise complete cells; levels count 0, 1, 2, ..."""
    return _describe(dataset, analysis, _correlations)
