"""Diagnostics of Markov chains. Traces have shape (sweeps, chains, parameters).

Each chain is split into two halves of n sweeps, so that a drift shows as a disagreement between halves. Then

    W = the mean of the halves' variances
    V = (1 - 1/n) W + the variance of the halves' means
    R-hat = sqrt(V / W)

Gelman and others, Bayesian Data Analysis, 3rd ed., sections 11.4 and 11.5.
"""

import numpy as np

from gaussmi.core.arrays import Floats

TINY = 1e-300  # added to W, so that a constant is not divided by zero
CONSTANT_VARIANCE = 1e-24  # a trace that varies less than this has only rounding error


def _halves(traces: Floats) -> Floats:
    """Return each half of a chain as a chain of its own. An odd last sweep is dropped."""
    half = len(traces) // 2
    return np.concatenate([traces[:half], traces[half : 2 * half]], axis=1)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """Return W, the variance within chains, and V, the estimate of the stationary variance."""
    within = halves.var(0, ddof=1).mean(0) + TINY
    between = halves.mean(0).var(0, ddof=1)
    return within, within * (1 - 1 / len(halves)) + between


def _autocovariances(halves: Floats) -> Floats:
    """Return the chains' mean autocovariance at the lags 0 to n - 1, with divisor n, as (lags, parameters)."""
    n = len(halves)
    spectrum = np.fft.rfft(halves - halves.mean(0), n=2 * n, axis=0)  # padded, so that no lag wraps round
    power = (spectrum * spectrum.conj()).real.mean(1)
    return np.asarray(np.fft.irfft(power, axis=0)[:n] / n)


def split_rhat(traces: Floats) -> Floats:
    """Return each parameter's split R-hat."""
    within, stationary = _variances(_halves(traces))
    return np.asarray(np.sqrt(stationary / within))


def autocorrelation_time(traces: Floats) -> Floats:
    """Return the sweeps per effective draw of each parameter, by Geyer's (1992) initial monotone sequence.

        rho_t = 1 - (c_0 - c_t) / V,  for the autocovariances c_t
        time = 2 sum_k (rho_2k + rho_2k+1) - 1

    Each pair in the sum is cut down to the least before it, and to no less than zero. The time is at least 1.
    Disagreement between chains is part of V, so chains that have not met give long times.
    """
    halves = _halves(traces)
    n = len(halves)
    within, stationary = _variances(halves)
    covariance = _autocovariances(halves)[: n - n % 2]
    correlation = 1 - (within * (1 - 1 / n) - covariance) / stationary
    pairs = correlation[0::2] + correlation[1::2]
    decreasing = np.minimum.accumulate(pairs, axis=0)
    times = 2 * np.maximum(decreasing, 0).sum(0) - 1
    return np.where(within < CONSTANT_VARIANCE, 1.0, np.maximum(times, 1))
