"""The formulas that a method takes its predictors from: the covariates, and what each analysis will ask of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.recipes import term_factors
from gaussmi.analysis.formulas.syntax import PLACEHOLDER, Formula, bare_column
from gaussmi.core.dataset import Dataset
from gaussmi.imputation.methods import METHODS
from gaussmi.study.schema import Study

MOST_LEVELS = 4  # of a factor whose effect may differ between subgroups; sites have more


def _factor(name: str) -> Formula:
    return Formula(name, None, "C( gmifactor0_ )", (name,), (), (name,))


def _within(formula: Formula, subgroup: str, dataset: Dataset) -> Formula:
    """Return a formula's terms, each times the subgroup."""
    wide = {k for k, name in enumerate(formula.columns) if name == subgroup or len(dataset[name].levels) > MOST_LEVELS}
    wide -= {k for k in wide if dataset[formula.columns[k]].role == "time" or dataset[formula.columns[k]].numbers}
    wide |= {k for k, name in enumerate(formula.columns) if name == subgroup}
    factor, terms = f"C( gmifactor{len(formula.columns)}_ )", map(":".join, term_factors(formula))
    kept = [term for term in terms if not wide & set(map(int, PLACEHOLDER.findall(term)))]
    code = " + ".join([factor, *kept, *(f"{term}:{factor}" for term in kept)])
    return replace(formula, code=code, columns=(*formula.columns, subgroup), factors=(*formula.factors, subgroup))


def _marks_the_missing(name: str, dataset: Dataset) -> bool:
    """Return whether a column is just who has no value of an outcome. The data say nothing of its effect."""
    if name not in dataset.named or len(dataset[name].levels) != 2:
        return False
    unseen = (np.isnan(outcome.values).all(1, keepdims=True) for outcome in dataset.outcomes)
    return any(own.any() and (own == (dataset[name].values == level)).all() for own in unseen for level in (0, 1))


def _of_analyses(study: Study, dataset: Dataset) -> Iterator[Formula]:
    for analysis in study.analyses:
        yield from map(_factor, analysis.strata or ())
        for subgroup in filter(None, (analysis.by, analysis.subgroup)):
            if analysis.formula:
                yield _within(analysis.formulas()[0], subgroup, dataset)
            elif not _marks_the_missing(subgroup, dataset):
                yield _factor(subgroup)


def predictor_formulas(study: Study, dataset: Dataset, method: str, entries: Sequence[str] | None) -> list[Formula]:
    """Return the formulas behind a `predictors` list. Unless it names one, it adds to data.variables."""
    variables, facts = study.data.variables or [], METHODS[method]
    formulas = [study.predictor_formula(entry) for entry in (study.data.covariates if entries is None else entries)]
    if not any(name in variables for formula in formulas for name in formula.columns):
        formulas += map(study.predictor_formula, variables)
    if entries is not None:
        return formulas
    formulas += study.formulas()
    derived = [*study.derive, *(name for formula in study.formulas() for name in formula.derived)]
    formulas += [
        bare_column(name) for name in dict.fromkeys(study.sources(*derived)) if dataset[name].role == "covariate"
    ]
    if facts.is_general:
        return [*formulas, *_of_analyses(study, dataset)]
    formulas += [bare_column(name) for one in _of_analyses(study, dataset) for name in study.sources(*one.factors)]
    if facts.joins_binary_covariates:  # in their papers the covariates join as they are, with no products or powers
        return [bare_column(name) for name in dict.fromkeys(name for one in formulas for name in one.columns)]
    return formulas
