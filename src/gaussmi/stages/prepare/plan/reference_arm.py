"""What each subject's model would be in the reference arm, for a reference-based scenario; or why there is none."""

import numpy as np

from gaussmi.analysis.formulas.counterfactual import everyone_in, group_rules
from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.errors import InputError, listing
from gaussmi.imputation.problem import Predictors
from gaussmi.imputation.sensitivity.departure import NOBODY, STAYED, ReferenceBased
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.plan.context_terms import fate_terms
from gaussmi.stages.prepare.plan.method_plan import Planned
from gaussmi.study.analyses import Scenario


def _predictors_in(planned: Planned, group: str, reference: int) -> Predictors:
    """Return the predictors with everyone in the reference arm, stored functions of the arm included."""
    dataset = planned.builder.original
    complete = [column.name for column in dataset.covariates if not np.isnan(column.values).any()]
    rules = list(group_rules(dataset, group, complete, strict=False))
    return planned.builder.counterfactual(planned.plan.predictors, everyone_in(dataset, group, reference, rules))


def _refuse_nominal_series(planned: Planned) -> None:
    variables = [planned.builder.panel.variables[j] for j in planned.plan.predictors.incomplete_covariates]
    series = {variable.column for variable in variables if variable.visit is not None}
    if names := sorted(series - planned.builder.original.cluster_columns):  # a cluster's covariate stays as it is
        raise InputError(
            f"{listing(names)} is nominal, incomplete and varies in time, so it cannot follow the reference "
            "arm. Give its levels an order in data.levels, leave it out, or use delta."
        )


def _refuse_serial_models_with_no_mean(planned: Planned, in_reference: Predictors) -> None:
    """A serial model is one normal law only for a single series with an autoregression."""
    own = planned.plan.predictors
    if own.markov_series:
        raise InputError(
            "with a lag of the outcome in an analysis, the serial model has no mean for a subject to jump to. Use "
            "delta, or give that analysis a study of its own."
        )
    assert own.time_varying is not None and in_reference.time_varying is not None
    if len(planned.builder.roles.responses) > 1 or not np.array_equal(own.time_varying, in_reference.time_varying):
        raise InputError(
            "in the serial model, a covariate that varies in time and is incomplete or tied to the arm cannot "
            "follow the reference arm. Leave it out, or use delta."
        )


def _unlike_the_reference(planned: Planned, predictors: Predictors, is_reference: Bools) -> list[str]:
    """Return the predictors that vary only outside the reference arm. When a subject died stays that subject's own."""
    dataset = planned.builder.original
    fates = fate_terms(dataset, is_serial=planned.builder.is_serial)
    of_fate = {term.label(dataset, visit) for term in fates for visit in range(term.values.shape[1])}
    names = [name for name in predictors.names if name not in of_fate]
    design = np.column_stack([np.ones(len(is_reference)), predictors.values[:, np.isin(predictors.names, names)]])
    determined = independent_columns(design[is_reference])
    return [names[column - 1] for column in independent_columns(design) if column and column not in determined]


def _groups_that_hold_every_arm(planned: Planned, group: str, in_reference: Predictors, is_reference: Bools) -> Ints:
    """Return each subject's own group, having checked that its model says what the reference arm is like."""
    if np.array_equal(in_reference.values, planned.plan.predictors.values):
        is_derived = planned.builder.original[group].recipe is not None
        remedy = "Set" if is_derived else f"Add '{group}' to data.covariates, or set"
        raise InputError(f"the imputation model does not tell the arms apart. {remedy} imputation.by to it.")
    own_group = np.zeros(len(is_reference), dtype=int)
    for g, members in enumerate(planned.plan.groups):
        own_group[members.rows] = g
        if tied := _unlike_the_reference(planned, in_reference.take(members.rows), is_reference[members.rows]):
            raise InputError(
                f"the reference arm has no subject like the others in {listing(tied)}, so what they would be "
                f"there is unknown. If that follows from the arm, list '{group}' first in "
                "data.covariates; or set imputation.by to it."
            )
    return own_group


def _cluster_mates(cluster: Ints | None, reference_group: Ints, is_reference: Bools) -> Ints | None:
    """Return for each subject a member of the reference arm who is in their cluster and their reference group."""
    if cluster is None:
        return None
    mates = np.full((cluster.max() + 1, reference_group.max() + 1), NOBODY)
    np.maximum.at(mates, (cluster[is_reference], reference_group[is_reference]), np.flatnonzero(is_reference))
    return np.asarray(mates[cluster, reference_group])


def reference_based(scenario: Scenario, planned: Planned, arm: Ints, subjects: Bools, is_off: Bools) -> ReferenceBased:
    """`planned` is the on-treatment model, if there is one. `is_off` has the cells under a treatment policy."""
    assert scenario.group and scenario.reference is not None
    dataset = planned.builder.original
    if not dataset.time:
        raise InputError(f"{scenario.assumption} is about dropout, so it needs a time axis. Use delta.")
    reference = dataset[scenario.group].level(scenario.reference, "reference")
    _refuse_nominal_series(planned)
    in_reference = _predictors_in(planned, scenario.group, reference)
    if planned.builder.is_serial:
        _refuse_serial_models_with_no_mean(planned, in_reference)
    if planned.plan.by == scenario.group:
        reference_group = np.full(dataset.n_subjects, reference)
    else:
        reference_group = _groups_that_hold_every_arm(planned, scenario.group, in_reference, arm == reference)
    has_stopped = is_off.any(1)
    return ReferenceBased(
        name=scenario.name,
        method=planned.plan.method,
        assumption=scenario.assumption,
        reference_arm=reference if scenario.group == planned.builder.arm else None,
        subjects=subjects & (arm != reference),
        reference_group=reference_group,
        reference_predictors=in_reference.values,
        reference_recipes=in_reference.recipes,
        cluster_mates=_cluster_mates(in_reference.cluster, reference_group, arm == reference),
        stopped_at=np.where(has_stopped & subjects, is_off.argmax(1), STAYED),
        as_the_method=has_stopped & ~subjects,
        is_on_treatment=planned.plan.set_aside is not None,
    )
