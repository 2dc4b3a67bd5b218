"""The on-treatment model, from which a reference-based scenario takes its parameters under a treatment policy.

The method's own model has a mean for those who are off treatment in each arm. The scenario needs the mean of the arm
itself, and those who stop are no random part of it. So it gets a second model, with no treatment status, of the
cells before the event.
"""

from dataclasses import replace

import numpy as np

from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted
from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ON_TREATMENT, ImputationPlan
from gaussmi.stages.prepare.plan.context_terms import off_treatment
from gaussmi.stages.prepare.plan.method_plan import MethodPlanner, Planned
from gaussmi.stages.prepare.wide_table import build_panel
from gaussmi.study.schema import Study


def _before_the_event(dataset: Dataset, panel: Panel) -> Dataset:
    """Return the data without the treatment policies, or what was seen under them. A cluster's columns stay."""
    is_off = off_treatment(dataset)
    names = {series.name for series in panel.series} - dataset.cluster_columns
    emptied = dataset.with_values({name: np.where(is_off, np.nan, dataset[name].values) for name in names})
    others = tuple(event for event in dataset.intercurrent if event.strategy != "treatment_policy")
    return replace(emptied, intercurrent=others)


def _with_scales_of(study: Study, panel: Panel, plan: ImputationPlan) -> Study:
    """Return the study with each response's scale named. The method chose those from all that was seen."""
    scales = {}
    for j in plan.predictors.responses:
        variable = panel.variables[j]
        for group in plan.groups if variable.kind == "continuous" else ():
            if variable.column not in scales or group.scales[j].transform != "normal":
                scales[variable.column] = group.scales[j].transform
    imputation = study.imputation.model_copy(update={"scale": study.imputation.scale | scales})
    return study.model_copy(update={"imputation": imputation})


def plan_on_treatment(planner: MethodPlanner, own: ImputationPlan) -> Planned | None:
    """Return its plan; or None if nothing was seen off treatment, when the method's `own` model is that already."""
    study = planner.study
    panel = planner.panel
    if not off_treatment(planner.dataset).any():
        return None
    dataset = _before_the_event(planner.dataset, panel)
    thinned = build_panel(dataset, study.imputation.by_column)
    set_aside = np.isnan(thinned.values) & ~np.isnan(panel.values)
    if not set_aside.any():
        return None
    planned = replace(planner, study=_with_scales_of(study, panel, own), dataset=dataset, panel=thinned).plan()

    purpose = Choice(
        method=own.method,
        choice="parameters of reference-based scenarios",
        value=f"those of {ON_TREATMENT}, which leaves out {counted(int(set_aside.sum()), 'value')} seen off treatment",
        reason="those who stop are no random part of their arm",
        key="intercurrent.strategy",
    )
    of_method = {(one.choice, one.value) for one in own.choices}
    unlike = [one for one in planned.plan.choices if (one.choice, one.value) not in of_method]
    choices = (purpose, *(replace(one, choice=f"{one.choice} in {ON_TREATMENT}") for one in unlike))
    return replace(planned, plan=replace(planned.plan, choices=choices, set_aside=set_aside))
