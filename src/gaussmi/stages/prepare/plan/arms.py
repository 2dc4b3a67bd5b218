"""Which column is the arm: the one that `data.arm` names, or else the one that follows from the analyses.

Each kind of evidence, in order, narrows the candidates, until one is left. The order of columns and of terms plays no
part.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.factors import factors_by_term
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.stages.missingness import Arms, arms_of
from gaussmi.study.schema import Study

MOST_ARMS = 6  # a column with more levels is more likely a site
# Whole names, without case or punctuation. A part of a name says nothing: prior_therapy is no arm.
USUAL_NAMES = frozenset(
    {
        *("arm", "studyarm", "trialarm", "treatmentarm", "redcaparm", "allocation", "intervention"),
        *("trt", "treat", "treated", "treatment", "tx", "rx", "therapy", "drug", "dose"),
        *("group", "grp", "trtgroup", "trtgrp", "treatmentgroup"),
        *("armcd", "trtp", "trtpn", "trta", "trtan", "trt01p", "trt01pn", "trt01a", "trt01an"),  # CDISC's
    }
)
COMPARED = "an analysis or a scenario compares its levels"
BY_ELIMINATION = "no other column of the formulas could be an arm"
BY_NAME = "its name is a usual one for an arm"


@dataclass(frozen=True)
class ChosenArm:
    name: str | None
    reason: str
    events: tuple[Event, ...] = ()

    @property
    def choice(self) -> Choice:
        return Choice(choice="arm", value=self.name or "none", reason=self.reason, key="data.arm")


def _has_usual_name(name: str) -> bool:
    return "".join(filter(str.isalnum, name.casefold())) in USUAL_NAMES


def _forms_few_groups(dataset: Dataset, column: Column) -> bool:
    return column.values.shape == (dataset.n_subjects, 1) and 1 < len(column.levels) <= MOST_ARMS


def _compared(study: Study) -> Iterator[str | None]:
    yield from (scenario.group for scenario in study.sensitivity)
    for analysis in study.analyses:
        if analysis.marginal:
            yield analysis.marginal.group
        if analysis.traits.compares_groups:
            yield from analysis.formulas()[0].columns


def _crossed_with_time(study: Study) -> Iterator[str]:
    for formula in study.formulas():
        for term in factors_by_term(formula):
            columns = [name for factor in term for name in factor.columns]
            if study.data.time in set(study.sources(*columns)):
                yield from columns


def _evidence(study: Study, possible: Iterable[str]) -> Iterator[tuple[Iterable[str | None], str]]:
    """Yield the columns that each kind of evidence points to, the strongest first."""
    in_formulas = {name for formula in study.formulas() for name in formula.columns}
    yield _compared(study), COMPARED
    yield _crossed_with_time(study), "a formula crosses it with the time"
    yield in_formulas, BY_ELIMINATION
    yield [name for name in possible if _has_usual_name(name)], BY_NAME
    yield [study.imputation.by_column], "it is imputation.by"
    if in_formulas.isdisjoint(possible):  # beside a formula's groups, a split is into subgroups
        yield (analysis.by for analysis in study.analyses), "an analysis is split by it"


def _doubts(study: Study, name: str, reason: str, possible: set[str]) -> Iterator[Event]:
    """Tell of an arm that is known only by its name, and warn if the names point to another column."""
    if reason == BY_NAME:
        what = f"'{name}' is taken for the arm only because of its name. Set data.arm to be sure."
        yield note("prepare", "arm_by_name", what, name)
    rivals = sorted(filter(_has_usual_name, possible))
    # A study may well compare the sexes. That harms only a treatment policy, which is modelled within the arms.
    has_policy = any(event.strategy == "treatment_policy" for event in study.intercurrent)
    if rivals and name not in rivals and (reason != COMPARED or has_policy):
        what = (
            f"'{name}' is taken for the arm, since {reason}; but the study also has {listing(rivals)}. Say which is "
            "the arm with data.arm."
        )
        yield warning("prepare", "arm_unclear", what)


def _inferred(study: Study, possible: set[str]) -> ChosenArm:
    remaining: set[str] = set()
    for names, reason in _evidence(study, possible):
        remaining = (remaining or possible).intersection(names) or remaining
        if len(remaining) == 1:
            name = remaining.pop()
            return ChosenArm(name, reason, tuple(_doubts(study, name, reason, possible)))
    if not remaining:
        return ChosenArm(None, f"the analyses point to no complete column of 2 to {MOST_ARMS} levels")
    reason = f"any of {listing(sorted(remaining))} could be the arm"
    what = (
        f"The study has no arm, since {reason}. Arms are imputed apart, and a treatment policy is modelled within "
        "them, so name the column in data.arm; or set data.arm: false if no groups are compared."
    )
    return ChosenArm(None, reason, (warning("prepare", "arm_unclear", what),))


def _incomplete_arm(column: Column) -> Event:
    what = (
        f"'{column.name}' is missing for {counted(int(np.isnan(column.values).sum()), 'subject')}, so it is imputed "
        "like any covariate, and is not the arm. If it is the arm, fill it in or leave those subjects out with "
        "data.where, and name it in data.arm."
    )
    return warning("prepare", "arm_incomplete", what, column.name)


def choose_arm(study: Study, dataset: Dataset) -> ChosenArm:
    """Return the column that the study compares, if there is one."""
    if study.data.arm is not None:
        return ChosenArm(study.data.arm_column, "the study says so")
    groupings = [column for column in dataset.covariates if _forms_few_groups(dataset, column)]
    complete = {column.name for column in groupings if not np.isnan(column.values).any()}
    chosen = _inferred(study, complete)
    if chosen.name and _has_usual_name(chosen.name):
        return chosen
    incomplete = [column for column in groupings if column.name not in complete and _has_usual_name(column.name)]
    return ChosenArm(chosen.name, chosen.reason, (*chosen.events, *map(_incomplete_arm, incomplete)))


def arm_of(study: Study, dataset: Dataset) -> str | None:
    return choose_arm(study, dataset).name


def shown_arms(study: Study, dataset: Dataset) -> Arms:
    """Return the groups of the report's plots. A cohort's one factor, such as sex, is not the subject of its report."""
    chosen = choose_arm(study, dataset)
    is_any_covariate = chosen.reason == BY_ELIMINATION and not _has_usual_name(chosen.name or "")
    return arms_of(dataset, (None if is_any_covariate else chosen.name) or study.shown_by)
