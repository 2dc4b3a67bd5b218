"""The moments and tetrachoric stages, for each group."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from gaussmi.events import Event, placed
from gaussmi.imputers import METHODS
from gaussmi.imputers.moments import Moments, observed_moments
from gaussmi.panel import Panel

if TYPE_CHECKING:
    from gaussmi.imputers.tetrachoric import NormalCorrelation


def moments(panel: Panel) -> tuple[Moments, ...]:
    return tuple(observed_moments(panel.variables, panel.values[group.rows]) for group in panel.groups)


def tetrachoric(groups: tuple[Moments, ...]) -> "tuple[NormalCorrelation, ...]":
    from gaussmi.imputers.tetrachoric import normal_correlation  # the moments job is spared SciPy

    return tuple(map(normal_correlation, groups))


def correlation_events(
    methods: Iterable[str], panel: Panel, groups: "Callable[[], tuple[NormalCorrelation, ...]]"
) -> tuple[Event, ...]:
    """Return the tetrachoric stage's events, each with its group, if any of the methods uses its matrix."""
    if not any(METHODS[method].uses_correlations for method in methods):
        return ()
    pairs = zip(panel.groups, groups(), strict=True)
    return tuple(event for group, found in pairs for event in placed(found.events, within=group.label))
