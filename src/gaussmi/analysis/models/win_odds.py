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
from gaussmi.core.expression import TIE
from gaussmi.core.model_fit import Fit


def _in_order(values: Floats) -> Floats:
    """Return each value's place among the distinct ones. Two that differ only by rounding have one place."""
    distinct, which = np.unique(values, return_inverse=True)
    is_new = np.diff(distinct) > TIE * np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    return np.asarray(np.concatenate([[0], np.cumsum(is_new)])[which])


def _beaten(responses: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Return how many of the others each subject beats, a tie counting as half; and how many they tie with."""
    ordered = np.sort(others)
    n_below = np.searchsorted(ordered, responses, "left")
    n_not_above = np.searchsorted(ordered, responses, "right")
    return (n_below + n_not_above) / 2, n_not_above - n_below


def _win_probability(treated: Floats, controls: Floats) -> tuple[float, float]:
    """Return one stratum's win probability p, and its variance.

    With Q the sum, over both arms, of the squared deviations of the numbers beaten, the unbiased variance is

        (Q - n1 n0 (p (1 - p) - tied / 4)) / (n1 (n1 - 1) n0 (n0 - 1))      (Bamber 1975)

    where `tied` is the share of the pairs that tie. An arm of one subject shows no variance, so that stratum has the
    variance of p over all ways to deal its subjects to the arms.
    """
    n1, n0 = len(treated), len(controls)
    wins, ties = _beaten(treated, controls)
    probability = wins.sum() / (n1 * n0)
    if min(n1, n0) == 1:
        everyone = np.concatenate([treated, controls])
        ranks, _ = _beaten(everyone, everyone)
        return probability, ranks.var() / ((n1 + n0 - 1) * n1 * n0)
    losses, _ = _beaten(controls, treated)
    squares = n1 * wins.var() + n0 * losses.var()
    of_one_pair = probability * (1 - probability) - ties.sum() / (4 * n1 * n0)
    return probability, max(squares - n1 * n0 * of_one_pair, 0) / (n1 * (n1 - 1) * n0 * (n0 - 1))


def _win_odds(visit: Visit, arm: int) -> tuple[float, float]:
    """Return an arm's win odds over the strata that hold both it and the reference, and the variance of those odds."""
    total_weight = np.float64(0)
    weighted_probability = 0.0
    weighted_variance = 0.0
    places = _in_order(visit.values)
    for stratum in np.unique(visit.stratum):
        is_inside = visit.stratum == stratum
        treated = places[is_inside & (visit.arm == arm)]
        controls = places[is_inside & (visit.arm == REFERENCE)]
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
