"""Refusing an analysis that the data cannot support. `regression_checks.py` has what only a regression needs."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.models.comparisons import compared_columns, strata_of
from gaussmi.analysis.specification import Analysis
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, warning
from gaussmi.core.expression import inputs_of


def _check_sampling(analysis: Analysis, dataset: Dataset) -> None:
    """Refuse an analysis that would ignore the weights, strata or clusters."""
    sampling = dataset.sampling
    if not sampling:
        return
    if not MODELS[analysis.model].takes_sampling:
        raise InputError(
            f"model: {analysis.model} cannot honour weights, strata or clusters. Use gee or linear, with `marginal`."
        )
    if analysis.weighted:
        raise InputError("`weighted` cannot honour weights, strata or clusters. Remove it; the method latent can.")
    # At a single visit the working association is that within clusters, so errors that trust it allow for them.
    n_visits = len(analysis.visits) if analysis.visits else dataset.n_visits
    models_the_clusters = not sampling.is_survey and analysis.association != "independence" and n_visits == 1
    if analysis.errors == "model" and not models_the_clusters:
        raise InputError("errors: model would ignore the weights, strata or clusters. Leave `errors` out.")


def _check_response(analysis: Analysis, response: Column) -> None:
    model = MODELS[analysis.model]
    if not response.levels and not model.takes_scores:
        raise InputError(
            f"model: {analysis.model} needs a binary or ordinal response, and '{response.name}' is continuous. Use "
            f"model: linear, or derive an endpoint, as in derive: {{responder: {response.name} <= 10}}."
        )
    has_ordered_labels = response.kind == "ordinal" and not response.numbers
    if response.kind == "nominal" or (model.is_linear and has_ordered_labels):
        raise InputError(f"'{response.name}' holds labels, not numbers. Use model: gee, with an order in data.levels.")


def _composite_events(response: Column, dataset: Dataset) -> Iterator[Event]:
    """Warn of each composite event that sets neither the response nor anything that it is derived from."""
    behind_response = {response.name, *dataset.sources(response.name)}
    if response.recipe:
        behind_response.update(inputs_of(response.recipe))
    overrides = [override for override in dataset.overrides if override.column in behind_response]
    for event in dataset.intercurrent:
        if event.strategy != "composite" or not event.affected.any():
            continue
        if not any(np.array_equal(override.cells, event.affected) for override in overrides):
            what = (
                f"The composite event '{event.name}' sets no value of '{response.name}', which is imputed there as if "
                "the event had not happened. If that is not meant, add it to the event's `set`."
            )
            yield warning("fit", "composite_not_set", what)


def check_model(analysis: Analysis, dataset: Dataset) -> list[Event]:
    """Check that a model can take the design and the response."""
    _check_sampling(analysis, dataset)
    if not analysis.formula:
        return []
    response = dataset[parse(analysis.formula).response or ""]
    _check_response(analysis, response)
    if analysis.weighted and dataset.n_visits < 2:
        raise InputError("`weighted` is for dropout, so it needs repeated visits. Remove it.")
    return list(_composite_events(response, dataset))


def _check_groups_differ(group: Column, key: str) -> None:
    """Refuse to compare the levels of a column in subjects who all have one."""
    if np.ptp(group.values) == 0:
        raise InputError(
            f"{key}: everyone here has one level of '{group.name}', so there is nothing to compare. Check `where` and "
            "`by`, or compare by another column."
        )


def check_breadth(analysis: Analysis, dataset: Dataset) -> None:
    """Refuse subjects who are all in one group of the comparison, or in one cluster."""
    group = dataset.named.get(analysis.marginal["group"] or "") if analysis.marginal else None
    if group:
        _check_groups_differ(group, "marginal.group")
    sampling = dataset.sampling
    if not sampling or not sampling.has_clusters:
        return
    clusters_of = {"these subjects": sampling.unit}
    if analysis.by and not analysis.formula:  # a description splits itself, so its subgroups are all here
        by = dataset[analysis.by]
        clusters_of = {
            f"the subjects with {by.name} = {label}": sampling.unit[by.values[:, 0] == level]
            for level, label in enumerate(by.levels)
        }
    for who, clusters in clusters_of.items():
        if len(np.unique(clusters)) == 1:
            raise InputError(
                f"{who} are all in one cluster, and standard errors come from differences between clusters. Merge the "
                "subgroup with another, or leave it out with `where`; to describe single clusters, remove data.cluster."
            )


def _level_of(column: Column, subject: int) -> str:
    return f"{column.name} = {column.levels[int(column.values[subject, 0])]}"


def check_comparison(analysis: Analysis, dataset: Dataset) -> list[Event]:
    """Check an analysis that compares groups within strata. One with a single arm has no weight."""
    _, compared = compared_columns(dataset, analysis)
    group = dataset.grouping(compared.name, "formula")
    strata = [dataset.grouping(name, "strata") for name in analysis.strata or ()]
    _check_groups_differ(group, "formula")
    stratum = strata_of(dataset, analysis)
    members = [np.flatnonzero(stratum == number) for number in range(stratum.max() + 1)]
    lone = [subjects for subjects in members if np.ptp(group.values[subjects]) == 0]
    if len(lone) == len(members):
        raise InputError(
            f"strata: every stratum has only one level of '{group.name}', so none gives a comparison. Remove a column "
            "from `strata`."
        )
    if not lone:
        return []
    places = listing(" and ".join(_level_of(column, subjects[0]) for column in strata) for subjects in lone)
    what = (
        f"A stratum with only one arm gives no comparison, so {counted(sum(map(len, lone)), 'subject')} were left out "
        f"of it: those with {places}. To keep them, merge such a stratum with another."
    )
    return [warning("fit", "stratum_one_arm", what)]


def check_description(analysis: Analysis, dataset: Dataset) -> None:
    """Check an analysis that describes variables."""
    if analysis.by:
        dataset.grouping(analysis.by, "by")
    for name in analysis.variables or ():
        if name not in dataset.named or dataset[name].role == "time":
            raise InputError(f"variables: '{name}' cannot be described.")
    if not MODELS[analysis.model].describes_pairs:
        return
    columns = [dataset[name] for name in analysis.variables] if analysis.variables else dataset.outcomes
    nominal = [column.name for column in columns if column.kind == "nominal"]
    if nominal:
        raise InputError(f"{listing(nominal)} has no order, and so no correlation. List others under `variables`.")
    if sum(column.values.shape[1] for column in columns) < 2:
        raise InputError("correlations need at least two variables or visits.")
