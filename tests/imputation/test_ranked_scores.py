import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from gaussmi.imputation.ranked_scores import MOST_LEVELS, Donors, boundaries_of


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=200))
def test_no_level_is_empty_and_no_tie_is_parted(values):
    seen = np.array(values, dtype=float)
    boundaries = boundaries_of(seen)
    assert not np.isin(boundaries, seen).any()
    assert set(np.searchsorted(boundaries, seen)) == set(range(len(boundaries) + 1))
    assert len(boundaries) < MOST_LEVELS


def test_a_floor_is_a_level_of_its_own():
    seen = np.maximum(np.random.default_rng(0).standard_normal(500), 0)
    assert 0 < boundaries_of(seen)[0] < seen[seen > 0].min()


def donors_of(function, z):
    """Return the donors of y = function(z), when the sampler has found z exactly."""
    boundaries = boundaries_of(z)
    return Donors.of(function(z), z, function(boundaries), boundaries)


def test_new_scores_take_values_with_the_law_of_the_same_function():
    rng = np.random.default_rng(1)
    taken = donors_of(np.exp, rng.standard_normal(5000)).taken_by(rng.normal(0.7, 0.5, 2000))
    assert kstest(np.log(taken), "norm", (0.7, 0.5)).pvalue > 0.01


def test_a_score_takes_a_value_of_its_own_level_though_another_is_nearer():
    donors = Donors.of(np.array([0.0, 0, 5]), np.array([-2, -1.5, 0.1]), np.array([2.5]), np.array([0.0]))
    assert donors.taken_by(np.array([-9, -0.01, 0.01, 9])).tolist() == [0, 0, 5, 5]


def test_the_line_between_two_latent_scales_joins_equal_values():
    rng = np.random.default_rng(2)
    treated = donors_of(lambda z: np.exp(-0.8 + 1.5 * z), rng.standard_normal(3000))
    reference = donors_of(np.exp, rng.standard_normal(3000))
    assert treated.line_to(reference) == pytest.approx((-0.8, 1.5), abs=0.03)
