"""Generators of correlated binary and ordinal outcomes, each for one arm.

`sample` draws subjects. `support` lists the population as rows with probabilities, from which true values
and missingness intercepts are worked out.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import InputError
from gaussmi.numerics.bivariate import bivariate_cdf
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.polychoric import matching_correlation
from gaussmi.numerics.rows import distinct_rows

QUANTILES = 2000


def _binary_patterns(width: int) -> Floats:
    return np.array(list(product((0.0, 1.0), repeat=width)))


@dataclass(frozen=True)
class Thresholded:
    """A multivariate normal vector cut into levels."""

    cuts: Floats  # (visits, levels - 1)
    root: Floats

    def _cut(self, normal: Floats) -> Floats:
        return np.asarray(((normal @ self.root.T)[..., None] > self.cuts).sum(2), dtype=float)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return self._cut(rng.standard_normal((n, len(self.root))))

    def support(self) -> tuple[Floats, Floats]:
        from scipy.stats.qmc import Sobol

        points = Sobol(len(self.root), rng=np.random.default_rng(0)).random_base2(20)
        rows = self._cut(ndtri(np.clip(points, 1e-12, 1)))
        example, index = distinct_rows(rows)
        return rows[example], np.bincount(index) / len(index)


def thresholded(shares: Floats, correlation: Floats) -> Thresholded:
    """Match level shares (visits, levels) and the Pearson correlations of the level codes.

    With two levels this is the method of Emrich and Piedmonte (1991).
    """
    above = np.cumsum(shares[:, ::-1], axis=1)[:, -2::-1]
    codes = np.arange(shares.shape[1])
    sd = np.sqrt(shares @ codes**2 - (shares @ codes) ** 2)
    a, b = np.triu_indices(len(shares), 1)
    rho = matching_correlation(above[a], above[b], correlation[a, b] * sd[a] * sd[b])
    both = bivariate_cdf(ndtri(above[a])[:, :, None], ndtri(above[b])[:, None], rho[:, None, None]).sum((1, 2))
    reached = (both - above[a].sum(1) * above[b].sum(1)) / (sd[a] * sd[b])
    for j, k, most in zip(a, b, reached, strict=True):
        if abs(most - correlation[j, k]) > 1e-6:
            raise InputError(
                f"the correlation {correlation[j, k]:g} between visits {j + 1} and {k + 1} is infeasible: their "
                f"proportions allow no more than {most:.3f}. Weaken it, or bring the proportions closer."
            )
    matrix = np.eye(len(shares))
    matrix[a, b] = matrix[b, a] = rho
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9:
        raise InputError("the correlations are infeasible together: no normal vector has them all. Weaken some.")
    return Thresholded(-ndtri(above), np.linalg.cholesky(matrix))


@dataclass(frozen=True)
class SharedPoissons:
    """Y_j = 1 if none of the Poisson variables that visit j shares in is positive."""

    rates: Floats
    members: Bools  # (Poisson variables, visits)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(self.rates, (n, len(self.rates))) @ self.members == 0, dtype=float)

    def support(self) -> tuple[Floats, Floats]:
        width = self.members.shape[1]
        patterns = _binary_patterns(width)
        # From P(these visits are all 1) to each pattern's probability, by inclusion and exclusion.
        table = np.exp(-(patterns @ self.members.T > 0).astype(float) @ self.rates).reshape((2,) * width)
        for axis in range(width):
            view = np.moveaxis(table, axis, 0)
            view[0] -= view[1]
        return patterns, np.maximum(table.ravel(), 0)


def park_park_shin(means: Floats, correlation: Floats) -> SharedPoissons:
    """Match means and non-negative correlations by the algorithm of Park, Park and Shin (1996)."""
    infeasible = InputError(
        "the correlations are infeasible for park_park_shin: they must be non-negative, and small enough for "
        "the means. Weaken them, or use emrich_piedmonte."
    )
    if (correlation < 0).any():
        raise infeasible
    root_odds = np.sqrt((1 - means) / means)
    left = np.log1p(correlation * np.outer(root_odds, root_odds))
    rates, members = [], []
    while (positive := left > 1e-12).any():
        chosen = set(np.unravel_index(np.where(positive, left, np.inf).argmin(), left.shape))
        if not positive.diagonal()[list(chosen)].all():
            raise infeasible
        for j in np.flatnonzero(positive.diagonal()):
            if positive[j, list(chosen)].all():
                chosen.add(j)
        members.append(np.isin(np.arange(len(means)), list(chosen)))
        rates.append(left[positive].min())
        left[np.ix_(members[-1], members[-1])] -= rates[-1]
    return SharedPoissons(np.array(rates), np.array(members))


@dataclass(frozen=True)
class PatternTable:
    patterns: Floats
    probabilities: Floats

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.choice(self.patterns, n, p=self.probabilities))

    def support(self) -> tuple[Floats, Floats]:
        return self.patterns, self.probabilities


def bahadur(means: Floats, correlation: Floats, *, clip: bool) -> PatternTable:
    """Return Bahadur's (1961) distribution with no correlation beyond the second order."""
    patterns = _binary_patterns(len(means))
    residuals = (patterns - means) / np.sqrt(means * (1 - means))
    pairs = sum(correlation[j, k] * residuals[:, j] * residuals[:, k] for j, k in combinations(range(len(means)), 2))
    probabilities = np.where(patterns == 1, means, 1 - means).prod(1) * (1 + pairs)
    if probabilities.min() < 0 and not clip:
        raise InputError(
            f"the correlations are infeasible for bahadur: a pattern has probability {probabilities.min():.4f}. "
            "Weaken them, or set `clip: true` to raise it to 0 and rescale."
        )
    return PatternTable(patterns, np.maximum(probabilities, 0) / np.maximum(probabilities, 0).sum())


@dataclass(frozen=True)
class Logistic:
    """Rows (y, x), with logit P(y = 1) a polynomial in x, which is standard normal or uniform on (-2, 2)."""

    coefficients: Floats
    is_uniform: bool

    def _x(self, quantile: Floats) -> tuple[Floats, Floats]:
        x = 4 * quantile - 2 if self.is_uniform else ndtri(quantile)
        return x, expit(np.polynomial.polynomial.polyval(x, self.coefficients))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        x, p = self._x(rng.uniform(1e-16, 1, n))
        return np.column_stack([rng.random(n) < p, x])

    def support(self) -> tuple[Floats, Floats]:
        x, p = self._x((np.arange(QUANTILES) + 0.5) / QUANTILES)
        return np.column_stack([np.repeat([0.0, 1.0], QUANTILES), np.tile(x, 2)]), np.append(1 - p, p) / QUANTILES


Generator = Thresholded | SharedPoissons | PatternTable | Logistic
