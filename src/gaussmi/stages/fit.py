"""The fit stage: one analysis on the observed cells, or on each of many completed data sets."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.models import MODELS
from gaussmi.analysis.models.derived import fit_regressions, with_penalized_terms
from gaussmi.analysis.models.weighted_rows import CHUNK
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.model_fit import Fit, failed_fit

AVAILABLE, COMPLETE = "available", "complete"


def _fit_together(analysis: Analysis, design: Design, responses: list[Floats]) -> list[Fit]:
    if not responses:
        return []
    fits = fit_regressions(analysis, design, np.array(responses))
    if not design.choices.penalized:
        return fits
    # The penalty needs working independence, whose model-based errors do not hold for repeated visits.
    errors = None if analysis.errors == "model" and len(design.visits) > 1 else analysis.errors
    penalized = fit_regressions(replace(analysis, penalty="firth", errors=errors), design, np.array(responses))
    return [with_penalized_terms(*pair, design.choices.penalized) for pair in zip(fits, penalized, strict=True)]


def fit_observed(analysis: Analysis, design: Design | None, dataset: Dataset) -> Fit:
    """Fit the available cases."""
    if design is None:
        fit: Fit = MODELS[analysis.model].load()(dataset, analysis)
        return fit
    return fit_regressions(analysis, design, dataset[design.response].values[None])[0]


def fit_unimputed(analysis: Analysis, design: Design | None, dataset: Dataset) -> dict[str, list[Fit]]:
    """Fit the available cases, and the subjects who have no missing outcome."""
    incomplete = np.column_stack([column.to_impute for column in dataset.outcomes]).any(1, keepdims=True)
    blanked = {column.name: np.where(incomplete, np.nan, column.values) for column in dataset.outcomes}
    cases = {AVAILABLE: dataset, COMPLETE: dataset.with_values(blanked)}
    return {name: [fit_observed(analysis, design, data)] for name, data in cases.items()}


def fit_completed(
    analysis: Analysis, design: Design | None, original: Dataset, completed: Iterable[Dataset]
) -> Iterator[Fit]:
    """Fit each completed data set, in batches that share a design and are small enough to hold."""
    if design is None:
        yield from (fit_observed(analysis, None, dataset) for dataset in completed)
        return
    current, source, pending = design, original, list[Floats]()
    most = max(1, CHUNK // (original.n_subjects * original.n_visits))
    for dataset in completed:
        pairs = ((dataset[name].values, source[name].values) for name in design.columns)
        is_same = all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)
        if not is_same or len(pending) == most:
            yield from _fit_together(analysis, current, pending)
            pending = []
        if not is_same:
            from gaussmi.analysis.formulas.design import build_design  # only imputed covariates need pandas here

            try:
                current, source = replace(build_design(analysis, original, dataset), choices=design.choices), dataset
            except InputError as error:
                like = fit_observed(analysis, design, original)
                why = f"with imputed covariates, {str(error).partition(' where ')[0]}; transform it in the data instead"
                yield failed_fit(like.terms, like.kinds, why)
                continue
        pending.append(dataset[design.response].values)
    yield from _fit_together(analysis, current, pending)
