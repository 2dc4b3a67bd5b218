"""Histograms of the imputed numbers, in bins that the observed values set, so that the two can be compared."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Panel, places_by_column
from gaussmi.core.scale import step_of

MOST_BINS = 20  # over the observed values; there is one more on each side, for all that lies beyond
TAIL = 0.01  # of the values, left to each of those two, so that one outlier does not squeeze the rest into a bin


@dataclass(frozen=True)
class Bins:
    """Of one variable of the wide table."""

    place: int
    edges: Floats  # evenly spaced; the first and last bins are open

    @classmethod
    def of(cls, place: int, values: Floats) -> "Bins":
        """Each bin holds the same number of the score's steps, or the bars would rise and fall by turns."""
        seen = values[~np.isnan(values)]
        low, high = np.quantile(seen, [TAIL, 1 - TAIL], method="nearest")
        step = step_of(seen) or (high - low) / MOST_BINS**2 or 1.0
        n_steps = round((high - low) / step) + 1
        steps_in_a_bin = -(-n_steps // MOST_BINS)
        n_bins = -(-n_steps // steps_in_a_bin)
        return cls(place, low - step / 2 + step * steps_in_a_bin * np.arange(-1, n_bins + 2))

    def counts(self, table: Floats, arm: Ints) -> Floats:
        """Return (arms, bins). NaN is not counted."""
        values = table[:, self.place]
        is_counted = ~np.isnan(values)
        n_bins = len(self.edges) - 1
        cells = arm[is_counted] * n_bins + np.searchsorted(self.edges[1:-1], values[is_counted])
        return np.bincount(cells, minlength=(arm.max() + 1) * n_bins).reshape(-1, n_bins).astype(float)


def bins_of(panel: Panel) -> tuple[Bins, ...]:
    """Return those of each continuous column, at the last visit that has both imputed and observed values."""
    is_comparable = np.asarray(panel.to_impute.any(0) & ~np.isnan(panel.values).all(0))
    found = []
    for places in places_by_column(panel.variables).values():
        compared = [j for j in places if is_comparable[j] and panel.variables[j].kind == "continuous"]
        if compared:
            found.append(Bins.of(compared[-1], panel.values[:, compared[-1]]))
    return tuple(found)
