"""The missingness stage: patterns, completers against the rest, and what predicts a missed visit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.panel import Panel, Variable
from gaussmi.imputation.moments import column_means, pairwise_correlation
from gaussmi.numerics.rows import distinct_rows
from gaussmi.stages.describe import counts_by_arm
from gaussmi.stages.histograms import Bins, bins_of
from gaussmi.stages.missed_visits import as_measures, predictors_of_missingness
from gaussmi.stages.subject_flow import ENDED, MISSING, NOT_APPLICABLE, OBSERVED, fates_of

MOST_ARMS = 6  # that a plot can tell apart
MOST_PATTERNS = 15  # that a table can show


@dataclass(frozen=True)
class Arms:
    """The groups that the report's plots are drawn for."""

    labels: tuple[str, ...]
    arm: Ints
    name: str = ""  # of their column
    is_compared: bool = False  # whether the study treats them as its arms


@dataclass(frozen=True)
class Comparison:
    """A mean or share among completers and among the rest, with their standardized difference."""

    label: str
    completers: float
    others: float
    standardized: float


@dataclass(frozen=True)
class Missingness:
    n_subjects: int
    n_completers: int
    n_missing: int  # outcome cells
    variables: tuple[Variable, ...]
    levels: tuple[tuple[str, ...], ...]  # of each variable
    visits: tuple[str, ...]
    groups: tuple[str, ...]
    arms: tuple[str, ...]
    patterns: Ints  # the commonest, (patterns, variables), of the fates in subject_flow
    pattern_counts: Ints
    missing_counts: Ints  # (variables,)
    observed_counts: Floats  # (arms, variables, levels)
    means: Floats
    correlation: Floats
    comparisons: tuple[Comparison, ...]
    predictors: Pooled | None
    n_others: int = 0  # who are not completers, leaving out those who were seen at every visit until they died
    bins: tuple[Bins, ...] = ()  # of the imputed numbers
    observed_histograms: tuple[Floats, ...] = ()  # (arms, bins) for each of those


def arms_of(dataset: Dataset, by: str | None) -> Arms:
    """Return the groups of `by`, if they are few and known for everyone; or else all the subjects as one."""
    for column in (column for column in dataset.covariates if column.name == by):
        is_known_for_each = column.values.shape == (dataset.n_subjects, 1) and not np.isnan(column.values).any()
        if is_known_for_each and 1 < len(column.levels) <= MOST_ARMS:
            labels = tuple(f"{column.name} = {level}" for level in column.levels)
            return Arms(labels, column.values[:, 0].astype(int), column.name, is_compared=True)
    return Arms(("All subjects",), np.zeros(dataset.n_subjects, dtype=int))


def _comparisons(dataset: Dataset, columns: Sequence[Column], completes: Bools, others: Bools) -> Iterator[Comparison]:
    """Compare first values. The standardized difference is (mean2 - mean1) / sqrt((variance1 + variance2) / 2)."""
    for column in columns:
        suffix = ", first visit" if column.values.shape[1] > 1 else ""
        for label, values in as_measures(dataset, column):
            first = values[:, 0]
            of_completers = first[completes & ~np.isnan(first)]
            of_others = first[others & ~np.isnan(first)]
            if len(of_completers) and len(of_others):
                sd = np.sqrt((of_completers.var() + of_others.var()) / 2)
                standardized = (of_others.mean() - of_completers.mean()) / sd if sd else 0.0
                yield Comparison(label + suffix, of_completers.mean(), of_others.mean(), standardized)


def missingness(dataset: Dataset, panel: Panel, arms: Arms) -> Missingness:
    """Describe the observed data and what is missing from them."""
    outcome_fates = fates_of(dataset)
    fates = np.where(np.isnan(panel.values), MISSING, OBSERVED).astype(np.int8)
    fates[:, [variable.is_outcome for variable in panel.variables]] = outcome_fates
    example, pattern = distinct_rows(fates.astype(float))
    pattern_counts = np.bincount(pattern)
    commonest = np.argsort(-pattern_counts, kind="stable")[:MOST_PATTERNS]

    completes = np.asarray(np.isin(outcome_fates, (OBSERVED, NOT_APPLICABLE)).all(1))
    seen_until_death = (outcome_fates == ENDED).any(1) & (outcome_fates != MISSING).all(1)
    others = ~completes & ~seen_until_death
    covariates = [column for column in dataset.covariates if len(column.values) > 1]  # not those of the visit alone
    all_bins = bins_of(panel)
    return Missingness(
        n_subjects=dataset.n_subjects,
        n_completers=int(completes.sum()),
        n_missing=int((outcome_fates == MISSING).sum()),
        variables=panel.variables,
        levels=tuple(dataset[variable.column].levels for variable in panel.variables),
        visits=dataset.time.levels if dataset.time else (),
        groups=tuple(group.label for group in panel.groups),
        arms=arms.labels,
        patterns=fates[example[commonest]],
        pattern_counts=pattern_counts[commonest],
        missing_counts=(fates == MISSING).sum(0),
        observed_counts=counts_by_arm(panel, panel.values, arms.arm),
        means=column_means(panel.values),
        correlation=pairwise_correlation(panel.values)[0],
        comparisons=tuple(_comparisons(dataset, [*covariates, *dataset.outcomes], completes, others)),
        predictors=predictors_of_missingness(dataset, covariates, completes),
        n_others=int(others.sum()),
        bins=all_bins,
        observed_histograms=tuple(bins.counts(panel.values, arms.arm) for bins in all_bins),
    )
