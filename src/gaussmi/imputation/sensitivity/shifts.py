"""Delta adjustment. A value with levels becomes level(z + delta), and a continuous one y + delta.

Here z is the score that the sampler cut into a level, and y is in the variable's own units. A shift is applied to the
finished draw, so it does not pass to later visits through their regressions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Group, Panel
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.sensitivity.departure import Delta


def _shifts(delta: Delta) -> Floats:
    """Return each cell's shift, (subjects, variables)."""
    return np.asarray(delta.shifts[delta.arm] * delta.subjects[:, None])


def with_shifted_scores(delta: Delta, panel: Panel, groups: Sequence[Group], draws: Sequence[Draw]) -> tuple[Draw, ...]:
    """Shift the scores of the variables that have levels, in every group's draw."""
    shifts = _shifts(delta) * [variable.is_ordered for variable in panel.variables]
    return tuple(
        replace(draw, scores=draw.scores + shifts[np.ix_(group.rows, draw.variables)])
        for group, draw in zip(groups, draws, strict=True)
    )


def with_shifted_numbers(delta: Delta, panel: Panel, values: Floats) -> Floats:
    """Shift the imputed cells of the continuous variables, in a table that is on the data's scale."""
    is_continuous = np.array([variable.kind == "continuous" for variable in panel.variables])
    if not is_continuous.any():
        return values
    return np.where(np.isnan(panel.values) & is_continuous, values + _shifts(delta), values)
