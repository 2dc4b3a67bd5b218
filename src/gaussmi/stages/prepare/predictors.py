"""Each method's predictors: the covariates, and whatever the analyses' formulas make of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.recipes import open_terms
from gaussmi.analysis.formulas.syntax import Formula, bare_column
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.core.expression import Expression, value_of
from gaussmi.core.panel import ImputationModel, Panel, Predictors
from gaussmi.imputation.methods import METHODS
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.arms import choose_groups
from gaussmi.stages.prepare.model_roles import Roles, roles_of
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


def _fate_terms(dataset: Dataset) -> Iterator[Term]:
    """Yield where each outcome does not apply. Who dies when says much about the visits before."""
    for column in dataset.outcomes:
        if column.skip is not None and dataset.time:
            yield Term(f"{column.name} not applicable", frozenset({column.name}), 1.0 * column.skip)


def _columns(
    formulas: Sequence[Formula], original: Dataset, dataset: Dataset, panel: Panel, roles: Roles
) -> Iterator[tuple[str, list[str], Floats, Expression | None]]:
    """Yield each term's name, its columns' names and values for all subjects, and its recipe if it has one."""
    used = [name for formula in formulas for name in formula.columns if name in dataset.named]
    subjects, profile = profiles(dataset, list(dict.fromkeys(used)))
    terms = [
        replace(term, values=term.values[profile])
        for term in _terms(formulas, original, dataset, subjects)
        if term.sources and not term.sources & (roles.joined | roles.open) and not np.isnan(term.values).any()
    ]
    for term in (*terms, *(_fate_terms(dataset) if roles.is_general else ())):
        yield term.name, [term.label(dataset, visit) for visit in range(term.values.shape[1])], term.values, None

    places = {(v.column, v.visit): j for j, v in enumerate(panel.variables) if v.column in roles.open}
    typical = {
        j: np.nan_to_num(panel.values[:, j], nan=np.nanquantile(panel.values[:, j], 0.5, method="lower"))
        for j in places.values()
    }
    for formula in (formula for formula in formulas if roles.open & set(formula.columns)):
        for name, recipe in open_terms(
            formula,
            original,
            dataset,
            roles.open,
            roles.joined,
            lambda name, visit: places.get((name, visit), places.get((name, None), -1)),
        ):
            yield (
                name,
                [name],
                np.nan_to_num(value_of(recipe, typical.__getitem__), posinf=0, neginf=0)[:, None],
                recipe,
            )


def _build(formulas: list[Formula], dataset: Dataset, panel: Panel, roles: Roles) -> tuple[Predictors, list[str]]:
    """Return the predictors at full rank, and the terms that added nothing to those before them."""
    candidates = list(_columns(formulas, dataset, dataset, panel, roles))
    values = np.column_stack([np.ones(dataset.n_subjects), *(values for _, _, values, _ in candidates)])
    kept = np.array(independent_columns(values)[1:], dtype=int)
    described = [(term, name, recipe) for term, names, _, recipe in candidates for name in names]
    chosen = [described[k - 1] for k in kept]
    predictors = Predictors(
        tuple(name for _, name, _ in chosen),
        values[:, kept],
        roles.variables,
        tuple(j for j, variable in enumerate(panel.variables) if variable.column in roles.open),
        tuple(recipe for _, _, recipe in chosen if recipe),
    )
    adding = {term for term, _, _ in chosen}
    return predictors, list(dict.fromkeys(term for term, _, _ in described if term not in adding))


def counterfactual_predictors(
    study: Study, original: Dataset, changed: Dataset, panel: Panel, own: Predictors
) -> Predictors:
    """Return `latent`'s predictors as they would be in the `changed` data."""
    formulas = predictor_formulas(study, study.imputation.latent.predictors)
    roles = roles_of(study, original, panel, "latent", formulas)
    found: dict[str, tuple[Floats, Expression | None]] = {}
    for _, names, values, recipe in _columns(formulas, original, changed, panel, roles):
        for name, column in zip(names, values.T, strict=True):
            found.setdefault(name, (column, recipe))
    chosen = [found.get(name, (np.zeros(changed.n_subjects), ("constant", 0.0))) for name in own.names]
    values = np.column_stack([np.empty((changed.n_subjects, 0)), *(column for column, _ in chosen)])
    return replace(own, values=values, recipes=tuple(recipe or () for _, recipe in chosen[own.n_closed :]))


def imputation_model(
    study: Study, dataset: Dataset, panel: Panel, method: str, arm: str | None
) -> tuple[ImputationModel, tuple[Event, ...]]:
    """Return one method's predictors and groups."""
    options, facts = study.imputation.options(method), METHODS[method]
    formulas = predictor_formulas(study, options["predictors"])
    if facts.joins_binary_covariates and options["predictors"] is None:
        # In their papers the covariates join as they are, with no products or powers.
        names = (name for formula in formulas for name in formula.columns)
        formulas = [bare_column(name) for name in dict.fromkeys(names)]
    roles = roles_of(study, dataset, panel, method, formulas)
    predictors, redundant = _build([] if facts.is_synthetic else formulas, dataset, panel, roles)
    model, events = ImputationModel(predictors, by=study.imputation.by_column, logged=roles.logged), []
    if "propensity_predictors" in options:
        others = predictor_formulas(study, options["propensity_predictors"])
        own = roles_of(study, dataset, panel, method, others, roles.open)
        model = replace(model, propensity=_build(others, dataset, panel, own)[0])
    is_wanted = options["predictors"] is None or any(arm in formula.columns for formula in formulas)
    if (
        arm
        and is_wanted
        and study.imputation.by is None
        and facts.is_general
        and (np.isnan(panel.values) & ~panel.skip).any()
    ):
        groups, event = choose_groups(dataset[arm], panel, predictors)
        model = replace(model, groups=groups, by=arm if groups else None)
        events.append(event)
    events += predictor_events(study, dataset, panel, method, model)
    if redundant := [name for name in redundant if name in study.data.covariates]:
        what = (
            f"{listing(redundant)} is constant over subjects or follows from other predictors, and is not one itself."
        )
        events.append(note("prepare", "predictor_dropped", what, listing(redundant)))
    return model, tuple(events)
