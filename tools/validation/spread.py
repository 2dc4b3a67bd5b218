"""Whether imputations vary as much as they err, in simulated trials of 80 with five covariates, of which two matter.

Given what was seen, the data before deletion are one more imputation. So each row is the gap from their estimate,
with the SD and the interval that the spread between imputations gives for that gap.
"""

import numpy as np
from scipy.special import expit, stdtrit

from validation.frames import analyzed, long

SUBJECTS = 80
IMPUTATIONS = 25
SLOPES = [0.5, 0.25, 0, 0, 0]
NAMES = [f"x{k}" for k in range(len(SLOPES))]
RUNS = [("binary", "latent"), ("binary", "fcs"), ("score", "latent")]


def spread(seed):
    """The ill leave one arm and the well the other, and so do those with a high first covariate."""
    rng = np.random.default_rng([seed, 9])
    arm = np.arange(SUBJECTS) % 2
    covariates = rng.standard_normal((SUBJECTS, len(SLOPES)))
    noise = np.sqrt(0.5) * (rng.standard_normal((SUBJECTS, 1)) + rng.standard_normal((SUBJECTS, 4)))
    score = (covariates @ SLOPES)[:, None] + 0.2 * arm[:, None] * np.arange(4) + noise
    selection = (2 * arm[:, None] - 1) * ((score > 0) - 0.5 + 0.7 * covariates[:, :1])
    leaves = rng.random((SUBJECTS, 3)) < expit(-1.9 + selection[:, :-1])
    has_left = np.pad(np.logical_or.accumulate(leaves, axis=1), ((0, 0), (1, 0)))
    rows = []
    for shape, method in RUNS:
        y = 1.0 * (score > 0) if shape == "binary" else score
        frame = long(np.where(has_left, np.nan, y), arm=arm, **dict(zip(NAMES, covariates.T, strict=True)))
        truth = y[arm == 1, -1].mean() - y[arm == 0, -1].mean()
        for prior, shrink in (("learnt", NAMES), ("vague", [])):
            analysis = {"model": "linear", "formula": "y ~ arm", "visits": [3]}
            imputation = {"methods": [method], "n_imputations": IMPUTATIONS, "shrink": shrink}
            result = analyzed(frame, seed, [analysis], {"covariates": ["arm", *NAMES]}, imputation)
            found = result.pooled.set_index(["method", "term"]).loc[method, "arm"]
            sd = found.mc_error * np.sqrt(IMPUTATIONS + 1)
            reach = stdtrit(IMPUTATIONS - 1, 0.975) * sd
            gap = found.estimate - truth
            rows.append((f"{shape}, {method}, {prior}", gap, sd, gap - reach, gap + reach, np.nan, 0.0))
    return rows
