"""From an analysis to its parts: which subjects and visits each fit takes, checked, with its design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.design import build_design
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.models.staying import fit_staying
from gaussmi.analysis.specification import Analysis, Part, Parts
from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, placed
from gaussmi.core.expression import inputs_of
from gaussmi.stages.fit import data_of
from gaussmi.stages.prepare.checks.analysis_checks import (
    check_comparison,
    check_description,
    check_groups_differ,
    check_model,
    check_regression,
)
from gaussmi.stages.prepare.plan.analysis_choices import with_choices


def _columns(analysis: Analysis, dataset: Dataset) -> list[Column]:
    formula = parse(analysis.formula) if analysis.formula else None
    return [dataset[name or ""] for name in (formula.response, *formula.columns)] if formula else []


def _visits(analysis: Analysis, dataset: Dataset) -> tuple[tuple[int, ...] | None, list[Event]]:
    """Return the visits to fit. One at which a lag has no value only predicts."""
    if not (time := dataset.time):
        if analysis.visits:
            raise InputError("visits: the study has no time axis. Remove the key.")
        return None, []
    asked = sorted({time.level(visit, "visits") for visit in analysis.visits or ()} or range(dataset.n_visits))
    empty = np.zeros(dataset.n_visits, dtype=bool)
    for column in _columns(analysis, dataset):
        empty |= column.recipe is not None and column.skip is not None and column.skip.all(0)
    kept, left = tuple(k for k in asked if not empty[k]), listing(time.levels[k] for k in asked if empty[k])
    if not kept:
        raise InputError(f"a derived column has no value at {time.name} {left}. Choose later `visits`.")
    what = f"{time.name} {left} has no earlier visit to look back at, so it only predicts."
    return (kept if len(kept) < dataset.n_visits else None), [note("fit", "visit_only_predicts", what)] if left else []


def _members(analysis: Analysis, dataset: Dataset) -> Bools:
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


def _subgroups(analysis: Analysis, dataset: Dataset) -> Iterator[tuple[str, Bools]]:
    members = _members(analysis, dataset)
    if not analysis.by or not analysis.formula:  # a description splits itself
        yield "", members
        return
    by = dataset.grouping(analysis.by, "by")
    for level, label in enumerate(by.levels):
        if (own := members & (by.values[:, 0] == level)).any():
            yield f"|{by.name}={label}", own


def _unused_levels(analysis: Analysis, dataset: Dataset) -> dict[str, tuple[int, ...]]:
    computed_from = {name for column in dataset.columns if column.recipe for name in inputs_of(column.recipe)}
    unused = {
        column.name: tuple(np.setdiff1d(np.arange(len(column.levels)), column.values).tolist())
        for column in _columns(analysis, dataset)[1:]
        if column.role == "covariate" and not np.isnan(column.values).any()
    }
    subgroup = set(dataset.sources(analysis.subgroup)) if analysis.subgroup else set()
    return {name: levels for name, levels in unused.items() if levels and name not in computed_from - subgroup}


def _refuse_too_narrow(analysis: Analysis, dataset: Dataset) -> None:
    """Refuse subjects who are all in one group of the comparison, or in one cluster."""
    if analysis.marginal and (group := dataset.named.get(analysis.marginal["group"] or "")):
        check_groups_differ(group, "marginal.group")
    if not (sampling := dataset.sampling) or not sampling.has_clusters:
        return
    by = dataset[analysis.by] if analysis.by and not analysis.formula else None
    for level, label in enumerate(by.levels if by else [""]):
        if len(np.unique(sampling.unit[by.values[:, 0] == level] if by else sampling.unit)) == 1:
            raise InputError(
                f"{f'the subjects with {by.name} = {label}' if by else 'these subjects'} are all in one cluster, and "
                "standard errors come from differences between clusters. Merge the subgroup with another, or leave it "
                "out with `where`; to describe single clusters, remove data.cluster."
            )


def _checked(analysis: Analysis, part: Part, whole: Dataset, arm: str | None) -> tuple[Part, list[Event]]:
    dataset, model = data_of(part, whole), MODELS[analysis.model]
    if not model.is_regression:
        (check_comparison if model.has_formula else check_description)(analysis, dataset)
        _refuse_too_narrow(analysis, dataset)
        return part, []
    _refuse_too_narrow(analysis, dataset)
    design = build_design(analysis, dataset, dataset)
    events = check_regression(analysis, dataset, design)
    design, chosen = with_choices(analysis, dataset, design, arm)
    return replace(part, design=design), [*events, *chosen]


def prepare_analysis(analysis: Analysis, dataset: Dataset, arm: str | None = None) -> tuple[Parts, tuple[Event, ...]]:
    """Check one analysis, and evaluate its formula if it has one."""
    parts, suffix = [], ""
    try:
        visits, events = _visits(analysis, dataset)
        events += check_model(analysis, dataset)
        if analysis.weighted:
            fit_staying(analysis.weighted, dataset, _columns(analysis, dataset)[0].name)
        for suffix, members in _subgroups(analysis, dataset):
            part = Part(suffix, None if members.all() else np.flatnonzero(members), visits)
            part = replace(part, unused=_unused_levels(analysis, data_of(part, dataset)))
            part, found = _checked(analysis, part, dataset, arm)
            parts.append(part)
            events += placed(found, within=suffix[1:])
    except InputError as error:
        raise InputError(f"analysis '{analysis.name}'{suffix.replace('|', ', ', 1)}: {error}") from None
    return tuple(parts), placed(events, within=f"analysis {analysis.name}")
