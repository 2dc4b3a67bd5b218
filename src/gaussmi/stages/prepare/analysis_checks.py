"""Refusing an analysis that the data cannot support, and warning of one that they barely can."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models.weighted_rows import Table
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.numerics.rows import distinct_rows

FEW_SUBJECTS = 40


def check_description(analysis: Analysis, dataset: Dataset) -> None:
    """Check a `proportions` or `correlations` analysis."""
    if analysis.by:
        dataset.grouping(analysis.by, "by")
    for name in analysis.variables or ():
        if name not in dataset.named or dataset[name].role == "time":
            raise InputError(f"variables: '{name}' cannot be described.")
    columns = [dataset[name] for name in analysis.variables] if analysis.variables else dataset.outcomes
    if analysis.model == "correlations":
        if nominal := [column.name for column in columns if column.kind == "nominal"]:
            raise InputError(f"{listing(nominal)} has no order, and so no correlation. List others under `variables`.")
        if sum(column.values.shape[1] for column in columns) < 2:
            raise InputError("correlations need at least two variables or visits.")


def _misleading_terms(analysis: Analysis, dataset: Dataset, design: Design) -> Iterator[Event]:
    formula, response = parse(analysis.formula or ""), dataset[design.response]
    for column in (dataset[name] for name in formula.columns):
        if column.name not in formula.factors and list(column.numbers) != sorted(column.numbers):
            what = (
                f"data.levels puts {column.levels[0]} first, but '{column.name}' holds numbers and enters the "
                f"formula as a slope, whose sign `levels` does not change. Write C({column.name}) to make "
                f"{column.levels[0]} the reference."
            )
            yield warning("fit", "levels_without_factor", what, column.name)
        if dataset.time and dataset.n_visits > 1 and column.values.shape == (dataset.n_subjects, 1):
            both = ~np.isnan(column.values[:, 0]) & ~np.isnan(response.values[:, 0])
            pairs = np.column_stack([column.values[both, 0], response.values[both, 0]])[:: both.sum() // 5000 + 1]
            steps = np.diff(pairs[distinct_rows(pairs)[0]], axis=0)
            decides = (
                (steps[:, 0] > 0).all() and steps[:, 1].any() and (steps[:, 1].min() >= 0 or steps[:, 1].max() <= 0)
            )
            if (
                decides
                and both.sum() >= 10
                and np.unique(response.values[both, 0], return_counts=True)[1].max() <= both.sum() - 4
            ):
                what = (
                    f"'{column.name}' gives {response.name} at {dataset.time.name} {dataset.time.levels[0]} exactly, "
                    "and that visit is in the fit, so the baseline is regressed on itself. Keep the later visits "
                    f"alone, with data.visits: [{listing(dataset.time.levels[1:], 20)}]."
                )
                yield warning("fit", "baseline_in_response", what, column.name)


def check_regression(analysis: Analysis, dataset: Dataset, design: Design) -> list[Event]:
    """Check a `gee` or `mixed` analysis, and return what the user should know of it."""
    if not design.mean_terms:
        raise InputError("the formula has no terms. Write at least y ~ 1.")
    table = Table(design, np.zeros((1, dataset.n_subjects, dataset.n_visits)))
    if table.n_subjects and (aliased := table.aliased()):
        raise InputError(
            f"the term {listing(aliased)} is constant, or follows from the formula's other terms, so it cannot be "
            "estimated. Remove it."
        )
    for name, weights in analysis.contrasts.items():
        for term in weights:
            if term not in design.mean_terms:
                raise InputError(f"contrasts.{name}: there is no term '{term}'. {suggestion(term, design.mean_terms)}")
    events = list(_misleading_terms(analysis, dataset, design))
    if analysis.model == "mixed":
        if dataset.n_visits < 2:
            raise InputError("a mixed model needs repeated visits. Use model: gee for a plain regression.")
        if not 1 <= len(design.random_terms) <= 2 or design.random_terms[0] != "Intercept":
            raise InputError(f"`random` must be 1, or 1 and one slope, but it gives: {listing(design.random_terms)}.")
        if len(design.random_terms) == 2 and (analysis.quadrature_points or 0) > 61:
            raise InputError("with a random slope, quadrature_points may be at most 61.")
        if design.applies is not None and dataset.time:
            what = (
                "A mixed model describes what each subject would show at every visit, even where the outcome does "
                "not apply, as after death. For results among those whom it does apply to, use model: gee."
            )
            events.append(warning("fit", "mixed_beyond_death", what))
        return events
    if design.thresholds and dataset.n_visits > 1:
        if analysis.association == "ar1":
            raise InputError("an ordinal outcome has no ar1 association. Use exchangeable or unstructured.")
        if analysis.association in ("exchangeable", "unstructured"):
            what = f"For an ordinal outcome the association is an odds ratio: log_or_{analysis.association} was fitted."
            events.append(note("fit", "association_as_odds_ratio", what))
    if dataset.n_subjects < FEW_SUBJECTS and analysis.errors == "sandwich":
        what = (
            f"With under {FEW_SUBJECTS} subjects, sandwich standard errors tend "
            "to be too small. Leave `errors` out, or set it to small_sample."
        )
        events.append(warning("fit", "few_subjects", what))
    return events
