"""What each level is as a predictor."""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import visit

from gaussmi.core.panel import Variable
from gaussmi.imputation.samplers.regressions.level_coding import level_coding


@pytest.mark.parametrize(
    ("variable", "as_score", "uncentred"),
    [
        (visit(0, 3), False, [[0, 0], [2, 0], [2, 2]]),
        (visit(0, 3), True, [[0], [np.sqrt(2)], [2 * np.sqrt(2)]]),
        (Variable("x", "x", None, "nominal", 3, False), True, [[0, 0], [2, 0], [0, 2]]),
    ],
    ids=["steps", "score", "dummies"],
)
def test_levels_are_coded_on_the_scale_of_the_slopes_prior(variable, as_score, uncentred):
    """A step of 2 gives an even split the SD 1. The centre is the mean, with half a subject more at each level."""
    expected = uncentred - np.average(uncentred, axis=0, weights=[2.5, 0.5, 1.5])
    assert level_coding(variable, np.array([0, 0, np.nan, 2]), as_score=as_score) == pytest.approx(expected)
