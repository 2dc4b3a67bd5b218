"""How the subjects were sampled, and the variance of a total under that design."""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Sampling:
    """`weight` and `unit` have an item for each subject, or each profile. With no clusters a subject is a unit."""

    weight: Floats  # with a mean of one
    unit: Ints
    stratum: Ints  # of each unit. A subgroup keeps them all
    is_survey: bool  # whether there are weights or strata
    has_clusters: bool

    @property
    def df(self) -> float:
        return float(len(self.stratum) - self.stratum.max() - 1)

    def take(self, rows: Ints) -> "Sampling":
        return replace(self, weight=self.weight[rows], unit=self.unit[rows])

    def totals(self, parts: Floats) -> Floats:
        """Sum (rows, quantities) within each unit."""
        totals = np.zeros((len(self.stratum), parts.shape[1]))
        np.add.at(totals, self.unit, parts)
        return totals

    def deviations(self, totals: Floats) -> Floats:
        """Return what has the covariance of the grand totals as its cross-product, if units are drawn with
        replacement."""
        sizes, sums = np.bincount(self.stratum)[:, None], np.zeros((self.stratum.max() + 1, totals.shape[1]))
        np.add.at(sums, self.stratum, totals)
        return np.asarray((totals - (sums / sizes)[self.stratum]) * np.sqrt(sizes / (sizes - 1))[self.stratum])
