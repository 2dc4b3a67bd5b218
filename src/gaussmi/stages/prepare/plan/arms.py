"""Which column is the arm, and whether the arms are imputed apart."""

import re
from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.formulas.recipes import term_factors
from gaussmi.analysis.formulas.syntax import PLACEHOLDER
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Group, Panel, Predictors
from gaussmi.study.schema import Study

ARM_NAME = re.compile(r"(^|[^a-z])(arm|trt|treat|tx|rx|therap|drug|group|grp|alloc|random|interven|active|dose)", re.I)
MOST_ARMS = 6
LEAST_SEEN = 30
SEEN_PER_PARAMETER = 5
SERIAL_PARAMETERS = 5


def can_be_arm(dataset: Dataset, column: Column) -> bool:
    is_known = column.values.shape == (dataset.n_subjects, 1) and not np.isnan(column.values).any()
    return is_known and 1 < len(column.levels) <= MOST_ARMS


def _candidates(study: Study, dataset: Dataset) -> Iterator[str | None]:
    yield from (scenario.group for scenario in study.sensitivity)
    yield from (analysis.marginal.group for analysis in study.analyses if analysis.marginal)
    yield from (entry.formulas()[0].columns[0] for entry in study.analyses if entry.traits.compares_groups)
    in_formulas = [name for formula in study.formulas() for name in formula.columns]
    yield from (name for name in (*in_formulas, *study.data.covariates) if ARM_NAME.search(name))
    yield study.imputation.by_column
    for formula in study.formulas():
        for codes in term_factors(formula):
            used = [formula.columns[int(k)] for k in PLACEHOLDER.findall("".join(codes))]
            yield from used if study.data.time in used else ()
    yield from (analysis.by for analysis in study.analyses)


def arm_of(study: Study, dataset: Dataset) -> str | None:
    """Return the column that the study compares: one that it names as the groups, or that looks and acts like them."""
    covariates = {column.name: column for column in dataset.covariates}
    return next(
        (n for n in _candidates(study, dataset) if n in covariates and can_be_arm(dataset, covariates[n])), None
    )


def groups_by(column: Column) -> tuple[Group, ...]:
    levels = enumerate(column.levels)
    return tuple(Group(f"{column.name} = {label}", np.flatnonzero(column.values[:, 0] == k)) for k, label in levels)


def choose_groups(arm: Column, panel: Panel, predictors: Predictors) -> tuple[tuple[Group, ...], Event]:
    """Return the arms if each can support a model of its own, or else nothing; and an event that says which.

    One model for all shares their correlations, which biases the effect when dropout depends on the outcome.
    A model for each costs precision when its parameters are many for the subjects seen.
    """
    groups, seen = groups_by(arm), ~np.isnan(panel.values)
    fewest, enough = len(seen), True
    if predictors.cluster is not None:
        what = f"The levels of '{arm.name}' are imputed together, so that all the clusters tell how much they differ."
        return (), note("prepare", "by_not_chosen", what, arm.name)
    n_correlations = len(predictors.variables) - 1 if predictors.varying is None else SERIAL_PARAMETERS
    for group in groups:
        own = predictors.values[group.rows]
        width = np.linalg.matrix_rank(np.column_stack([np.ones(len(own)), own / (np.abs(own).max(0) + 1e-300)]))
        least = int(seen[group.rows].sum(0).min())
        fewest = min(fewest, least)
        enough &= least >= max(LEAST_SEEN, SEEN_PER_PARAMETER * (int(width) + n_correlations))
    if enough:
        what = f"Each level of '{arm.name}' is imputed on its own. Set imputation.by: false to impute them together."
        return groups, note("prepare", "by_chosen", what, arm.name)
    what = (
        f"The levels of '{arm.name}' are imputed together: with as few as {fewest} subjects seen at a visit, a "
        f"model for each would be imprecise. Set imputation.by: {arm.name} to impute them apart."
    )
    return (), note("prepare", "by_not_chosen", what, arm.name)
