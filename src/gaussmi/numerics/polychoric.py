"""Correlations of the normal variables behind binary and ordinal ones.

With Phi2 the bivariate normal distribution function, and q = 1 - p, the tetrachoric correlation rho solves

    Phi2(Phi^-1(p_a), Phi^-1(p_b); rho) = p_a p_b + phi sqrt(p_a q_a p_b q_b)

The polychoric one maximizes the likelihood of a two-way table, with the thresholds fixed by its margins.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Bools, Floats
from gaussmi.numerics.bivariate import bivariate_cdf, bivariate_density

LARGEST = 0.999  # of a correlation's size; at 1 the bivariate normal has no density
BISECTIONS = 40  # which leave an error of 1e-12
LEAST_PROBABILITY = 1e-14  # a cell's is a difference of four numbers up to 1, so below this it is rounding error
LEAST_EIGENVALUE = 1e-3  # of a repaired matrix, so that it can be factored and inverted safely
MOST_PROJECTIONS = 1000  # a safeguard: the result is positive definite wherever they stop
PROJECTION_TOLERANCE = 1e-10  # of the change in any entry


def frechet_bounds(p: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest phi, each (variables, variables), that binary variables with means `p` can have."""
    q = 1 - p
    sd_products = np.sqrt(np.outer(p * q, p * q))
    least_covariance = -np.minimum(np.outer(p, p), np.outer(q, q))
    greatest_covariance = np.minimum(np.outer(p, q), np.outer(q, p))
    return least_covariance / sd_products, greatest_covariance / sd_products


def _bisect(is_too_low: Callable[[Floats], Bools], n_pairs: int) -> Floats:
    """Return for each pair the correlation at which `is_too_low` turns false, or the nearer end of the range."""
    low = np.full(n_pairs, -LARGEST)
    high = np.full(n_pairs, LARGEST)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        must_rise = is_too_low(middle)
        low = np.where(must_rise, middle, low)
        high = np.where(must_rise, high, middle)
    return np.asarray((low + high) / 2)


def matching_correlation(above_a: Floats, above_b: Floats, covariance: Floats) -> Floats:
    """Return for each pair the normal correlation that gives its level codes this covariance.

    `above_a` and `above_b` are P(Y > level), of shape (pairs, levels - 1). E(Y) is their sum, and E(Y_a Y_b) is the
    sum of P(Y_a > c, Y_b > d) over all c and d. With two levels this is equation 1 of Emrich and Piedmonte (1991).
    """
    h = ndtri(above_a)[:, :, None]
    k = ndtri(above_b)[:, None, :]
    wanted_product = covariance + above_a.sum(1) * above_b.sum(1)

    def is_too_low(rho: Floats) -> Bools:
        mean_product = bivariate_cdf(h, k, rho[:, None, None]).sum((1, 2))
        return np.asarray(mean_product < wanted_product)

    return _bisect(is_too_low, len(wanted_product))


def tetrachoric(p: Floats, phi: Floats) -> Floats:
    """Return the tetrachoric matrix of binary variables with means `p` and Pearson correlations `phi`."""
    a, b = np.triu_indices(len(p), 1)
    sd = np.sqrt(p * (1 - p))
    rho = np.eye(len(p))
    rho[a, b] = matching_correlation(p[a, None], p[b, None], phi[a, b] * sd[a] * sd[b])
    rho[b, a] = rho[a, b]
    return rho


def _edges(margins: Floats) -> Floats:
    """Return the normal quantiles that part the levels, (pairs, levels + 1), with an infinity at each end."""
    cumulative = np.cumsum(margins, axis=1)
    shares = cumulative / cumulative[:, -1:]
    return np.asarray(ndtri(np.pad(shares, ((0, 0), (1, 0)))))


def _over_cells(at_corners: Floats) -> Floats:
    """Turn a distribution function at the corners of each table's cells into its mass in each cell."""
    return np.diff(np.diff(at_corners, axis=1), axis=2)


def polychoric(tables: Floats) -> Floats:
    """Return Olsson's (1979) two-step estimate for each table of counts in (pairs, levels, levels).

    It is the root of the score, the sum over the cells of count * (d probability / d rho) / probability.
    """
    h = _edges(tables.sum(2))[:, :, None]
    k = _edges(tables.sum(1))[:, None, :]

    def likelihood_rises(rho: Floats) -> Bools:
        probabilities = _over_cells(bivariate_cdf(h, k, rho[:, None, None]))
        derivatives = _over_cells(bivariate_density(h, k, rho[:, None, None]))
        score = (tables * derivatives / np.maximum(probabilities, LEAST_PROBABILITY)).sum((1, 2))
        # An occupied cell whose probability has vanished means that |rho| is already too large.
        has_vanished = ((probabilities < LEAST_PROBABILITY) & (tables > 0)).any((1, 2))
        return np.where(has_vanished, rho < 0, score > 0)

    return _bisect(likelihood_rises, len(tables))


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest positive definite correlation matrix, by Higham's (2002) alternating projections.

    One projection raises the eigenvalues to their floor, and the other puts ones on the diagonal. Taking back the
    first one's last correction each time makes the limit the nearest such matrix, and not just any.
    """
    unit_diagonal = matrix.copy()
    correction = np.zeros_like(matrix)
    for _ in range(MOST_PROJECTIONS):
        uncorrected = unit_diagonal - correction
        eigenvalues, eigenvectors = np.linalg.eigh(uncorrected)
        definite = (eigenvectors * np.maximum(eigenvalues, LEAST_EIGENVALUE)) @ eigenvectors.T
        correction = definite - uncorrected

        previous = unit_diagonal
        unit_diagonal = definite.copy()
        np.fill_diagonal(unit_diagonal, 1)
        if np.abs(unit_diagonal - previous).max() < PROJECTION_TOLERANCE:
            break
    sd = np.sqrt(np.diag(definite))
    return np.asarray((definite + definite.T) / (2 * np.outer(sd, sd)))
