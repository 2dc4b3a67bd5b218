"""The missingness stage: patterns, completers against the rest, and what predicts a missed visit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled, pool_fits
from gaussmi.analysis.regression.derived import fit_regressions
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.panel import Panel, Variable
from gaussmi.imputation.moments import pairwise_correlation
from gaussmi.numerics.rows import distinct_rows, independent_columns
from gaussmi.stages.describe import counts_by_arm
from gaussmi.stages.subject_flow import ENDED, MISSING, NOT_APPLICABLE, OBSERVED, fates_of

MOST_ARMS = 6
MOST_PATTERNS = 15
MOST_INTERCEPTS = 12  # neighbouring visits of a long series share one
MODELLED_SUBJECTS = 50_000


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


def arms_of(dataset: Dataset, by: str | None) -> Arms:
    """Return the groups of `by`, or else those of the first covariate that makes a few."""
    for column in sorted(dataset.covariates, key=lambda column: (column.name != by, column.kind != "binary")):
        is_group = column.values.shape == (dataset.n_subjects, 1) and not np.isnan(column.values).any()
        if is_group and 1 < len(column.levels) <= MOST_ARMS and (column.name == by or column.kind != "ordinal"):
            return Arms(
                tuple(f"{column.name} = {level}" for level in column.levels),
                column.values[:, 0].astype(int),
                column.name,
                column.name == by,
            )
    return Arms(("All subjects",), np.zeros(dataset.n_subjects, dtype=int))


def _measures(dataset: Dataset, column: Column) -> Iterator[tuple[str, Floats]]:
    """Yield a column as numbers, or as an indicator of each level after its first; all (subjects, visits)."""
    values = np.broadcast_to(column.values, (dataset.n_subjects, dataset.n_visits))
    if column.kind == "continuous" or (column.is_numeric and column.kind == "ordinal"):
        yield column.name, column.numeric(values)
    elif column.kind == "ordinal":
        yield f"{column.name} (levels counted from 0)", values
    else:
        for level, label in list(enumerate(column.levels))[1:20]:
            yield f"{column.name} = {label}", np.where(np.isnan(values), np.nan, values == level)


def _comparisons(dataset: Dataset, columns: Sequence[Column], completes: Bools, others: Bools) -> Iterator[Comparison]:
    for column in columns:
        suffix = ", first visit" if column.values.shape[1] > 1 else ""
        for label, values in _measures(dataset, column):
            first = values[:, 0]
            a, b = (first[members & ~np.isnan(first)] for members in (completes, others))
            if len(a) and len(b):
                spread = np.sqrt((a.var() + b.var()) / 2)
                yield Comparison(label + suffix, a.mean(), b.mean(), (b.mean() - a.mean()) / spread if spread else 0.0)


def _predictors_of_missingness(dataset: Dataset, covariates: Sequence[Column], completes: Bools) -> Pooled | None:
    """Regress missing a visit, among those seen at the last, on the covariates and that last outcome.

    With no time axis, the response is having any variable missing.
    """
    rows = np.linspace(0, dataset.n_subjects - 1, min(dataset.n_subjects, MODELLED_SUBJECTS)).astype(int)
    complete = [column for column in (*covariates, *dataset.outcomes) if not np.isnan(column.values).any()]
    measures = [(label, values[rows]) for column in complete for label, values in _measures(dataset, column)]
    response = 1.0 * ~completes[rows, None]
    if dataset.time:
        outcome = dataset.outcomes[0]
        at_risk = ~np.isnan(outcome.values[rows, :-1]) & (outcome.to_impute | ~np.isnan(outcome.values))[rows, 1:]
        response = np.where(at_risk, outcome.to_impute[rows, 1:], np.nan)
        measures = [(label, values[:, 1:]) for label, values in measures]
        measures += [
            (f"previous {label}", np.nan_to_num(values[rows, :-1])) for label, values in _measures(dataset, outcome)
        ]
    varies = np.fmax.reduce(response, initial=0) > np.fmin.reduce(response, initial=1)
    if not varies.any() or not measures:
        return None
    response[:, ~varies] = np.nan
    spans = np.array_split(np.flatnonzero(varies), min(varies.sum(), MOST_INTERCEPTS))
    intercepts = [("", np.broadcast_to(1.0 * np.isin(np.arange(len(varies)), span), response.shape)) for span in spans]
    labels, columns = zip(*intercepts, *measures, strict=True)
    fixed = np.stack(columns, axis=2)
    kept = independent_columns(fixed[~np.isnan(response)])
    example, profile = distinct_rows(fixed[..., kept].reshape(len(rows), -1))
    terms, visits = tuple(labels[k] for k in kept), ("",) * response.shape[1]
    design = Design("missing", ("no", "yes"), None, visits, (), terms, (), profile, fixed[example][..., kept])
    return pool_fits(fit_regressions(Analysis("missingness", association="independence"), design, response[None]))


def missingness(dataset: Dataset, panel: Panel, arms: Arms) -> Missingness:
    """Describe the observed data and what is missing from them."""
    fates, own = np.isnan(panel.values).astype(np.int8), fates_of(dataset)
    fates[:, [variable.is_outcome for variable in panel.variables]] = own
    missing, in_outcomes = fates == MISSING, own == MISSING
    completes = np.asarray(np.isin(own, (OBSERVED, NOT_APPLICABLE)).all(1))
    others = ~completes & ((own != ENDED).all(1) | in_outcomes.any(1))
    example, index = distinct_rows(fates.astype(float))
    counts = np.bincount(index)
    commonest = np.argsort(-counts, kind="stable")[:MOST_PATTERNS]
    covariates = [column for column in dataset.covariates if len(column.values) > 1]
    return Missingness(
        n_subjects=dataset.n_subjects,
        n_completers=int(completes.sum()),
        n_missing=int(in_outcomes.sum()),
        variables=panel.variables,
        levels=tuple(dataset[variable.column].levels for variable in panel.variables),
        visits=dataset.time.levels if dataset.time else (),
        groups=tuple(group.label for group in panel.groups),
        arms=arms.labels,
        patterns=fates[example[commonest]],
        pattern_counts=counts[commonest],
        missing_counts=missing.sum(0),
        observed_counts=counts_by_arm(panel, panel.values, arms.arm),
        means=np.nanmean(panel.values, axis=0),
        correlation=pairwise_correlation(panel.values)[0],
        comparisons=tuple(_comparisons(dataset, [*covariates, *dataset.outcomes], completes, others)),
        predictors=_predictors_of_missingness(dataset, covariates, completes),
        n_others=int(others.sum()),
    )
