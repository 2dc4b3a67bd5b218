"""Refusing or doubting an analysis whose intervals cannot be trusted on these data."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, warning
from gaussmi.numerics.membership import Membership
from gaussmi.numerics.rows import independent_columns

FEWEST_OF_EACH = 5  # subjects with the event, and without: the usual rule for a normal approximation to a count
GREATEST_SD_RATIO = 1.2  # between visits. One variance for both then puts each one's standard error a tenth out
CLEAR = 3  # standard errors of that ratio's logarithm


def _rates(analysis: Analysis, dataset: Dataset) -> tuple[list[Column], str | None]:
    """Return the columns whose rates an analysis gives, and the column whose groups it gives them for."""
    model = MODELS[analysis.model]
    if model.counts_levels:
        return [dataset[name] for name in analysis.variables or ()] or list(dataset.outcomes), analysis.by
    if model.is_linear or not (analysis.marginal or model.takes_score_intervals):
        return [], None
    formula = parse(analysis.formula or "")
    return [dataset[formula.response or ""]], analysis.marginal["group"] if analysis.marginal else formula.columns[0]


def sparse_count_events(analysis: Analysis, dataset: Dataset) -> Iterator[Event]:
    """Warn of a Wald interval that rests on few events, or few without one, at the last visit that is fitted."""
    columns, group = _rates(analysis, dataset)
    if analysis.interval == "score":
        if MODELS[analysis.model].compares_groups and len(columns[0].levels) != 2:
            raise InputError(
                f"interval: score is for a risk difference, and '{columns[0].name}' is not binary. Remove it."
            )
        return
    members = {"": np.ones(dataset.n_subjects, dtype=bool)}
    if group:
        members = {
            f" where {group} = {x}": dataset[group].values[:, 0] == k for k, x in enumerate(dataset[group].levels)
        }
    sparse = []
    for column in (column for column in columns if len(column.levels) == 2):
        last = np.broadcast_to(column.values[:, -1], dataset.n_subjects)
        for where, is_member in members.items():
            n_without, n_with = ((last[is_member] == level).sum() for level in (0, 1))
            if n_with + n_without and min(n_with, n_without) < FEWEST_OF_EACH:
                sparse.append(f"{column.name} in {n_with:,} of {n_with + n_without:,}{where}")
    if sparse:
        remedy = "Set interval: score."
        if not MODELS[analysis.model].takes_score_intervals:
            remedy = f"Check them against model: {'proportions' if dataset.sampling else 'cmh'} with interval: score."
        what = f"The counts are sparse ({listing(sparse, 3)}), so Wald intervals may well be too narrow. {remedy}"
        yield warning("fit", "wald_sparse", what)


def check_clusters_to_spare(design: Design, arm: str | None) -> Iterator[Event]:
    """Refuse to compare arms if the terms that are constant within clusters fit each cluster's mean exactly."""
    if not design.sampling or not design.sampling.has_clusters:
        return
    x = design.fixed[:, -1]
    is_usable = ~np.isnan(x).any(1) & (design.sampling.weight > 0)
    if not is_usable.any():
        return
    clusters = Membership(design.sampling.unit[is_usable])
    of_clusters = x[is_usable][clusters.first]
    is_constant = (x[is_usable] == of_clusters[clusters.index]).all(0) & (np.ptp(of_clusters, axis=0) > 0)
    if (
        len(independent_columns(np.column_stack([np.ones(clusters.n_sets), of_clusters[:, is_constant]])))
        < clusters.n_sets
    ):
        return
    arm = design.margins.group if design.margins else arm
    columns = {name for used, constant in zip(design.sources, is_constant, strict=True) if constant for name in used}
    columns.discard(design.time or "")
    cause = (
        f"{listing(sorted(columns))} tells each of the {clusters.n_sets} clusters from the others, so nothing is left "
        "to show how much clusters differ by chance"
    )
    if arm in columns:
        raise InputError(
            f"{cause}, and the arms cannot be compared. That takes two clusters in some arm, beyond any other terms "
            "of the cluster. Remove such terms; or to describe these clusters alone, remove data.cluster."
        )
    what = f"The formula's {cause}. Those terms' errors ignore the clusters, and are too small; any others' hold."
    yield warning("fit", "clusters_saturated", what)


def one_variance_events(analysis: Analysis, dataset: Dataset, design: Design) -> Iterator[Event]:
    """Warn of model-based errors that give all visits one variance, when they clearly differ."""
    has_one_variance = analysis.association != "unstructured" or design.choices.independent
    if design.levels or analysis.errors != "model" or dataset.n_visits < 2 or not has_one_variance:
        return
    response = dataset[design.response]
    seen = [own[~np.isnan(own)] for own in response.numeric(response.values).T]
    seen = sorted((own for own in seen if len(own) > 1 and np.ptp(own)), key=np.std)
    if len(seen) < 2:
        return
    ratio = seen[-1].std() / seen[0].std()
    log_error = np.sqrt(0.5 / len(seen[0]) + 0.5 / len(seen[-1]))
    if np.log(ratio) > max(np.log(GREATEST_SD_RATIO), CLEAR * log_error):
        what = (
            f"errors: model gives every visit one variance, but the SD of '{response.name}' differs {ratio:.1f}-fold "
            "between them. Leave `errors` out, or set association: unstructured, which gives each its own."
        )
        yield warning("fit", "one_variance", what)
