"""What predicts a missed visit, for the report. Among the subjects who were seen at the visit before,

    logit P(visit t is missed) = a_t + b' complete covariates + c' the outcome at visit t - 1,

with robust errors. With no time axis, the response is having any variable missing.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled, pool_fits
from gaussmi.analysis.regression.derived import fit_regressions
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.numerics.rows import distinct_rows, independent_columns

MOST_LEVELS = 20  # of a nominal column, that a table can show
MOST_INTERCEPTS = 12  # neighbouring visits of a long series share one
MODELLED_SUBJECTS = 50_000  # evenly spread; more would add time and nothing that a reader could see

Measure = tuple[str, Floats]  # a label, and values of (subjects, visits)


def as_measures(dataset: Dataset, column: Column) -> Iterator[Measure]:
    """Yield a column as numbers, or as an indicator of each level after its first."""
    values = np.broadcast_to(column.values, (dataset.n_subjects, dataset.n_visits))
    if column.kind == "continuous" or (column.is_numeric and column.kind == "ordinal"):
        yield column.name, column.numeric(values)
    elif column.kind == "ordinal":
        yield f"{column.name} (levels counted from 0)", values
    else:
        for level, label in enumerate(column.levels[1:MOST_LEVELS], 1):
            yield f"{column.name} = {label}", np.where(np.isnan(values), np.nan, values == level)


def _missed_after_seen(dataset: Dataset, rows: Ints) -> Floats:
    """Return, for each visit but the first, 1 if it was missed, 0 if attended, and NaN for those not at risk."""
    is_seen = np.any([~np.isnan(outcome.values[rows]) for outcome in dataset.repeated_outcomes], axis=0)
    is_missed = np.all([outcome.to_impute[rows] for outcome in dataset.repeated_outcomes], axis=0)
    at_risk = is_seen[:, :-1] & (is_seen | is_missed)[:, 1:]
    return np.where(at_risk, is_missed[:, 1:], np.nan)


def _intercepts(is_modelled: Bools, shape: tuple[int, ...]) -> Iterator[Measure]:
    visits = np.flatnonzero(is_modelled)
    for span in np.array_split(visits, min(len(visits), MOST_INTERCEPTS)):
        yield "", np.broadcast_to(1.0 * np.isin(np.arange(len(is_modelled)), span), shape)


def _logistic_regression(response: Floats, measures: Sequence[Measure]) -> Pooled:
    terms = np.stack([values for _, values in measures], axis=2)
    kept = independent_columns(terms[~np.isnan(response)])
    example, profile = distinct_rows(terms[..., kept].reshape(len(response), -1))
    design = Design(
        response="missing",
        levels=("no", "yes"),
        time=None,
        visits=("",) * response.shape[1],
        columns=(),
        terms=tuple(measures[k][0] for k in kept),
        blocks=(),
        profile=profile,
        fixed=terms[example][..., kept],
    )
    return pool_fits(fit_regressions(Analysis("missingness", association="independence"), design, response[None]))


def predictors_of_missingness(dataset: Dataset, covariates: Sequence[Column], completes: Bools) -> Pooled | None:
    """Return the fit, or None if nothing is missing or nothing could predict it."""
    rows = np.linspace(0, dataset.n_subjects - 1, min(dataset.n_subjects, MODELLED_SUBJECTS)).astype(int)
    complete = [column for column in (*covariates, *dataset.outcomes) if not np.isnan(column.values).any()]
    measures = [(label, values[rows]) for column in complete for label, values in as_measures(dataset, column)]
    if dataset.time:
        response = _missed_after_seen(dataset, rows)
        measures = [(label, values[:, 1:]) for label, values in measures]
        for outcome in dataset.repeated_outcomes:
            for label, values in as_measures(dataset, outcome):
                measures.append((f"previous {label}", np.nan_to_num(values[rows, :-1])))
    else:
        response = 1.0 * ~completes[rows, None]
    has_both_fates = np.fmax.reduce(response, initial=0) > np.fmin.reduce(response, initial=1)  # at each visit
    if not has_both_fates.any() or not measures:
        return None
    response[:, ~has_both_fates] = np.nan
    return _logistic_regression(response, [*_intercepts(has_both_fates, response.shape), *measures])
