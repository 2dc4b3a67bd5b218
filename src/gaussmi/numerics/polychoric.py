"""Correlations of the normal variables behind binary and ordinal ones."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats
from gaussmi.numerics.bivariate import bivariate_cdf, bivariate_density

LARGEST = 0.999
LEAST_EIGENVALUE = 1e-3


def frechet_bounds(p: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest phi, each (variables, variables), that means `p` allow."""
    q = 1 - p
    scale = np.sqrt(np.outer(p * q, p * q))
    least = -np.minimum(np.outer(p, p), np.outer(q, q))
    return least / scale, np.minimum(np.outer(p, q), np.outer(q, p)) / scale


def _bisect(too_low: Callable[[Floats], Floats], pairs: int) -> Floats:
    low, high = np.full(pairs, -LARGEST), np.full(pairs, LARGEST)
    for _ in range(40):
        middle = (low + high) / 2
        raise_it = too_low(middle)
        low, high = np.where(raise_it, middle, low), np.where(raise_it, high, middle)
    return np.asarray((low + high) / 2)


def matching_correlation(above_a: Floats, above_b: Floats, covariance: Floats) -> Floats:
    """Return for each pair the normal correlation that gives its level codes this covariance.

    `above_a` and `above_b` are P(Y > level), of shape (pairs, levels - 1). A covariance out of reach
    gives the nearer end of the range. With two levels this is equation 1 of Emrich and Piedmonte (1991).
    """
    h, k = ndtri(above_a)[:, :, None], ndtri(above_b)[:, None, :]
    target = covariance + above_a.sum(1) * above_b.sum(1)
    return _bisect(lambda rho: bivariate_cdf(h, k, rho[:, None, None]).sum((1, 2)) < target, len(target))


def tetrachoric(p: Floats, phi: Floats) -> Floats:
    """Return the tetrachoric matrix of binary variables with means `p` and Pearson correlations `phi`."""
    a, b = np.triu_indices(len(p), 1)
    spread = np.sqrt(p * (1 - p))
    rho = np.eye(len(p))
    rho[a, b] = rho[b, a] = matching_correlation(p[a, None], p[b, None], phi[a, b] * spread[a] * spread[b])
    return rho


def polychoric(tables: Floats) -> Floats:
    """Return Olsson's (1979) two-step estimate for each table of counts in (pairs, levels, levels)."""

    def edges(margin: Floats) -> Floats:
        cumulative = np.cumsum(margin, axis=1)
        return np.asarray(ndtri(np.pad(cumulative / cumulative[:, -1:], ((0, 0), (1, 0)))))

    h, k = edges(tables.sum(2))[:, :, None], edges(tables.sum(1))[:, None, :]

    def likelihood_rises(rho: Floats) -> Floats:
        cells, slopes = (
            np.diff(np.diff(function(h, k, rho[:, None, None]), axis=1), axis=2)
            for function in (bivariate_cdf, bivariate_density)
        )
        # An occupied cell whose probability has vanished means that |rho| is already too large.
        vanished = ((cells < 1e-14) & (tables > 0)).any((1, 2))
        score = (tables * slopes / np.maximum(cells, 1e-14)).sum((1, 2))
        return np.where(vanished, rho < 0, score > 0)

    return _bisect(likelihood_rises, len(tables))


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest positive definite correlation matrix, by Higham's (2002) projections."""
    current, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(1000):
        shifted = current - correction
        values, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(values, LEAST_EIGENVALUE)) @ vectors.T
        correction = definite - shifted
        previous, current = current, definite.copy()
        np.fill_diagonal(current, 1)
        if np.abs(current - previous).max() < 1e-10:
            break
    scale = np.sqrt(np.diag(definite))
    return np.asarray((definite + definite.T) / (2 * np.outer(scale, scale)))
