"""A continuous variable's way to the scale on which it is modelled as normal, and back.

An imputed value takes three steps, in this order: `back` to the data's own scale; then a scenario, if there is one;
then `recorded`, which applies the data's rules. So a scenario always acts in the variable's own units.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaussmi.core.arrays import Floats

Transform = Literal["normal", "log", "ranks"]
DECIMALS = 9  # 3 * 0.1 is not the number that a file means by 0.3, and rounding to these makes it so
MOST_DECIMALS = 4  # a step that is finer could move no result
STORAGE_ERROR = 2e-7  # relative; some formats keep numbers in single precision
MOST_STEPS = 1e6  # up to the largest value; with more, any number is within that error of a step


def step_of(seen: Floats) -> float:
    """Return the largest decimal that every value is a multiple of, such as 5 or 0.1; or 0 if there is none."""
    distinct = np.unique(np.abs(seen))
    for decimals in range(MOST_DECIMALS + 1):
        scaled = distinct * 10**decimals
        whole = scaled.round()
        if scaled[-1] <= MOST_STEPS and (np.abs(scaled - whole) <= STORAGE_ERROR * np.maximum(scaled, 1)).all():
            divisor = int(np.gcd.reduce(whole.astype(np.int64))) if len(distinct) > 2 else 1
            return divisor / 10.0**decimals
    return 0.0


@dataclass(frozen=True)
class Scale:
    """The default changes nothing, and serves every variable that has levels."""

    transform: Transform = "normal"
    observed: Floats | None = None  # for a predictor's `ranks`: the distinct observed values, in order
    normal_scores: Floats | None = None  # and the normal quantile of each one's mid-rank
    floor: float = -np.inf  # for `normal`: the least draw, so that a chain can take the log of a positive covariate
    ceiling: float = np.inf  # for `log`: the greatest draw, since the exponential of a normal tail can be absurd
    step: float = 0.0  # what imputed values are rounded to; 0 for no rounding
    bounds: tuple[float, ...] = ()  # the least and greatest imputed value
    boundaries: Floats | None = None  # for a response's `ranks`: the values between the levels that it is collapsed to

    def forward(self, values: Floats) -> Floats:
        """Return values on the model's scale, or their levels."""
        if self.boundaries is not None:
            return np.where(np.isnan(values), np.nan, np.searchsorted(self.boundaries, values))
        if self.transform == "ranks":
            assert self.observed is not None and self.normal_scores is not None
            return np.asarray(np.interp(values, self.observed, self.normal_scores))
        if self.transform == "log":
            return np.log(values)
        return values

    def back(self, draws: Floats) -> Floats:
        """Return draws on the data's scale. Under `ranks` each is the observed value with the nearest normal score.

        A collapsed response has taken an observed value already, when its draw was cut.
        """
        if self.boundaries is not None:
            return draws
        if self.transform == "ranks":
            assert self.observed is not None and self.normal_scores is not None
            midpoints = (self.normal_scores[1:] + self.normal_scores[:-1]) / 2
            return np.asarray(self.observed[np.searchsorted(midpoints, draws)])
        if self.transform == "log":
            return np.asarray(np.exp(np.minimum(draws, np.log(self.ceiling))))
        return np.maximum(draws, self.floor)

    def recorded(self, values: Floats) -> Floats:
        """Return imputed values as the study would have recorded them: rounded to the step, and within the bounds."""
        if self.step:
            multiples = np.round(values / self.step) * self.step
            values = np.round(multiples, DECIMALS) + 0.0  # the sum turns -0 into 0
        if self.bounds:
            values = np.clip(values, self.bounds[0], self.bounds[1])
        return values
