"""Mid-ranks, in which tied values share the mean of their places."""

import numpy as np

from gaussmi.core.arrays import Floats


def mid_ranks(values: Floats) -> Floats:
    """Return each value's share of the others below it, plus half the share at it. NaN stays NaN."""
    is_seen = ~np.isnan(values)
    _, which, counts = np.unique(values[is_seen], return_inverse=True, return_counts=True)
    ranks = np.full(len(values), np.nan)
    ranks[is_seen] = ((np.cumsum(counts) - counts / 2) / is_seen.sum())[which]
    return ranks


def standardized_ranks(values: Floats) -> Floats:
    """Return mid-ranks with mean 0 and SD 1; or 0 if all are tied."""
    centred = mid_ranks(values) - 0.5
    seen = centred[~np.isnan(centred)]
    return centred / seen.std() if seen.any() else centred
