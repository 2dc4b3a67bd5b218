"""From formulas to a method's predictors: a matrix of full rank, with a row for each subject."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate, profiles
from gaussmi.analysis.formulas.recipes import open_terms
from gaussmi.analysis.formulas.syntax import Formula
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Dataset
from gaussmi.core.expression import Expression, inputs_of, nodes, value_of
from gaussmi.core.panel import Panel
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.plan.cluster_terms import arm_within_clusters, clusters_of, other_groups_terms
from gaussmi.stages.prepare.plan.context_terms import PredictorTerm, fate_terms, sampling_terms, status_terms
from gaussmi.stages.prepare.plan.normal_score_terms import NormalScore
from gaussmi.stages.prepare.plan.nuisance_slopes import prior_sds
from gaussmi.stages.prepare.plan.variable_roles import Roles
from gaussmi.stages.prepare.plan.weight_products import WeightProducts


@dataclass(frozen=True)
class Candidate:
    """One column that may become a predictor."""

    term: PredictorTerm
    visit: int
    recipe: Expression | None = None  # if it is a function of incomplete covariates

    @property
    def values(self) -> Floats:
        return self.term.values[:, self.visit]


def _bare_terms(name: str, dataset: Dataset, subjects: Ints) -> Iterator[PredictorTerm]:
    """Yield a column as a number, or as a dummy for each level but the first. That needs no formula library."""
    column = dataset[name]
    values = np.broadcast_to(column.values, (dataset.n_subjects, column.values.shape[1]))[subjects]
    if column.is_numeric:
        yield PredictorTerm(name, frozenset({name}), column.numeric(values))
        return
    for level, label in enumerate(column.levels[1:], 1):
        yield PredictorTerm(f"{name}[T.{label}]", frozenset({name}), 1.0 * (values == level))


def formula_terms(formula: Formula, original: Dataset, dataset: Dataset, subjects: Ints) -> Iterator[PredictorTerm]:
    """Yield a formula's columns for some subjects, without its intercept."""
    if formula.is_bare:
        yield from _bare_terms(formula.columns[0], dataset, subjects)
    elif formula.columns:
        evaluated = evaluate(formula, original, dataset, subjects)
        for k, (name, sources) in enumerate(zip(evaluated.terms, evaluated.sources, strict=True)):
            if sources:
                yield PredictorTerm(name, sources, evaluated.values[..., k])


def _with_empty_visits_filled(values: Floats) -> Floats:
    """Put a term's overall mean at the visits where nobody has it, as a lag at the first."""
    has_values = ~np.isnan(values).all(0)
    if has_values.all() or not has_values.any():
        return values
    return np.where(has_values, values, np.nanmean(values))


def _as_serial_term(term: PredictorTerm) -> PredictorTerm:
    """Keep only x of a term x_i g(t), such as the arm times the week: a serial model gives x a course of its own."""
    values = term.values
    largest = values[:, [np.abs(values).max(0).argmax()]]
    is_multiple_at_each_visit = np.allclose(values * (largest**2).sum(), largest @ (largest.T @ values))
    if term.is_time_varying and not is_multiple_at_each_visit:
        return term
    return replace(term, values=largest, is_time_varying=False)


@dataclass(frozen=True)
class PredictorBuilder:
    """What decides a model's predictors. It can work them out for the original data, or for a changed version."""

    original: Dataset
    panel: Panel
    formulas: Sequence[Formula]
    roles: Roles
    arm: str | None
    is_serial: bool
    has_context: bool  # whether deaths, treatment status and the sampling design are predictors too
    left_out: frozenset[str] = frozenset()  # terms, by name
    normal_scores: tuple[NormalScore, ...] = ()  # of covariates, as further predictors
    by: str | None = None  # the column whose levels are imputed apart, once that is decided
    by_weight: WeightProducts = field(default_factory=WeightProducts)
    shrunk: frozenset[str] = frozenset()  # the covariates whose slopes get a learnt prior

    def _complete_terms(self, dataset: Dataset) -> Iterator[PredictorTerm]:
        """Yield the terms that are known for everyone. Each is evaluated once for each profile of covariates."""
        used = [name for formula in self.formulas for name in formula.columns if name in dataset.named]
        subjects, profile = profiles(dataset, list(dict.fromkeys(used)))
        roles = self.roles.with_derived(dataset)
        for formula in self.formulas:
            for term in formula_terms(formula, self.original, dataset, subjects):
                if term.sources & (roles.responses | roles.incomplete_covariates) or term.name in self.left_out:
                    continue
                shapes = [dataset[name].values.shape for name in term.sources]
                if (dataset.n_subjects, dataset.n_visits) in shapes:
                    term = replace(term, values=_with_empty_visits_filled(term.values), is_time_varying=True)
                if self.is_serial:
                    term = _as_serial_term(term)
                if not np.isnan(term.values).any():
                    yield replace(term, values=term.values[profile])
        for score in self.normal_scores:
            if score.column not in roles.incomplete_covariates:
                yield PredictorTerm(score.name, frozenset({score.column}), score.of(dataset[score.column].values))
        if self.has_context:
            yield from fate_terms(dataset, is_serial=self.is_serial)
            yield from status_terms(dataset, self.arm, is_serial=self.is_serial)
            yield from sampling_terms(dataset)
            yield from other_groups_terms(self.original, dataset, self.by)

    def _places_of(self, columns: frozenset[str]) -> tuple[int, ...]:
        return tuple(j for j, variable in enumerate(self.panel.variables) if variable.column in columns)

    def _incomplete_candidates(self, dataset: Dataset) -> Iterator[Candidate]:
        """Yield the functions of incomplete covariates, each with its values at their medians."""
        place_of = {}
        at_median = {}
        for j in self._places_of(self.roles.incomplete_covariates):
            variable = self.panel.variables[j]
            values = self.panel.values[:, j]
            place_of[variable.column, variable.visit] = j
            at_median[j] = np.nan_to_num(values, nan=np.nanquantile(values, 0.5, method="lower"))

        def place(name: str, visit: int) -> int:
            return place_of.get((name, visit), place_of.get((name, None), -1))

        roles = self.roles.with_derived(dataset)
        covariates = roles.incomplete_covariates
        for formula in (formula for formula in self.formulas if covariates & set(formula.columns)):
            for name, recipe in open_terms(formula, self.original, dataset, covariates, roles.responses, place):
                values = np.nan_to_num(value_of(recipe, at_median.__getitem__), posinf=0, neginf=0)
                yield Candidate(PredictorTerm(name, frozenset(), values[:, None]), 0, recipe)
        for score in (score for score in self.normal_scores if score.column in covariates):
            j = place(score.column, 0)
            yield Candidate(PredictorTerm(score.name, frozenset(), score.of(at_median[j])[:, None]), 0, score.recipe(j))

    def _weight_products(self, terms: list[PredictorTerm], dataset: Dataset) -> Iterator[PredictorTerm]:
        multiplied = self.by_weight.columns | {dataset.time.name if dataset.time else ""}
        multipliers = self.by_weight.multipliers(dataset)
        if self.by_weight.bends:  # its logarithm is there already
            yield PredictorTerm("weight", frozenset(), multipliers["weight"])
        for name, multiplier in multipliers.items():
            for term in (term for term in terms if term.sources and term.sources <= multiplied):
                yield replace(term, name=f"{name}:{term.name}", values=multiplier * term.values)

    def _incomplete_weight_products(self, candidates: list[Candidate], dataset: Dataset) -> Iterator[Candidate]:
        for name, multiplier in self.by_weight.multipliers(dataset).items():
            for candidate in candidates:
                assert candidate.recipe
                if {self.panel.variables[j].column for j in inputs_of(candidate.recipe)} <= self.by_weight.columns:
                    term = PredictorTerm(
                        f"{name}:{candidate.term.name}", frozenset(), multiplier * candidate.term.values
                    )
                    yield Candidate(term, 0, ("Mult", ("data", multiplier[:, 0]), candidate.recipe))

    def _candidates(self, dataset: Dataset) -> tuple[list[Candidate], Floats | None]:
        """Return the columns with one value for each subject; and a serial model's time-varying terms.

        In any other model, each visit of a time-varying term is a predictor of every visit's outcome.
        """
        candidates = []
        time_varying = [np.empty((dataset.n_subjects, dataset.n_visits, 0))]
        complete = list(self._complete_terms(dataset))
        for term in (*complete, *self._weight_products(complete, dataset)):
            if self.is_serial and term.is_time_varying:
                time_varying.append(term.values)
            else:
                candidates += [Candidate(term, visit) for visit in range(term.values.shape[1])]
        incomplete = list(self._incomplete_candidates(dataset))
        candidates += [*incomplete, *self._incomplete_weight_products(incomplete, dataset)]
        return candidates, np.dstack(time_varying) if self.is_serial else None

    def _responses(self) -> tuple[int, ...]:
        """Return their places. A visit at which everyone has one value, as a baseline may, tells the model nothing."""
        places = self._places_of(self.roles.responses)
        if not self.has_context or self.is_serial or not self.original.time:
            return places
        is_constant = np.ptp(self.panel.values, axis=0) == 0  # never, if a cell is empty
        return tuple(j for j in places if not is_constant[j] and not self.panel.is_unscheduled[j])

    def _is_shrunk(self, candidate: Candidate) -> bool:
        """Return whether it is a function of the `shrunk` covariates alone."""
        sources = candidate.term.sources
        if candidate.recipe and not any(node[0] == "data" for node in nodes(candidate.recipe)):
            sources = frozenset(self.panel.variables[j].column for j in inputs_of(candidate.recipe))
        return bool(sources) and sources <= self.shrunk

    def _learnt_sds(self, kept: list[Candidate], values: Floats) -> tuple[float, ...]:
        places = np.flatnonzero([self._is_shrunk(candidate) for candidate in kept])
        found = prior_sds(self.panel, values, places) if len(places) else None
        if found is None:
            return ()
        sds = np.zeros(len(kept))
        sds[places] = found
        return tuple(float(f"{sd:.3g}") for sd in sds)  # the same on every processor

    def build(self) -> tuple[Predictors, list[str]]:
        """Return the predictors, and the terms that added nothing to those before them."""
        dataset = self.original
        candidates, time_varying = self._candidates(dataset)
        if self.is_serial:  # the arm has a prior of its own there, so it is never the term that adds nothing
            candidates.sort(key=lambda candidate: candidate.term.sources != {self.arm})
        design = np.column_stack([np.ones(dataset.n_subjects), *(candidate.values for candidate in candidates)])
        columns = np.array(independent_columns(design)[1:], dtype=int)
        kept = [candidates[column - 1] for column in columns]
        acts_at = tuple(candidate.term.acts_at for candidate in kept)
        predictors = Predictors(
            names=tuple(candidate.term.label(dataset, candidate.visit) for candidate in kept),
            values=design[:, columns],
            responses=self._responses(),
            incomplete_covariates=self._places_of(self.roles.incomplete_covariates),
            recipes=tuple(candidate.recipe for candidate in kept if candidate.recipe),
            acts_at=acts_at if any(acts_at) else (),
            cluster=clusters_of(dataset),
            arm_within_clusters=arm_within_clusters(dataset, self.arm, self.by),
            of_cluster=self._places_of(dataset.cluster_columns),
            time_varying=time_varying,
            learnt_sds=self._learnt_sds(kept, design[:, columns]),
        )
        kept_terms = {candidate.term.name for candidate in kept}
        redundant = [candidate.term.name for candidate in candidates if candidate.term.name not in kept_terms]
        return predictors, list(dict.fromkeys(redundant))

    def counterfactual(self, own: Predictors, changed: Dataset) -> Predictors:
        """Return the same predictors as they would be in the `changed` data. One that nobody has there is zero."""
        candidates, time_varying = self._candidates(changed)
        by_name: dict[str, Candidate] = {}
        for candidate in candidates:
            by_name.setdefault(candidate.term.label(changed, candidate.visit), candidate)
        nobody = Candidate(PredictorTerm("", frozenset(), np.zeros((changed.n_subjects, 1))), 0, ("constant", 0.0))
        chosen = [by_name.get(name, nobody) for name in own.names]
        values = np.column_stack([np.empty((changed.n_subjects, 0)), *(candidate.values for candidate in chosen)])
        recipes = tuple(candidate.recipe or () for candidate in chosen[own.n_complete :])
        return replace(own, values=values, recipes=recipes, time_varying=time_varying)
