"""Checking a study's scenario against its data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.counterfactual import everyone_in, group_rules
from gaussmi.analysis.specification import Parts
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset, Override
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.expression import inputs_of, nodes
from gaussmi.core.panel import ImputationModel, Panel, Predictors
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.intake.derived_columns import meets, stored_value
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.plan.context_terms import fate_terms
from gaussmi.stages.prepare.plan.predictors import counterfactual_predictors
from gaussmi.study.analyses import REFERENCE_BASED, Scenario
from gaussmi.study.derivations import condition_tree
from gaussmi.study.schema import Study


def _cells(dataset: Dataset, panel: Panel, visits: list[str] | None) -> Floats:
    """Return 1 for each outcome variable at these visits, or named among them.

    Of several variables, a continuous one is shifted only if it is named, since it has units of its own.
    """
    able = np.array([variable.is_outcome and variable.kind != "nominal" for variable in panel.variables])
    ordered = able & [variable.is_ordered for variable in panel.variables]
    if not able.any():
        raise InputError("a shift applies to outcomes that have an order, and the study has none.")
    if visits is None:
        return np.asarray(1.0 * (ordered if ordered.any() else able))
    if dataset.time:
        wanted = [dataset.time.level(visit, "visits") for visit in visits]
        return np.where([variable.visit in wanted for variable in panel.variables], able, 0.0)
    if unknown := set(visits) - {v.column for v, can in zip(panel.variables, able, strict=True) if can}:
        raise InputError(f"visits: with no time axis these name ordered variables, and '{unknown.pop()}' is not one.")
    return np.where([variable.column in visits for variable in panel.variables], able, 0.0)


def _missing_cells(departure: Departure, dataset: Dataset, name: str, visits: list[str] | None) -> Bools:
    """Return where a scenario may decide a column: its outcome is missing, and no composite event has set it."""
    column, shape = dataset[name], (dataset.n_subjects, dataset.n_visits)
    sources = [one for one in dataset.outcomes if one.name in dataset.sources(name)] or list(dataset.outcomes)
    if column.values.shape != shape:
        raise InputError(f"'{name}' is not measured at each visit, so it cannot follow the missing outcomes.")
    cells = np.any([one.to_impute for one in sources], axis=0)
    for override in (override for override in dataset.overrides if override.column == name):
        cells &= ~override.cells
    if dataset.time and visits:
        cells &= np.isin(np.arange(shape[1]), [dataset.time.level(visit, "visits") for visit in visits])
    return np.asarray(cells if departure.subjects is None else cells & departure.subjects[:, None])


def _grid(departure: Departure, scenario: Scenario, study: Study, dataset: Dataset, parts: Parts) -> Departure:
    key, grid, analysis = "rates" if scenario.rates else "deltas", scenario.grid(), study.analysis(scenario.analysis)
    places = tuple(dataset[scenario.group or ""].level(label, key) for label in grid)
    if places[0] == places[1]:
        raise InputError(f"{key}: both entries name the same group.")
    described = analysis.variables or study.data.outcomes
    response = (analysis.formulas()[0].response or "") if analysis.formula else described[0]
    if scenario.rates and len(dataset[response].levels) != 2:
        raise InputError(f"rates: '{response}' is not binary, so it has no response rate. Use `deltas`.")
    counted = _missing_cells(departure, dataset, response, scenario.visits)
    if parts[0].visits is not None:
        counted &= np.isin(np.arange(dataset.n_visits), parts[0].visits)
    return replace(
        departure,
        grid_arms=places,
        grid=tuple(grid.values()),
        analysis=analysis.name,
        term=scenario.term or "",
        by_rate=bool(scenario.rates),
        response=response,
        counted=counted,
    )


def _unlike_the_reference(dataset: Dataset, predictors: Predictors, is_reference: Bools) -> list[str]:
    """Return the predictors that vary only outside the reference arm. When a subject died stays that subject's own."""
    fates = fate_terms(dataset, is_serial=predictors.varying is not None)
    own = {term.label(dataset, visit) for term in fates for visit in range(term.values.shape[1])}
    names = [name for name in predictors.names if name not in own]
    values = np.column_stack([np.ones(len(is_reference)), predictors.values[:, np.isin(predictors.names, names)]])
    known = independent_columns(values[is_reference])
    return [names[j - 1] for j in independent_columns(values) if j and j not in known]


def _reference_based(
    departure: Departure, scenario: Scenario, study: Study, dataset: Dataset, panel: Panel, model: ImputationModel
) -> Departure:
    assert scenario.group and scenario.reference is not None
    if not dataset.time:
        raise InputError(f"{scenario.assumption} is about dropout, so it needs a time axis. Use delta.")
    reference = dataset[scenario.group].level(scenario.reference, "reference")
    if varying := {v.column for j in model.predictors.open if (v := panel.variables[j]).visit is not None}:
        raise InputError(
            f"{listing(sorted(varying))} is nominal, incomplete and varies in time, so it cannot follow the reference "
            "arm. Give its levels an order in data.levels, leave it out, or use delta."
        )
    complete = [column.name for column in dataset.covariates if not np.isnan(column.values).any()]
    rules = list(group_rules(dataset, scenario.group, complete, strict=False))
    changed = everyone_in(dataset, scenario.group, reference, rules)
    in_reference = counterfactual_predictors(study, dataset, changed, panel, model.predictors)
    if model.predictors.transitions:
        raise InputError(
            "with a lag of the outcome in an analysis, the serial model has no mean for a subject to jump to. Use "
            "delta, or give that analysis a study of its own."
        )
    if (own := model.predictors.varying) is not None:
        series = {panel.variables[j].column for j in model.predictors.variables}
        if len(series) > 1 or not np.array_equal(own, in_reference.varying):  # type: ignore[arg-type]
            raise InputError(
                "in the serial model, a covariate that varies in time and is incomplete or tied to the arm cannot "
                "follow the reference arm. Leave it out, or use delta."
            )
    predictors = in_reference.values
    group = np.full(dataset.n_subjects, reference)
    if model.by != scenario.group:
        if np.array_equal(predictors, model.predictors.values):
            raise InputError(
                "the imputation model does not tell the arms apart. "
                + ("Set" if dataset[scenario.group].recipe else f"Add '{scenario.group}' to data.covariates, or set")
                + " imputation.by to it."
            )
        for k, members in enumerate(model.groups or panel.groups):
            group[members.rows] = k
            if tied := _unlike_the_reference(
                dataset, in_reference.take(members.rows), departure.arm[members.rows] == reference
            ):
                raise InputError(
                    f"the reference arm has no subject like the others in {listing(tied)}, so what they would be "
                    f"there is unknown. If that follows from the arm, list '{scenario.group}' first in "
                    "data.covariates; or set imputation.by to it."
                )
    return replace(
        departure,
        reference=reference,
        reference_group=group,
        reference_predictors=predictors,
        reference_recipes=in_reference.recipes,
    )


def _spares_baseline(scenario: Scenario, dataset: Dataset) -> bool:
    """Return whether the first visit has gaps, and is the baseline that an endpoint is measured from."""
    outcome, shifts = dataset.outcomes[0], scenario.delta.values() if isinstance(scenario.delta, dict) else ()
    is_named = scenario.visits is not None or any(isinstance(shift, dict) for shift in shifts)
    if is_named or scenario.assumption in REFERENCE_BASED or dataset.n_visits < 2 or not outcome.to_impute[:, 0].any():
        return False
    firsts = (
        node for column in dataset.columns if column.recipe for node in nodes(column.recipe) if node[0] == "first"
    )
    return any(outcome.name in dataset.sources(name) for node in firsts for name in inputs_of(node))


def resolve(
    scenario: Scenario, study: Study, dataset: Dataset, panel: Panel, model: ImputationModel, parts: Mapping[str, Parts]
) -> Departure:
    """Return a scenario's departure; `model` is that of the method whose draws it reuses."""
    if dataset.time and _spares_baseline(scenario, dataset):
        scenario = scenario.model_copy(update={"visits": list(dataset.time.levels[1:])})
    arms, arm = ("all",), np.zeros(dataset.n_subjects, dtype=int)
    departure = Departure(scenario.name, scenario.assumption, study.base_method(scenario), arms, arm)
    if scenario.group:
        if scenario.group not in dataset.named:
            raise InputError(f"group: '{scenario.group}' identifies single subjects.")
        column = dataset.grouping(scenario.group, "group")
        labels = tuple(f"{column.name} = {level}" for level in column.levels)
        departure = replace(departure, arms=labels, arm=column.values[:, 0].astype(int))
    if scenario.where:
        for name in scenario.where.keys() - dataset.named.keys():
            raise InputError(f"where: '{name}' identifies single subjects. Mark them in a column of their own.")
        departure = replace(departure, subjects=meets(dataset, condition_tree(scenario.where), "where"))
    if scenario.set:
        overrides = (
            Override(
                name,
                _missing_cells(departure, dataset, name, scenario.visits),
                stored_value(dataset[name], value, "set"),
            )
            for name, value in scenario.set.items()
        )
        return replace(departure, overrides=tuple(overrides))
    if scenario.assumption in REFERENCE_BASED:
        return _reference_based(departure, scenario, study, dataset, panel, model)
    cells = np.tile(_cells(dataset, panel, scenario.visits), (len(departure.arms), 1))
    if fixed := [panel.variables[j].column for j in model.predictors.open if cells[0, j]]:
        raise InputError(
            f"{listing(fixed)} is imputed as a predictor, since an analysis has it in a product, and cannot be "
            "shifted. Name the variables to shift under `visits`."
        )
    if scenario.assumption == "tipping_point":
        own = parts[study.analysis(scenario.analysis).name]
        return _grid(replace(departure, shifts=cells), scenario, study, dataset, own)
    if not isinstance(scenario.delta, dict):
        return replace(departure, shifts=cells * (scenario.delta or 0))
    shifts = np.zeros_like(cells)
    for label, delta in scenario.delta.items():
        row = shifts[column.level(label, "delta")]
        if isinstance(delta, dict):
            row += sum(value * _cells(dataset, panel, [visit]) for visit, value in delta.items())
        else:
            row += delta
    return replace(departure, shifts=shifts * cells)


def scenario_events(departure: Departure, study: Study, dataset: Dataset) -> Iterator[Event]:
    """Say how far a scenario reaches, where that is less than its name suggests."""
    if any(one.name == departure.name and _spares_baseline(one, dataset) for one in study.sensitivity):
        what = (
            "The first visit is the baseline of first(), so it stays as if missing at random. `visits` overrules this."
        )
        yield note("prepare", "baseline_spared", what)
    if departure.subjects is not None:
        lost = np.column_stack([column.to_impute for column in dataset.outcomes]).any(1)
        reached = int((lost & departure.subjects).sum())
        what = f"`where` holds for {reached:,} of the {int(lost.sum()):,} subjects with a missing outcome."
        yield (note if reached else warning)("prepare", "scenario_subjects", what)
    changed = {override.column for override in departure.overrides}
    for column in dataset.columns:
        changed |= {column.name} if column.recipe and changed & set(inputs_of(column.recipe)) else set()
    for analysis in study.analyses if departure.overrides else ():
        if not changed & {
            *analysis.columns(),
            *(() if analysis.formula or analysis.variables else study.data.outcomes),
        }:
            what = (
                f"`set` changes nothing that the analysis '{analysis.name}' uses, so it stays as if missing at random."
            )
            yield note("prepare", "scenario_without_effect", what)
