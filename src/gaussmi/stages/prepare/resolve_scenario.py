"""Checking a study's scenario against its data."""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.formulas.counterfactual import everyone_in, group_rules
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.panel import ImputationModel, Panel
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.predictors import counterfactual_predictors
from gaussmi.study.analyses import REFERENCE_BASED, Scenario
from gaussmi.study.schema import Study


def _cells(dataset: Dataset, panel: Panel, visits: list[str] | None) -> Floats:
    """Return 1 for each binary or ordinal outcome variable at these visits, or named among them."""
    chosen = np.array([variable.is_outcome and variable.is_ordered for variable in panel.variables])
    if not chosen.any():
        raise InputError("a shift applies to binary and ordinal outcomes, and the study has none.")
    if visits is None:
        return chosen.astype(float)
    if dataset.time:
        wanted = [dataset.time.level(visit, "visits") for visit in visits]
        return np.where([variable.visit in wanted for variable in panel.variables], chosen, 0.0)
    if unknown := set(visits) - {v.column for v, can in zip(panel.variables, chosen, strict=True) if can}:
        raise InputError(
            f"visits: with no time axis these name binary or ordinal variables, and '{unknown.pop()}' is not one."
        )
    return np.where([variable.column in visits for variable in panel.variables], chosen, 0.0)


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
    predictors = in_reference.values
    group = np.full(dataset.n_subjects, reference)
    if model.by != scenario.group:
        if np.array_equal(predictors, model.predictors.values):
            raise InputError(
                f"the imputation model does not tell the arms apart. Add '{scenario.group}' to data.covariates, "
                "or set imputation.by to it."
            )
        for k, members in enumerate(model.groups or panel.groups):
            group[members.rows] = k
            own = np.column_stack([np.ones(len(members.rows)), predictors[members.rows]])
            known = independent_columns(own[departure.arm[members.rows] == reference])
            if tied := [model.predictors.names[j - 1] for j in independent_columns(own) if j and j not in known]:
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


def resolve(scenario: Scenario, study: Study, dataset: Dataset, panel: Panel, model: ImputationModel) -> Departure:
    """Return a scenario's departure; `model` is that of the method whose draws it reuses."""
    arms, arm = ("all",), np.zeros(dataset.n_subjects, dtype=int)
    departure = Departure(scenario.name, scenario.assumption, study.base_method(scenario), arms, arm)
    if scenario.group:
        if scenario.group not in dataset.named:
            raise InputError(f"group: '{scenario.group}' identifies single subjects.")
        column = dataset.grouping(scenario.group, "group")
        labels = tuple(f"{column.name} = {level}" for level in column.levels)
        departure = replace(departure, arms=labels, arm=column.values[:, 0].astype(int))
    if scenario.assumption in REFERENCE_BASED:
        return _reference_based(departure, scenario, study, dataset, panel, model)
    cells = np.tile(_cells(dataset, panel, scenario.visits), (len(departure.arms), 1))
    if fixed := [panel.variables[j].column for j in model.predictors.open if cells[0, j]]:
        raise InputError(
            f"{listing(fixed)} is imputed as a predictor, since an analysis has it in a product, and cannot be "
            "shifted. Name the variables to shift under `visits`."
        )
    if scenario.deltas:
        grid = scenario.grid()
        places = tuple(column.level(label, "deltas") for label in grid)
        if places[0] == places[1]:
            raise InputError("deltas: both entries name the same group.")
        analysis = study.analysis(scenario.analysis).name
        return replace(
            departure,
            shifts=cells,
            grid_arms=places,
            grid=tuple(grid.values()),
            analysis=analysis,
            term=scenario.term or "",
        )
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
