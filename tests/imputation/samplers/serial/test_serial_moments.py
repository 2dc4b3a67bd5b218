"""The serial model's quadratic forms against dense matrices: V = share 11' + (1 - share) memory^|s - t|."""

from types import SimpleNamespace

import numpy as np
import pytest

from gaussmi.imputation.samplers.serial.serial_moments import SerialSums, Spans, times_inverse

LENGTHS = np.array([5, 0, 1, 2, 5, 3])  # the visits modelled: all, none, one that is both ends, and some
MEMORY = np.array([0.7, -0.4, 0.0])  # one for each chain
SHARE = np.array([0.3, 0.8, 0.05])
SERIES = np.random.default_rng(1).normal(size=(3, 6, 5, 2))  # (chains, subjects, visits, columns)
SOME = np.array([5, 2, 0])


def fast_forms():
    spans = Spans(LENGTHS, 5)
    sums = SerialSums.of(spans, SERIES * spans.inside[..., None])
    return SimpleNamespace(
        products=sums.products(MEMORY, SHARE),
        log_determinant=spans.log_determinant(MEMORY, SHARE),
        subject_effects=spans.shrinkage(MEMORY, SHARE)[..., None] * sums.with_ones(MEMORY),
        solved=times_inverse(spans, SERIES[..., 0][:, SOME], MEMORY, SHARE, SOME),
    )


@pytest.mark.parametrize("chain", range(3))
def test_quadratic_forms_match_dense_matrices(chain):
    """They are sum Y'V^-1 Y, sum log |V|, E(subject effect | Y) = share 1'V^-1 Y, and V^-1 Y."""
    apart = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    covariance = SHARE[chain] + (1 - SHARE[chain]) * MEMORY[chain] ** apart
    solved, log_determinant = np.zeros((6, 5, 2)), 0.0
    for i, length in enumerate(LENGTHS):
        solved[i, :length] = np.linalg.solve(covariance[:length, :length], SERIES[chain, i, :length])
        log_determinant += np.linalg.slogdet(covariance[:length, :length])[1]

    fast = fast_forms()
    assert fast.products[chain] == pytest.approx(np.einsum("ita,itb->ab", SERIES[chain], solved))
    assert fast.log_determinant[chain] == pytest.approx(log_determinant)
    assert fast.subject_effects[chain] == pytest.approx(SHARE[chain] * solved.sum(1))
    assert fast.solved[chain] == pytest.approx(solved[SOME, :, 0])
