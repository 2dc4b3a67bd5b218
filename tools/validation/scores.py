"""Simulated trials of 40 subjects an arm, whose score is imputed by its ranks. About a third leave, the ill sooner."""

from functools import cache

import numpy as np
from scipy.special import expit

from validation.frames import analyzed, long, row

SUBJECTS = 80
METHODS = ["latent", "fcs"]
ANALYSES = [
    {"name": "mean", "model": "linear", "formula": "y ~ arm + base", "visits": [3]},
    {"name": "rate", "model": "cmh", "formula": "responder ~ arm", "visits": [3]},
]
TERMS = {"mean": "arm", "rate": "risk_difference[arm=1 vs 0,week=3]"}
SHAPES = {
    "skewed": lambda z: np.round(np.maximum(12 * np.exp(0.7 * z) - 3, 0), 1),  # with a floor, in tenths
    "normal": lambda z: 20 + 6 * z,
}


def _trial(rng, n, shape):
    """Return the arm, the baseline, the later scores, and who has left."""
    arm = np.arange(n) % 2
    apart = np.abs(np.subtract.outer(range(5), range(5)))
    z = rng.standard_normal((n, 5)) @ np.linalg.cholesky(0.4 + 0.6 * 0.5**apart).T
    z -= (0.6 + 0.5 * arm[:, None]) * np.array([0, 0.4, 0.7, 0.9, 1])
    leaves = rng.random((n, 4)) < expit(-1.7 + 0.7 * z[:, :-1]) * [0, 1, 1, 1]
    scores = SHAPES[shape](z)
    return arm, scores[:, 0], scores[:, 1:], np.logical_or.accumulate(leaves, axis=1)


@cache
def _truths(shape):
    arm, base, y, _ = _trial(np.random.default_rng(0), 4_000_000, shape)
    outcomes = {"mean": y[:, 3], "rate": y[:, 3] <= 0.7 * base}
    return {name: own[arm == 1].mean() - own[arm == 0].mean() for name, own in outcomes.items()}


def ranks(seed):
    """A skewed score shows the coverage, and a normal one what the ranks cost."""
    rows = []
    for shape, scale in (("skewed", "ranks"), ("normal", "ranks"), ("normal", "normal")):
        arm, base, y, has_left = _trial(np.random.default_rng([seed, 8]), SUBJECTS, shape)
        frame = long(np.where(has_left, np.nan, y), arm=arm, base=base)
        imputation = {"methods": METHODS, "scale": {"y": scale}}
        derive = {"responder": "y <= 0.7 * base"}
        result = analyzed(frame, seed, ANALYSES, {"types": {"y": "continuous"}}, imputation, derive=derive)
        rows += [
            row(f"{shape} as {scale}, {method}, {name}", result, term, _truths(shape)[name], method, name)
            for method in METHODS
            for name, term in TERMS.items()
        ]
    return rows
