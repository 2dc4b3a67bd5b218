"""Delta adjustment: moving the imputed cells' scores before they are cut into levels.

The shift is applied to the finished draw, so it does not pass to later visits through their regressions.
"""

from collections.abc import Sequence
from dataclasses import replace

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Group
from gaussmi.imputation.imputer import Draw


def shifted(groups: Sequence[Group], draws: Sequence[Draw], arm: Ints, shifts: Floats) -> tuple[Draw, ...]:
    """Add each subject's row of `shifts`, which is (arms, variables), to every group's draw."""
    return tuple(
        replace(draw, scores=draw.scores + shifts[:, draw.variables][arm[group.rows]])
        for group, draw in zip(groups, draws, strict=True)
    )
