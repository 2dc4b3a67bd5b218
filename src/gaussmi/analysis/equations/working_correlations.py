"""Working correlations between the visits of a binary or continuous response."""

import numpy as np

from gaussmi.analysis.equations.association import MARGIN, Fitted, Paired
from gaussmi.core.arrays import Bools, Floats


class Correlation(Paired):
    """Correlations fitted by least squares to products of Pearson residuals, as geepack fits them."""

    def evidence(self, fitted: Fitted) -> Floats:
        chunk = fitted.chunk
        return self.from_moments(fitted.residual_products.sum(1), (chunk.seen.T * chunk.sizes) @ chunk.seen)

    def from_moments(self, products: Floats, counts: Floats) -> Floats:
        """Return the evidence in sums of residual products and their counts: the diagonal's, and then each pair's."""
        both = np.stack(np.broadcast_arrays(products, counts))
        return np.concatenate([np.trace(both, axis1=2, axis2=3)[..., None], self.of_pairs(both)], 2)

    def update(self, evidence: Floats, active: Bools) -> Floats:
        (squares, cells), (products, counts) = evidence[..., :1], evidence[..., 1:]
        return self._move(self._estimate(products * (cells / np.maximum(squares, 1e-300)), counts), active)

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        return np.asarray(self.by_parameter(products) / np.maximum(self.by_parameter(counts), 1e-300))

    def _correlations(self) -> Floats:
        return self.alpha[:, self.parameter]

    def _by_mask(self, masks: Bools) -> Floats:
        between = self.symmetric(self._correlations()[:, None] * self.both_seen(masks))
        return self._usable(np.eye(len(self.visit)), between)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        masks, index = fitted.chunk.masks
        lower = np.linalg.cholesky(self._by_mask(masks)[0])
        return lower[index], np.linalg.inv(lower)[index]

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        masks, index = fitted.chunk.masks
        inverses = np.linalg.inv(self._by_mask(masks))
        return np.asarray((inverses if len(masks) == 1 else inverses[:, index]) @ right)


class Exchangeable(Correlation):
    """One correlation for all pairs. Its inverse has a closed form, so a fit's cost is linear in the visits."""

    def evidence(self, fitted: Fitted) -> Floats:
        chunk, (n_sets, n_groups, width) = fitted.chunk, fitted.mean.shape
        mean, weight = (one.reshape(-1, width)[chunk.row_cell] for one in (fitted.mean, chunk.seen / fitted.sd))
        residuals, seen = (chunk.row_indicators - mean) * weight, chunk.seen.sum(1)
        squares, totals = (
            np.bincount(chunk.row_cell // n_groups, chunk.row_weight * own, n_sets)
            for own in ((residuals**2).sum(1), residuals.sum(1) ** 2)
        )
        counts = chunk.sizes @ np.column_stack([seen, seen * (seen - 1) / 2])
        return np.stack(np.broadcast_arrays(np.column_stack([squares, (totals - squares) / 2]), counts))

    def _estimate(self, products: Floats, counts: Floats) -> Floats:
        return np.asarray(products.sum(1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), 1e-300))

    def _power(self, seen: Bools, power: float) -> tuple[Floats, Floats]:
        """Return a and b, (data sets, groups, 1, 1), for which that power of the matrix is a I + b 11'."""
        size = seen.sum(1)
        alpha = self.alpha * (size > 1)
        usable = np.clip(alpha, (MARGIN - 1) / np.maximum(size - 1, 1), 1 - MARGIN)
        self.shrunk = self.shrunk | (usable != alpha).any(1)
        own = (1 - usable) ** power
        return own[..., None, None], (((1 + (size - 1) * usable) ** power - own) / size)[..., None, None]

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        seen = fitted.chunk.seen
        diagonal, pairs = np.eye(seen.shape[1]), seen[:, :, None] & seen[:, None]
        root, inverse = (
            np.where(pairs, a[0] * diagonal + b[0], diagonal)
            for a, b in (self._power(seen, 0.5), self._power(seen, -0.5))
        )
        return root, inverse

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        seen = fitted.chunk.seen
        own, shared = self._power(seen, -1)
        return np.asarray(own * right + shared * right.sum(2, keepdims=True) * seen[..., None])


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
