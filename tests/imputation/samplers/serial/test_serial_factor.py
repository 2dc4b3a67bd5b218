"""The step for a factor against its density, which is summed here on a grid."""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import Estimate, assert_agree, mean_of

from gaussmi.imputation.samplers.serial.serial_factor import FactorLaw

LAWS = {
    "an empty level": (1, 3.0, -2.0, 0.0, 0.0, 50),
    "many residuals, and a start far below them": (2000, 300.0, 500.0, 0.0, 0.0, 50),
    "a prior that the data contradict": (6, 40.0, 3.0, 1.0, 9.0, 50),
    "a prior alone, with a bound": (0, 0.0, 0.0, 0.3, 4.0, 0.5),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_steps_reach_the_stated_density(law):
    count, square, linear, mean, precision, greatest = law
    rng, y = np.random.default_rng(1), np.zeros(5000)
    for _ in range(20):  # each step is from the present value, and so in its terms
        x = np.exp(y)
        y += FactorLaw(count + 0 * y, square * x**2, linear * x, mean - y, precision, -50, greatest - y).step(rng)

    grid = np.linspace(-20, min(greatest, 4), 100_001)
    log_density = (
        count * grid - square * np.exp(2 * grid) / 2 + linear * np.exp(grid) - precision * (grid - mean) ** 2 / 2
    )
    weights = np.exp(log_density - log_density.max())
    centre = weights @ grid / weights.sum()
    variance = weights @ (grid - centre) ** 2 / weights.sum()
    assert_agree(mean_of(np.column_stack([y, (y - centre) ** 2])), Estimate(np.array([centre, variance])))
