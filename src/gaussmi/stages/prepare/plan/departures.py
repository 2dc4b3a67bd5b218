"""From a study's scenario to its departure: the subjects, cells and amounts that it stands for in these data."""

from collections.abc import Iterator, Mapping

import numpy as np

from gaussmi.analysis.specification import Parts
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset, Override, same_label
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.samplers import SAMPLERS
from gaussmi.imputation.sensitivity.departure import Carried, Delta, Departure, Fixed, TippingGrid
from gaussmi.intake.derived_columns import meets, stored_value
from gaussmi.stages.prepare.plan.carried_values import carried_values
from gaussmi.stages.prepare.plan.context_terms import off_treatment
from gaussmi.stages.prepare.plan.method_plan import Planned
from gaussmi.stages.prepare.plan.reference_arm import reference_based
from gaussmi.study.analyses import CARRIED_FORWARD, REFERENCE_BASED, Scenario
from gaussmi.study.derivations import condition_tree
from gaussmi.study.schema import Study


def subjects_of(scenario: Scenario, dataset: Dataset) -> Bools:
    """Return whom a scenario applies to."""
    if not scenario.where:
        return np.ones(dataset.n_subjects, dtype=bool)
    for name in scenario.where.keys() - dataset.named.keys():
        raise InputError(f"where: '{name}' identifies single subjects. Mark them in a column of their own.")
    where = dict(scenario.where)
    for name, labels in where.items():  # like data.where, it takes every spelling of a label
        if isinstance(labels, list):
            alike = (level for level in dataset[name].levels if any(same_label(level, label) for label in labels))
            where[name] = list(dict.fromkeys([*labels, *alike]))
    return meets(dataset, condition_tree(where), "where")


def _arms(scenario: Scenario, dataset: Dataset) -> Ints:
    """Return each subject's level of the scenario's group; with no group, everyone has level 0."""
    if not scenario.group:
        return np.zeros(dataset.n_subjects, dtype=int)
    if scenario.group not in dataset.named:
        raise InputError(f"group: '{scenario.group}' identifies single subjects.")
    return dataset.grouping(scenario.group, "group").values[:, 0].astype(int)


def spares_baseline(scenario: Scenario, dataset: Dataset) -> bool:
    """Return whether the first visit is left alone: it has gaps, and an endpoint is measured from it with first()."""
    shifts = scenario.delta.values() if isinstance(scenario.delta, dict) else ()
    names_visits = scenario.visits is not None or any(isinstance(shift, dict) for shift in shifts)
    if names_visits or scenario.assumption in (*REFERENCE_BASED, *CARRIED_FORWARD) or dataset.n_visits < 2:
        return False
    recipes = [column.recipe for column in dataset.columns if column.recipe]
    firsts = [node for recipe in recipes for node in nodes(recipe) if node[0] == "first"]
    baselines = {source for node in firsts for name in inputs_of(node) for source in dataset.sources(name)}
    return any(outcome.name in baselines and outcome.to_impute[:, 0].any() for outcome in dataset.repeated_outcomes)


def _visits(scenario: Scenario, dataset: Dataset) -> list[str] | None:
    """Return the visits that a scenario changes, or None for all."""
    if dataset.time and spares_baseline(scenario, dataset):
        return list(dataset.time.levels[1:])
    return scenario.visits


def _check_outcomes_named(scenario: Scenario, dataset: Dataset, panel: Panel) -> None:
    is_imputed = [variable.is_outcome or variable.visit is not None for variable in panel.variables]
    known = list(dict.fromkeys(panel.variables[j].column for j in np.flatnonzero(is_imputed)))
    for name in scenario.outcome or ():
        if name not in known:
            hint = f"It is made from {listing(dataset.sources(name))}." if name in dataset.named else ""
            raise InputError(f"outcome: '{name}' is not an imputed outcome. {hint or suggestion(name, known)}")


def shifted_columns(scenario: Scenario, dataset: Dataset, panel: Panel) -> set[str]:
    """Return the columns that a delta moves. With no time axis `visits` may name them too.

    Of several variables with no time axis, a continuous one is shifted only if it is named, since it has its own units.
    """
    named = scenario.outcome
    if not dataset.time:
        by_visit = scenario.delta.values() if isinstance(scenario.delta, dict) else ()
        named = named or scenario.visits or [name for own in by_visit if isinstance(own, dict) for name in own]
    ordered = {variable.column: variable for variable in panel.variables if variable.kind != "nominal"}
    outcomes = [name for name, variable in ordered.items() if variable.is_outcome]
    for name in named or ():
        if name not in (ordered if dataset.time else outcomes):
            key = "outcome" if scenario.outcome else "visits"
            raise InputError(f"{key}: a shift applies to ordered variables, and '{name}' is not one.")
    if not outcomes and not named:
        raise InputError("a shift applies to outcomes that have an order, and the study has none.")
    if len(dataset.repeated_outcomes) > 1 and not named and not scenario.rates:
        raise InputError(
            f"there are several outcomes, each with its own units and direction. Say which to shift, as in outcome: "
            f"{outcomes[0]}."
        )
    return set(named or [name for name in outcomes if ordered[name].is_ordered] or outcomes)


def _at_visits(dataset: Dataset, panel: Panel, visits: list[str] | None) -> Floats:
    """Return 1 for each variable at these visits, or at any if None; with no time axis, for those that they name."""
    if visits is None:
        return np.ones(len(panel.variables))
    if dataset.time:
        wanted = [dataset.time.level(visit, "visits") for visit in visits]
        return np.array([1.0 * (variable.visit in wanted) for variable in panel.variables])
    return np.array([1.0 * (variable.column in visits) for variable in panel.variables])


def _shiftable(scenario: Scenario, dataset: Dataset, panel: Panel, plan: ImputationPlan) -> Floats:
    columns = shifted_columns(scenario, dataset, panel)
    shifted = _at_visits(dataset, panel, _visits(scenario, dataset)) * [
        one.column in columns for one in panel.variables
    ]
    if predictors := [panel.variables[j].column for j in plan.predictors.incomplete_covariates if shifted[j]]:
        raise InputError(
            f"{listing(predictors)} is imputed as a predictor, since it is in a product or belongs to the cluster, "
            "and cannot be shifted. Name the variables to shift under `visits`."
        )
    return shifted


def _missing_cells(scenario: Scenario, dataset: Dataset, name: str) -> Bools:
    """Return where a scenario may decide a column: what was seen does not, and nor does a composite event."""
    if dataset[name].values.shape != (dataset.n_subjects, dataset.n_visits):
        raise InputError(f"'{name}' is not measured at each visit, so it cannot follow the missing outcomes.")
    cells = dataset[name].to_impute
    for override in dataset.overrides:
        if override.column == name:
            cells &= ~override.cells
    visits = _visits(scenario, dataset)
    if dataset.time and visits:
        cells &= np.isin(np.arange(dataset.n_visits), [dataset.time.level(visit, "visits") for visit in visits])
    return np.asarray(cells & subjects_of(scenario, dataset)[:, None])


def _fixed(scenario: Scenario, dataset: Dataset, plan: ImputationPlan) -> Fixed:
    overrides = tuple(
        Override(name, _missing_cells(scenario, dataset, name), stored_value(dataset[name], value, "set"))
        for name, value in (scenario.set or {}).items()
    )
    return Fixed(name=scenario.name, method=plan.method, overrides=overrides)


def _delta(scenario: Scenario, dataset: Dataset, panel: Panel, plan: ImputationPlan) -> Delta:
    arm = _arms(scenario, dataset)
    n_arms = len(dataset[scenario.group].levels) if scenario.group else 1
    shifts = np.zeros((n_arms, len(panel.variables)))
    if isinstance(scenario.delta, dict):
        for label, amount in scenario.delta.items():
            row = shifts[dataset[scenario.group or ""].level(label, "delta")]
            if isinstance(amount, dict):
                row += sum(own * _at_visits(dataset, panel, [visit]) for visit, own in amount.items())
            else:
                row += amount
    else:
        shifts += scenario.delta or 0
    shifts *= _shiftable(scenario, dataset, panel, plan)
    subjects = subjects_of(scenario, dataset)
    return Delta(name=scenario.name, method=plan.method, shifts=shifts, arm=arm, subjects=subjects)


def _grid(scenario: Scenario, study: Study, planned: Planned, designs: Mapping[str, Parts]) -> TippingGrid:
    dataset = planned.builder.original
    arm = _arms(scenario, dataset)
    shifted = _shiftable(scenario, dataset, planned.builder.panel, planned.plan)
    key = "rates" if scenario.rates else "deltas"
    group = dataset[scenario.group or ""]
    axes = scenario.grid()
    levels = [group.level(label, key) for label in axes]
    if levels[0] == levels[1]:
        raise InputError(f"{key}: both entries name the same group.")

    analysis = study.analysis(scenario.analysis)
    response = study.responses(analysis)[0]
    if scenario.rates and len(dataset[response].levels) != 2:
        raise InputError(f"rates: '{response}' is not binary, so it has no response rate. Use `deltas`.")
    counted = _missing_cells(scenario, dataset, response)
    fitted_visits = designs[analysis.name][0].visits
    if fitted_visits is not None:
        counted &= np.isin(np.arange(dataset.n_visits), fitted_visits)
    return TippingGrid(
        name=scenario.name,
        method=planned.plan.method,
        analysis=analysis.name,
        term=scenario.term or "",
        response=response,
        arms=tuple(f"{group.name} = {group.levels[level]}" for level in levels),
        members=np.array([arm == level for level in levels]),
        axes=tuple(axes.values()),
        by_rate=bool(scenario.rates),
        shifted=shifted,
        subjects=subjects_of(scenario, dataset),
        counted=counted,
    )


def resolve(
    scenario: Scenario, study: Study, planned: Planned, on_treatment: Planned | None, designs: Mapping[str, Parts]
) -> Departure:
    """Return a scenario's departure. The two plans are of the method whose draws it reuses."""
    dataset = planned.builder.original
    for sampler in planned.plan.samplers:
        if scenario.needs not in SAMPLERS[sampler].accepts:
            raise InputError(f"the sampler `{sampler}` cannot serve {scenario.needs}. Leave `sampler` out.")
    _check_outcomes_named(scenario, dataset, planned.builder.panel)
    if scenario.assumption in CARRIED_FORWARD:
        values = carried_values(scenario, study, dataset, planned.builder.panel, subjects_of(scenario, dataset))
        return Carried(name=scenario.name, method=planned.plan.method, values=values)
    if scenario.assumption == "fixed":
        return _fixed(scenario, dataset, planned.plan)
    if scenario.assumption == "delta":
        return _delta(scenario, dataset, planned.builder.panel, planned.plan)
    if scenario.assumption == "tipping_point":
        return _grid(scenario, study, planned, designs)
    subjects = subjects_of(scenario, dataset)
    return reference_based(
        scenario, on_treatment or planned, _arms(scenario, dataset), subjects, off_treatment(dataset)
    )


def scenario_choices(study: Study, dataset: Dataset) -> Iterator[Choice]:
    """Yield what the scenarios leave open."""
    for scenario in study.sensitivity:
        if scenario.method is None:
            yield Choice(
                method=scenario.name,
                choice="draws reused",
                value=study.base_method(scenario),
                reason="it is the first of the study's methods that can serve",
                key="sensitivity.method",
            )
        named = scenario.baseline if isinstance(scenario.baseline, dict) else {}
        unnamed = [name for name in scenario.outcome or study.data.outcomes if name not in named]
        if scenario.assumption in CARRIED_FORWARD and unnamed and not isinstance(scenario.baseline, str):
            yield Choice(
                method=scenario.name,
                choice="baseline",
                value="the first visit" + (f", for {', '.join(unnamed)}" if named else ""),
                reason="the scenario names no column",
                key="sensitivity.baseline",
            )
        if spares_baseline(scenario, dataset):
            yield Choice(
                method=scenario.name,
                choice="visits changed",
                value="all but the first",
                reason="the first is the baseline of first()",
                key="sensitivity.visits",
            )
