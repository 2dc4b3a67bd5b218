"""Warnings that a method's imputation model cannot do justice to the data or the analyses."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import CONDITIONS, nodes
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.methods import METHODS
from gaussmi.numerics.rows import distinct_rows, independent_columns
from gaussmi.stages.prepare.plan.method_plan import Planned
from gaussmi.stages.prepare.plan.variable_roles import beyond_linear
from gaussmi.study.schema import Study

SUBJECTS_PER_PREDICTOR = 10  # the usual rule for a regression
SUBJECTS_PER_RESPONSE = 2  # with fewer, the last response's regression on the others is nearly exact
RANK_SAMPLE = 2_000  # subjects are plenty to count a group's independent predictors, up to a tenth as many


def _crowding(dataset: Dataset, plan: ImputationPlan) -> Iterator[Event]:
    predictors = plan.predictors
    smallest = min(len(group.rows) for group in plan.groups)
    ranks = [len(independent_columns(predictors.values[group.rows[:RANK_SAMPLE]])) for group in plan.groups]
    acting_at_last_visit = len(predictors.names) - len(predictors.not_acting_at(dataset.n_visits - 1))
    n_predictors = min(max(ranks), acting_at_last_visit)
    if n_predictors * SUBJECTS_PER_PREDICTOR > smallest:
        what = (
            f"The imputation model has {n_predictors} predictors for {smallest:,} subjects, so it leans "
            f"on its priors. Name fewer in imputation.{plan.method}.predictors."
        )
        yield warning("prepare", "many_predictors", what)
    n_responses = len(predictors.responses)
    # A paper's method has a ridge prior for this, and an event of its own.
    if n_responses * SUBJECTS_PER_RESPONSE > smallest > 0 and not METHODS[plan.method].follows_its_paper:
        what = (
            f"The imputation model relates {n_responses} variables to each other from {smallest:,} "
            "subjects, so it is slow and leans on its priors. For many visits, use latent with correlation: serial."
        )
        yield warning("prepare", "many_visits", what)


def _unseen_effects(panel: Panel, plan: ImputationPlan) -> Iterator[str]:
    """Yield each predictor and variable whose coefficient the missing cells need and the observed ones lack."""
    predictors = plan.predictors
    example, profile = distinct_rows(predictors.values)
    design = np.column_stack([np.ones(len(example)), predictors.values[example]])
    for group in plan.groups:
        profiles = profile[group.rows]
        for j, variable in enumerate(panel.variables):
            is_seen = np.bincount(profiles[~np.isnan(panel.values[group.rows, j])], minlength=len(design)) > 0
            is_wanted = np.bincount(profiles[~panel.skip[group.rows, j]], minlength=len(design)) > 0
            if not (is_wanted & ~is_seen).any():
                continue
            acting = design.copy()
            acting[:, [1 + k for k in predictors.not_acting_at(variable.visit)]] = 0
            unseen = set(independent_columns(acting[is_wanted])) - set(independent_columns(acting[is_seen]))
            names = [predictors.names[column - 1].split(" (")[0] for column in sorted(unseen) if column]
            if names:
                yield f"{listing(names)} at {variable.label}" + (f" ({group.label})" if group.label else "")


def _unseen_events(panel: Panel, plan: ImputationPlan) -> Iterator[Event]:
    if plan.predictors.names and (unseen := listing(_unseen_effects(panel, plan), 4)):
        what = (
            f"No observed value shows the effect of {unseen}, so the values imputed for those subjects are guesses "
            "and their intervals cannot be trusted. Leave out that visit, or merge that level with another."
        )
        yield warning("prepare", "effect_unseen", what, unseen)


def _copies_of_first_visit(dataset: Dataset) -> Iterator[Event]:
    """Warn of a covariate that repeats an outcome's first visit, and is missing along with it."""
    for outcome in dataset.repeated_outcomes:
        first = outcome.numeric(outcome.values[:, :1])
        for column in dataset.covariates:
            values = column.numeric(column.values)
            if values.shape != first.shape or not (np.isnan(values) & np.isnan(first)).any():
                continue
            has_both = ~np.isnan(values) & ~np.isnan(first)
            if np.array_equal(values[has_both], first[has_both]) and len(np.unique(values[has_both])) > 1:
                what = (
                    f"'{column.name}' repeats the outcome's first visit, and some subjects lack both, so the two are "
                    "imputed apart and the chains may not settle. Use derive: "
                    f"{{baseline: first({outcome.name})}} in its place."
                )
                yield warning("prepare", "baseline_twice", what, column.name)


def _terms_not_held(study: Study, dataset: Dataset, panel: Panel, plan: ImputationPlan) -> Iterator[Event]:
    """Warn of incomplete responses that an analysis has in a product, a curve or a condition."""
    has_empty_cells = panel.has_empty_cells
    incomplete = {panel.variables[j].column for j in plan.predictors.responses if has_empty_cells[j]}
    derived = [column for column in dataset.columns if column.recipe and incomplete & set(dataset.sources(column.name))]
    incomplete |= {column.name for column in derived}
    formulas = [formula for formula in study.formulas() if incomplete & set(formula.columns)]
    scales = plan.groups[0].scales  # a response's are the same in every group
    logged = {panel.variables[j].column for j in plan.predictors.responses if scales[j].transform == "log"}
    curved = incomplete & beyond_linear(formulas, dataset, {plan.by, study.data.time}, logged)
    conditions = {
        column.name for column in derived if any(node[0] in CONDITIONS for node in nodes(column.recipe or ()))
    }
    in_formulas = {name for formula in formulas for name in formula.columns}
    if names := listing(sorted(curved | (conditions & in_formulas))):
        what = (
            f"The imputation model cannot hold a product or a curve of {names}, which has missing values, so such "
            "an effect shrinks towards zero. For a product with the arm, set imputation.by; else compute the "
            "term in the data."
        )
        yield warning("prepare", "term_not_in_imputation", what, names)


def _cluster_series(panel: Panel, plan: ImputationPlan) -> Iterator[Event]:
    """Warn of a column of the cluster that a serial model must take as a series of each subject's."""
    places = [j for j in plan.predictors.of_cluster if j in plan.predictors.responses and panel.to_impute[:, j].any()]
    if names := listing(sorted({panel.variables[j].column for j in places})):
        what = (
            f"{names} belongs to the cluster and varies in time. The serial model draws it for each subject, and one "
            "member's draw stands for all, so its effect shrinks towards zero. Use imputation.latent.sampler: "
            "unstructured, which draws it from all the members."
        )
        yield warning("prepare", "cluster_series", what, names)


def _unlinked_covariates(study: Study, dataset: Dataset, panel: Panel, plan: ImputationPlan) -> Iterator[Event]:
    """A method whose normal sample is synthetic keeps the outcome's link only to what it Gaussianizes."""
    linked = {panel.variables[j].column for j in plan.predictors.responses if panel.variables[j].is_ordered}
    in_formulas = {name for formula in study.formulas() for name in formula.columns}
    unlinked = sorted(name for name in in_formulas - linked - {plan.by} if len(dataset[name].values) > 1)
    if unlinked:
        target = "imputed values" if METHODS[plan.method].keeps_observed else "outcome"
        what = (
            f"Only binary covariates join the Gaussianization, so {listing(unlinked)} loses its link to the "
            f"{target} and its effect shrinks towards zero. Do not interpret that effect; use `latent` for it."
        )
        yield warning("prepare", "covariate_unlinked", what, listing(unlinked))


def predictor_events(study: Study, dataset: Dataset, panel: Panel, planned: Planned) -> Iterator[Event]:
    """Yield all that the user should know of one method's plan."""
    plan = planned.plan
    method = METHODS[plan.method]
    if method.caution:
        yield warning("prepare", "method_caution", method.caution)
    yield from planned.events
    if not planned.builder.is_serial:  # a serial model shares its parameters among the visits
        yield from _crowding(dataset, plan)
        yield from _unseen_events(panel, plan)
    yield from _copies_of_first_visit(dataset)
    yield from _terms_not_held(study, dataset, panel, plan)
    yield from _cluster_series(panel, plan)
    if method.is_synthetic:
        yield from _unlinked_covariates(study, dataset, panel, plan)
    if redundant := listing(planned.redundant):
        what = f"{redundant} is constant over subjects or follows from other predictors, and is not one itself."
        yield note("prepare", "predictor_dropped", what, redundant)
