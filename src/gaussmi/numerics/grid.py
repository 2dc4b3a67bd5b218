"""Rounding what a Markov chain carries from sweep to sweep, so that every processor draws the same chain.

A chain amplifies any difference in the last digit until it is another chain. Rounding to a grid absorbs such
differences. The grid is far finer than the noise of a draw, and far coarser than that of the arithmetic.
"""

import numpy as np

from gaussmi.core.arrays import Floats

# Points in each unit. They are powers of two, so that scaling by them is exact.
GRID = 2**16
FINE_GRID = 2**20  # for a ratio near 1 that multiplies everything, and whose own noise is small in a large study


def on_grid(values: Floats, points: int = GRID) -> Floats:
    """Return the nearest multiples of 1 / points."""
    return np.asarray(np.rint(values * points) / points)
