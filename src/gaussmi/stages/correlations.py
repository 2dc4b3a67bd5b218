"""The moments and tetrachoric stages, for each group."""

from typing import TYPE_CHECKING

from gaussmi.core.panel import Panel
from gaussmi.imputation.moments import Moments, observed_moments

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation


def moments(panel: Panel) -> tuple[Moments, ...]:
    groups = panel.groups if panel.has_moments else ()
    return tuple(observed_moments(panel.variables, panel.values[group.rows]) for group in groups)


def tetrachoric(groups: tuple[Moments, ...]) -> "tuple[NormalCorrelation, ...]":
    from gaussmi.imputation.tetrachoric import normal_correlation  # the moments job is spared SciPy

    return tuple(map(normal_correlation, groups))
