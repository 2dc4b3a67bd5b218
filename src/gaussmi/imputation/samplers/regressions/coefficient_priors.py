"""The priors of the regressions: independent normals about zero, which keep every draw finite under separation."""

import numpy as np

from gaussmi.core.arrays import Floats

# SD 2.5. An odds ratio of over 150 for one SD of a predictor is two prior SDs out, so ordinary effects barely shrink.
SLOPE_PRECISION = 2.5**-2
# SD 5, for thresholds and intercepts. A level as rare as 1 in 20,000 is within two prior SDs.
INTERCEPT_PRECISION = 5.0**-2
LOGITS_PER_PROBIT = 1.7  # the ratio at which the two distribution functions are closest


def logistic_penalty(to_raw_slopes: Floats, precisions: Floats) -> Floats | None:
    """Return what learnt priors add to the precision of a logistic regression's first slopes, if anything.

    `precisions` are of the predictors' own slopes, in residual SDs, and `to_raw_slopes` gives those from its slopes.
    """
    if not precisions.any():
        return None
    return np.asarray(to_raw_slopes.T * precisions @ to_raw_slopes / LOGITS_PER_PROBIT**2)
