"""Score intervals and tests for a proportion or a risk difference, pooled over imputations.

A Wald interval takes the variance at the estimate, which is too small when a count is near 0 or n. A score interval
holds each value v that is not rejected with the variance V(v) that v itself implies:

    z(v) = (estimate - v) / sqrt((1 + r) V(v)),      the interval is where |z(v)| <= t(df)

r is the relative increase in variance that the missing values cause, and df is Rubin's. With nothing missing this is
Wilson's (1927) interval for a proportion, and Miettinen and Nurminen's (1985) for a difference. For a proportion it is
the pooling of Lott and Reiter (2020). See docs/specification/intervals.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats

# r is the ratio of two variances that both vanish with a rate of 0 or 1, and one imputed failure would then decide it.
# So its denominator is at least that of this many responders, or non-responders, in each group: Agresti and Coull's.
LEAST_COUNT = 2
HALVINGS = 48  # of the bracket round a limit, which leaves it narrower than 1e-14


def restricted_rates(n: Floats, events: Floats, difference: float) -> Floats:
    """Return the likeliest rates of the reference and the arm, (strata, 2), among those that differ by so much.

    The reference's is the middle root of a cubic (Miettinen and Nurminen 1985, appendix), found by its cosine form.
    """
    n0, n1 = n.T
    x0, x1 = events.T
    total = n0 + n1
    quadratic = ((n1 + 2 * n0) * difference - total - x0 - x1) / total
    linear = ((n0 * difference - total - 2 * x0) * difference + x0 + x1) / total
    constant = x0 * difference * (1 - difference) / total

    q = quadratic**3 / 27 - quadratic * linear / 6 + constant / 2
    p = np.copysign(np.sqrt(np.maximum(quadratic**2 / 9 - linear / 3, 0)), q)
    cosine = np.divide(q, p**3, out=np.zeros_like(q), where=p != 0)
    angle = (np.pi + np.arccos(np.clip(cosine, -1, 1))) / 3
    reference = np.clip(2 * p * np.cos(angle) - quadratic / 3, max(0, -difference), min(1, 1 - difference))
    return np.column_stack([reference, reference + difference])


def least_variance(table: Floats) -> float:
    """Return the floor under the variance within imputations. The table is (subjects and events, strata, groups)."""
    n = table[0].sum(0)
    rate = np.minimum(LEAST_COUNT / n, 0.5)
    return float((rate * (1 - rate) / n).sum())


@dataclass(frozen=True)
class Counts:
    """The strata of all the imputations, one under another. Arrays are (strata, one group or two)."""

    n: Floats
    events: Floats
    shares: Floats  # (strata,): the square of each one's share of its data set's weight, over the number of data sets

    @classmethod
    def of(cls, tables: Sequence[Floats]) -> "Counts":
        """Each table is (subjects and events, strata, groups). Strata have Mantel and Haenszel's weights."""
        weights = [n.prod(1) / n.sum(1) for n, _ in tables]
        shares = np.concatenate([(own / own.sum()) ** 2 for own in weights]) / len(tables)
        n, events = np.concatenate(tables, axis=1)
        return cls(n, events, shares)

    @property
    def is_difference(self) -> bool:
        return bool(self.n.shape[1] == 2)

    def variance_at(self, value: float) -> float:
        """Return V(v), as a mean over the imputations. A difference has the factor N / (N - 1) in each stratum."""
        if not self.is_difference:
            return float(self.shares @ (value * (1 - value) / self.n[:, 0]))
        rates = restricted_rates(self.n, self.events, value)
        size = self.n.sum(1)
        return float(self.shares @ ((rates * (1 - rates) / self.n).sum(1) * size / (size - 1)))


@dataclass(frozen=True)
class ScoreTest:
    counts: Counts
    estimate: float
    riv: float

    def statistic(self, value: float) -> float:
        """Return z(v)."""
        distance = self.estimate - value
        variance = (1 + self.riv) * self.counts.variance_at(value)
        if variance > 0:
            return float(distance / np.sqrt(variance))
        return float(np.copysign(np.inf, distance)) if distance else 0.0

    def _limit(self, end: float, quantile: float) -> float:
        """Return the value between the estimate and an end of the range at which |z| reaches the quantile."""
        if end == self.estimate:
            return end
        inside = self.estimate
        outside = end
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            if abs(self.statistic(middle)) <= quantile:
                inside = middle
            else:
                outside = middle
        return inside

    def interval(self, quantile: float) -> tuple[float, float]:
        least = -1.0 if self.counts.is_difference else 0.0
        return self._limit(least, quantile), self._limit(1.0, quantile)
