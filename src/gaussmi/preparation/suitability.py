"""Refusing, before any work starts, a method or analysis that cannot serve the data."""

from typing import Any

import numpy as np

from gaussmi.dataset import Dataset, label_key
from gaussmi.errors import InputError, listing, suggestion
from gaussmi.events import Event, note, warning
from gaussmi.imputers import METHODS
from gaussmi.models import MODELS
from gaussmi.models.base import Analysis, Design
from gaussmi.models.table import Table
from gaussmi.panel import ImputationModel, Panel
from gaussmi.study.schema import Study

FEW_SUBJECTS = 40


def check_method(study: Study, panel: Panel, method: str) -> None:
    """Raise InputError unless the method can fill every incomplete variable and feed every analysis."""
    facts = METHODS[method]
    for variable, values in zip(panel.variables, panel.values.T, strict=True):
        is_repeated = variable.is_outcome and variable.visit is not None
        if variable.kind not in facts.imputes and (is_repeated or np.isnan(values).any()):
            able = [name for name in ("latent", "fcs") if variable.kind in METHODS[name].imputes]
            raise InputError(
                f"imputation.methods: `{method}` imputes only {', '.join(facts.imputes)} variables, and "
                f"'{variable.column}' is {variable.kind}. Use {' or '.join(able)}, or correct data.types; "
                "if it should be complete, list its levels in data.levels."
            )
    for analysis in () if facts.keeps_levels else study.analyses:
        described = [v for v in panel.variables if v.column in (analysis.variables or study.data.outcomes)]
        has_levels = analysis.model == "proportions" and any(variable.n_levels > 2 for variable in described)
        if MODELS[analysis.model].has_formula or has_levels:
            raise InputError(
                f"imputation.methods: `{method}` leaves fractions in the data, so it serves only correlations and "
                f"the proportions of binary variables, not the analysis '{analysis.name}'. Use round_calibrated."
            )


def method_options(study: Study, panel: Panel, model: ImputationModel, method: str) -> dict[str, Any]:
    """Return the options that the imputer reads, with the columns and visits they name checked."""
    options = {key: value for key, value in study.imputation.options(method).items() if "predictors" not in key}
    joined = [panel.variables[j] for j in model.predictors.variables]
    columns = [variable.column for variable in joined]
    for name in options.get("order") or ():
        if name not in columns:
            raise InputError(
                f"imputation.{method}.order: '{name}' is not Gaussianized. {suggestion(name, set(columns))}"
            )
    labels = {label_key(variable.label): variable.label for variable in joined}
    if study.data.time:
        prefix = label_key(study.data.time) + " "
        labels |= {key.removeprefix(prefix): label for key, label in labels.items()}
    for pair in options.get("pairs") or ():
        for name in pair["between"]:
            if label_key(name) not in labels:
                raise InputError(f"imputation.{method}.pairs: there is no '{name}'. {suggestion(name, labels)}")
        pair["between"] = [labels[label_key(name)] for name in pair["between"]]
    return options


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
