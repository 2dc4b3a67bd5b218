"""The odds that a subject of one group has a higher response than one of another, ties split.

    win probability = P(Y1 > Y0) + P(Y1 = Y0) / 2
    win odds        = win probability / (1 - win probability)

Brunner, Vandemeulebroecke and Mütze (2021). The strata's win probabilities are averaged with van Elteren's weights,
n1 n0 / (n1 + n0 + 1) (Gasparyan and others 2021).
"""

import numpy as np

from gaussmi.analysis.models.comparisons import REFERENCE, Estimate, Visit, as_fit, visits_of
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit


def _placements(responses: Floats, others: Floats) -> Floats:
    """Return the share of the others that each subject beats, a tie counting as half."""
    ordered = np.sort(others)
    n_below = np.searchsorted(ordered, responses, "left")
    n_not_above = np.searchsorted(ordered, responses, "right")
    return (n_below + n_not_above) / (2 * len(others))


def _win_probability(treated: Floats, controls: Floats) -> tuple[float, float]:
    """Return one stratum's win probability, and its variance: var(wins) / n1 + var(losses) / n0."""
    wins = _placements(treated, controls)
    losses = _placements(controls, treated)
    return wins.mean(), wins.var() / len(treated) + losses.var() / len(controls)


def _win_odds(visit: Visit, arm: int) -> tuple[float, float]:
    """Return an arm's win odds over the strata that hold both it and the reference, and the variance of those odds."""
    total_weight = np.float64(0)
    weighted_probability = 0.0
    weighted_variance = 0.0
    for stratum in np.unique(visit.stratum):
        is_inside = visit.stratum == stratum
        treated = visit.values[is_inside & (visit.arm == arm)]
        controls = visit.values[is_inside & (visit.arm == REFERENCE)]
        if not len(treated) or not len(controls):
            continue
        probability, variance = _win_probability(treated, controls)
        weight = len(treated) * len(controls) / (len(treated) + len(controls) + 1)
        total_weight += weight
        weighted_probability += weight * probability
        weighted_variance += weight**2 * variance

    with np.errstate(divide="ignore", invalid="ignore"):  # no stratum gives NaN, and no loss infinity, for `as_fit`
        probability = weighted_probability / total_weight
        variance = weighted_variance / total_weight**2
        # The delta method: the odds have the derivative 1 / (1 - probability)^2.
        return probability / (1 - probability), variance / (1 - probability) ** 4


def fit(dataset: Dataset, analysis: Analysis) -> Fit:
    """Compare each group with the first, at each visit."""
    estimates = [
        Estimate(visit.comparison("win_odds", "ratio", arm), *_win_odds(visit, arm))
        for visit in visits_of(dataset, analysis)
        for arm in range(1, len(visit.group.levels))
    ]
    return as_fit(estimates)
