"""Draws of multivariate normal vectors of which some elements are known, or known to lie in intervals.

Let b be a vector's bounded elements, S its covariance and P the inverse of S_bb. A Gibbs sampler draws each in turn
from its truncated conditional law: the mean z_j - P_j (z_b - m_b) / P_jj and the variance 1 / P_jj. The free
elements need no sampler. If z* is a draw in which they follow their law given z*_b, so do they given z_b in

    z = z* + S_.b P (z_b - z*_b).

With no interval among the bounds this is exact, and uses no random number.
"""

from collections.abc import Mapping

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.truncated import draw_between

SWEEPS = 40  # each leaves at most r^2 of the start for two elements correlated r: 0.02% in all at 0.9, and 2% at 0.95


def within_bounds(
    draws: Floats,
    means: Floats,
    covariances: Mapping[int, Floats],
    covariance_keys: Ints,
    lower: Floats,
    upper: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return z, (vectors, elements), from the `draws` z*. Each vector has the covariance under its key."""
    is_bounded = np.isfinite(lower) | np.isfinite(upper)
    patterns, pattern = np.unique(np.column_stack([covariance_keys, is_bounded]), axis=0, return_inverse=True)
    pattern = pattern.ravel()
    n_elements = draws.shape[1]
    precisions = np.zeros((len(patterns), n_elements, n_elements))  # P, with zeros for the free elements
    for precision, (key, *flags) in zip(precisions, patterns, strict=True):
        block = np.ix_(np.flatnonzero(flags), np.flatnonzero(flags))
        precision[block] = np.linalg.inv(covariances[key][block])

    z = np.clip(draws, lower, upper)
    has_interval = is_bounded & (lower < upper)
    rows_by_element = {j: np.flatnonzero(has_interval[:, j]) for j in np.flatnonzero(has_interval.any(0))}
    for _ in range(SWEEPS):
        for j, rows in rows_by_element.items():
            weights = precisions[pattern[rows], j]
            mean = z[rows, j] - (weights * (z[rows] - means[rows])).sum(1) / weights[:, j]
            sd = weights[:, j] ** -0.5
            z[rows, j] = mean + sd * draw_between((lower[rows, j] - mean) / sd, (upper[rows, j] - mean) / sd, rng)

    for k, (key, *_) in enumerate(patterns):
        rows = np.flatnonzero(pattern == k)
        z[rows] = draws[rows] + (z[rows] - draws[rows]) @ precisions[k] @ covariances[key]
    return np.asarray(z)
