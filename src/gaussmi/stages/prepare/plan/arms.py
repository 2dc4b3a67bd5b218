"""Which column is the arm."""

import re
from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.formulas.factors import factors_by_term
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Column, Dataset
from gaussmi.study.schema import Study

ARM_NAME = re.compile(r"(^|[^a-z])(arm|trt|treat|tx|rx|therap|drug|group|grp|alloc|random|interven|active|dose)", re.I)
MOST_ARMS = 6  # a column with more levels is more likely a site


def _can_be_arm(dataset: Dataset, column: Column) -> bool:
    is_known_for_each = column.values.shape == (dataset.n_subjects, 1) and not np.isnan(column.values).any()
    return column.role == "covariate" and is_known_for_each and 1 < len(column.levels) <= MOST_ARMS


def _crossed_with_time(study: Study) -> Iterator[str]:
    for formula in study.formulas():
        for term in factors_by_term(formula):
            columns = [name for factor in term for name in factor.columns]
            if study.data.time in columns:
                yield from columns


def _candidates(study: Study) -> Iterator[tuple[str | None, str]]:
    """Yield the columns that may be the arm, the likeliest first, each with the reason."""
    for scenario in study.sensitivity:
        yield scenario.group, f"it is the group of the scenario '{scenario.name}'"
    for analysis in study.analyses:
        if analysis.marginal:
            yield analysis.marginal.group, f"it is the marginal group of the analysis '{analysis.name}'"
    for analysis in study.analyses:
        if analysis.traits.compares_groups:
            yield analysis.formulas()[0].columns[0], f"the analysis '{analysis.name}' compares its levels"
    in_formulas = [name for formula in study.formulas() for name in formula.columns]
    for name in (*in_formulas, *study.data.covariates):
        if ARM_NAME.search(name):
            yield name, "it is the first column whose name looks like an arm's"
    yield study.imputation.by_column, "it is imputation.by"
    for name in _crossed_with_time(study):
        yield name, "a formula crosses it with the time"
    for analysis in study.analyses:
        yield analysis.by, f"the analysis '{analysis.name}' is split by it"


def choose_arm(study: Study, dataset: Dataset) -> tuple[str | None, Choice]:
    """Return the column that the study compares: one that it names as the groups, or that looks and acts like them."""
    for name, reason in _candidates(study):
        if name and name in dataset.named and _can_be_arm(dataset, dataset[name]):
            return name, Choice(choice="arm", value=name, reason=reason, key="analyses.marginal.group")
    reason = f"no complete column of 2 to {MOST_ARMS} levels is compared, crossed with the time, or named like an arm"
    return None, Choice(choice="arm", value="none", reason=reason, key="analyses.marginal.group")


def arm_of(study: Study, dataset: Dataset) -> str | None:
    return choose_arm(study, dataset)[0]
