"""Warnings that a method's imputation model cannot do justice to the data or the analyses."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, warning
from gaussmi.core.expression import CONDITIONS, nodes
from gaussmi.core.panel import Group, ImputationModel, Panel, Predictors
from gaussmi.imputation.methods import METHODS
from gaussmi.numerics.rows import distinct_rows, independent_columns
from gaussmi.stages.prepare.plan.model_roles import beyond_linear
from gaussmi.study.schema import Study

SUBJECTS_PER_PREDICTOR = 10


def _unseen_combinations(panel: Panel, groups: Sequence[Group], predictors: Predictors) -> Iterator[str]:
    """Yield the variables that have no observed cell to estimate some predictor's coefficient from."""
    example, profile = distinct_rows(predictors.values)
    design = np.column_stack([np.ones(len(example)), predictors.values[example]])
    for group in groups:
        for j, variable in enumerate(panel.variables):
            missing, own = np.isnan(panel.values[group.rows, j]), profile[group.rows]
            seen, wanted = (
                np.bincount(own[rows], minlength=len(design)) > 0 for rows in (~missing, ~panel.skip[group.rows, j])
            )
            if (wanted & ~seen).any():
                acting = design * ~np.isin(np.arange(-1, len(predictors.names)), predictors.foreign_to(variable.visit))
                lost = set(independent_columns(acting[wanted])) - set(independent_columns(acting[seen]))
                if names := listing(predictors.names[k - 1].split(" (")[0] for k in sorted(lost) if k):
                    within = f" ({group.label})" if group.label else ""
                    yield f"{names} at {variable.label}{within}"


def _not_held(study: Study, dataset: Dataset, panel: Panel, model: ImputationModel) -> list[str]:
    """Return the incomplete columns that are modelled jointly, and that an analysis has in a product or a curve."""
    joined = {panel.variables[j].column for j in model.predictors.variables if np.isnan(panel.values[:, j]).any()}
    derived = {c.name: c for c in dataset.columns if c.recipe and joined & set(dataset.sources(c.name))}
    joined |= set(derived)
    formulas = [formula for formula in study.formulas() if joined & set(formula.columns)]
    conditions = {name for name, c in derived.items() if any(node[0] in CONDITIONS for node in nodes(c.recipe or ()))}
    logged = {panel.variables[j].column for j in model.logged}
    beyond = beyond_linear(formulas, dataset, {model.by, study.data.time}, logged)
    return sorted((joined & beyond) | (conditions & {name for formula in formulas for name in formula.columns}))


def _copies_of_first_visit(dataset: Dataset) -> Iterator[str]:
    """Yield the covariates that repeat the outcome's first visit, and are missing along with it."""
    first = dataset.outcomes[0].numeric(dataset.outcomes[0].values[:, :1])
    for column in dataset.covariates if dataset.time else ():
        if (own := column.numeric(column.values)).shape == first.shape and (np.isnan(own) & np.isnan(first)).any():
            both = ~np.isnan(own + first)
            if np.array_equal(own[both], first[both]) and len(np.unique(own[both])) > 1:
                yield column.name


def predictor_events(
    study: Study, dataset: Dataset, panel: Panel, method: str, model: ImputationModel
) -> Iterator[Event]:
    predictors, groups = model.predictors, model.groups or panel.groups
    smallest = min(len(group.rows) for group in groups)
    width = max(len(independent_columns(predictors.values[group.rows[:2000]])) for group in groups)
    width = min(width, len(predictors.names) - len(predictors.foreign_to(dataset.n_visits - 1)))
    if width * SUBJECTS_PER_PREDICTOR > smallest and predictors.varying is None:
        what = (
            f"The imputation model has {width} predictors for {smallest:,} subjects, so it leans "
            f"on its priors. Name fewer in imputation.{method}.predictors."
        )
        yield warning("prepare", "many_predictors", what)
    if METHODS[method].is_general and predictors.varying is None and len(predictors.variables) * 2 > smallest > 0:
        what = (
            f"The imputation model relates {len(predictors.variables)} variables to each other from {smallest:,} "
            "subjects, so it is slow and leans on its priors. For many visits, use latent with correlation: serial."
        )
        yield warning("prepare", "many_visits", what)
    if (
        predictors.names
        and predictors.varying is None
        and (unseen := listing(_unseen_combinations(panel, groups, predictors), 4))
    ):
        what = (
            f"No observed value shows the effect of {unseen}, so the values imputed for those subjects are guesses "
            "and their intervals cannot be trusted. Leave out that visit, or merge that level with another."
        )
        yield warning("prepare", "effect_unseen", what, unseen)
    for name in _copies_of_first_visit(dataset):
        what = (
            f"'{name}' repeats the outcome's first visit, and some subjects lack both, so the two are imputed apart "
            f"and the chains may not settle. Use derive: {{baseline: first({dataset.outcomes[0].name})}} in its place."
        )
        yield warning("prepare", "baseline_twice", what, name)
    if left_out := listing(_not_held(study, dataset, panel, model)):
        what = (
            f"The imputation model cannot hold a product or a curve of {left_out}, which has missing values, so such "
            "an effect shrinks towards zero. For a product with the arm, set imputation.by; else compute the "
            "term in the data."
        )
        yield warning("prepare", "term_not_in_imputation", what, left_out)
    linked = {panel.variables[j].column for j in predictors.variables if panel.variables[j].is_ordered}
    asked = {name for formula in study.formulas() for name in formula.columns} - {model.by}
    lost = sorted(name for name in asked - linked if len(dataset[name].values) > 1)
    if METHODS[method].is_synthetic and lost:
        what = (
            f"Only binary covariates join the Gaussianization, so {listing(lost)} loses its link to the "
            f"{'imputed values' if METHODS[method].keeps_observed else 'outcome'} and its effect shrinks towards zero. "
            "Do not interpret that effect; use `latent` for it."
        )
        yield warning("prepare", "covariate_unlinked", what, listing(lost))
