"""The serial model's residuals, written from their definition for the tests of its sampler.

    r_t = memory_t r_t-1 + sd_t (loading_t b + noise_t),  with b and each noise N(0, 1)

    m_t = memory^(gap_t^fading), or 0 at the first visit;  s_t^2 = (1 - share) (1 - m_t^2)
    memory_t = m_t + departure,  loading_t = sqrt(share) (1 - m_t) / s_t + departure,  log sd_t = log s_t + departure

    memory ~ U(-0.995, 0.995),  share ~ U(0, 0.995),  fading ~ U(0, 1)
    departure_t = trend_1 q_1(t) + trend_2 q_2(t) + N(0, v),  with v ~ inverse gamma(1, scale) for each kind
    trend_d ~ N(0, (c / (1 + d))^2),  with c = 0.4, 0.4 and 1

No departure of log sd is beyond 5.
"""

from types import SimpleNamespace

import numpy as np
from scipy.stats import invwishart

LARGEST = 0.995
TIMES = (0.0, 1.0, 2.0, 6.0)
LOG_GAPS = np.append(0, np.log(np.diff(TIMES) / 4 ** (1 / 3)))
COURSE = np.column_stack([np.ones(4), np.array([-3, -1, 1, 3]) / np.sqrt(5), [1, -1, -1, 1]])  # q_0, q_1 and q_2
TREND_SDS = np.outer([0.4, 0.4, 1], [1 / 2, 1 / 3])


def cluster_covariances(size, n_terms, scale, rng):
    """Each variance is inverse gamma(1, scale)."""
    return invwishart.rvs(n_terms + 1, 2 * scale * np.eye(n_terms), size, rng)


def shrunk(shape, scale, rng):
    """Return normal effects, whose last axis shares a variance that is inverse gamma(1, scale)."""
    return np.sqrt(scale / rng.standard_exponential((*shape[:-1], 1))) * rng.standard_normal(shape)


def law_from_prior(size, scale, rng, *, is_markov=False, is_binary=False):
    """A Markov series has no memory, and a binary one no departures of its SD."""
    trends = TREND_SDS * rng.standard_normal((2 * size, 3, 2))
    departures = trends @ COURSE[:, 1:].T + shrunk((2 * size, 3, 4), scale, rng)
    kept = np.flatnonzero(np.abs(departures[:, 2]).max(1) <= 5)[:size]
    is_free = np.array([[not is_markov], [True], [not is_binary]])
    return SimpleNamespace(
        memory=rng.uniform(-LARGEST, LARGEST, size) * (not is_markov),
        share=rng.uniform(0, LARGEST, size),
        fading=rng.uniform(0, 1, size),
        departures=departures[kept] * is_free,
        trends=trends[kept] * is_free,
    )


def law_by_visit(theta):
    """Return memory_t, loading_t and sd_t, each (draws, visits)."""
    is_later = np.arange(4) > 0
    memory, share = theta.memory[:, None], theta.share[:, None]
    m = np.sign(memory) * np.abs(memory) ** (np.exp(LOG_GAPS) ** theta.fading[:, None]) * is_later
    s = np.sqrt((1 - share) * (1 - m**2))
    of_memory, of_loading, of_log_sd = theta.departures.swapaxes(0, 1)
    return m + of_memory * is_later, np.sqrt(share) * (1 - m) / s + of_loading, s * np.exp(of_log_sd)


def root_of_covariance(memory, loading, sd):
    """Return the lower triangular L, (draws, visits, visits), for which the residuals have the covariance L L'."""
    n_visits = sd.shape[1]
    to_innovations = (np.eye(n_visits) - memory[..., None] * np.eye(n_visits, k=-1)) / sd[..., None]
    of_innovations = np.linalg.cholesky(np.eye(n_visits) + loading[:, :, None] * loading[:, None])
    return np.tril(np.linalg.solve(to_innovations, of_innovations))
