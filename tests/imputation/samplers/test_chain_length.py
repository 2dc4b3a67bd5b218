"""The measured length of chains against autoregressions, whose autocorrelation time is (1 + r) / (1 - r)."""

import numpy as np
import pytest
from imputation.samplers.monte_carlo import Estimate, assert_agree, mean_of

from gaussmi.imputation.samplers.chain_length import Budget, measure


def measured(memories, rng, *, first, most, stride=1, n_deciding=None):
    """Return the diagnostics and warnings of four chains of autoregressions, and the steps that they took."""
    memories, trace = np.array(memories), [rng.standard_normal((4, len(memories)))]

    def step():
        trace.append(memories * trace[-1] + np.sqrt(1 - memories**2) * rng.standard_normal(trace[0].shape))
        return trace[-1]

    names = [str(memory) for memory in memories]
    return *measure(step, names, Budget(first, most, 2, stride), n_deciding), len(trace) - 1


@pytest.mark.parametrize("stride", [1, 3])
def test_the_spacing_is_one_and_a_half_autocorrelation_times_of_the_slowest(stride):
    rng, times = np.random.default_rng(1), []
    for _ in range(10):
        found, events, steps = measured([0.2, 0.6], rng, first=2000 * stride, most=9000, stride=stride)
        times.append(4 * 1600 / found.ess[0])  # four chains, less a fifth for burn-in
        assert (steps, found.burn_in, found.parameters, events) == (2000, 400 * stride, ("0.6", "0.2"), ())
        assert found.spacing == np.ceil(1.5 * stride * times[-1])
    assert_agree(mean_of(np.array(times)), Estimate(1.6 / 0.4))


def test_chains_run_on_until_the_deciding_value_has_a_hundred_effective_draws():
    found, events, steps = measured([0.9, 0.9999], np.random.default_rng(2), first=50, most=50_000, n_deciding=1)
    assert not events
    assert found.parameters[0] == "0.9"
    assert found.ess[0] >= 100
    assert found.rhat[0] <= 1.1
    assert steps < 4 * 600  # 100 draws take 100 * 19 / (4 * 0.8) steps, and an extension at most doubles the run


def test_chains_that_spend_their_budget_are_reported():
    found, (event,), steps = measured([0.9999], np.random.default_rng(3), first=50, most=200)
    assert (steps, found.spacing) == (200, 50)
    assert "chain_not_settled" in repr(event)
