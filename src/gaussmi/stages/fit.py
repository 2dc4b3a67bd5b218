"""The fit stage: one analysis on the observed cells, or on each of many completed data sets."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from gaussmi.analysis.equations.weighted_rows import CHUNK
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.regression.derived import finish, fit_regressions, with_penalized_terms
from gaussmi.analysis.specification import Analysis, Design, Part, Parts
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError
from gaussmi.core.events import Event, warning
from gaussmi.core.model_fit import Fit, failed_fit
from gaussmi.stages.available_cases import available_cases, complete_cases
from gaussmi.stages.edge_rates import with_edge_counts
from gaussmi.stages.subgroups import data_of, joined_fit

# The fits that impute nothing, under the names that they have as methods.
AVAILABLE = "available"
COMPLETE = "complete"
WEIGHTED = "weighted"


def response_of(design: Design, dataset: Dataset) -> Floats:
    """Return the response, (subjects, visits): its levels, or for a linear model its numbers."""
    column = dataset[design.response]
    values = column.values if design.levels else column.numeric(column.values)
    return np.broadcast_to(values, (dataset.n_subjects, dataset.n_visits))


def _fit_once(analysis: Analysis, design: Design | None, dataset: Dataset) -> Fit:
    if design is None:
        fit: Fit = MODELS[analysis.model].load()(dataset, analysis)
        return fit
    return with_edge_counts(fit_regressions(analysis, design, response_of(design, dataset)[None])[0], design, dataset)


def fit_observed(analysis: Analysis, parts: Parts, dataset: Dataset) -> Fit:
    """Fit the available cases."""
    return joined_fit(parts, [_fit_once(analysis, part.design, data_of(part, dataset)) for part in parts])


def fit_weighted(analysis: Analysis, parts: Parts, dataset: Dataset) -> Fit:
    """Fit the available cases with weights, from one model of staying for all subjects and visits."""
    from gaussmi.analysis.models.staying import fit_staying  # the other fits are spared pandas
    from gaussmi.analysis.models.weighted import solve_weighted

    assert parts[0].design
    staying = fit_staying(analysis.weighted or "", dataset, parts[0].design.response)
    fits = []
    for part in parts:
        assert part.design
        subjects = slice(None) if part.subjects is None else part.subjects
        visits = slice(None) if part.visits is None else np.asarray(part.visits)
        response = response_of(part.design, data_of(part, dataset))
        weights = staying.weights[subjects][:, visits]
        solved = solve_weighted(analysis, part.design, response, weights, staying.scores[subjects])
        fits.append(with_edge_counts(finish(solved, part.design, analysis), part.design, data_of(part, dataset)))
    fit = joined_fit(parts, fits)
    return replace(fit, events=(*fit.events, *staying.events))


def fit_unimputed(analysis: Analysis, parts: Parts, dataset: Dataset) -> dict[str, list[Fit]]:
    """Fit the available cases, the subjects who have no missing outcome, and the weighted cases if asked."""
    available = available_cases(dataset)
    fits = {
        AVAILABLE: [fit_observed(analysis, parts, available)],
        COMPLETE: [fit_observed(analysis, parts, complete_cases(dataset))],
    }
    if analysis.weighted:
        fits[WEIGHTED] = [fit_weighted(analysis, parts, available)]
    return fits


def _undefined_events(design: Design, completed: Dataset) -> Iterator[Event]:
    """Warn of each derived column of the design that still has empty cells in a completed data set."""
    for name in (design.response, *design.columns):
        if completed[name].recipe and completed[name].to_impute.any():
            what = (
                f"'{name}' is not a finite number at some imputed values, and those cells were left out of the fit. "
                "Keep the values in range with data.bounds, or rewrite it."
            )
            yield warning("fit", "derived_undefined", what)


def _fit_together(analysis: Analysis, design: Design, alike: Sequence[Dataset]) -> list[Fit]:
    """Fit completed data sets that share a design and their empty cells."""
    responses = np.array([response_of(design, dataset) for dataset in alike])
    fits = fit_regressions(analysis, design, responses)
    if design.choices.penalized:
        # The penalty needs working independence, whose model-based errors do not hold for repeated visits.
        errors = None if analysis.errors == "model" and len(design.visits) > 1 else analysis.errors
        penalized = fit_regressions(replace(analysis, penalty="firth", errors=errors), design, responses)
        fits = [with_penalized_terms(*pair, design.choices.penalized) for pair in zip(fits, penalized, strict=True)]
    fits = [with_edge_counts(fit, design, dataset) for fit, dataset in zip(fits, alike, strict=True)]
    events = tuple(_undefined_events(design, alike[-1]))
    return [replace(fit, events=fit.events + events) for fit in fits] if events else fits


def _have_same_covariates(design: Design, first: Dataset, second: Dataset) -> bool:
    pairs = ((first[name].values, second[name].values) for name in design.columns)
    return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _runs_alike(design: Design, datasets: Iterable[Dataset]) -> Iterator[list[Dataset]]:
    """Yield runs of successive data sets that have the same covariates, and the same empty cells in the response."""
    run: list[Dataset] = []
    for dataset in datasets:
        if run:
            is_empty = np.isnan(dataset[design.response].values)
            has_same_cells = np.array_equal(is_empty, np.isnan(run[0][design.response].values))
            if not (has_same_cells and _have_same_covariates(design, dataset, run[0])):
                yield run
                run = []
        run.append(dataset)
    if run:
        yield run


def _with_imputed_covariates(analysis: Analysis, design: Design, original: Dataset, completed: Dataset) -> Design | Fit:
    """Return the design of a data set whose covariates were imputed; or a failed fit, if they do not allow one."""
    from gaussmi.analysis.formulas.design import build_design  # only imputed covariates need pandas here
    from gaussmi.analysis.formulas.evaluation import NotFiniteError

    try:
        return replace(build_design(analysis, original, completed), choices=design.choices)
    except InputError as error:
        # Without one data set's own values in it, the same failure is counted once over all the imputations.
        cause = error.cause if isinstance(error, NotFiniteError) else str(error)
        why = f"with imputed covariates, {cause}; transform it in the data instead"
        like = _fit_once(analysis, design, original)
        return failed_fit(like.terms, like.kinds, why, meanings=like.meanings)


def _fit_part(analysis: Analysis, part: Part, whole: Dataset, completed: Sequence[Dataset]) -> Iterator[Fit]:
    """Fit one part of each completed data set. A regression fits together those that are alike."""
    datasets = (data_of(part, dataset) for dataset in completed)
    if part.design is None:
        yield from (_fit_once(analysis, None, dataset) for dataset in datasets)
        return
    original = data_of(part, whole)
    design: Design | Fit = part.design
    designed_for = original
    for run in _runs_alike(part.design, datasets):
        if not _have_same_covariates(part.design, run[0], designed_for):
            design = _with_imputed_covariates(analysis, part.design, original, run[0])
            designed_for = run[0]
        if isinstance(design, Fit):
            yield from [design] * len(run)
        else:
            yield from _fit_together(analysis, design, run)


def fit_completed(analysis: Analysis, parts: Parts, original: Dataset, completed: Iterable[Dataset]) -> Iterator[Fit]:
    """Fit each completed data set, in batches that are small enough to hold."""
    batch_size = max(1, CHUNK // (original.n_subjects * original.n_visits))
    remaining = iter(completed)
    while batch := list(islice(remaining, batch_size)):
        by_part = [_fit_part(analysis, part, original, batch) for part in parts]
        for fits in zip(*by_part, strict=True):
            yield joined_fit(parts, fits)


def with_meanings_once(fits: Iterable[Fit]) -> Iterator[Fit]:
    """Yield a block's fits for storing. All have the same terms, and pooling asks only the first what they mean."""
    for number, fit in enumerate(fits):
        yield replace(fit, meanings=()) if number else fit
