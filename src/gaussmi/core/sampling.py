"""How the subjects were sampled, and the variance of a total under that design.

Stratum h has n_h sampling units, whose totals are t_hu. Taking the units as drawn with replacement,

    Var(sum of all t_hu) = sum_h n_h / (n_h - 1) sum_u (t_hu - mean_h)(t_hu - mean_h)'.

With an estimate's weighted scores as the totals, this is its variance by linearization (Binder 1983).
"""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Sampling:
    """`weight` and `unit` have an item for each subject, or each profile. With no clusters a subject is a unit."""

    weight: Floats  # with a mean of one
    unit: Ints
    stratum: Ints  # of each unit, numbered from 0. A subgroup keeps them all
    is_survey: bool  # whether there are weights or strata
    has_clusters: bool
    cluster_columns: tuple[str, ...] = ()  # those with missing values that have one value for each cluster
    columns: tuple[tuple[str, str], ...] = ()  # each of weights, strata and cluster that the study has, with its column

    @property
    def df(self) -> float:
        """The design's degrees of freedom: units minus strata, of those that have any of these subjects' weight."""
        units = np.unique(self.unit[self.weight > 0])
        return float(max(len(units) - len(np.unique(self.stratum[units])), 1))

    def take(self, rows: Ints) -> "Sampling":
        """Return the sampling of some subjects. A unit that has none of them stays, with totals of zero."""
        return replace(self, weight=self.weight[rows], unit=self.unit[rows])

    def totals(self, parts: Floats) -> Floats:
        """Sum (rows, quantities) within each unit."""
        totals = np.zeros((len(self.stratum), parts.shape[1]))
        np.add.at(totals, self.unit, parts)
        return totals

    def deviations(self, totals: Floats) -> Floats:
        """Return sqrt(n_h / (n_h - 1)) (t_hu - mean_h), (units, quantities), whose cross-product is the variance.

        A stratum of one unit has no mean of its own, so that unit's total is measured from the mean of all.
        """
        n_units = np.bincount(self.stratum)[:, None]
        stratum_totals = np.zeros((len(n_units), totals.shape[1]))
        np.add.at(stratum_totals, self.stratum, totals)
        stratum_means = np.where(n_units > 1, stratum_totals / n_units, totals.mean(0))
        inflation = np.sqrt(n_units / np.maximum(n_units - 1, 1))
        return np.asarray((totals - stratum_means[self.stratum]) * inflation[self.stratum])
