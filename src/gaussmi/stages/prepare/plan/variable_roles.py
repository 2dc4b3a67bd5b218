"""How each column with missing values enters a method's imputation model.

A response is modelled jointly with the others, given the predictors. That model is linear, so it cannot hold a
product, a curve or the dummies of a response. A covariate that needs those stays a predictor, and is imputed as one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.factors import Factor, factors_by_term
from gaussmi.analysis.formulas.syntax import Formula
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.core.panel import Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.imputation.samplers.features import Feature
from gaussmi.stages.prepare.plan.sampler_choice import Candidates
from gaussmi.stages.prepare.plan.weight_products import wanted_columns
from gaussmi.study.schema import Study


@dataclass(frozen=True)
class Roles:
    """The user's columns, by name."""

    responses: frozenset[str]
    incomplete_covariates: frozenset[str]  # that stay predictors

    def with_derived(self, dataset: Dataset) -> "Roles":
        """Add each derived column to the role of those that it is computed from."""
        responses = set(self.responses)
        covariates = set(self.incomplete_covariates)
        for column in (column for column in dataset.columns if column.recipe):
            assert column.recipe
            inputs = set(inputs_of(column.recipe))
            # A sampler can work out a function of covariates at one visit, but not one that spans visits.
            spans_visits = any(node[0] in ("lag", "first") for node in nodes(column.recipe))
            if inputs & responses or (inputs & covariates and spans_visits):
                responses.add(column.name)
            elif inputs & covariates:
                covariates.add(column.name)
        return Roles(frozenset(responses), frozenset(covariates))


def _uses(formulas: Sequence[Formula]) -> Iterator[tuple[str, Factor, set[str]]]:
    """Yield each column of each term, with the factor that it is in and the term's other columns."""
    for formula in formulas:
        for term in () if formula.is_bare else factors_by_term(formula):
            columns = {name for factor in term for name in factor.columns}
            for factor in term:
                for name in factor.columns:
                    yield name, factor, columns - {name}


def in_logarithms(formulas: Sequence[Formula]) -> set[str]:
    """Return the columns x of which some formula has log(x)."""
    return {name for name, factor, _ in _uses(formulas) if factor.form == "logarithm"}


def beyond_linear(formulas: Sequence[Formula], dataset: Dataset, free: set[str | None], logged: set[str]) -> set[str]:
    """Return the columns that enter a term which a jointly normal model cannot hold.

    It can hold a product with the `free` columns, at each level of which it has parameters of its own; and for the
    `logged` columns it is linear in the logarithm.
    """
    found = set()
    for name, factor, partners in _uses(formulas):
        held_form = "logarithm" if name in logged else "linear"
        is_held = factor.form == held_form or len(dataset[name].levels) == 2  # any function of a binary is linear
        if not is_held or partners - free:
            found.add(name)
    return found


def shrunk_covariates(study: Study, dataset: Dataset, formulas: Sequence[Formula], arm: str | None) -> frozenset[str]:
    """Return the baseline covariates that are a nuisance. With no arm, or in a product, one may be the question."""
    at_baseline = {one.name for one in dataset.covariates if one.values.shape == (dataset.n_subjects, 1)}
    if study.imputation.shrink is not None:
        for name in sorted(set(study.imputation.shrink) - (at_baseline - {arm})):
            raise InputError(f"imputation.shrink: '{name}' is not a baseline covariate other than the arm. Remove it.")
        return frozenset(study.imputation.shrink)
    if arm is None or dataset.sampling:
        return frozenset()
    in_products = {name for name, _, partners in _uses(formulas) if partners}
    return frozenset(at_baseline - in_products - {arm})


def _columns_of(formulas: Sequence[Formula]) -> set[str]:
    return {name for formula in formulas for name in formula.columns}


def _incomplete(panel: Panel) -> set[str]:
    return {panel.variables[j].column for j in np.flatnonzero(panel.has_empty_cells)}


def _analysed_outcomes(study: Study, dataset: Dataset) -> set[str]:
    """Return the outcomes that some formula's response is, or is derived from."""
    responses = (formula.response or "" for formula in study.formulas())
    return set(study.sources(*responses)) & {column.name for column in dataset.outcomes}


def _in_weight_products(study: Study, dataset: Dataset) -> set[str]:
    """Return the columns whose slope may differ with the weight, but for any that a scenario must shift."""
    if not _analysed_outcomes(study, dataset):
        return set()
    columns = set(wanted_columns(study, dataset))
    for scenario in study.sensitivity:
        if scenario.assumption in ("delta", "tipping_point"):
            columns -= set(scenario.outcome or scenario.visits or study.data.outcomes)
    return columns


def incomplete_covariates(
    study: Study, dataset: Dataset, panel: Panel, candidates: Candidates, formulas: Sequence[Formula]
) -> frozenset[str]:
    """Return the incomplete columns that stay predictors."""
    if METHODS[candidates.method].follows_its_paper:
        return frozenset()
    incomplete = _incomplete(panel)
    nominal = {name for name in incomplete if dataset[name].kind == "nominal"}
    at_baseline = incomplete - {series.name for series in panel.series}
    if candidates.is_serial:  # its only responses are series
        return frozenset(at_baseline | nominal)
    of_cluster = incomplete & dataset.cluster_columns  # a response would be drawn for each subject
    if dataset.time:
        return frozenset((at_baseline & _columns_of(formulas)) | nominal | of_cluster)
    # With no time axis every variable is a response, unless a formula asks more of it than that model can give.
    curved = incomplete & beyond_linear(formulas, dataset, {study.imputation.by_column}, set())
    curved |= incomplete & _in_weight_products(study, dataset)
    curved = (curved - _analysed_outcomes(study, dataset)) | of_cluster
    takes_nominal = Feature.NOMINAL_RESPONSE in SAMPLERS[candidates.names[0]].accepts
    return frozenset(curved if takes_nominal and not curved else curved | nominal)


def roles_of(
    study: Study, dataset: Dataset, panel: Panel, method: str, formulas: Sequence[Formula], covariates: frozenset[str]
) -> Roles:
    """Return the roles in a model of these formulas, given the incomplete `covariates` that stay predictors."""
    used = _columns_of(formulas)
    outcomes = {column.name for column in dataset.outcomes}
    responses = {column.name for column in dataset.repeated_outcomes} | (_incomplete(panel) & (used | outcomes))
    if METHODS[method].joins_binary_covariates:
        responses |= {variable.column for variable in panel.variables if variable.kind == "binary"} & used
    if covariates:  # a complete outcome must inform them too
        responses |= _analysed_outcomes(study, dataset)
    responses -= covariates
    if covariates & dataset.cluster_columns and not responses:
        responses = {column.name for column in dataset.outcomes if column.kind != "nominal"} - covariates
        if not responses:
            raise InputError(
                f"{listing(sorted(covariates & dataset.cluster_columns))} is constant within clusters, and there is no "
                "ordered variable of the subjects to model beside it. Give the data one row for each cluster."
            )
    if covariates and not responses:
        raise InputError(f"there is no ordered variable to model beside {listing(sorted(covariates))}. Use fcs.")
    return Roles(frozenset(responses), covariates)
