"""The sensitivity stage: a scenario's completed data, from draws that a method has already made."""

from dataclasses import replace

import numpy as np

from gaussmi.core.panel import places_by_column
from gaussmi.imputation.sensitivity.departure import Delta, Fixed, ReferenceBased
from gaussmi.imputation.sensitivity.reference_based import follow_reference
from gaussmi.imputation.sensitivity.shifts import with_shifted_numbers, with_shifted_scores
from gaussmi.stages.impute import Completed, Draws, Imputing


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


def _reference_based(departure: ReferenceBased, imputing: Imputing, number: int, draws: Draws) -> Completed:
    donors = [imputing.donors(g, draw) for g, draw in enumerate(draws)]
    redrawn = follow_reference(departure, imputing.panel, imputing.plan, draws, imputing.cut(number, draws), donors)
    return Completed(imputing.recorded(imputing.on_data_scale(redrawn)))


def complete_scenario(
    departure: Delta | Fixed | ReferenceBased, imputing: Imputing, number: int, draws: Draws
) -> Completed:
    """Return imputation `number` under the departure's assumption. The data's own rules come last."""
    match departure:
        case Delta():
            completed = _shifted(departure, imputing, number, draws)
        case Fixed():
            completed = _fixed(departure, imputing, number, draws)
        case ReferenceBased():
            completed = _reference_based(departure, imputing, number, draws)
    return replace(completed, values=imputing.within_the_rules(completed.values))
