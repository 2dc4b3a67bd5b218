"""Whether lag() looks back over the same time at every visit. It counts visits, and not days."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, warning
from gaussmi.core.expression import Expression, value_of

UNEVEN = 1.25  # the longest step over the shortest; calendar months and rounded days differ by less


def _lags(node: Expression, dataset: Dataset, so_far: int = 0) -> Iterator[int]:
    """Yield how many visits back a recipe reads each of the file's columns."""
    if node[0] == "input":
        recipe = dataset[node[1]].recipe
        yield from _lags(recipe, dataset, so_far) if recipe else (so_far,)
    elif node[0] == "lag":
        yield from _lags(node[1], dataset, so_far + int(value_of(node[2], lambda name: dataset[name].values)))
    elif node[0] != "first":
        yield from (lag for child in node[1:] if isinstance(child, tuple) for lag in _lags(child, dataset, so_far))


def uneven_lag_events(columns: Sequence[Column], dataset: Dataset, visits: Sequence[int] | None) -> Iterator[Event]:
    """Warn of each of a formula's columns whose lag spans unlike times at the fitted visits."""
    if not dataset.time or not dataset.schedule:
        return
    times = np.array(dataset.schedule)
    fitted = np.array(range(dataset.n_visits) if visits is None else visits)
    for column in columns:
        for lag in sorted(set(_lags(("input", column.name), dataset)) - {0}):
            later = fitted[fitted >= lag]
            steps = np.abs(times[later] - times[later - lag])
            if len(steps) and steps.max() > UNEVEN * steps.min():
                longer = listing(dataset.time.levels[visit] for visit in later[steps > UNEVEN * steps.min()])
                what = (
                    f"'{column.name}' counts visits back, and they are uneven: its step is from {steps.min():g} to "
                    f"{steps.max():g}, with the longer ones at {dataset.time.name} {longer}. Its effect is an average "
                    "over unlike steps. To fit one length of step, leave the others out of the analysis's `visits`."
                )
                yield warning("fit", "lag_uneven", what)
                break
