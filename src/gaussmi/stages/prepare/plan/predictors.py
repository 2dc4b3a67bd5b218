"""Each method's predictors: the covariates, and whatever the analyses' formulas make of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.recipes import open_terms
from gaussmi.analysis.formulas.syntax import Formula
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note
from gaussmi.core.expression import Expression, inputs_of, nodes, value_of
from gaussmi.core.panel import ImputationModel, Panel, Predictors
from gaussmi.imputation.methods import METHODS
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.checks.predictor_checks import predictor_events
from gaussmi.stages.prepare.plan.arms import arm_of, choose_groups
from gaussmi.stages.prepare.plan.context_terms import Term, fate_terms, sampling_terms, status_terms
from gaussmi.stages.prepare.plan.model_roles import Roles, roles_of
from gaussmi.stages.prepare.plan.predictor_formulas import predictor_formulas
from gaussmi.study.schema import Study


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


def _closed_terms(
    formulas: Sequence[Formula], original: Dataset, dataset: Dataset, roles: Roles, arm: str | None
) -> Iterator[Term]:
    """Yield the terms that are known for everyone. A serial model keeps one column of any that just follow the
    visit."""
    used = [name for formula in formulas for name in formula.columns if name in dataset.named]
    subjects, profile = profiles(dataset, list(dict.fromkeys(used)))
    incomplete, grid = set().union(*roles.with_derived(dataset)), (dataset.n_subjects, dataset.n_visits)
    for term in _terms(formulas, original, dataset, subjects):
        if not term.sources or term.sources & incomplete:
            continue
        values, varies = term.values, any(dataset[name].values.shape == grid for name in term.sources)
        if varies and not (known := ~np.isnan(values).all(0)).all():  # a lag has no first visit
            values = np.where(known, values, np.nanmean(values) if known.any() else np.nan)
        if roles.is_serial:  # a stored product of the arm and the time is no course of a subject's own
            own = values[:, [np.abs(values).max(0).argmax()]]
            varies = varies and not np.allclose(values * (own**2).sum(), own @ (own.T @ values))
            values = values if varies else own
        if not np.isnan(values).any():
            yield replace(term, values=values[profile], varies=varies)
    if roles.is_general:
        yield from fate_terms(dataset, is_serial=roles.is_serial)
        yield from status_terms(original, dataset, arm, is_serial=roles.is_serial)
        yield from sampling_terms(dataset)


def _open_terms(
    formulas: Sequence[Formula], original: Dataset, dataset: Dataset, panel: Panel, roles: Roles
) -> Iterator[tuple[Term, Expression]]:
    places = {(v.column, v.visit): j for j, v in enumerate(panel.variables) if v.column in roles.open}
    typical = {
        j: np.nan_to_num(panel.values[:, j], nan=np.nanquantile(panel.values[:, j], 0.5, method="lower"))
        for j in places.values()
    }
    opened, joined = roles.with_derived(dataset)

    def place(name: str, visit: int) -> int:
        return places.get((name, visit), places.get((name, None), -1))

    for formula in (formula for formula in formulas if opened & set(formula.columns)):
        for name, recipe in open_terms(formula, original, dataset, opened, joined, place):
            values = np.nan_to_num(value_of(recipe, typical.__getitem__), posinf=0, neginf=0)
            yield Term(name, frozenset(), values[:, None]), recipe


def _candidates(
    formulas: Sequence[Formula], original: Dataset, dataset: Dataset, panel: Panel, roles: Roles, arm: str | None
) -> tuple[list[tuple[Term, Expression | None]], Floats | None]:
    """Return the subject-level terms, each with its recipe if it has one; and a serial model's varying terms."""
    closed = list(_closed_terms(formulas, original, dataset, roles, arm))
    varying = [term.values for term in closed if term.varies and roles.is_serial]
    stacked = np.dstack([np.empty((dataset.n_subjects, dataset.n_visits, 0)), *varying]) if roles.is_serial else None
    fixed = [(term, None) for term in closed if not (term.varies and roles.is_serial)]
    return [*fixed, *_open_terms(formulas, original, dataset, panel, roles)], stacked


def _build(
    formulas: list[Formula], dataset: Dataset, panel: Panel, roles: Roles, arm: str | None
) -> tuple[Predictors, list[str]]:
    """Return the predictors at full rank, and the terms that added nothing to those before them."""
    (candidates, varying), sampling = _candidates(formulas, dataset, dataset, panel, roles, arm), dataset.sampling
    values = np.column_stack([np.ones(dataset.n_subjects), *(term.values for term, _ in candidates)])
    kept = np.array(independent_columns(values)[1:], dtype=int)
    described = [(term, visit, recipe) for term, recipe in candidates for visit in range(term.values.shape[1])]
    chosen = [described[k - 1] for k in kept]
    predictors = Predictors(
        tuple(term.label(dataset, visit) for term, visit, _ in chosen),
        values[:, kept],
        roles.variables,
        tuple(j for j, variable in enumerate(panel.variables) if variable.column in roles.open),
        tuple(recipe for _, _, recipe in chosen if recipe),
        tuple(term.local for term, _, _ in chosen) if any(term.local for term, _, _ in chosen) else (),
        sampling.unit if sampling and sampling.has_clusters else None,
        varying,
    )
    adding = {term.name for term, _, _ in chosen}
    return predictors, list(dict.fromkeys(term.name for term, _ in candidates if term.name not in adding))


def counterfactual_predictors(
    study: Study, original: Dataset, changed: Dataset, panel: Panel, own: Predictors
) -> Predictors:
    """Return `latent`'s predictors as they would be in the `changed` data."""
    formulas = predictor_formulas(study, original, "latent", study.imputation.latent.predictors)
    roles = roles_of(study, original, panel, "latent", formulas)
    candidates, varying = _candidates(formulas, original, changed, panel, roles, arm_of(study, original))
    found: dict[str, tuple[Floats, Expression | None]] = {}
    for term, recipe in candidates:
        for visit, column in enumerate(term.values.T):
            found.setdefault(term.label(changed, visit), (column, recipe))
    chosen = [found.get(name, (np.zeros(changed.n_subjects), ("constant", 0.0))) for name in own.names]
    values = np.column_stack([np.empty((changed.n_subjects, 0)), *(column for column, _ in chosen)])
    recipes = tuple(recipe or () for _, recipe in chosen[own.n_closed :])
    return replace(own, values=values, recipes=recipes, varying=varying)


def _has_transitions(study: Study, dataset: Dataset) -> bool:
    """Return whether an analysis regresses on the previous level of the outcome."""
    outcome, trees = dataset.outcomes[0], study.derivations()

    def looks_back(name: str) -> bool:
        parts = nodes(trees[name]) if name in trees else ()
        return any(
            looks_back(part[1])
            if part[0] == "input"
            else part[0] == "lag" and outcome.name in study.sources(*inputs_of(part))
            for part in parts
        )

    return bool(outcome.levels) and any(looks_back(name) for formula in study.formulas() for name in formula.columns)


def imputation_model(
    study: Study, dataset: Dataset, panel: Panel, method: str, arm: str | None
) -> tuple[ImputationModel, tuple[Event, ...]]:
    """Return one method's predictors and groups."""
    options, facts = study.imputation.options(method), METHODS[method]
    formulas = predictor_formulas(study, dataset, method, options["predictors"])
    roles = roles_of(study, dataset, panel, method, formulas)
    predictors, redundant = _build([] if facts.is_synthetic else formulas, dataset, panel, roles, arm)
    if roles.is_serial and _has_transitions(study, dataset):
        predictors = replace(predictors, transitions=dataset.outcomes[0].name)
    model, events = ImputationModel(predictors, by=study.imputation.by_column, logged=roles.logged), []
    if roles.is_serial and options["correlation"] is None:
        what = (
            f"With {dataset.n_visits} visits for {dataset.n_subjects:,} subjects, the correlation is that of a subject "
            f"effect and {'the previous level' if predictors.transitions else 'an autoregression'}. "
            f"imputation.latent.correlation chooses it."
        )
        events.append(note("prepare", "serial_chosen", what))
    if "propensity_predictors" in options:
        others = predictor_formulas(study, dataset, method, options["propensity_predictors"])
        own = roles_of(study, dataset, panel, method, others, roles.open)
        model = replace(model, propensity=_build(others, dataset, panel, own, arm)[0])
    is_wanted = options["predictors"] is None or any(arm in formula.columns for formula in formulas)
    has_missing = (np.isnan(panel.values) & ~panel.skip).any()
    if arm and is_wanted and study.imputation.by is None and facts.is_general and has_missing:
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
