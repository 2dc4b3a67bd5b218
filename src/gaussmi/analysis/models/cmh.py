"""Cochran-Mantel-Haenszel estimates and tests (Mantel and Haenszel 1959).

In a stratum, an arm has n1 subjects, x1 of them with the event and y1 without; the reference has n0, x0 and y0; and
n = n0 + n1. With sums over the strata,

    risk difference = sum((x1 n0 - x0 n1) / n) / sum(n0 n1 / n)
    risk ratio      = sum(x1 n0 / n) / sum(x0 n1 / n)
    odds ratio      = sum(x1 y0 / n) / sum(x0 y1 / n)

An ordinal response gets the difference of mean scores, with the same weights n0 n1 / n. Either gets the test of row
mean scores. docs/specification/effects.md has the variances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gaussmi.analysis.models.comparisons import REFERENCE, Estimate, Visit, as_fit, compared_columns, visits_of
from gaussmi.analysis.models.counts import counts_of_rates
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit

NO_VARIANCE = 1e-9  # an eigenvalue of the test's covariance that is zero but for rounding


class Sums(NamedTuple):
    """The subjects, the sum of their scores and the sum of the squares, each (strata, arms)."""

    n: Floats
    total: Floats
    squares: Floats

    def of_strata(self, kept: Bools) -> "Sums":
        if kept.all():
            return self
        return Sums(self.n[kept], self.total[kept], self.squares[kept])

    def of_pair(self, arm: int) -> "Sums":
        """Return the reference and one other arm, in that order, in the strata that have both."""
        arms = slice(REFERENCE, arm + 1, arm - REFERENCE)  # these two alone, with no copy
        pair = Sums(self.n[:, arms], self.total[:, arms], self.squares[:, arms])
        return pair.of_strata(pair.n.min(axis=1) > 0)


def _sums(visit: Visit, scores: Floats) -> Sums:
    n_arms = len(visit.group.levels)
    n_strata = visit.stratum.max(initial=0) + 1
    cell = visit.stratum * n_arms + visit.arm

    def by_cell(values: Floats) -> Floats:
        return np.bincount(cell, values, n_strata * n_arms).reshape(n_strata, n_arms)

    return Sums(by_cell(np.ones_like(scores)), by_cell(scores), by_cell(scores**2))


def _chi_square(sums: Sums) -> tuple[float, int]:
    """Return the statistic that tests the arms' mean scores, and its degrees of freedom.

    It is e' V^-1 e, where e is each arm's total score less its expectation, summed over the strata, and V is the
    covariance of e when the scores are permuted within strata. There is no continuity correction.
    """
    n, total, squares = sums.of_strata(sums.n.sum(axis=1) > 1)
    stratum_size = n.sum(axis=1)
    stratum_total = total.sum(axis=1)
    shares = n / stratum_size[:, None]
    squared_deviations = squares.sum(axis=1) - stratum_total**2 / stratum_size
    spread = squared_deviations * stratum_size / (stratum_size - 1)

    excess = (total - shares * stratum_total[:, None]).sum(axis=0)
    covariance = np.diag(spread @ shares) - (shares.T * spread) @ shares
    # The excesses sum to zero, so the first arm's tells nothing more.
    excess = excess[1:]
    covariance = covariance[1:, 1:]
    df = len(excess)
    if np.linalg.matrix_rank(covariance, NO_VARIANCE) < df:
        return np.nan, df
    return float(excess @ np.linalg.solve(covariance, excess)), df


def _risk_difference(pair: Sums) -> tuple[float, float]:
    """Return the difference d and its variance (d P + Q) / W^2 (Sato 1989)."""
    n0, n1 = pair.n.T
    x0, x1 = pair.total.T
    n = n0 + n1
    weight = (n0 * n1 / n).sum()
    difference = ((x1 * n0 - x0 * n1) / n).sum() / weight
    p = ((n1**2 * x0 - n0**2 * x1 + n0 * n1 * (n0 - n1) / 2) / n**2).sum()
    q = ((x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * n)).sum()
    return difference, (difference * p + q) / weight**2


def _risk_ratio(pair: Sums) -> tuple[float, float]:
    """Return the ratio and its variance, from that of its logarithm (Greenland and Robins 1985)."""
    n0, n1 = pair.n.T
    x0, x1 = pair.total.T
    n = n0 + n1
    numerator = (x1 * n0 / n).sum()
    denominator = (x0 * n1 / n).sum()
    ratio = numerator / denominator
    log_variance = ((n0 * n1 * (x0 + x1) - x0 * x1 * n) / n**2).sum() / (numerator * denominator)
    return ratio, ratio**2 * log_variance


def _odds_ratio(pair: Sums) -> tuple[float, float]:
    """Return the ratio and its variance, from that of its logarithm (Robins, Breslow and Greenland 1986)."""
    x0, x1 = pair.total.T
    y0, y1 = (pair.n - pair.total).T
    n = pair.n.sum(axis=1)
    r = x1 * y0 / n
    s = x0 * y1 / n
    diagonal_share = (x1 + y0) / n
    numerator = r.sum()
    denominator = s.sum()
    ratio = numerator / denominator
    products = r / numerator + s / denominator
    shares = diagonal_share / numerator + (1 - diagonal_share) / denominator
    log_variance = products @ shares / 2
    return ratio, ratio**2 * log_variance


def _mean_difference(pair: Sums) -> tuple[float, float]:
    """Return the weighted difference of mean scores, and its variance from each cell's own sample variance.

    A cell of one subject has no variance of its own, and takes that pooled over all the cells.
    """
    n, total, squares = pair
    weights = n.prod(axis=1) / n.sum(axis=1)
    means = total / n
    difference = weights @ (means[:, 1] - means[:, 0]) / weights.sum()

    squared_deviations = squares - total**2 / n
    pooled_variance = squared_deviations.sum() / (n - 1).sum()
    cell_variances = np.where(n > 1, squared_deviations / np.maximum(n - 1, 1), pooled_variance)
    stratum_variances = (cell_variances / n).sum(axis=1)
    return difference, weights**2 @ stratum_variances / weights.sum() ** 2


def _arm_means(visit: Visit, sums: Sums, *, is_binary: bool) -> Iterator[Estimate]:
    """Yield each arm's crude probability or mean score, with no regard to the strata."""
    n = sums.n.sum(axis=0)
    means = sums.total.sum(axis=0) / n
    variances = (sums.squares.sum(axis=0) / n - means**2) / n
    for arm in range(len(n)):
        term = visit.term("probability", "proportion", arm) if is_binary else visit.term("mean", "mean", arm)
        counts = counts_of_rates(n[arm, None], means[arm, None]) if is_binary else None
        yield Estimate(term, means[arm], variances[arm], counts)


def _comparisons(visit: Visit, arm: int, pair: Sums, *, is_binary: bool) -> list[Estimate]:
    if not is_binary:
        return [Estimate(visit.comparison("mean_difference", "difference", arm), *_mean_difference(pair))]
    return [
        Estimate(visit.comparison("risk_difference", "difference", arm), *_risk_difference(pair), np.array(pair[:2])),
        Estimate(visit.comparison("risk_ratio", "ratio", arm), *_risk_ratio(pair)),
        Estimate(visit.comparison("odds_ratio", "ratio", arm), *_odds_ratio(pair)),
    ]


def fit(dataset: Dataset, analysis: Analysis) -> Fit:
    """Compare each group with the first. With three or more there is also a test of them all."""
    response, group = compared_columns(dataset, analysis)
    n_arms = len(group.levels)
    is_binary = len(response.levels) == 2
    estimates: list[Estimate] = []
    tests = {}
    for visit in visits_of(dataset, analysis):
        sums = _sums(visit, visit.values if is_binary else response.numeric(visit.values))
        with np.errstate(divide="ignore", invalid="ignore"):  # an empty cell gives NaN or infinity, for `as_fit`
            estimates += _arm_means(visit, sums, is_binary=is_binary)
            for arm in range(1, n_arms):
                pair = sums.of_pair(arm)
                estimates += _comparisons(visit, arm, pair, is_binary=is_binary)
                tests[visit.comparison("cmh", "difference", arm).name] = _chi_square(pair)
            if n_arms > 2:
                tests[visit.term("cmh", "difference").name] = _chi_square(sums)
    return as_fit(estimates, tests, analysis.interval)
