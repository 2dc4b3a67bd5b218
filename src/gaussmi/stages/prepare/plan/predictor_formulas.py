"""The formulas that a method takes its predictors from: the covariates, and what each analysis will ask of them.

An effect that the imputation model lacks is shrunk towards zero in the completed data (Meng 1994).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from gaussmi.analysis.formulas.factors import factors_by_term
from gaussmi.analysis.formulas.syntax import Formula, bare_column, placeholder
from gaussmi.core.dataset import Column, Dataset
from gaussmi.imputation.methods import METHODS
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.schema import Study

MOST_LEVELS = 4  # of a factor whose effect may differ between subgroups; sites have more, and an arm may


@dataclass(frozen=True)
class PredictorFormulas:
    formulas: list[Formula]
    # The columns that are there only because a description is split by them. No coefficient of theirs is reported.
    only_described: frozenset[str] = frozenset()


def _factor(name: str) -> Formula:
    return Formula(name, None, f"C( {placeholder(0, as_factor=True)} )", (name,), (), (name,))


def _has_many_dummies(column: Column) -> bool:
    return len(column.levels) > MOST_LEVELS and column.role != "time" and not column.numbers


def _compared(analysis: AnalysisEntry, arm: str | None) -> set[str | None]:
    """Return the columns whose effect in a subgroup is what the analysis is for."""
    own = analysis.formulas()[0].columns[0] if analysis.traits.compares_groups else None
    return {arm, own, analysis.marginal.group if analysis.marginal else None}


def _crossed(analysis: AnalysisEntry, subgroup: str, dataset: Dataset, arm: str | None) -> Formula:
    """Return subgroup * (the formula's terms), without those of factors that have many levels and are not compared."""
    formula = analysis.formulas()[0]
    compared = _compared(analysis, arm)
    kept = []
    for term in factors_by_term(formula):
        columns = {name for factor in term for name in factor.columns}
        if subgroup not in columns and not any(_has_many_dummies(dataset[name]) for name in columns - compared):
            kept.append(":".join(factor.code for factor in term))
    subgroup_code = f"C( {placeholder(len(formula.columns), as_factor=True)} )"
    code = " + ".join([subgroup_code, *kept, *(f"{term}:{subgroup_code}" for term in kept)])
    return replace(formula, code=code, columns=(*formula.columns, subgroup), factors=(*formula.factors, subgroup))


def _of_strata_and_subgroups(analysis: AnalysisEntry, dataset: Dataset, arm: str | None) -> list[Formula]:
    formulas = [_factor(name) for name in analysis.strata or ()]
    if analysis.traits.compares_groups:  # each with the first, so that a slope in their codes would not do
        formulas += [_factor(name) for name in analysis.formulas()[0].columns if len(dataset[name].numbers) > 2]
    for subgroup in filter(None, (analysis.by, analysis.subgroup)):
        formulas.append(_crossed(analysis, subgroup, dataset, arm) if analysis.formula else _factor(subgroup))
    return formulas


def _behind_derived_columns(study: Study, dataset: Dataset) -> list[Formula]:
    """Return the covariates that a derived column is computed from, such as the baseline of a change."""
    derived = [*study.derived_columns(), *(name for formula in study.formulas() for name in formula.derived)]
    sources = dict.fromkeys(study.sources(*derived))
    return [bare_column(name) for name in sources if dataset[name].role == "covariate"]


def _columns_of(formulas: Iterable[Formula]) -> list[str]:
    return list(dict.fromkeys(name for formula in formulas for name in formula.columns))


def predictor_formulas(
    study: Study, dataset: Dataset, method: str, entries: Sequence[str] | None, arm: str | None
) -> PredictorFormulas:
    """Return the formulas behind a `predictors` list, or by default behind the covariates and the analyses."""
    formulas = [study.predictor_formula(entry) for entry in (study.data.predictors if entries is None else entries)]
    variables = study.data.variables or []
    if not set(variables) & set(_columns_of(formulas)):  # a list that names none of them adds to them all
        formulas += map(study.predictor_formula, variables)
    if entries is not None:
        return PredictorFormulas(formulas)

    formulas += [*study.formulas(), *_behind_derived_columns(study, dataset)]
    needed = set(_columns_of(formulas))
    for analysis in study.analyses:
        further = _of_strata_and_subgroups(analysis, dataset, arm)
        if METHODS[method].follows_its_paper:  # which has no products with a subgroup
            further = [bare_column(name) for formula in further for name in study.sources(*formula.factors)]
        formulas += further
        needed |= set(_columns_of(further)) if analysis.formula else set()
    if METHODS[method].joins_binary_covariates:  # in their papers covariates join as they are, with no products
        formulas = [bare_column(name) for name in _columns_of(formulas)]
    return PredictorFormulas(formulas, frozenset(_columns_of(formulas)) - needed)
