"""Normal draws from the form in which a full conditional arises: a density proportional to exp(b'x - x'Qx / 2).

That is x ~ N(Q^-1 b, Q^-1), for the precision Q and the linear term b.
"""

import numpy as np

from gaussmi.core.arrays import Floats


def draw_jointly(precision: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    """Draw x = L'^-1 (L^-1 b + z), where Q = LL'. `precision` is (..., k, k), and `linear` and x are (..., k)."""
    root = np.linalg.cholesky(precision)
    centre = np.linalg.solve(root, linear[..., None])
    noise = rng.standard_normal(centre.shape)
    return np.asarray(np.linalg.solve(root.mT, centre + noise)[..., 0])


def draw_independently(precision: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    """Draw x = (b + sqrt(q) z) / q for each element of `linear`: the case of a diagonal precision."""
    noise = rng.standard_normal(linear.shape)
    return np.asarray((linear + np.sqrt(precision) * noise) / precision)
