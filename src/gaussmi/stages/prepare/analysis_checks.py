"""Refusing an analysis that the data cannot support, and warning of one that they barely can."""

import numpy as np

from gaussmi.analysis.models.weighted_rows import Table
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note, warning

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
    if analysis.model == "mixed":
        if dataset.n_visits < 2:
            raise InputError("a mixed model needs repeated visits. Use model: gee for a plain regression.")
        if not 1 <= len(design.random_terms) <= 2 or design.random_terms[0] != "Intercept":
            raise InputError(f"`random` must be 1, or 1 and one slope, but it gives: {listing(design.random_terms)}.")
        if len(design.random_terms) == 2 and (analysis.quadrature_points or 0) > 61:
            raise InputError("with a random slope, quadrature_points may be at most 61.")
        return []
    events = []
    if design.thresholds and dataset.n_visits > 1:
        if analysis.association == "ar1":
            raise InputError("an ordinal outcome has no ar1 association. Use exchangeable or unstructured.")
        if analysis.association in ("exchangeable", "unstructured"):
            what = f"For an ordinal outcome the association is an odds ratio: log_or_{analysis.association} was fitted."
            events.append(note("fit", "association_as_odds_ratio", what))
    if dataset.n_subjects < FEW_SUBJECTS and analysis.errors == "sandwich":
        what = (
            f"With under {FEW_SUBJECTS} subjects, sandwich standard errors tend "
            "to be too small. Read p-values cautiously."
        )
        events.append(warning("fit", "few_subjects", what))
    return events
