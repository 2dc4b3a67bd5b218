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
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.model_fit import Fit, failed_fit

AVAILABLE, COMPLETE, WEIGHTED = "available", "complete", "weighted"


def data_of(part: Part, dataset: Dataset) -> Dataset:
    """Return a part's subjects and visits, without the levels that it has no use for."""
    dataset, columns = dataset.part(part.subjects, part.visits), []
    for column in dataset.columns if part.unused else ():
        if column.name in part.unused:
            kept = np.setdiff1d(np.arange(len(column.levels)), part.unused[column.name])
            levels, numbers = (tuple(own[k] for k in kept if own) for own in (column.levels, column.numbers))
            column = replace(column, values=1.0 * np.searchsorted(kept, column.values), levels=levels, numbers=numbers)
        columns.append(column)
    return replace(dataset, columns=tuple(columns)) if columns else dataset


def response_of(design: Design, dataset: Dataset) -> Floats:
    """Return the response, (subjects, visits): its levels, or for a linear model its numbers."""
    column = dataset[design.response]
    values = column.values if design.levels else column.numeric(column.values)
    return np.broadcast_to(values, (dataset.n_subjects, dataset.n_visits))


def _joined(parts: Parts, fits: Sequence[Fit]) -> Fit:
    """Return the fits of an analysis's subgroups as one. Any that failed leaves its own terms blank."""
    if not parts[0].suffix:
        return fits[0]
    pairs, start = list(zip((part.suffix for part in parts), fits, strict=True)), 0
    covariance, events = np.zeros((sum(len(fit.terms) for fit in fits),) * 2), list[Event]()
    for suffix, fit in pairs:
        own = slice(start, start := start + len(fit.terms))
        covariance[own, own] = fit.covariance
        failures = (
            [warning("fit", "fit_failed", f"No estimates for {suffix[1:]}: {fit.failure}.")] if fit.failure else []
        )
        events += placed([*fit.events, *failures], within=suffix[1:])
    return Fit(
        tuple(term + suffix for suffix, fit in pairs for term in fit.terms),
        tuple(kind for fit in fits for kind in fit.kinds),
        np.concatenate([fit.estimates for fit in fits]),
        covariance,
        float(np.fmin.reduce([fit.df for fit in fits])),
        separated=tuple(term + suffix for suffix, fit in pairs for term in fit.separated),
        events=tuple(events),
        term_df=np.concatenate([fit.df_by_term for fit in fits]),
        exact_df=any(fit.exact_df for fit in fits),
        block_df={name + suffix: df for suffix, fit in pairs for name, df in fit.block_df.items()},
        penalized=tuple(term + suffix for suffix, fit in pairs for term in fit.penalized),
        chi_squares={name + suffix: test for suffix, fit in pairs for name, test in fit.chi_squares.items()},
    )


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


def _fit_once(analysis: Analysis, design: Design | None, dataset: Dataset) -> Fit:
    if design is None:
        fit: Fit = MODELS[analysis.model].load()(dataset, analysis)
        return fit
    return fit_regressions(analysis, design, response_of(design, dataset)[None])[0]


def fit_observed(analysis: Analysis, parts: Parts, dataset: Dataset) -> Fit:
    """Fit the available cases."""
    return _joined(parts, [_fit_once(analysis, part.design, data_of(part, dataset)) for part in parts])


def fit_weighted(analysis: Analysis, parts: Parts, dataset: Dataset) -> Fit:
    """Fit the available cases with weights, from one model of staying for all subjects and visits."""
    from gaussmi.analysis.models.staying import fit_staying  # the other fits are spared pandas
    from gaussmi.analysis.models.weighted import solve_weighted

    assert parts[0].design
    staying, fits = fit_staying(analysis.weighted or "", dataset, parts[0].design.response), []
    for part in parts:
        assert part.design
        rows, visits = (slice(None) if own is None else np.asarray(own) for own in (part.subjects, part.visits))
        response = response_of(part.design, data_of(part, dataset))
        solved = solve_weighted(analysis, part.design, response, staying.weights[rows][:, visits], staying.scores[rows])
        fits.append(finish(solved, part.design, analysis))
    fit = _joined(parts, fits)
    return replace(fit, events=(*fit.events, *staying.events))


def fit_unimputed(analysis: Analysis, parts: Parts, dataset: Dataset) -> dict[str, list[Fit]]:
    """Fit the available cases, the subjects who have no missing outcome, and the weighted cases if asked."""
    lost = np.column_stack([column.to_impute for column in dataset.outcomes])
    for override in dataset.overrides:
        lost = lost & ~override.cells
    blanked = {
        column.name: np.where(lost.any(1, keepdims=True), np.nan, column.values)
        for column in dataset.columns
        if column.role in ("outcome", "derived")
        and set(dataset.sources(column.name)) & {c.name for c in dataset.outcomes}
    }
    cases = {AVAILABLE: dataset, COMPLETE: dataset.with_values(blanked)}
    fits = {name: [fit_observed(analysis, parts, data)] for name, data in cases.items()}
    return fits | ({WEIGHTED: [fit_weighted(analysis, parts, dataset)]} if analysis.weighted else {})


def _with_undefined(fit: Fit, design: Design, dataset: Dataset) -> Fit:
    columns = map(dataset.__getitem__, (design.response, *design.columns))
    for name in (column.name for column in columns if column.recipe and column.to_impute.any()):
        what = (
            f"'{name}' is not a finite number at some imputed values, and those cells were left out of the fit. Keep "
            "the values in range with data.bounds, or rewrite it."
        )
        fit = replace(fit, events=(*fit.events, warning("fit", "derived_undefined", what)))
    return fit


def _fit_part(analysis: Analysis, part: Part, whole: Dataset, completed: Sequence[Dataset]) -> Iterator[Fit]:
    """Fit runs of data sets together, as long as they share a design and their empty cells."""
    design, datasets = part.design, (data_of(part, dataset) for dataset in completed)
    if design is None:
        yield from (_fit_once(analysis, None, dataset) for dataset in datasets)
        return
    original = data_of(part, whole)
    current, source, pending = design, original, list[Floats]()
    for dataset in datasets:
        pairs = ((dataset[name].values, source[name].values) for name in design.columns)
        is_same = all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)
        response = response_of(design, dataset)
        if pending and not (is_same and np.array_equal(np.isnan(response), np.isnan(pending[0]))):
            yield from (_with_undefined(fit, design, source) for fit in _fit_together(analysis, current, pending))
            pending = []
        if not is_same:
            from gaussmi.analysis.formulas.design import build_design  # only imputed covariates need pandas here

            try:
                current = replace(build_design(analysis, original, dataset), choices=design.choices)
            except InputError as error:
                like = _fit_once(analysis, design, original)
                why = f"with imputed covariates, {str(error).partition(' where ')[0]}; transform it in the data instead"
                yield failed_fit(like.terms, like.kinds, why)
                continue
        source = dataset
        pending.append(response)
    yield from (_with_undefined(fit, design, source) for fit in _fit_together(analysis, current, pending))


def fit_completed(analysis: Analysis, parts: Parts, original: Dataset, completed: Iterable[Dataset]) -> Iterator[Fit]:
    """Fit each completed data set, in batches that are small enough to hold."""
    most, remaining = max(1, CHUNK // (original.n_subjects * original.n_visits)), iter(completed)
    while batch := list(islice(remaining, most)):
        for fits in zip(*(_fit_part(analysis, part, original, batch) for part in parts), strict=True):
            yield _joined(parts, fits)
