"""The counts behind a rate, from which pooling makes a score interval."""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.sampling import Sampling

NO_VARIANCE = 1e-14  # a variance that is zero but for rounding. One subject in a million gives 1e-12


def independent_subjects(is_counted: Floats, sampling: Sampling | None) -> float:
    """Return the number of subjects; or under a design, Kish's effective number of its units, from their weights."""
    if sampling is None:
        return float(is_counted.sum())
    totals = sampling.totals((is_counted * sampling.weight)[:, None])
    return float(totals.sum() ** 2 / (totals**2).sum())


def counts_of_rates(sizes: Floats, rates: Floats) -> Floats:
    """Return the table of one stratum, as `Fit.counts` has it, for one group or for a reference and an arm."""
    return np.array([[sizes], [np.multiply(sizes, rates)]], dtype=float)
