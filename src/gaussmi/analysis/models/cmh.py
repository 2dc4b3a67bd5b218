"""Cochran-Mantel-Haenszel estimates and tests. An ordinal response gets the test of row mean scores."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.models.comparisons import Estimate, as_fit, compared_columns, visits_of
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit


def _chi_square(sums: Floats) -> tuple[float, int]:
    """Test the arms' mean scores. `sums` holds the count, sum and sum of squares, each (strata, arms)."""
    n, total, squares = sums[:, sums[0].sum(1) > 1]
    size, shares = n.sum(1), n / n.sum(1, keepdims=True)
    spread = (squares.sum(1) - total.sum(1) ** 2 / size) * size / (size - 1)
    excess = (total - shares * total.sum(1, keepdims=True)).sum(0)[1:]
    covariance = (np.diag(spread @ shares) - (shares.T * spread) @ shares)[1:, 1:]
    if np.linalg.matrix_rank(covariance, 1e-9) < len(excess):
        return np.nan, len(excess)
    return float(excess @ np.linalg.solve(covariance, excess)), len(excess)


def _binary(where: str, n0: Floats, n1: Floats, x0: Floats, x1: Floats) -> Iterator[Estimate]:
    """The variances are those of Sato (1989), Greenland and Robins (1985), and Robins, Breslow and Greenland (1986)."""
    n, y0, y1 = n0 + n1, n0 - x0, n1 - x1
    weight = (n0 * n1 / n).sum()
    difference = ((x1 * n0 - x0 * n1) / n).sum() / weight
    p = ((n1**2 * x0 - n0**2 * x1 + n0 * n1 * (n0 - n1) / 2) / n**2).sum()
    q = ((x1 * y0 + x0 * y1) / (2 * n)).sum()
    yield f"risk_difference{where}", "difference", difference, (difference * p + q) / weight**2
    above, below = (x1 * n0 / n).sum(), (x0 * n1 / n).sum()
    log_variance = ((n0 * n1 * (x0 + x1) - x0 * x1 * n) / n**2).sum() / (above * below)
    yield f"risk_ratio{where}", "ratio", above / below, (above / below) ** 2 * log_variance
    r, s, agree = x1 * y0 / n, x0 * y1 / n, (x1 + y0) / n
    log_variance = (r / r.sum() + s / s.sum()) @ (agree / r.sum() + (1 - agree) / s.sum()) / 2
    yield f"odds_ratio{where}", "ratio", r.sum() / s.sum(), (r.sum() / s.sum()) ** 2 * log_variance


def _mean_difference(where: str, sums: Floats) -> Estimate:
    n, total, squares = sums
    weights = n.prod(1) / n.sum(1)
    within = squares - total**2 / n
    variances = np.where(n > 1, within / np.maximum(n - 1, 1), within.sum() / (n - 1).sum()) / n
    difference = weights @ np.diff(total / n)[:, 0] / weights.sum()
    return f"mean_difference{where}", "difference", difference, weights**2 @ variances.sum(1) / weights.sum() ** 2


def fit(dataset: Dataset, analysis: Analysis) -> Fit:
    """Compare each group with the first. With three or more there is also a test of them all."""
    response, group = compared_columns(dataset, analysis)
    k, is_binary = len(group.levels), len(response.levels) == 2
    estimates, tests = list[Estimate](), {}
    for visit in visits_of(dataset, analysis):
        scores = visit.values if is_binary else response.numeric(visit.values)
        cell, size = visit.stratum * k + visit.arm, (visit.stratum.max(initial=0) + 1) * k
        sums = np.array([np.bincount(cell, scores**power, size).reshape(-1, k) for power in range(3)])
        with np.errstate(divide="ignore", invalid="ignore"):
            for arm, (n, total, squares) in enumerate(sums.sum(1).T):
                mean, variance = total / n, (squares / n - (total / n) ** 2) / n
                term = f"{'probability' if is_binary else 'mean'}{visit.of(arm)}"
                estimates.append((term, "proportion" if is_binary else "mean", mean, variance))
            for arm in range(1, k):
                pair, where = sums[:, (sums[0][:, [0, arm]] > 0).all(1)][..., [0, arm]], visit.versus(arm)
                estimates += _binary(where, *pair[0].T, *pair[1].T) if is_binary else [_mean_difference(where, pair)]
                tests[f"cmh{where}"] = _chi_square(pair)
            if k > 2:
                tests[f"cmh[{group.name}{visit.when}]"] = _chi_square(sums)
    return as_fit(estimates, tests)
