"""The step between a sampler and a completed table, in a study with deaths or composite events.

It draws the hazards, moves the missing outcomes to agree with the known events, and draws the unknown ones. They
travel with the draw, so that a shift or a fixed value leaves them as they are.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Group, Panel
from gaussmi.core.risks import Risks
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.sensitivity.departure import ReferenceBased
from gaussmi.imputation.unseen_events.event_model import EventModel
from gaussmi.imputation.unseen_events.hazard import normal_scale
from gaussmi.imputation.unseen_events.known_fates import shifts_of_scores, with_shifts

Draws = tuple[Draw, ...]


def _scores(panel: Panel, at_random: Floats, table: Floats) -> list[Floats]:
    """Return each outcome's normal scores in a table, on the scale of the table that was completed at random."""
    outcomes = [series.places for series in panel.series if series.is_outcome]
    return [normal_scale(at_random[:, places])(table[:, places]) for places in outcomes]


def _holding(draws: Draws, groups: Sequence[Group], events: Risks, subjects: Bools) -> Draws:
    """Return the draws with these subjects' events."""
    event_visits = np.column_stack([events.death, *events.composites.values()])
    changed = []
    for group, draw in zip(groups, draws, strict=True):
        own = event_visits[group.rows]
        kept = own if draw.event_visits is None else draw.event_visits
        changed.append(replace(draw, event_visits=np.where(subjects[group.rows, None], own, kept)))
    return tuple(changed)


def with_events(
    panel: Panel, groups: Sequence[Group], draws: Draws, table_of: Callable[[Draws], Floats], rng: np.random.Generator
) -> Draws:
    """Return one imputation's draws, each with its subjects' events if any are unknown. `table_of` completes draws."""
    assert panel.risks
    model = EventModel(panel, panel.risks)
    outcomes = [series for series in panel.series if series.is_outcome]
    unmoved = table_of(draws)
    scores = _scores(panel, unmoved, unmoved)
    fitted = model.fit(unmoved, scores, panel.risks.arm, rng)
    if informative := [risk for risk in fitted if risk]:
        all_shifts = shifts_of_scores(panel, panel.risks, outcomes, scores, informative)
        for series, own, shifts in zip(outcomes, scores, all_shifts, strict=True):
            draws = tuple(
                with_shifts(draw, group.rows, panel.to_impute, series, own, shifts)
                for group, draw in zip(groups, draws, strict=True)
            )
    if not model.has_unknown_events:
        return draws
    moved = table_of(draws)
    events = model.draw(fitted, moved, _scores(panel, unmoved, moved), rng)
    return _holding(draws, groups, events, np.ones(len(moved), dtype=bool))


def with_reference_events(
    panel: Panel,
    groups: Sequence[Group],
    draws: Draws,
    departure: ReferenceBased,
    tables: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> Draws:
    """Draw a scenario's subjects' unknown events again, at the reference arm's hazard and the scenario's outcomes.

    `tables` are those at random and under the scenario. With the stream that `with_events` had, the hazards and each
    subject's luck are as they were there.
    """
    assert panel.risks
    model = EventModel(panel, panel.risks)
    at_random, under_scenario = tables
    arms = panel.risks.arm
    if departure.reference_arm is not None:
        arms = np.where(departure.subjects, departure.reference_arm, arms)
    fitted = model.fit(at_random, _scores(panel, at_random, at_random), arms, rng)
    events = model.draw(fitted, under_scenario, _scores(panel, at_random, under_scenario), rng)
    return _holding(draws, groups, events, departure.subjects)
