"""The one-sided error of non-inferiority tests, in simulated trials whose true difference is the margin."""

import numpy as np
from scipy.special import expit, ndtri

from validation.frames import analyzed, long

SUBJECTS = 200
RATES = np.array([0.95, 0.85])  # of the control and the new treatment
MARGIN = -0.10
TERM = "risk_difference[arm=1 vs 0,week=2]"


def non_inferiority(seed):
    """A fifth leave, more after a failure. The p-value is doubled, so that `rejection` is the one-sided error."""
    rng = np.random.default_rng([seed, 24])
    arm = np.arange(SUBJECTS) % 2
    propensity = np.sqrt(0.5) * (rng.standard_normal((SUBJECTS, 1)) + rng.standard_normal((SUBJECTS, 3)))
    y = 1.0 * (propensity < ndtri(RATES)[arm, None])
    leaves = rng.random((SUBJECTS, 2)) < expit(-1.0 - 1.35 * y[:, :2])
    has_left = np.pad(np.logical_or.accumulate(leaves, axis=1), ((0, 0), (1, 0)))
    test = {"measure": "risk_difference", "above": MARGIN}
    analyses = [
        {"name": interval, "model": "cmh", "formula": "y ~ arm", "visits": [2], "interval": interval, "test": test}
        for interval in ("score", "wald")
    ]
    frame = long(np.where(has_left, np.nan, y), arm=arm)
    pooled = analyzed(frame, seed, analyses).pooled.set_index(["method", "analysis", "term"])
    rows = []
    for method in ("latent", "available"):
        for interval in ("score", "wald"):
            found = pooled.loc[method, interval, TERM]
            numbers = (found.estimate, found.std_error, found.conf_low, found.conf_high, 2 * found.p_value)
            rows.append((f"{method}, {interval}", *numbers, MARGIN))
    return rows
