"""Simulated cluster trials, and long series from a Markov chain."""

from functools import cache

import numpy as np
from scipy.special import expit, logit, ndtr

from validation.frames import analyzed, long, row


def clusters(seed):
    """20 clusters of 15 to 35 subjects and three visits. The yes/no has an intraclass correlation of 0.1."""
    rng = np.random.default_rng([seed, 5])
    cluster = np.repeat(np.arange(20), rng.integers(15, 36, 20))
    n, arm = len(cluster), cluster % 2
    scores = 0.4 * rng.normal(size=20)[cluster, None] + 0.6 * rng.normal(size=(n, 1))
    y = 1.0 * (scores + 0.48**0.5 * rng.normal(size=(n, 3)) + 0.2 * arm[:, None] * np.arange(3) > 0.2)
    y[:, 1:][np.logical_or.accumulate(rng.random((n, 2)) < expit(-1.2 - 1.2 * y[:, :2]), axis=1)] = np.nan
    frame, truth = long(y, arm=arm, school=cluster), logit(ndtr(0.2)) - logit(ndtr(-0.2))
    analyses = [
        {"formula": "y ~ arm", "visits": [2]},
        {"name": "course", "formula": "y ~ arm * C(week)", "marginal": {"group": "arm"}},
    ]
    honoured, ignored = (analyzed(frame, seed, analyses, data) for data in ({"cluster": "school"}, {}))
    difference = ("risk_difference[arm=1 vs 0,week=2]", ndtr(0.2) - ndtr(-0.2), "latent", "course")
    return [
        row("log odds ratio", honoured, "arm", truth),
        row("risk difference", honoured, *difference),
        row("log odds ratio, clusters ignored", ignored, "arm", truth),
        row("risk difference, clusters ignored", ignored, *difference),
    ]


def _markov_chain(rng, n, days=90):
    arm, y = np.arange(n) % 2, np.zeros((n, days))
    for day in range(days):
        y[:, day] = rng.random(n) < expit(-1.5 + 2 * y[:, day - 1] + 0.008 * arm * day)
    return arm, y


@cache
def _marginal_slope():
    arm, y = _markov_chain(np.random.default_rng(0), 400_000)
    slopes = []
    for means in (y[arm == level].mean(0) for level in (0, 1)):
        x, fitted = np.vander(np.arange(90.0), 2), np.zeros(2)
        for _ in range(10):
            p = expit(x @ fitted)
            fitted += np.linalg.solve(x.T * (p * (1 - p)) @ x, x.T @ (means - p))
        slopes.append(fitted[0])
    return slopes[1] - slopes[0]


def markov(seed):
    """60 subjects by 90 days. A day is missed more often after a seen 1, and a third drop out."""
    rng = np.random.default_rng([seed, 6])
    arm, y = _markov_chain(rng, 60)
    for day in range(1, 90):
        y[rng.random(60) < 0.12 + 0.15 * (y[:, day - 1] == 1), day] = np.nan
    y[np.arange(90) > rng.integers(20, 230, (60, 1))] = np.nan
    marginal, transition = (
        analyzed(long(y, arm=arm), seed, [{"formula": formula, "association": "independence"}])
        for formula in ("y ~ arm * week", "y ~ lag(y) + arm * week")
    )
    return [
        row("arm by day", marginal, "arm:week", _marginal_slope()),
        row("transition: arm by day", transition, "arm:week", 0.008),
        row("transition: the day before", transition, "lag(y)", 2),
    ]
