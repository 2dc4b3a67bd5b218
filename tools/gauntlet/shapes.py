"""The scales that outcomes are recorded on. Each is a function of a propensity z, which has an SD near one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Shape:
    record: Callable  # of z and a random generator
    responder: str  # a condition on y, which reads the same in a study file and in Python
    bounds: tuple[float, float] | None = None
    delta: float = 0  # a shift of about half an SD, and of whole steps
    poor_value: float = 0  # what a `fixed` scenario sets


def _levels(*cuts):
    return lambda z, rng: np.searchsorted(cuts, z).astype(float)


def _in_steps(values, step):
    return step * np.round(values / step)


DISCRETE = {
    "binary": Shape(_levels(0.2), "y >= 1"),
    "rare": Shape(_levels(1.4), "y >= 1"),
    "three levels": Shape(_levels(-0.4, 0.7), "y >= 1"),
    "ordinal": Shape(_levels(-0.9, -0.1, 0.6, 1.3), "y >= 3"),
}
SCORES = {
    "normal": Shape(lambda z, rng: 20 + 5 * z, "y <= 18", delta=3, poor_value=30),
    "half points": Shape(lambda z, rng: _in_steps(4 + 1.1 * z, 0.5), "y <= 3.5", delta=0.5, poor_value=6),
    "fives": Shape(lambda z, rng: _in_steps(60 + 11 * z, 5), "y >= 65", delta=-5, poor_value=40),
    "skewed": Shape(lambda z, rng: np.clip(np.exp(3 + 0.8 * z), 0.1, 5000), "y <= 12", (0.1, 5000), 10, 60),
    "left skew": Shape(lambda z, rng: np.maximum(100 - np.exp(3 - 0.55 * z), 0).round(), "y >= 80", (0, 100), -6, 50),
    "floor": Shape(lambda z, rng: np.clip(np.exp(1.5 + 0.7 * z) - 3, 0, 72).round(1), "y <= 0.5", (0, 72), 2, 10),
    "ceiling": Shape(lambda z, rng: np.clip(88 + 14 * z, 0, 100).round(), "y >= 95", (0, 100), -6, 60),
    "counts": Shape(lambda z, rng: 1.0 * rng.poisson(np.exp(0.7 + 0.8 * z)), "y == 0", (0, 100_000), 2, 8),
}
SHAPES = DISCRETE | SCORES


def severity(shape, y):
    """Return a recorded value's mid-rank on its scale, with mean 0 and SD 1: what dropout and events depend on.

    The ranks are those of a fixed reference sample, so a subject's severity depends on no other subject.
    """
    rng = np.random.default_rng(0)
    reference = np.sort(shape.record(1.2 * rng.standard_normal(2000), rng))

    def mid_rank(values):
        return np.searchsorted(reference, values, "left") + np.searchsorted(reference, values, "right")

    usual = mid_rank(reference)
    return np.clip((mid_rank(y) - usual.mean()) / usual.std(), -2, 2)  # or a rare level would make leaving certain
