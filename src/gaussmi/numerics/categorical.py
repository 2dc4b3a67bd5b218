"""Drawing one of several options in proportion to their weights."""

import numpy as np

from gaussmi.core.arrays import Floats, Ints


def draw_option(log_weights: Floats, axis: int, rng: np.random.Generator) -> Ints:
    """Return a place along `axis`, each with the probability w_k / sum(w).

    The largest of log w_k + G_k, with G_k standard Gumbel, has that law. So weights need no normalizing.
    """
    return np.asarray((log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis))
