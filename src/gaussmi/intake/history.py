"""What happened to each subject apart from the outcome, read from the study's keys for events and follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column
from gaussmi.core.errors import InputError
from gaussmi.intake.event_times import EventTimes
from gaussmi.intake.follow_up import KEY, Followed, read_follow_up


@dataclass(frozen=True)
class History:
    times: Floats  # (subjects, intercurrent events) on the timeline; infinite if there was none
    first: Ints  # likewise the first visit that each affects, or the number of visits
    followed: Followed

    @property
    def sort_keys(self) -> list[Floats]:
        """What tells apart two subjects whose columns are alike."""
        visits = self.followed.visits
        return [self.times, self.first, self.followed.alive_for, *([] if visits is None else [visits])]

    def take(self, subjects: Ints) -> "History":
        visits = self.followed.visits
        followed = Followed(None if visits is None else visits[subjects], self.followed.alive_for[subjects])
        return History(self.times[subjects], self.first[subjects], followed)


def read_death_times(reader: EventTimes) -> Floats | None:
    death = reader.study.data.death
    return reader.read(death.at, death.where, "data.death") if death else None


def read_history(reader: EventTimes, outcomes: Sequence[Column], death_times: Floats | None) -> History:
    timeline = reader.timeline
    study = reader.study
    times = np.empty((len(timeline.layout.ids), len(study.intercurrent)))
    first = np.empty(times.shape, dtype=int)
    known = {} if death_times is None else {"a death": death_times}
    for k, event in enumerate(study.intercurrent):
        key = f"intercurrent '{event.name}'"
        own = reader.read(event.at, event.where, key, may_be_visits=True)
        has_numbers = timeline.time.numbers or study.data.windows
        if has_numbers and (is_early := own <= min(timeline.planned[0], 0)).any():
            when = timeline.words(own[is_early][0])
            raise InputError(
                f"{key}: subject {timeline.layout.ids[is_early.argmax()]} has it at {when}, "
                f"which is at or before baseline. Correct '{event.at}', leaving it empty where there was no event."
            )
        times[:, k] = known[f"the event '{event.name}'"] = own
        first[:, k] = timeline.first_affected(own)
    column = study.data.follow_up_column
    until = reader.read(column, {}, KEY) if column else None
    return History(times, first, read_follow_up(timeline, outcomes, until, known, death_times))
