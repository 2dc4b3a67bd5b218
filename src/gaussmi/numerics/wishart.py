"""Draws of a covariance from the inverse Wishart law."""

import numpy as np

from gaussmi.core.arrays import Floats


def inverse_wishart_root(scale: Floats, df: float, rng: np.random.Generator) -> Floats:
    """Return F such that F'F is inverse Wishart, for each `scale` in (chains, columns, columns).

    By Bartlett's decomposition, A A' is standard Wishart if A is lower triangular, with normals below the diagonal
    and the roots of chi-squares on df, df - 1, ... on it. Then F = A^-1 L', where L L' = scale.
    """
    chains, width, _ = scale.shape
    bartlett = np.tril(rng.standard_normal((chains, width, width)), -1)
    chi_squares = rng.chisquare(df - np.arange(width), (chains, 1, width))
    bartlett += np.sqrt(chi_squares) * np.eye(width)
    return np.linalg.solve(bartlett, np.linalg.cholesky(scale).mT)
