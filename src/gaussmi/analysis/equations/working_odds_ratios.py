"""Odds ratios between visits, as a working association that is also reported."""

import numpy as np

from gaussmi.analysis.equations.association import Fitted, Paired
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Bools, Floats

LARGEST_LOG_OR = 10.0


class OddsRatios(Paired):
    """Alternating logistic regressions (Carey, Zeger and Diggle 1993).

    For an ordinal response the parameter is the global odds ratio, common to all pairs of cut points
    (Heagerty and Zeger 1996). Regressing one indicator on another gives the score of their 2 x 2 table,
    which is what is computed here; it does not depend on the order of the two.
    """

    def __init__(self, table: Table, *, shared: bool):
        super().__init__(table, shared=shared)
        visits = table.design.visits
        pairs = [f"log_or[{a},{b}]" for index, a in enumerate(visits) for b in visits[index + 1 :]]
        self.terms = ("log_or",) if shared else tuple(pairs)

    def _joint(self, fitted: Fitted) -> tuple[Floats, Floats, Floats]:
        """Return each pair's two means, and the probability of both (Plackett 1965)."""
        a, b = fitted.mean.take(self.first, -1), fitted.mean.take(self.second, -1)
        ratio = np.exp(self.alpha).take(self.parameter, -1)[:, None]
        s = 1 + (a + b) * (ratio - 1)
        root = np.sqrt(np.maximum(s * s - 4 * ratio * (ratio - 1) * a * b, 0))
        return a, b, 2 * ratio * a * b / np.maximum(s + root, 1e-300)

    def _score_parts(self, fitted: Fitted) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return a pair's information, and its score's coefficients on y1 y2, y1, y2 and 1."""
        a, b, both = self._joint(fitted)
        cells = (both, a - both, b - both, 1 - a - b + both)
        w11, w10, w01, w00 = (1 / np.maximum(cell, 1e-14) for cell in cells)
        seen = self.both_seen(fitted.chunk.seen)
        slope = seen / (w11 + w10 + w01 + w00)
        return slope, seen, -slope * (w10 + w00), -slope * (w01 + w00), slope * w00

    def evidence(self, fitted: Fitted) -> Floats:
        chunk = fitted.chunk
        information, on_both, on_first, on_second, constant = self._score_parts(fitted)
        score = on_both * self.of_pairs(chunk.products) + constant * chunk.sizes[:, None]
        score += on_first * chunk.sums.take(self.first, -1) + on_second * chunk.sums.take(self.second, -1)
        return self.by_parameter(np.stack([score.sum(1), chunk.sizes @ information]))

    def update(self, evidence: Floats, active: Bools) -> Floats:
        score, self.information = evidence
        step = np.clip(score / np.maximum(self.information, 1e-300), -1.5, 1.5)
        return self._move(np.clip(self.alpha + step, -LARGEST_LOG_OR, LARGEST_LOG_OR), active)

    def _correlation(self, fitted: Fitted) -> Floats:
        a, b, both = self._joint(fitted)
        spread = fitted.sd.take(self.first, -1) * fitted.sd.take(self.second, -1)
        between = self.symmetric((both - a * b) / spread * self.both_seen(fitted.chunk.seen))
        return self._usable(self._at_each_visit(self._block(fitted))[:, None], between)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        lower = np.linalg.cholesky(self._correlation(fitted)[0])
        return lower, np.linalg.inv(lower)

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        return np.linalg.solve(self._correlation(fitted), right)

    def bread(self, fitted: Fitted) -> Floats:
        """Return the equations' derivatives, (data sets, parameters, coefficients and then itself).

        They are those of the conditional regressions, averaged over the two orders of each pair.
        """
        chunk, (a, b, both) = fitted.chunk, self._joint(fitted)
        slope = self._score_parts(fitted)[0]
        neither = np.maximum(1 - a - b + both, 1e-14)
        own, on_means = np.zeros_like(both), np.zeros((2, *both.shape))
        for order, (mean, given, column) in enumerate(((a, b, self.second), (b, a, self.first))):
            alone, given_alone = np.maximum(mean - both, 1e-14), np.maximum(given - both, 1e-14)
            ones = chunk.sums.take(column, -1) * slope / np.maximum(both * given_alone, 1e-300)
            zeros = (chunk.sizes[:, None] - chunk.sums.take(column, -1)) * slope / (alone * neither)
            by_mean, by_given = (slope * (1 / cell + 1 / neither) for cell in (alone, given_alone))
            own += slope * (ones + zeros)
            on_means[order] += ones * by_mean - zeros * (1 - by_mean)
            on_means[1 - order] += ones * (by_given - both / given) + zeros * (by_given - alone / (1 - given))
        on_coefficients = sum(
            (part * fitted.sd.take(column, -1) ** 2).transpose(2, 0, 1) @ chunk.x[:, column].transpose(1, 0, 2)
            for part, column in zip(on_means, (self.first, self.second), strict=True)
        )
        stacked = np.concatenate([np.transpose(on_coefficients, (1, 2, 0)), own.sum(1)[:, None]], axis=1)
        return np.asarray(self.by_parameter(stacked).mT / 2)

    def scores(self, fitted: Fitted) -> Floats:
        """Return each distinct row's part in the equations."""
        chunk = fitted.chunk
        shape = (*fitted.mean.shape[:2], len(self.first))
        _, on_both, on_first, on_second, constant = (
            np.broadcast_to(part, shape).reshape(-1, shape[2])[chunk.row_cell] for part in self._score_parts(fitted)
        )
        first, second = chunk.row_indicators[:, self.first], chunk.row_indicators[:, self.second]
        return self.by_parameter(on_both * first * second + on_first * first + on_second * second + constant)

    @property
    def undetermined(self) -> Bools:
        """The parameters of pairs never seen together, or with an empty cell in their table."""
        return np.asarray((np.abs(self.alpha) >= LARGEST_LOG_OR) | (self.information == 0))
