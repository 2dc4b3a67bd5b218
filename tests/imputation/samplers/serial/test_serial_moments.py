"""The serial model's quadratic forms against dense matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
from imputation.samplers.serial.serial_model import root_of_covariance

from gaussmi.imputation.samplers.serial.serial_correlation import law_of
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, SerialSums, Spans

RNG = np.random.default_rng(1)
LENGTHS = np.array([5, 0, 1, 2, 5, 3])  # the visits modelled: all, none, one that is both ends, and some
LAW = SerialLaw(RNG.normal(size=(3, 5)) * (np.arange(5) > 0), RNG.uniform(0.3, 2, (3, 5)), RNG.normal(size=(3, 5)))
SERIES = RNG.normal(size=(3, 6, 5, 2))  # (chains, subjects, visits, columns)


@pytest.mark.parametrize("chain", range(3))
def test_quadratic_forms_match_dense_matrices(chain):
    """They are sum Y'V^-1 Y, sum log |V|, V^-1 Y, and E(subject effect | Y) = reach'V^-1 Y."""
    root = root_of_covariance(LAW.memory, LAW.loading, LAW.sd)[chain]
    covariance = root @ root.T
    solved, log_determinant = np.zeros((6, 5, 2)), 0.0
    for i, length in enumerate(LENGTHS):
        solved[i, :length] = np.linalg.solve(covariance[:length, :length], SERIES[chain, i, :length])
        log_determinant += np.linalg.slogdet(covariance[:length, :length])[1]

    spans = Spans(LENGTHS, 5)
    sums = SerialSums.of(spans, SERIES)
    assert LAW.covariance()[chain] == pytest.approx(covariance)
    assert LAW.variances[chain] == pytest.approx(covariance.diagonal())
    assert sums.products(LAW)[chain] == pytest.approx(np.einsum("ita,itb->ab", SERIES[chain], solved))
    assert LAW.log_determinant(spans)[chain] == pytest.approx(log_determinant)
    assert LAW.times_inverse(SERIES[..., 0], spans)[chain] == pytest.approx(solved[..., 0])
    assert LAW.squares(SERIES[..., 0], spans)[chain] == pytest.approx((SERIES[chain] * solved)[..., 0].sum(1))
    subject_effects = sums.with_loadings(LAW)[chain] / LAW.information[chain, LENGTHS, None]
    assert subject_effects == pytest.approx(LAW.reach[chain] @ solved)


@pytest.mark.parametrize(("fading", "times"), [(1.0, [0, 0.5, 1.5, 3.5]), (0.0, [0, 1, 2, 3])])
def test_with_no_departures_the_memory_fades_with_the_time_or_with_the_visits(fading, times):
    parameters = {"memory": np.array([0.7]), "share": np.array([0.3]), "fading": np.array([fading])}
    law = law_of(SimpleNamespace(departures=np.zeros((1, 3, 4)), **parameters), np.log([1, 0.5, 1, 2]))
    assert law.covariance()[0] == pytest.approx(0.3 + 0.7 * 0.7 ** np.abs(np.subtract.outer(times, times)))
