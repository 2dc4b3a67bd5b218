"""The scales on which bounded terms are pooled, since Rubin's rules need estimates that are nearly normal.

With g the way back from such a scale, an estimate q with variance U is pooled as g^-1(q), with variance U / g'^2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.numerics.logistic import expit, logit

LARGEST_CORRELATION = 1 - 1e-12  # one that is larger is perfect but for rounding


@dataclass(frozen=True)
class Transformation:
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `back`, as a function of the natural value
    lowest: float
    highest: float

    def takes(self, values: Floats) -> bool:
        """Return whether every value lies strictly inside the range."""
        return bool(((self.lowest < values) & (values < self.highest)).all())


LOG = Transformation(np.log, np.exp, lambda x: x, 0, np.inf)
LOGIT = Transformation(logit, expit, lambda p: p * (1 - p), 0, 1)
FISHER_Z = Transformation(np.arctanh, np.tanh, lambda r: 1 - r * r, -LARGEST_CORRELATION, LARGEST_CORRELATION)
TRANSFORMATIONS = {"variance": LOG, "ratio": LOG, "proportion": LOGIT, "correlation": FISHER_Z}  # by kind of term
