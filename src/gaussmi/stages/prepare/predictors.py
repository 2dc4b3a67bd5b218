"""Each method's predictors: the covariates, and whatever the analyses' formulas make of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.syntax import Formula, bare_column
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.core.panel import ImputationModel, Panel, Predictors
from gaussmi.imputation.methods import METHODS
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.predictor_checks import predictor_events
from gaussmi.study.schema import Study


@dataclass(frozen=True)
class Term:
    """One column of a formula at every visit, for each covariate profile."""

    name: str
    sources: frozenset[str]
    values: Floats  # (profiles, visits or 1)

    def label(self, dataset: Dataset, visit: int) -> str:
        if self.values.shape[1] == 1 or not dataset.time:
            return self.name
        return f"{self.name} ({dataset.time.name} {dataset.time.levels[visit]})"


def _terms(formulas: Sequence[Formula], original: Dataset, dataset: Dataset, subjects: Ints) -> Iterator[Term]:
    for formula in formulas:
        if formula.is_bare:  # a bare column needs no formula library
            column = dataset[formula.columns[0]]
            values = np.broadcast_to(column.values, (dataset.n_subjects, column.values.shape[1]))[subjects]
            if column.is_numeric:
                yield Term(column.name, frozenset(formula.columns), column.numeric(values))
            for level, label in () if column.is_numeric else list(enumerate(column.levels))[1:]:
                yield Term(f"{column.name}[T.{label}]", frozenset(formula.columns), 1.0 * (values == level))
        elif formula.columns:
            found = evaluate(formula, original, dataset, subjects)
            for k, (name, sources) in enumerate(zip(found.terms, found.sources, strict=True)):
                yield Term(name, sources, found.values[..., k])


def predictor_formulas(study: Study, entries: Sequence[str] | None) -> list[Formula]:
    """Return the formulas behind a `predictors` list. Unless it names one, it adds to data.variables."""
    variables = study.data.variables or []
    formulas = [study.predictor_formula(entry) for entry in (study.data.covariates if entries is None else entries)]
    if not any(name in variables for formula in formulas for name in formula.columns):
        formulas += map(study.predictor_formula, variables)
    return formulas + study.formulas() if entries is None else formulas


def _build(formulas: list[Formula], dataset: Dataset, panel: Panel, method: str) -> tuple[Predictors, list[str]]:
    """Return the predictors at full rank, and the bare columns that added nothing to those before them."""
    used = list(dict.fromkeys(name for formula in formulas for name in formula.columns if name in dataset.named))
    incomplete = {v.column for v, values in zip(panel.variables, panel.values.T, strict=True) if np.isnan(values).any()}
    joined = {v.column for v in panel.variables if v.visit is not None and v.is_outcome} | (
        incomplete & {*used, *(c.name for c in dataset.outcomes)}
    )
    if METHODS[method].joins_binary_covariates:
        joined |= {v.column for v in panel.variables if v.kind == "binary" and v.column in used}
    variables = tuple(j for j, variable in enumerate(panel.variables) if variable.column in joined)

    subjects, profile = profiles(dataset, used)
    basis, names, adds = np.ones((len(subjects), 1)), list[str](), dict[str, bool]()
    for term in () if METHODS[method].is_synthetic else _terms(formulas, dataset, dataset, subjects):
        if term.sources & joined or np.isnan(term.values).any() or not term.sources:
            continue
        trial = np.column_stack([basis, term.values])
        visits = [k - basis.shape[1] for k in independent_columns(trial)[basis.shape[1] :]]
        basis = np.column_stack([basis, term.values[:, visits]])
        names += [term.label(dataset, visit) for visit in visits]
        adds[term.name] = adds.get(term.name, False) or bool(visits)
    redundant = [name for name, added in adds.items() if not added]
    return Predictors(tuple(names), basis[profile, 1:], variables), redundant


def counterfactual_predictors(study: Study, original: Dataset, changed: Dataset, names: Sequence[str]) -> Floats:
    """Return the named predictors of `latent` as they would be in the `changed` data."""
    formulas = predictor_formulas(study, study.imputation.latent.predictors)
    subjects, profile = profiles(changed, [name for formula in formulas for name in formula.columns])
    found: dict[str, Floats] = {}
    for term in _terms(formulas, original, changed, subjects):
        for visit, values in enumerate(term.values.T):
            found.setdefault(term.label(changed, visit), values)
    return np.column_stack([np.empty((len(profile), 0)), *(found[name][profile] for name in names)])


def imputation_model(
    study: Study, dataset: Dataset, panel: Panel, method: str
) -> tuple[ImputationModel, tuple[Event, ...]]:
    """Return one method's predictors."""
    options = study.imputation.options(method)
    formulas = predictor_formulas(study, options["predictors"])
    if METHODS[method].joins_binary_covariates and options["predictors"] is None:
        # In their papers the covariates join as they are, with no products or powers.
        names = (name for formula in formulas for name in formula.columns)
        formulas = [bare_column(name) for name in dict.fromkeys(names)]
    predictors, redundant = _build(formulas, dataset, panel, method)
    propensity = None
    if "propensity_predictors" in options:
        propensity = _build(predictor_formulas(study, options["propensity_predictors"]), dataset, panel, method)[0]
    events = list(predictor_events(study, dataset, panel, method, predictors))
    if redundant := [name for name in redundant if name in study.data.covariates]:
        what = (
            f"{listing(redundant)} is constant over subjects or follows from other predictors, and is not one itself."
        )
        events.append(note("prepare", "predictor_dropped", what, listing(redundant)))
    return ImputationModel(predictors, propensity), tuple(events)
