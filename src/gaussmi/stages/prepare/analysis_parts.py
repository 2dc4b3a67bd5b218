"""From an analysis to its parts: which subjects and visits each fit takes, checked, with its design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.design import build_design
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.models.staying import fit_staying
from gaussmi.analysis.specification import Analysis, Part, Parts
from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, placed
from gaussmi.core.expression import inputs_of
from gaussmi.stages.available_cases import available_cases
from gaussmi.stages.prepare.checks.analysis_checks import (
    check_breadth,
    check_comparison,
    check_description,
    check_model,
)
from gaussmi.stages.prepare.checks.interval_checks import (
    check_clusters_to_spare,
    one_variance_events,
    sparse_count_events,
)
from gaussmi.stages.prepare.checks.lags import uneven_lag_events
from gaussmi.stages.prepare.checks.regression_checks import check_regression
from gaussmi.stages.prepare.plan.fit_choices import with_choices
from gaussmi.stages.subgroups import data_of


def _formula_columns(analysis: Analysis, dataset: Dataset) -> list[Column]:
    """Return the response, and then the columns of the formula's right side."""
    if not analysis.formula:
        return []
    formula = parse(analysis.formula)
    return [dataset[name or ""] for name in (formula.response, *formula.columns)]


def _whole_analysis(analysis: Analysis, dataset: Dataset) -> Part:
    """Return the part of all subjects, at the visits to fit. One at which a lag has no value only predicts."""
    time = dataset.time
    if not time:
        if analysis.visits:
            raise InputError("visits: the study has no time axis. Remove the key.")
        return Part()
    asked = sorted({time.level(visit, "visits") for visit in analysis.visits or ()} or range(dataset.n_visits))
    has_no_value = np.zeros(dataset.n_visits, dtype=bool)
    for column in _formula_columns(analysis, dataset):
        if column.recipe is not None and column.skip is not None:
            has_no_value |= column.skip.all(axis=0)
    kept = tuple(visit for visit in asked if not has_no_value[visit])
    predicting = tuple(time.levels[visit] for visit in asked if has_no_value[visit])
    if not kept:
        raise InputError(f"a derived column has no value at {time.name} {listing(predicting)}. Choose later `visits`.")
    return Part(visits=kept if len(kept) < dataset.n_visits else None, predicting_visits=predicting)


def _visit_events(whole: Part, dataset: Dataset) -> list[Event]:
    if not dataset.time or not whole.predicting_visits:
        return []
    visits = f"{dataset.time.name} {listing(whole.predicting_visits)}"
    return [note("fit", "visit_only_predicts", f"{visits} has no earlier visit to look back at, so it only predicts.")]


def _members(analysis: Analysis, dataset: Dataset) -> Bools:
    """Return the subjects who meet the analysis's `where`."""
    if not analysis.subgroup:
        return np.ones(dataset.n_subjects, dtype=bool)
    values = dataset[analysis.subgroup].values
    if values.shape != (dataset.n_subjects, 1):
        raise InputError(
            "where: a column varies over the visits, and `where` chooses subjects. Use `visits` to choose visits, or "
            "derive a column with first()."
        )
    if np.isnan(values).any():
        raise InputError(
            f"where: it is unknown whether subject {dataset.ids[np.isnan(values).argmax()]} is in the subgroup, since "
            "a value is missing. Fill it in, leave such subjects out with data.where, or fit an interaction instead."
        )
    if not values.any():
        raise InputError("where: no subject meets it. Check its values against the data.")
    return np.asarray(values[:, 0] == 1)


def _subjects(members: Bools) -> Ints | None:
    return None if members.all() else np.flatnonzero(members)


def _split(analysis: Analysis, dataset: Dataset, whole: Part) -> Iterator[Part]:
    """Yield a part for each level of `by` that has subjects, or one part."""
    members = _members(analysis, dataset)
    if not analysis.by or not analysis.formula:  # a description splits itself
        yield replace(whole, subjects=_subjects(members))
        return
    by = dataset.grouping(analysis.by, "by")
    for level, label in enumerate(by.levels):
        at_level = members & (by.values[:, 0] == level)
        if at_level.any():
            yield replace(whole, subjects=_subjects(at_level), by=by.name, subgroup=label)


def _unused_levels(analysis: Analysis, dataset: Dataset) -> dict[str, tuple[int, ...]]:
    """Return the levels of complete covariates that no subject has, and that would get an empty column.

    A column keeps all its levels if another is derived from it, since the recipe knows them by their places.
    """
    must_keep = {name for column in dataset.columns if column.recipe for name in inputs_of(column.recipe)}
    if analysis.subgroup:  # which has done its work by now
        must_keep -= set(dataset.sources(analysis.subgroup))
    unused = {}
    for column in _formula_columns(analysis, dataset)[1:]:
        if column.role != "covariate" or column.name in must_keep or np.isnan(column.values).any():
            continue
        absent = np.setdiff1d(np.arange(len(column.levels)), column.values)
        if absent.size:
            unused[column.name] = tuple(absent.tolist())
    return unused


def _prepare_part(analysis: Analysis, part: Part, whole: Dataset, arm: str | None) -> tuple[Part, list[Event]]:
    """Check one part, and give a regression its design and its choices."""
    part = replace(part, unused=_unused_levels(analysis, data_of(part, whole)))
    dataset = data_of(part, whole)
    model = MODELS[analysis.model]
    events = []
    if model.compares_groups:
        events += check_comparison(analysis, dataset)
    elif not model.has_formula:
        check_description(analysis, dataset)
    check_breadth(analysis, dataset)
    if not model.is_regression:
        return part, [*events, *sparse_count_events(analysis, dataset)]
    design = build_design(analysis, dataset, dataset)
    events += check_regression(analysis, dataset, design, arm)
    events += [*check_clusters_to_spare(design, arm), *sparse_count_events(analysis, dataset)]
    design, choice_events = with_choices(analysis, dataset, design, arm)
    return replace(part, design=design), [*events, *choice_events, *one_variance_events(analysis, dataset, design)]


def prepare_analysis(analysis: Analysis, dataset: Dataset, arm: str | None = None) -> tuple[Parts, tuple[Event, ...]]:
    """Check one analysis, and evaluate its formula if it has one."""
    parts = []
    subgroup = ""  # the one in hand, for a refusal to name
    try:
        whole = _whole_analysis(analysis, dataset)
        events = [*_visit_events(whole, dataset), *check_model(analysis, dataset)]
        events += uneven_lag_events(_formula_columns(analysis, dataset), dataset, whole.visits)
        if analysis.weighted:  # fitted here only so that a model which cannot be is refused before any job
            fit_staying(analysis.weighted, available_cases(dataset), _formula_columns(analysis, dataset)[0].name)
        for part in _split(analysis, dataset, whole):
            subgroup = part.label
            prepared, found = _prepare_part(analysis, part, dataset, arm)
            parts.append(prepared)
            events += placed(found, within=subgroup)
    except InputError as error:
        place = f"analysis '{analysis.name}', {subgroup}" if subgroup else f"analysis '{analysis.name}'"
        raise InputError(f"{place}: {error}") from None
    return tuple(parts), placed(events, within=f"analysis {analysis.name}")
