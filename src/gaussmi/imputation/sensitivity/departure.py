"""What a scenario does to the draws, resolved against the data."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Override
from gaussmi.core.expression import Expression
from gaussmi.core.panel import Panel


@dataclass(frozen=True)
class Departure:
    """`arm` gives each subject's position in `arms`. The assumption decides which other fields are set."""

    name: str
    assumption: str
    method: str
    arms: tuple[str, ...]
    arm: Ints
    shifts: Floats | None = None  # (arms, variables); for a grid, 1 where a cell is shifted
    reference: int | None = None
    reference_group: Ints | None = None  # the `by` group that each subject would be in, in the reference arm
    reference_predictors: Floats | None = None  # and the predictors that they would have
    grid_arms: tuple[int, ...] = ()
    grid: tuple[Floats, ...] = ()
    analysis: str = ""
    term: str = ""
    reference_recipes: tuple[Expression, ...] = ()  # of those of `reference_predictors` that follow open covariates
    subjects: Bools | None = None  # whom it applies to, if not all
    overrides: tuple[Override, ...] = ()  # of `fixed`
    by_rate: bool = False  # whether `grid` holds response rates
    response: str = ""  # of a grid's analysis
    counted: Bools | None = None  # (subjects, visits): its missing cells that a grid's rates are taken over


def after_dropout(panel: Panel) -> Bools:
    """Return the outcome cells that follow a subject's last observed one, (subjects, variables)."""
    visits = np.array([variable.is_outcome and variable.visit is not None for variable in panel.variables])
    trailing = np.zeros(panel.values.shape, dtype=bool)
    trailing[:, visits] = np.logical_and.accumulate(np.isnan(panel.values[:, visits])[:, ::-1], axis=1)[:, ::-1]
    return trailing
