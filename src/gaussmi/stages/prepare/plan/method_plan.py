"""Making one method's ImputationPlan: one function for each decision, in the order in which they depend on each other.

samplers that may serve -> formulas -> each column's role -> predictors -> transforms -> groups -> samplers and scales
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.core.panel import Group, Panel
from gaussmi.core.scale import Scale
from gaussmi.imputation.imputation_plan import GroupPlan, ImputationPlan
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.problem import Predictors
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.stages.prepare.plan.cluster_terms import cluster_choices, codes_of
from gaussmi.stages.prepare.plan.groups import Grouping, choose_groups
from gaussmi.stages.prepare.plan.normal_score_terms import wanted_normal_scores
from gaussmi.stages.prepare.plan.predictor_formulas import predictor_formulas
from gaussmi.stages.prepare.plan.predictor_terms import PredictorBuilder
from gaussmi.stages.prepare.plan.response_scales import NAMED, ResponseScales, Shapes
from gaussmi.stages.prepare.plan.sampler_choice import Candidates, choose_sampler, needs_of_group, needs_of_study
from gaussmi.stages.prepare.plan.scales import ScalePlanner
from gaussmi.stages.prepare.plan.undetermined import without_undetermined
from gaussmi.stages.prepare.plan.variable_roles import in_logarithms, incomplete_covariates, roles_of, shrunk_covariates
from gaussmi.stages.prepare.plan.visit_times import choice_of_times, visit_times
from gaussmi.stages.prepare.plan.weight_products import (
    WeightProducts,
    choose_products,
    wanted_columns,
    weight_choices,
    weight_events,
)
from gaussmi.study.schema import Study

SUBJECTS_PER_COEFFICIENT = 10  # the usual rule for a logistic regression
MOST_LISTED = 12


@dataclass(frozen=True)
class Planned:
    plan: ImputationPlan
    builder: PredictorBuilder  # with which a scenario finds the predictors that subjects would have in another arm
    events: tuple[Event, ...]  # of the choices
    redundant: list[str]  # the covariates that add nothing to the other predictors


@dataclass(frozen=True)
class MethodPlanner:
    study: Study
    dataset: Dataset
    panel: Panel
    arm: str | None
    candidates: Candidates

    @property
    def method(self) -> str:
        return self.candidates.method

    @property
    def options(self) -> dict[str, Any]:
        return self.study.imputation.options(self.method)

    def _builder(self, key: str, covariates: frozenset[str] | None = None) -> PredictorBuilder:
        """Return what makes the predictors of one of the method's models. A second model has the first's covariates."""
        study = self.study
        found = predictor_formulas(study, self.dataset, self.method, self.options[key], self.arm)
        found, left_out = without_undetermined(found, self.dataset)
        if covariates is None:
            covariates = incomplete_covariates(study, self.dataset, self.panel, self.candidates, found.formulas)
        return PredictorBuilder(
            self.dataset,
            self.panel,
            [] if METHODS[self.method].is_synthetic else found.formulas,
            roles_of(study, self.dataset, self.panel, self.method, found.formulas, covariates),
            self.arm,
            is_serial=self.candidates.is_serial,
            has_context=not METHODS[self.method].follows_its_paper,
            left_out=left_out,
        )

    def _markov_series(self) -> str:
        """Return the outcome, if it has levels and an analysis regresses on an earlier one of them."""
        trees = self.study.derivations()

        def lagged_in(name: str) -> Iterator[str]:
            for node in nodes(trees[name]) if name in trees else ():
                if node[0] == "input":
                    yield from lagged_in(node[1])
                elif node[0] == "lag":
                    yield from self.study.sources(*inputs_of(node))

        terms = [name for formula in self.study.formulas() for name in formula.columns]
        lagged = {source for name in terms for source in lagged_in(name)}
        return next((one.name for one in self.dataset.repeated_outcomes if one.levels and one.name in lagged), "")

    def _for_serial_sampler(self, predictors: Predictors) -> Predictors:
        time = self.dataset.time
        return replace(
            predictors,
            visit_times=visit_times(time) if time else (),
            arm=codes_of(self.dataset, self.arm) if self.arm else None,
            markov_series=self._markov_series(),
        )

    def _grouping(self, builder: PredictorBuilder, predictors: Predictors) -> Grouping:
        settings = self.study.imputation
        is_arm_wanted = self.options["predictors"] is None or any(self.arm in one.columns for one in builder.formulas)
        if settings.by not in (None, ""):
            reason = NAMED
        elif METHODS[self.method].follows_its_paper:
            reason = "the method's paper has one model for all"
        elif self.arm is None:
            reason = "the study has no arm"
        elif not is_arm_wanted:
            reason = "`predictors` leaves the arm out"
        elif not self.panel.to_impute.any():
            reason = "nothing is missing"
        else:
            return choose_groups(self.dataset, self.arm, self.panel, predictors, is_serial=self.candidates.is_serial)
        return Grouping(settings.by_column, self.panel.groups, reason)

    def _wanted_by_weight(self, builder: PredictorBuilder) -> list[str]:
        used = [name for formula in builder.formulas for name in formula.columns]
        in_model = {*used, *self.study.sources(*used)}
        return [name for name in wanted_columns(self.study, self.dataset) if name in in_model]

    def _with_design(self, builder: PredictorBuilder, grouping: Grouping) -> PredictorBuilder:
        """Add what the clusters and the weights call for, which depends on the groups."""
        builder = replace(builder, by=grouping.by)
        responses = builder.roles.with_derived(self.dataset).responses
        wanted = [name for name in self._wanted_by_weight(builder) if name not in responses]
        are_named = self.study.imputation.weight_products is not None

        def predictors_with(products: WeightProducts) -> Predictors:
            return replace(builder, by_weight=products).build()[0]

        products = choose_products(wanted, predictors_with, self.panel, grouping.groups, are_named=are_named)
        return replace(builder, by_weight=products)

    def _ordinal_coding(self, predictors: Predictors, group: Group) -> tuple[bool, list[Choice]]:
        """Return whether an ordinal variable predicts another by its score alone, in chained equations."""
        responses = [self.panel.variables[j] for j in predictors.responses]
        has_ordinal_predictor = len(responses) > 1 and any(variable.kind == "ordinal" for variable in responses)
        if "ordinal_predictors" not in self.options or not has_ordinal_predictor:
            return False, []
        n_coefficients = len(predictors.names) + sum(max(variable.n_levels - 1, 1) for variable in responses)
        by_size = "scores" if n_coefficients * SUBJECTS_PER_COEFFICIENT > len(group.rows) else "levels"
        named = self.options["ordinal_predictors"]
        choice = Choice(
            choice=f"ordinal predictors{_where(group)}",
            value=named or by_size,
            reason=NAMED
            if named
            else f"level by level, {len(group.rows):,} subjects have {n_coefficients} coefficients",
            key=f"imputation.{self.method}.ordinal_predictors",
        )
        return choice.value == "scores", [choice]

    def _shapes(self, builder: PredictorBuilder, predictors: Predictors) -> Shapes:
        if METHODS[self.method].follows_its_paper:
            return {}
        logged = frozenset(in_logarithms(builder.formulas)) & builder.roles.responses
        slopes = frozenset(self.study.sources(*(name for one in self.study.formulas() for name in one.columns)))
        named = self.study.imputation.scale
        return ResponseScales(named, self.dataset, self.panel, predictors, self.arm, logged, slopes).choose()

    def _with_normal_scores(self, builder: PredictorBuilder, predictors: Predictors) -> PredictorBuilder:
        used = dict.fromkeys(name for formula in builder.formulas for name in formula.columns)
        covariates = [name for name in used if name in self.dataset.named and name not in builder.roles.responses]
        return replace(builder, normal_scores=tuple(wanted_normal_scores(self.dataset, covariates, predictors.values)))

    def _scales(self, planner: ScalePlanner, group: Group) -> tuple[list[Scale], list[Choice]]:
        if METHODS[self.method].follows_its_paper:
            return [Scale(bounds=self.dataset[variable.column].bounds) for variable in self.panel.variables], []
        chosen = planner.of_group(group)
        return [one.scale for one in chosen], list(planner.choices(group, chosen))

    def _group_plan(
        self, planner: ScalePlanner, predictors: Predictors, group: Group
    ) -> tuple[GroupPlan, list[Choice]]:
        needs = needs_of_study(self.study, self.dataset)
        needs |= dict.fromkeys(needs_of_group(self.panel, predictors, group), "")
        sampler, reason = choose_sampler(self.candidates, needs)
        value = f"{sampler} ({SAMPLERS[sampler].summary})"
        of_sampler = Choice(choice="sampler", value=value, reason=reason, key=f"imputation.{self.method}.sampler")
        scales, of_scales = self._scales(planner, group)
        as_scores, of_coding = self._ordinal_coding(predictors, group)
        plan = GroupPlan(group.label, group.rows, sampler, tuple(scales), as_scores)
        return plan, [of_sampler, *of_scales, *of_coding]

    def _predictors_choice(self, title: str, key: str, predictors: Predictors) -> Choice:
        reason = "they are the covariates and the analyses' terms, with any deaths, treatment status and design"
        if METHODS[self.method].follows_its_paper:
            reason = "they are the covariates and the analyses' terms, as far as the method's paper has them"
        names = list(predictors.names)
        if predictors.time_varying is not None and predictors.time_varying.shape[2]:
            names.append("each time-varying term at its own visit")
        return Choice(
            choice=title,
            value=listing(names, MOST_LISTED) or "none",
            reason=reason if self.options[key] is None else NAMED,
            key=f"imputation.{self.method}.{key}",
        )

    def _model_choices(self, builder: PredictorBuilder, predictors: Predictors, grouping: Grouping) -> Iterator[Choice]:
        key = f"imputation.{self.method}.predictors"
        groups = f"each level of {grouping.by}" if grouping.by else "everyone together"
        yield Choice(choice="groups", value=groups, reason=grouping.reason, key="imputation.by")
        yield self._predictors_choice("predictors", "predictors", predictors)
        reason = "they are outcomes, or incomplete columns that are not imputed as predictors"
        yield Choice(
            choice="modelled jointly", value=listing(sorted(builder.roles.responses)) or "none", reason=reason, key=key
        )
        if covariates := listing(sorted(builder.roles.incomplete_covariates), MOST_LISTED):
            reason = "a predictor keeps its dummies, products and curves, which a response cannot"
            yield Choice(choice="imputed as predictors", value=covariates, reason=reason, key=key)
        yield from cluster_choices(self.study, self.dataset, predictors, self.arm)
        yield from weight_choices(self.study, self._wanted_by_weight(builder), builder.by_weight)
        if predictors.learnt_sds:
            scaled = np.array(predictors.learnt_sds) * predictors.values.std(0)
            yield Choice(
                choice="prior SDs of the covariates' slopes",
                value=listing(
                    [f"{name} {sd:.2f}" for name, sd in zip(predictors.names, scaled, strict=True) if sd], MOST_LISTED
                ),
                reason="they are learnt from the later visits, in residual SDs for an SD of the covariate",
                key="imputation.shrink",
            )
        if builder.left_out:
            reason = "no observed outcome shows their effect"
            yield Choice(choice="predictors left out", value=listing(sorted(builder.left_out)), reason=reason, key=key)
        if predictors.markov_series:
            yield Choice(
                choice=f"memory of {predictors.markov_series}",
                value="its previous level",
                reason="an analysis has its lag, which an autoregression of scores would weaken",
                key=f"imputation.{self.method}.sampler",
            )
        elif self.candidates.is_serial:
            yield choice_of_times(predictors.visit_times)
        yield Choice(
            choice="chain length",
            value=f"measured, up to {self.options['max_sweeps']:,} sweeps",
            reason="a pilot shows how many sweeps make two imputations independent",
            key=f"imputation.{self.method}.max_sweeps",
        )

    def _events(self, builder: PredictorBuilder, predictors: Predictors, grouping: Grouping) -> Iterator[Event]:
        if self.candidates.is_serial and not self.candidates.is_named:
            memory = "the previous level" if predictors.markov_series else "an autoregression"
            what = (
                f"With {self.dataset.n_visits} visits for {self.dataset.n_subjects:,} subjects, the correlation is "
                f"that of a subject effect and {memory}. imputation.latent.correlation chooses it."
            )
            yield note("prepare", "serial_chosen", what)
        yield from grouping.events
        if self.panel.to_impute.any():
            responses = builder.roles.with_derived(self.dataset).responses
            yield from weight_events(self._wanted_by_weight(builder), builder.by_weight.columns, responses)
        if terms := listing(sorted(builder.left_out)):
            what = (
                f"No observed outcome shows the effect of {terms}, so it is not a predictor. The subgroup in which "
                "nobody was seen is imputed from the other predictors alone, and its results rest wholly on that."
            )
            yield warning("prepare", "subgroup_unseen", what, terms)

    def plan(self) -> Planned:
        builder = self._builder("predictors")
        predictors, redundant = builder.build()
        shapes = self._shapes(builder, predictors)
        if any(shape.transform == "ranks" for shape in shapes.values()):
            builder = self._with_normal_scores(builder, predictors)
            predictors, _ = builder.build()
        grouping = self._grouping(builder, predictors)
        if self.dataset.sampling:
            builder = self._with_design(builder, grouping)
            predictors, _ = builder.build()
        if self.candidates.is_serial:
            predictors = self._for_serial_sampler(predictors)
        elif self.dataset.time and not METHODS[self.method].follows_its_paper:
            builder = replace(builder, shrunk=shrunk_covariates(self.study, self.dataset, builder.formulas, self.arm))
            predictors = builder.build()[0] if builder.shrunk else predictors

        is_serial = self.candidates.is_serial
        planner = ScalePlanner(self.study.imputation, self.dataset, self.panel, predictors, shapes, is_serial)
        choices = []
        groups = []
        for group in grouping.groups:
            group_plan, own_choices = self._group_plan(planner, predictors, group)
            groups.append(group_plan)
            choices += own_choices
        choices += self._model_choices(builder, predictors, grouping)

        propensity = None
        if "propensity_predictors" in self.options:
            propensity, _ = self._builder("propensity_predictors", builder.roles.incomplete_covariates).build()
            choices.append(self._predictors_choice("predictors of being observed", "propensity_predictors", propensity))

        distinct_choices = tuple(dict.fromkeys(replace(choice, method=self.method) for choice in choices))
        plan = ImputationPlan(self.method, grouping.by, tuple(groups), predictors, propensity, distinct_choices)
        events = (*self._events(builder, predictors, grouping), *planner.events())
        return Planned(plan, builder, events, [name for name in redundant if name in self.study.data.covariates])


def _where(group: Group) -> str:
    return f" where {group.label}" if group.label else ""
