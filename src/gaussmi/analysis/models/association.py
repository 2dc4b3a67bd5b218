"""Working associations between visits. Each is indexed by visit, never by a row's position."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gaussmi.analysis.models.weighted_rows import Chunk, Table
from gaussmi.core.arrays import Bools, Floats

LARGEST_LOG_OR = 10.0
MARGIN = 0.02  # the least eigenvalue that a working correlation may have


@dataclass(frozen=True)
class Fitted:
    """A chunk's means at the present coefficients; arrays are (data sets, groups, indicators)."""

    chunk: Chunk
    predictor: Floats
    mean: Floats
    sd: Floats

    @cached_property
    def residual_products(self) -> Floats:
        """The sums over each group of the products of Pearson residuals."""
        chunk, weight = self.chunk, self.chunk.seen / self.sd
        scaled_mean = self.mean * weight
        excess = (chunk.sums - chunk.sizes[:, None] * self.mean / 2) * weight
        cross = excess[..., None] * scaled_mean[..., None, :]
        return np.asarray(chunk.products * weight[..., None] * weight[..., None, :] - cross - cross.mT)


class Independence:
    """No association between visits. The indicators of one visit are always correlated."""

    terms: tuple[str, ...] = ()  # the parameters that are reported

    def __init__(self, table: Table):
        self.table = table
        self.visit = np.repeat(np.arange(table.n_visits), table.n_cuts)
        self.alpha = np.zeros((table.n_sets, 0))
        self.shrunk = np.zeros(table.n_sets, dtype=bool)

    def evidence(self, fitted: Fitted) -> Floats:
        """Return the sums from one chunk that `update` needs."""
        return self.alpha

    def update(self, evidence: Floats, active: Bools) -> Floats:
        """Re-estimate the active data sets' parameters; return how far each moved."""
        return np.zeros(len(active))

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        """Return the inverse working correlation times `right`, which is (data sets, groups, Q, P)."""
        if self.table.n_cuts == 1:
            return right
        # Each visit's block depends on the thresholds alone, so one inverse serves every group.
        return np.linalg.inv(self._within(fitted))[:, None] @ right

    def correlation(self, fitted: Fitted) -> Floats:
        """Return the working correlation, which broadcasts to (data sets, groups, Q, Q)."""
        return self._within(fitted)[:, None]

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Return the first data set's lower root of `correlation`, and its inverse."""
        lower = np.linalg.cholesky(self.correlation(fitted)[0])
        return lower, np.linalg.inv(lower)

    def only(self, data_set: int) -> Self:
        """Return this association as one data set has it."""
        one = copy(self)
        one.alpha, one.shrunk = self.alpha[data_set, None], self.shrunk[data_set, None]
        return one

    def _within(self, fitted: Fitted) -> Floats:
        """Return the correlation under independence, (data sets, Q, Q): exp(-|threshold gap| / 2)."""
        visit = int(fitted.chunk.seen[0].argmax()) // self.table.n_cuts
        levels = np.tile(fitted.predictor[:, 0, self.visit == visit], self.table.n_visits)
        gaps = np.abs(levels[:, :, None] - levels[:, None]) + 1e-10 * (1 - np.eye(len(self.visit)))
        return np.asarray(np.exp(-gaps / 2) * (self.visit[:, None] == self.visit))

    def _usable(self, within: Floats, between: Floats) -> Floats:
        """Return their sum, with `between` shrunk wherever the sum would be nearly singular."""
        try:
            np.linalg.cholesky((1 - MARGIN) * within + between)
            least = np.zeros(between.shape[:2])
        except np.linalg.LinAlgError:
            whiten = np.linalg.inv(np.linalg.cholesky(within))
            least = np.linalg.eigvalsh(whiten @ between @ whiten.mT)[..., 0]
            between = between * ((1 - MARGIN) / np.maximum(-least, 1 - MARGIN))[..., None, None]
        self.shrunk = self.shrunk | (least < MARGIN - 1).any(1)
        return within + between

    def _move(self, alpha: Floats, active: Bools) -> Floats:
        change = np.abs(alpha - self.alpha).max(1, initial=0)
        self.alpha = np.where(active[:, None], alpha, self.alpha)
        self.shrunk = np.zeros_like(self.shrunk)
        return np.asarray(change)


class Paired(Independence):
    """An association with one parameter for all pairs of visits, or one for each pair."""

    def __init__(self, table: Table, *, shared: bool):
        super().__init__(table)
        self.first, self.second = np.nonzero(self.visit[:, None] < self.visit)
        pair = self.visit[self.first] * table.n_visits + self.visit[self.second]
        self.parameter = np.zeros_like(pair) if shared else np.unique(pair, return_inverse=True)[1]
        self.order = np.argsort(self.parameter, kind="stable")
        self.starts = np.flatnonzero(np.diff(self.parameter[self.order], prepend=-1))
        self.alpha = np.zeros((table.n_sets, len(self.starts)))
        self.information = np.zeros_like(self.alpha)

    def by_parameter(self, values: Floats) -> Floats:
        """Sum the last axis, which runs over pairs of indicators, within each parameter."""
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def both_seen(self, seen: Bools) -> Bools:
        return np.asarray(seen[:, self.first] & seen[:, self.second])

    def symmetric(self, values: Floats) -> Floats:
        matrix = np.zeros((*values.shape[:-1], len(self.visit), len(self.visit)))
        matrix[..., self.first, self.second] = matrix[..., self.second, self.first] = values
        return matrix


class Correlation(Paired):
    """Correlations fitted by least squares to products of Pearson residuals, as geepack fits them."""

    def evidence(self, fitted: Fitted) -> Floats:
        chunk = fitted.chunk
        products = fitted.residual_products.sum(1)
        return np.stack(np.broadcast_arrays(products, (chunk.seen.T * chunk.sizes) @ chunk.seen))

    def update(self, evidence: Floats, active: Bools) -> Floats:
        squares, cells = np.trace(evidence, axis1=2, axis2=3)
        products, counts = evidence[:, :, self.first, self.second]
        return self._move(self._estimate(products * (cells / np.maximum(squares, 1e-300))[:, None], counts), active)

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        return np.asarray(self.by_parameter(products) / np.maximum(self.by_parameter(counts), 1e-300))

    def _correlations(self) -> Floats:
        return self.alpha[:, self.parameter]

    def _by_mask(self, masks: Bools) -> Floats:
        between = self.symmetric(self._correlations()[:, None] * self.both_seen(masks))
        return self._usable(np.eye(len(self.visit)), between)

    def correlation(self, fitted: Fitted) -> Floats:
        masks, index = fitted.chunk.masks
        return self._by_mask(masks)[:, index]

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        masks, index = fitted.chunk.masks
        lower = np.linalg.cholesky(self._by_mask(masks)[0])
        return lower[index], np.linalg.inv(lower)[index]

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        masks, index = fitted.chunk.masks
        inverses = np.linalg.inv(self._by_mask(masks))
        return np.asarray((inverses if len(masks) == 1 else inverses[:, index]) @ right)


class Autoregressive(Correlation):
    """Correlation alpha ** (number of visits apart)."""

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        lag = self.second - self.first
        alpha = np.where(self.alpha == 0, 0.1, self.alpha)
        for _ in range(10):
            slope = lag * alpha ** (lag - 1)
            step = (slope * (products - counts * alpha**lag)).sum(1) / ((slope**2 * counts).sum(1) + 1e-300)
            alpha = np.clip(alpha + np.clip(step, -0.3, 0.3)[:, None], -0.999, 0.999)
        return alpha

    def _correlations(self) -> Floats:
        return np.asarray(self.alpha ** (self.second - self.first))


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
        a, b = fitted.mean[..., self.first], fitted.mean[..., self.second]
        ratio = np.exp(self.alpha)[:, None, self.parameter]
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
        score = on_both * chunk.products[..., self.first, self.second] + constant * chunk.sizes[:, None]
        score += on_first * chunk.sums[..., self.first] + on_second * chunk.sums[..., self.second]
        return self.by_parameter(np.stack([score.sum(1), chunk.sizes @ information]))

    def update(self, evidence: Floats, active: Bools) -> Floats:
        score, self.information = evidence
        step = np.clip(score / np.maximum(self.information, 1e-300), -1.5, 1.5)
        return self._move(np.clip(self.alpha + step, -LARGEST_LOG_OR, LARGEST_LOG_OR), active)

    def correlation(self, fitted: Fitted) -> Floats:
        a, b, both = self._joint(fitted)
        spread = fitted.sd[..., self.first] * fitted.sd[..., self.second]
        between = self.symmetric((both - a * b) / spread * self.both_seen(fitted.chunk.seen))
        return self._usable(self._within(fitted)[:, None], between)

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        return np.linalg.solve(self.correlation(fitted), right)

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
            ones = chunk.sums[..., column] * slope / np.maximum(both * given_alone, 1e-300)
            zeros = (chunk.sizes[:, None] - chunk.sums[..., column]) * slope / (alone * neither)
            by_mean, by_given = (slope * (1 / cell + 1 / neither) for cell in (alone, given_alone))
            own += slope * (ones + zeros)
            on_means[order] += ones * by_mean - zeros * (1 - by_mean)
            on_means[1 - order] += ones * (by_given - both / given) + zeros * (by_given - alone / (1 - given))
        on_coefficients = sum(
            (part * fitted.sd[..., column] ** 2).transpose(2, 0, 1) @ chunk.x[:, column].transpose(1, 0, 2)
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


def working_association(name: str, table: Table) -> Independence:
    """Return the association that the study names."""
    if name == "independence" or table.n_visits == 1:
        return Independence(table)
    if name == "ar1":
        return Autoregressive(table, shared=True)
    as_odds_ratios = name.startswith("log_or") or bool(table.design.thresholds)
    return (OddsRatios if as_odds_ratios else Correlation)(table, shared=name.endswith("exchangeable"))
