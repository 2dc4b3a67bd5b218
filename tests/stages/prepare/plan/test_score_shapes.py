import numpy as np
import pytest

from gaussmi.core.scale import step_of
from gaussmi.stages.prepare.plan.score_shapes import Sample, Shape, shape_of


@pytest.mark.parametrize(
    ("values", "step"),
    [
        ([0, 5, 35, 100], 5),
        ([-3, 0, 1, 8], 1),
        ([1.5, 2, 4.5], 0.5),
        ([0.3, 0.7, 12.1], 0.1),
        (np.float32([0.3, 0.7, 12.1]), 0.1),
        ([12.5, 25, 62.5], 12.5),
        ([np.pi, 1, 2], 0),
    ],
)
def test_the_step_is_the_largest_decimal_that_divides_every_value(values, step):
    assert step_of(np.array(values, dtype=float)) == pytest.approx(step)


def chosen(function, n, seed=0, rho=0.6):
    rng = np.random.default_rng(seed)
    earlier, own = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n).T
    values = function(own)
    return shape_of([Sample(values, np.empty((n, 0)), function(earlier)[:, None])], step_of(values))


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (np.exp, "skewness"),
        (lambda z: np.maximum(z, -1), "floor of -1"),
        (lambda z: np.minimum(z, 1.1), "ceiling of 1.1"),
        (lambda z: z.round(), "few distinct values"),
        (lambda z: np.where(z.round(2) * 100 % 3 < 2, z.round(1), z.round(2)), "heaped"),
    ],
)
def test_a_score_that_a_normal_model_cannot_give_is_ranked(function, reason):
    shape = chosen(function, 400)
    assert shape.transform == "ranks"
    assert reason in shape.reason


def test_a_slight_floor_keeps_the_normal_scale_until_the_data_can_show_its_misfit():
    def floored(z):
        return np.maximum(z, -1.5)

    assert chosen(floored, 150) == Shape("normal", "its residuals look normal", ("floor",))
    assert chosen(floored, 5000).transform == "ranks"


@pytest.mark.parametrize("n", [40, 400, 4000])
def test_a_normal_score_is_seldom_ranked(n):
    transforms = [chosen(lambda z: (20 + 7 * z).round(), n, seed).transform for seed in range(100)]
    assert transforms.count("ranks") <= 12


def test_a_skewed_score_that_barely_changes_is_imputed_in_logarithms():
    assert chosen(lambda z: np.exp(0.5 * z), 1000, rho=0.99).transform == "log"
