"""The chance of being observed, and its inverse as a predictor, against a saturated table."""

from dataclasses import replace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import assert_standard_normal, problem_of, visit
from scipy import special

from gaussmi.imputation.samplers.chained.propensity import Propensities

OWN = np.array([[0.0, 0], [1, 0], [0, 1]])  # three strata, each with its own chance
COUNTS = np.array([[9000.0, 1000], [2500, 2500], [4000, 16000]])  # missing and seen: so many that the prior is lost


def drawn(bound, size):
    """Return the appended predictor, (chains, strata), and each chain's summaries and warnings."""
    problem = replace(problem_of([visit(0)], np.zeros((3, 1))), options={"min_propensity": bound})
    model = Propensities(problem, np.random.default_rng(1))
    design = model.with_inverse(0, np.empty((1, 3, 0)), OWN[None], np.tile(COUNTS, (size, 1, 1)))
    return design[..., 0], [model.summaries(chain) for chain in range(size)]


def test_the_chance_of_being_observed_is_drawn_from_its_posterior():
    """A stratum's log odds is N(log(seen / missing), 1 / seen + 1 / missing)."""
    _, reports = drawn(0.01, 500)
    extremes = [[summary["propensity_min"][0], summary["propensity_max"][0]] for summary, _ in reports]
    missing, seen = COUNTS[[0, 2]].T
    assert_standard_normal((special.logit(extremes) - np.log(seen / missing)) / np.sqrt(1 / seen + 1 / missing))


@pytest.mark.parametrize(("bound", "warnings"), [(0.01, 0), (0.25, 1)])
def test_the_predictor_is_the_bounded_inverse_standardized_over_subjects(bound, warnings):
    (inverse,), ((summary, events),) = drawn(bound, 1)
    totals = COUNTS.sum(1)
    assert np.average(inverse, weights=totals) == pytest.approx(0, abs=1e-9)
    assert np.average(inverse**2, weights=totals) == pytest.approx(1, abs=1e-5)
    # Being linear in 1 / chance, it gives the middle stratum's chance from the outer two.
    outer = 1 / np.maximum([summary["propensity_max"][0], summary["propensity_min"][0]], bound)
    middle = 1 / np.interp(inverse[1], inverse[[2, 0]], outer)
    assert middle == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / totals[1]))
    assert summary["propensity_counts"].sum() == totals.sum()
    assert len(events) == warnings
