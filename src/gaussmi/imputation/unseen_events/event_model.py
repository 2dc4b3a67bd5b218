"""One imputation's hazards of death and of each composite event, and the events that they give after follow-up.

In each step death is decided first. A survivor then meets each composite event in the study's order, until one
happens. Someone who dies has a composite event with it as often as the known deaths did: so always, if that event is
the death itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel
from gaussmi.core.risks import Risks
from gaussmi.imputation.unseen_events.hazard import Hazard, draw_hazard
from gaussmi.numerics.logistic import expit


@dataclass(frozen=True)
class Record:
    """What is known of one kind of event. Both arrays are (subjects, visits)."""

    happened: Floats  # 1 in the step in which it did
    exposure: Floats  # how much of each step the subject was watched and at risk, from 0 to 1


@dataclass(frozen=True)
class FittedRisk:
    record: Record
    hazard: Hazard

    def chance(self, scores: Sequence[Floats]) -> Floats:
        """Return h, (subjects, visits). Before the first visit it is 0, unless someone had the event then."""
        chance = expit(self.hazard.of_context + self.hazard.of_scores(scores))
        chance[:, 0] *= self.record.happened[:, 0].any()
        return chance


@dataclass(frozen=True)
class EventModel:
    panel: Panel
    risks: Risks

    @cached_property
    def _visits(self) -> Ints:
        return np.arange(len(self.risks.log_steps))

    @cached_property
    def _watched(self) -> Floats:
        """The share of each step that lies within the subject's follow-up, (subjects, visits)."""
        if self.panel.followed is None:
            return np.ones(self.risks.is_off_treatment.shape)
        return np.asarray(np.clip(self.panel.followed[:, None] - self._visits, 0, 1))

    @property
    def has_unknown_events(self) -> bool:
        return bool((self._watched < 1).any())

    @cached_property
    def _any_composite(self) -> Ints:
        never = np.full(len(self.risks.death), len(self._visits))
        return np.asarray(np.min([never, *self.risks.composites.values()], axis=0))

    def _is_open_to_composites(self, completed: Floats) -> Bools:
        """Return the steps that follow neither a hypothetical event nor an absorbing level."""
        is_open = self._visits < self.risks.hypothetical[:, None]
        for series in self.panel.series:
            is_open[:, 1:] &= ~np.isin(completed[:, series.places[:-1]], series.absorbing)
        return is_open

    def _records(self, completed: Floats) -> list[Record]:
        """Return that of death, and then each composite event's."""
        visits = self._visits
        death = self.risks.death[:, None]
        composite = self._any_composite[:, None]
        # If every death is known the imputation model has it as a predictor, and there is no more to learn from it.
        of_death = self._watched * (visits <= death) * self.has_unknown_events
        records = [Record(of_death * (visits == death), of_death)]
        at_risk = (visits < death) & (visits <= composite) & self._is_open_to_composites(completed)
        exposure = np.where(visits == composite, 1.0, self._watched) * at_risk
        for first in self.risks.composites.values():
            happened = exposure * (visits == first[:, None])
            records.append(Record(happened, exposure))
            exposure = exposure - happened
        return records

    @cached_property
    def _follows_a_seen_visit(self) -> Bools:
        outcomes = [series for series in self.panel.series if series.is_outcome]
        is_seen = np.any([~np.isnan(self.panel.values[:, series.places]) for series in outcomes], axis=0)
        return np.pad(is_seen[:, :-1], ((0, 0), (1, 0)), constant_values=True)

    def fit(
        self, completed: Floats, scores: Sequence[Floats], arms: Ints, rng: np.random.Generator
    ) -> list[FittedRisk | None]:
        """Draw the hazard of death, and of each composite event; None for one that nobody is known to have had.

        Only steps that follow a seen visit are used. An imputed outcome knew nothing of the event after it, and would
        flatten the slope.
        """
        fitted: list[FittedRisk | None] = []
        for record in self._records(completed):
            is_used = self._follows_a_seen_visit.copy()
            if not (record.happened * is_used).any():  # then a flat slope is better than no hazard
                is_used[:] = True
            is_used[:, 0] = record.happened[:, 0].any()
            if record.happened.any():
                hazard = draw_hazard(
                    self.risks, scores, record.happened * is_used, record.exposure * is_used, arms, rng
                )
                fitted.append(FittedRisk(record, hazard))
            else:
                fitted.append(None)
        return fitted

    def _shares_with_death(self) -> Floats:
        """Return the share of the known deaths that brought each composite event, among those that could."""
        risks = self.risks
        could = (risks.death < risks.hypothetical) & (risks.death <= self._any_composite)
        brought = [(first == risks.death)[could].sum() for first in risks.composites.values()]
        shares: Floats = np.array(brought) / max(int(could.sum()), 1)
        return shares

    def draw(
        self, fitted: Sequence[FittedRisk | None], completed: Floats, scores: Sequence[Floats], rng: np.random.Generator
    ) -> Risks:
        """Return the known events with those drawn after follow-up. Part f of a step has the chance 1 - (1 - h)^f."""
        never = len(self._visits)
        unwatched = 1 - self._watched
        happens = [
            rng.random(unwatched.shape) < (1 - (1 - risk.chance(scores)) ** unwatched if risk else 0) for risk in fitted
        ]
        drawn_death = np.where(happens[0].any(1), happens[0].argmax(1), never)
        death = np.minimum(self.risks.death, drawn_death)

        n_kinds = len(self.risks.composites)
        if not n_kinds:
            return replace(self.risks, death=death)
        kind_with_death = np.searchsorted(np.cumsum(self._shares_with_death()), rng.random(len(death)), side="right")
        is_alive = self._visits < death[:, None]
        dies_unseen = (self._visits == death[:, None]) & (death < self.risks.death)[:, None]
        is_free = self._is_open_to_composites(completed) & (self._any_composite == never)[:, None]
        candidates = []
        for kind, happens_in_life in enumerate(happens[1:]):
            comes = is_free & ((happens_in_life & is_alive) | (dies_unseen & (kind_with_death == kind)[:, None]))
            candidates.append(np.where(comes.any(1), comes.argmax(1), never))
        earliest_kind = np.argmin(candidates, axis=0)
        composites = {
            name: np.minimum(known, np.where(earliest_kind == kind, candidates[kind], never))
            for kind, (name, known) in enumerate(self.risks.composites.items())
        }
        return replace(self.risks, death=death, composites=composites)
