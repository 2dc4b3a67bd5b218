"""The moments and tetrachoric stages, for each group."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from gaussmi.core.panel import Panel
from gaussmi.imputation.imputation_plan import ImputationPlan
from gaussmi.imputation.moments import Moments, observed_moments
from gaussmi.imputation.samplers import SAMPLERS

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation


def wants_moments(plans: Iterable[ImputationPlan]) -> bool:
    """Return whether any sampler relates each pair of variables. For a serial one the pairs could be too many."""
    return any(not SAMPLERS[name].is_serial for plan in plans for name in plan.samplers)


def moments(panel: Panel, *, are_wanted: bool) -> tuple[Moments, ...]:
    groups = panel.groups if are_wanted else ()
    return tuple(observed_moments(panel.variables, panel.values[group.rows]) for group in groups)


def tetrachoric(groups: tuple[Moments, ...]) -> "tuple[NormalCorrelation, ...]":
    from gaussmi.imputation.tetrachoric import normal_correlation  # the moments job is spared SciPy

    return tuple(map(normal_correlation, groups))
