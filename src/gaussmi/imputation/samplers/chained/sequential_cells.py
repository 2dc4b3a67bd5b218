"""The part that each cell plays in the `sequential` sampler.

A subject's *record* runs from the first variable, in time order, to the last that tells something of them. A missing
cell inside the record is a *gap*, and later cells depend on it. One beyond the record follows *dropout*.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import absorbing_series, knowledge


class Cells:
    """Each array is (subjects, variables in time order)."""

    def __init__(self, variables: Sequence[Variable], observed: Floats, skip: Bools, unabsorbed: Bools | None = None):
        self.known = knowledge(variables, observed, unabsorbed)
        self.skip = skip
        self.in_record = (np.arange(len(variables)) < self.known.reach[:, None]) & ~skip
        self.missing = np.isnan(observed) & ~skip
        self.gaps = self.missing & self.in_record
        self.after_dropout = self.missing & ~self.in_record
        # For each absorbing series, the cells at which its level may have begun.
        self.onsets = []
        for series in absorbing_series(variables):
            is_of_series = np.isin(np.arange(len(variables)), series.places)
            self.onsets.append(self.known.run & is_of_series)

    def in_likelihood(self, subjects: Ints | slice, values: Floats) -> Bools:
        """Return which cells of `values`, (..., those subjects, variables), are in the likelihood.

        They are those of the record. But if a gap has been filled with an absorbing level, the first sighting of
        that level is certain, and is left out.
        """
        counted = self.in_record[subjects]
        for of_everyone in self.onsets:
            onset = of_everyone[subjects]
            if onset.any():
                gaps = self.gaps[subjects]
                is_absorbed = values == self.known.run_levels[subjects]
                began_in_gap = (gaps & onset & is_absorbed).any(-1, keepdims=True)
                first_sighting = onset & ~gaps
                counted = counted & ~(began_in_gap & first_sighting)
        return np.broadcast_to(counted, values.shape)
