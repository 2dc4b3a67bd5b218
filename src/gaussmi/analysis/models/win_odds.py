"""The odds that a subject of one group has a higher response than one of another, ties split (Brunner 2021)."""

import numpy as np

from gaussmi.analysis.models.comparisons import Estimate, as_fit, visits_of
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit


def _wins(own: Floats, others: Floats) -> Floats:
    """Return the share of the others that each subject beats."""
    ordered = np.sort(others)
    return (np.searchsorted(ordered, own, "left") + np.searchsorted(ordered, own, "right")) / (2 * len(others))


def fit(dataset: Dataset, analysis: Analysis) -> Fit:
    """Compare each group with the first. Strata get van Elteren's weights (Gasparyan and others 2021)."""
    estimates = list[Estimate]()
    for visit in visits_of(dataset, analysis):
        for arm in range(1, len(visit.group.levels)):
            sums = np.zeros(3)
            for stratum in np.unique(visit.stratum):
                a, b = (visit.values[(visit.stratum == stratum) & (visit.arm == one)] for one in (arm, 0))
                if len(a) and len(b):
                    wins, losses, weight = _wins(a, b), _wins(b, a), len(a) * len(b) / (len(a) + len(b) + 1)
                    sums += weight, weight * wins.mean(), weight**2 * (wins.var() / len(a) + losses.var() / len(b))
            with np.errstate(divide="ignore", invalid="ignore"):
                chance, variance = sums[1] / sums[0], sums[2] / sums[0] ** 2
                odds = chance / (1 - chance)
                estimates.append((f"win_odds{visit.versus(arm)}", "ratio", odds, variance / (1 - chance) ** 4))
    return as_fit(estimates, {})
