"""The clock that events are compared with.

With data.windows it counts days from each subject's origin: a visit is on its row's own day, or if it was missed on its
window's target day. Otherwise it is the planned visits' numbers, or their positions if they have none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column
from gaussmi.intake.cells import Cells
from gaussmi.intake.layout import Layout
from gaussmi.intake.visits import DAYS_IN, duration_of, target_day
from gaussmi.study.data import Data


@dataclass(frozen=True)
class Timeline:
    layout: Layout
    data: Data

    @property
    def time(self) -> Column:
        assert self.layout.time
        return self.layout.time

    @property
    def n_visits(self) -> int:
        return len(self.time.levels)

    @cached_property
    def planned(self) -> Floats:
        """When each visit is due."""
        if self.data.windows:
            return np.array([target_day(label, self.data.windows[label]) for label in self.time.levels])
        return np.asarray(self.time.numeric(self.time.values)[0])

    @property
    def schedule(self) -> tuple[float, ...]:
        """When each visit is due, in any one unit; or nothing, if the labels do not say."""
        if self.data.windows or self.time.numbers:
            return tuple(self.planned.tolist())
        durations = [
            (0.0, "day") if label.casefold() == "baseline" else duration_of(label) for label in self.time.levels
        ]
        days = tuple(duration[0] * DAYS_IN[duration[1]] for duration in durations if duration)
        return days if len(days) == self.n_visits else ()

    @cached_property
    def of_rows(self) -> Floats:
        """When each row is. NaN for a planned visit that the study leaves out."""
        if self.layout.days:
            return self.layout.days.since_origin
        return np.where(self.layout.visit >= 0, self.planned[self.layout.visit], np.nan)

    @cached_property
    def of_cells(self) -> Floats:
        """When each subject's visits are, (subjects, visits)."""
        cells = Cells(self.layout.table, self.data)
        codes = [*self.data.terminal, *self.data.not_applicable]
        outcomes = [self.layout.table.columns[name] for name in self.data.outcomes]
        has_entry = np.any([(~cells.is_missing(raw) | cells.among(raw, codes))[raw.codes] for raw in outcomes], axis=0)
        own = self.layout.grid(np.where(has_entry, self.of_rows, np.nan))
        return np.where(np.isnan(own), self.planned, own)

    def first_affected(self, times: Floats) -> Ints:
        """Return each subject's first visit at or after their time; or the number of visits."""
        return np.asarray((self.of_cells < times[:, None]).sum(1))

    def share_of_step(self, times: Floats, visits: Ints) -> Floats:
        """Return how far each subject's time lies from the visit before theirs to theirs. NaN if either is lacking."""
        ends = np.pad(self.of_cells, ((0, 0), (1, 1)), constant_values=np.nan)
        subjects = np.arange(len(times))
        before = ends[subjects, visits]
        after = ends[subjects, visits + 1]
        return np.asarray((times - before) / (after - before))

    def words(self, time: float) -> str:
        """Return a time as a message names it."""
        if self.data.windows:
            return f"day {time:g}"
        return f"{self.time.name} {f'{time:g}' if self.time.numbers else self.time.levels[int(time)]}"
