"""Delta adjustment: moving the imputed cells' scores before they are cut into levels.

The shift is applied to the finished draw, so it does not pass to later visits through their regressions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.panel import Group
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.sensitivity.departure import Departure


def shifted(departure: Departure, groups: Sequence[Group], draws: Sequence[Draw]) -> tuple[Draw, ...]:
    """Add each subject's row of the departure's shifts to every group's draw."""
    assert departure.shifts is not None
    shifts = departure.shifts[departure.arm] * (1 if departure.subjects is None else departure.subjects[:, None])
    return tuple(
        replace(draw, scores=draw.scores + shifts[np.ix_(group.rows, draw.variables)])
        for group, draw in zip(groups, draws, strict=True)
    )
