"""Mechanisms that delete cells. Each reads the complete rows, (subjects, visits), and each subject's arm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.errors import InputError
from gaussmi.numerics.logistic import expit


def _driver(kind: str, rows: Floats, arm: Ints, visit: int) -> Floats:
    """Return what the chance of leaving before this visit depends on."""
    return {"mcar": 0.0 * arm, "covariate": arm, "mar": rows[:, visit - 1], "mnar": rows[:, visit]}[kind]


@dataclass(frozen=True)
class Dropout:
    """Everyone is seen first; the log odds of then leaving are an intercept plus a slope times the driver."""

    kind: str
    intercepts: Floats  # (visits - 1,)
    slopes: Floats  # (arms, visits - 1)

    def __call__(self, rows: Floats, arm: Ints, rng: np.random.Generator) -> Bools:
        leaves = np.zeros(rows.shape, dtype=bool)
        for visit in range(1, rows.shape[1]):
            effect = self.slopes[arm, visit - 1] * _driver(self.kind, rows, arm, visit)
            leaves[:, visit] = rng.random(len(rows)) < expit(self.intercepts[visit - 1] + effect)
        return np.logical_or.accumulate(leaves, axis=1)


def _root(increasing: Callable[[float], float]) -> float:
    low, high = -60.0, 60.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if increasing(middle) < 0 else (low, middle)
    return low


def dropout(kind: str, rates: Floats, slopes: Floats, rows: Floats, arm: Ints, weights: Floats) -> Dropout:
    """Solve for the intercepts that make these shares of the remaining population leave at each visit."""
    intercepts, remaining = [], weights
    for visit, rate in enumerate(rates, 1):
        effect = slopes[arm, visit - 1] * _driver(kind, rows, arm, visit)
        intercepts.append(_root(lambda at: float(remaining @ (expit(at + effect) - rate))))  # noqa: B023
        remaining = remaining * expit(-intercepts[-1] - effect)
    return Dropout(kind, np.array(intercepts), slopes)


@dataclass(frozen=True)
class Cells:
    """One column loses an exact share of its cells at random, or loses cells by a polynomial logit in another."""

    column: int
    rate: float | None
    on: int
    coefficients: Floats

    def __call__(self, rows: Floats, arm: Ints, rng: np.random.Generator) -> Bools:
        missing = np.zeros(rows.shape, dtype=bool)
        if self.rate is None:
            chance = expit(np.polynomial.polynomial.polyval(rows[:, self.on], self.coefficients))
            missing[:, self.column] = rng.random(len(rows)) < chance
        else:
            missing[rng.permutation(len(rows))[: round(self.rate * len(rows))], self.column] = True
        return missing


@dataclass(frozen=True)
class Patterns:
    """Intermittent and at random: a pattern's chance depends only on the visits that it leaves observed."""

    absent: Bools  # (patterns, visits)
    scales: Floats
    slope: float

    def chances(self, rows: Floats) -> Floats:
        return np.asarray(self.scales * np.exp(self.slope * rows @ ~self.absent.T / (~self.absent).sum(1)))

    def __call__(self, rows: Floats, arm: Ints, rng: np.random.Generator) -> Bools:
        chosen = (rng.random((len(rows), 1)) > np.cumsum(self.chances(rows), axis=1)).sum(1)
        return np.asarray(np.pad(self.absent, ((0, 1), (0, 0)))[chosen])


def patterns(absent: Bools, shares: Floats, slope: float, rows: Floats, weights: Floats) -> Patterns:
    """Scale each pattern to its share of the population; whoever gets none is complete."""
    mechanism = Patterns(
        absent, shares / (weights @ Patterns(absent, np.ones(len(shares)), slope).chances(rows)), slope
    )
    if mechanism.chances(rows).sum(1).max() > 1:
        raise InputError(
            "the patterns' chances add up to more than 1 for some subjects. Lower the shares or the slope."
        )
    return mechanism


Mechanism = Dropout | Cells | Patterns
