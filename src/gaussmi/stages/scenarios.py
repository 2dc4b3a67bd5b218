"""The sensitivity stage: a scenario's completed data, from draws that a method has already made."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Panel, places_by_column
from gaussmi.imputation.cluster_values import one_value_for_each_cluster
from gaussmi.imputation.sensitivity.arm_models import Drawn
from gaussmi.imputation.sensitivity.departure import Carried, Delta, Fixed, ReferenceBased
from gaussmi.imputation.sensitivity.reference_based import follow_reference
from gaussmi.imputation.sensitivity.shifts import with_shifted_numbers, with_shifted_scores
from gaussmi.numerics.streams import stream
from gaussmi.stages.impute import Completed, Draws, Imputing

OnTreatment = tuple[Imputing, Draws]  # the method's on-treatment model, and its draw of the same number


def _shifted(delta: Delta, imputing: Imputing, number: int, draws: Draws) -> Completed:
    draws = with_shifted_scores(delta, imputing.panel, imputing.plan.groups, draws)
    values = imputing.on_data_scale(imputing.cut(number, draws))
    values = with_shifted_numbers(delta, imputing.panel, imputing.spread_over_steps(number, values))
    return Completed(imputing.recorded(values))


def _fixed(fixed: Fixed, imputing: Imputing, number: int, draws: Draws) -> Completed:
    """Set the wide table's own columns. A derived column is set when it is worked out, so its override travels on."""
    values = imputing.recorded(imputing.on_data_scale(imputing.cut(number, draws)))
    places_of = places_by_column(imputing.panel.variables)
    of_derived = []
    for override in fixed.overrides:
        if override.column in places_of:
            places = places_of[override.column]
            values[:, places] = np.where(override.cells, override.value, values[:, places])
        else:
            of_derived.append(override)
    return Completed(values, overrides=tuple(of_derived))


def _carried(carried: Carried, imputing: Imputing, number: int, draws: Draws) -> Completed:
    at_random = imputing.recorded(imputing.on_data_scale(imputing.cut(number, draws)))
    return Completed(np.where(np.isnan(carried.values), at_random, carried.values))


def _following_reference(departure: ReferenceBased, panel: Panel, model: Imputing, number: int, draws: Draws) -> Floats:
    """Return a table on the data's scale. The `model` may have set aside some of the panel's observed cells."""
    donors = [model.donors(g, draw) for g, draw in enumerate(draws)]
    drawn = Drawn(model.plan, draws, donors, model.cut(number, draws))
    rng = stream(model.seed, departure.method, "reference", number)
    values = model.on_data_scale(follow_reference(departure, panel, drawn, rng))
    return np.where(np.isnan(panel.values), values, panel.values)


def _reference_based(
    departure: ReferenceBased, imputing: Imputing, number: int, draws: Draws, on_treatment: OnTreatment | None
) -> Completed:
    panel = imputing.panel
    if not departure.is_on_treatment:
        return Completed(imputing.recorded(_following_reference(departure, panel, imputing, number, draws)))
    assert on_treatment and departure.as_the_method is not None
    model, its_draws = on_treatment
    values = _following_reference(departure, panel, model, number, its_draws)
    if departure.as_the_method.any():
        of_method = imputing.on_data_scale(imputing.cut(number, draws))
        values = np.where(departure.as_the_method[:, None], of_method, values)
        values = one_value_for_each_cluster(imputing.plan.predictors, panel.values, values)
    return Completed(imputing.recorded(values))


def complete_scenario(
    departure: Delta | Fixed | Carried | ReferenceBased,
    imputing: Imputing,
    number: int,
    draws: Draws,
    on_treatment: OnTreatment | None = None,
) -> Completed:
    """Return imputation `number` under the departure's assumption. The data's own rules come last."""
    match departure:
        case Delta():
            completed = _shifted(departure, imputing, number, draws)
        case Fixed():
            completed = _fixed(departure, imputing, number, draws)
        case Carried():
            completed = _carried(departure, imputing, number, draws)
        case ReferenceBased():
            completed = _reference_based(departure, imputing, number, draws, on_treatment)
    completed = replace(completed, values=imputing.within_the_rules(completed.values))
    if isinstance(departure, ReferenceBased):
        draws = imputing.given_reference(departure, number, draws, completed.values)
    return imputing.after_events(completed, draws)
