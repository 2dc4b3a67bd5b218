"""Simulated trials of many visits, each of which breaks an assumption that a stationary serial model would make.

Each returns the complete data, and the same after a dropout that depends on the last outcome.
"""

import numpy as np
from scipy.special import expit
from support import long

UNEVEN_WEEKS = np.array([1, 2, 4, 8, 12, 16, 24, 36, 48, 72])


def noise(rng, n, times, share=0.4, memory=0.5):
    """Return unit normals with a subject's `share`, and a `memory` for each unit of time."""
    apart = np.abs(np.subtract.outer(times, times))
    return rng.standard_normal((n, len(times))) @ np.linalg.cholesky(share + (1 - share) * memory**apart).T


def before_and_after(rng, y, times, intercept, slope, **columns):
    """The log odds of leaving are a line in the last outcome, less its mean at that visit."""
    hazards = expit(intercept + slope * (y - y.mean(0))[:, :-1])
    has_left = np.logical_or.accumulate(rng.random(hazards.shape) < hazards, axis=1)
    seen = np.where(np.pad(has_left, ((0, 0), (1, 0))), np.nan, y)
    return long(y, times, **columns), long(seen, times, **columns)


def effect_that_stops(rng, n):
    """The effect is 1 from week 1 to week 10, and 0 before and after."""
    arm, weeks = np.arange(n) % 2, np.arange(13)
    y = noise(rng, n, weeks) + arm[:, None] * ((weeks >= 1) & (weeks <= 10))
    return before_and_after(rng, y, weeks, -2.8, -0.2, arm=arm)


def effect_that_wanes(rng, n):
    """The effect rises to 0.98, and is 0.8 at the last of 12 visits. Age and sex have none."""
    arm, visits = np.arange(n) % 2, np.arange(12)
    t = visits / 11
    y = noise(rng, n, visits) + arm[:, None] * (2.8 * t - 2 * t**2)
    return before_and_after(rng, y, visits, -2.7, 0.3, arm=arm, age=rng.normal(size=n), sex=rng.integers(0, 2, n))


def spread_that_grows(rng, n):
    """A change in weight: each subject's own response, a random walk, and an error. Its SD grows from 1 to 7."""
    arm, t = np.arange(n) % 2, UNEVEN_WEEKS / 72
    response = rng.standard_normal(n) * np.where(arm == 1, 7, 5)
    walk = np.cumsum(0.45 * rng.standard_normal((n, 10)) * np.sqrt(np.diff(UNEVEN_WEEKS, prepend=0)), axis=1)
    y = -10 * arm[:, None] * (1 - np.exp(-3 * t)) - 2 * t + response[:, None] * (1 - np.exp(-2.5 * t)) + walk
    y += 0.6 * rng.standard_normal((n, 10))
    return before_and_after(rng, y, UNEVEN_WEEKS, -3.4, 0.08, arm=arm)


def skewed_score(rng, n):
    """A score of severity in tenths, with a long tail and a floor. Treatment clears many by the last of 16 visits."""
    arm, visits = np.arange(n) % 2, np.arange(16)
    t = visits / 15
    z = noise(rng, n, visits, memory=0.7) * (0.7 + 0.6 * t) - (0.4 + 0.8 * arm[:, None]) * t
    y = np.round(np.maximum(8 * np.exp(0.8 * z) - 2, 0), 1)
    return before_and_after(rng, y, visits, -3.1, 0.06, arm=arm)
