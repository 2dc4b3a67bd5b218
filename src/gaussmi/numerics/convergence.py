"""Diagnostics of Markov chains. Traces have shape (sweeps, chains, parameters)."""

import numpy as np

from gaussmi.core.arrays import Floats


def _halves(traces: Floats) -> Floats:
    half = len(traces) // 2
    return np.concatenate([traces[:half], traces[half : 2 * half]], axis=1)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """Return the within-chain variance and the estimate of the stationary one."""
    within = halves.var(0, ddof=1).mean(0) + 1e-300
    return within, within * (1 - 1 / len(halves)) + halves.mean(0).var(0, ddof=1)


def split_rhat(traces: Floats) -> Floats:
    """Return each parameter's split R-hat (Gelman and others, Bayesian Data Analysis, 3rd ed., 11.4)."""
    within, total = _variances(_halves(traces))
    return np.asarray(np.sqrt(total / within))


def autocorrelation_time(traces: Floats) -> Floats:
    """Return the sweeps per effective draw of each parameter, by Geyer's (1992) initial monotone sequence.

    Disagreement between chains counts as autocorrelation, so chains that have not met give long times.
    """
    halves = _halves(traces)
    n = len(halves)
    within, total = _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(0), n=2 * n, axis=0)
    covariance = np.fft.irfft((spectrum * spectrum.conj()).real.mean(1), axis=0)[: n - n % 2] / n
    correlation = 1 - (within * (1 - 1 / n) - covariance) / total
    pairs = np.minimum.accumulate(correlation[0::2] + correlation[1::2], axis=0)
    times = np.maximum(2 * np.maximum(pairs, 0).sum(0) - 1, 1)
    return np.where(within < 1e-24, 1.0, times)
