"""Refusing an analysis that the data cannot support, and warning of one that they barely can."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.models.comparisons import compared_columns, strata_of
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of
from gaussmi.numerics.rows import distinct_rows

FEW_SUBJECTS = 40


def _sampling_refusal(analysis: Analysis, dataset: Dataset) -> str:
    if not (sampling := dataset.sampling):
        return ""
    if not MODELS[analysis.model].takes_sampling:
        return f"model: {analysis.model} cannot honour weights, strata or clusters. Use gee or linear, with `marginal`."
    if analysis.weighted:
        return "`weighted` cannot honour weights, strata or clusters. Remove it; the method latent can."
    is_within = not sampling.is_survey and analysis.association != "independence"
    if analysis.errors == "model" and not (is_within and len(analysis.visits or range(dataset.n_visits)) == 1):
        return "errors: model would ignore the weights, strata or clusters. Leave `errors` out."
    return ""


def check_model(analysis: Analysis, dataset: Dataset) -> list[Event]:
    """Check that a model can take the design and the response."""
    if refusal := _sampling_refusal(analysis, dataset):
        raise InputError(refusal)
    if not analysis.formula:
        return []
    response, events = dataset[parse(analysis.formula).response or ""], []
    if not response.levels and not MODELS[analysis.model].takes_scores:
        raise InputError(
            f"model: {analysis.model} needs a binary or ordinal response, and '{response.name}' is continuous. Use "
            f"model: linear, or derive an endpoint, as in derive: {{responder: {response.name} <= 10}}."
        )
    if response.kind == "nominal" or (
        analysis.model == "linear" and response.kind == "ordinal" and not response.numbers
    ):
        raise InputError(f"'{response.name}' holds labels, not numbers. Use model: gee, with an order in data.levels.")
    if analysis.weighted and dataset.n_visits < 2:
        raise InputError("`weighted` is for dropout, so it needs repeated visits. Remove it.")
    touched = {response.name, *dataset.sources(response.name), *inputs_of(response.recipe or ("",))}
    for event in (event for event in dataset.intercurrent if event.strategy == "composite" and event.affected.any()):
        if not any(one.column in touched and np.array_equal(one.cells, event.affected) for one in dataset.overrides):
            what = (
                f"The composite event '{event.name}' sets no value of '{response.name}', which is imputed there as if "
                "the event had not happened. If that is not meant, add it to the event's `set`."
            )
            events.append(warning("fit", "composite_not_set", what))
    return events


def check_groups_differ(group: Column, key: str) -> None:
    """Refuse to compare the levels of a column in subjects who all have one."""
    if np.ptp(group.values) == 0:
        raise InputError(
            f"{key}: everyone here has one level of '{group.name}', so there is nothing to compare. Check `where` and "
            "`by`, or compare by another column."
        )


def check_comparison(analysis: Analysis, dataset: Dataset) -> None:
    """Check a `cmh` or `win_odds` analysis."""
    group = dataset.grouping(compared_columns(dataset, analysis)[1].name, "formula")
    strata = [dataset.grouping(name, "strata") for name in analysis.strata or ()]
    check_groups_differ(group, "formula")
    stratum = strata_of(dataset, analysis)
    for rows in (np.flatnonzero(stratum == k) for k in range(stratum.max() + 1)):
        if np.ptp(group.values[rows]) == 0:
            place = ", ".join(f"{c.name} = {c.levels[int(c.values[rows[0], 0])]}" for c in strata)
            raise InputError(
                f"strata: the stratum {place} has only one arm ({group.name} = "
                f"{group.levels[int(group.values[rows[0], 0])]}), so it gives no comparison. Merge it with another."
            )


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
                    f"alone, with `visits` in this analysis or data.visits: [{listing(dataset.time.levels[1:], 20)}]."
                )
                yield warning("fit", "baseline_in_response", what, column.name)


def check_regression(analysis: Analysis, dataset: Dataset, design: Design) -> list[Event]:
    """Check a regression, and return what the user should know of it."""
    if dataset[design.response].values.shape != (dataset.n_subjects, dataset.n_visits):
        raise InputError(f"'{design.response}' is not measured at each visit. Choose a single one with `visits`.")
    if not design.mean_terms:
        raise InputError("the formula has no terms. Write at least y ~ 1.")
    table = Table(design, np.zeros((1, dataset.n_subjects, dataset.n_visits)))
    if table.n_subjects and (aliased := table.aliased()):
        raise InputError(
            f"the term {listing(aliased)} is constant, or follows from the formula's other terms, so it cannot be "
            "estimated. Remove it"
            + (", as a single visit has no time trend." if dataset.time and dataset.n_visits == 1 else ".")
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
