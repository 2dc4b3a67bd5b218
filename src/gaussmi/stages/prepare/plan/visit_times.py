"""When the visits are, so that the serial model's memory can fade with the time between them."""

from itertools import pairwise

from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Column
from gaussmi.intake.visits import DAYS_IN, duration_of


def _days(label: str) -> float | None:
    if label.casefold() == "baseline":
        return 0.0
    duration = duration_of(label)
    return duration[0] * DAYS_IN[duration[1]] if duration else None


def visit_times(time: Column) -> tuple[float, ...]:
    """Return the visits' numbers, or the days of labels such as 'Week 4'; or none, unless all are known and rise."""
    times = time.numbers or tuple(days for days in map(_days, time.levels) if days is not None)
    are_rising = all(earlier < later for earlier, later in pairwise(times))
    return times if len(times) == len(time.levels) and are_rising else ()


def choice_of_times(times: tuple[float, ...]) -> Choice:
    value = "as the visits' labels give it" if times else "taken to be equal"
    reason = "the serial model's memory may fade with it" if times else "the labels are not rising numbers or durations"
    return Choice(choice="time between visits", value=value, reason=reason, key="data.time")
