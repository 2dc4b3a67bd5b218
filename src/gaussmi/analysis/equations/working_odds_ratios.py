"""Odds ratios between visits, by alternating logistic regressions (Carey, Zeger and Diggle 1993).

Two indicators y1 and y2 at different visits have a 2 x 2 table of probabilities, with

    alpha = log(p11 p00 / (p10 p01)).

Their means and alpha fix the table, and d = d p11 / d alpha = 1 / (1/p11 + 1/p10 + 1/p01 + 1/p00). The logistic
regression of either indicator on the other has the same score for alpha, which is that of the table:

    y1 y2 - d (1/p10 + 1/p00) y1 - d (1/p01 + 1/p00) y2 + d / p00,   with variance d.

For an ordinal response alpha is the global log odds ratio, common to all pairs of cuts (Heagerty and Zeger 1996).
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gaussmi.analysis.equations.association import TINY, Paired
from gaussmi.analysis.equations.mean_model import LEAST_PROBABILITY, Fitted
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.term import Term, names_of

LARGEST_LOG_OR = 10.0  # an odds ratio of 22,000, which only a table with an empty cell reaches
LONGEST_STEP = 1.5  # in a log odds ratio; scoring overshoots where a table is sparse


@dataclass(frozen=True)
class _Tables:
    """The 2 x 2 table of each pair of indicators. Arrays are (data sets, groups, pairs)."""

    first_mean: Floats
    second_mean: Floats
    both: Floats  # p11

    def other_cells(self) -> tuple[Floats, Floats, Floats]:
        """Return p10, p01 and p00, each kept above zero."""
        first_only = np.maximum(self.first_mean - self.both, LEAST_PROBABILITY)
        second_only = np.maximum(self.second_mean - self.both, LEAST_PROBABILITY)
        neither = np.maximum(1 - self.first_mean - self.second_mean + self.both, LEAST_PROBABILITY)
        return first_only, second_only, neither

    def transposed(self) -> "_Tables":
        return _Tables(self.second_mean, self.first_mean, self.both)


@dataclass(frozen=True)
class _Score:
    """Each pair's score, on_both y1 y2 + on_first y1 + on_second y2 + constant. It is zero unless both are seen."""

    on_both: Bools  # (groups, pairs); the others are (data sets, groups, pairs)
    on_first: Floats
    on_second: Floats
    constant: Floats
    information: Floats  # d


@dataclass(frozen=True)
class _Derivatives:
    """Minus the derivatives of a pair's equation, in alpha and in its two means."""

    in_alpha: Floats
    in_response_mean: Floats
    in_given_mean: Floats


def _regression_derivatives(tables: _Tables, slope: Floats, n_ones: Floats, n_zeros: Floats) -> _Derivatives:
    """Return those for regressing the first indicator on the second, which is 1 in `n_ones` subjects of each group.

    With zeta = P(y1 = 1 | y2), a subject's equation is (d zeta / d alpha) (y1 - zeta) / (zeta (1 - zeta)). Minus its
    derivative in any theta has the mean (d zeta / d alpha) (d zeta / d theta) / (zeta (1 - zeta)), given y2. Here
    zeta is p11 / mean2 if y2 = 1, and p10 / (1 - mean2) if y2 = 0. `slope` is d.
    """
    both = tables.both
    given_mean = tables.second_mean
    response_only, given_only, neither = tables.other_cells()
    weight_of_ones = n_ones * slope / np.maximum(both * given_only, TINY)
    weight_of_zeros = n_zeros * slope / (response_only * neither)

    # The derivatives of p11 in each mean, at a fixed odds ratio.
    by_response = slope * (1 / response_only + 1 / neither)
    by_given = slope * (1 / given_only + 1 / neither)
    return _Derivatives(
        in_alpha=slope * (weight_of_ones + weight_of_zeros),
        in_response_mean=weight_of_ones * by_response - weight_of_zeros * (1 - by_response),
        in_given_mean=(
            weight_of_ones * (by_given - both / given_mean)
            + weight_of_zeros * (by_given - response_only / (1 - given_mean))
        ),
    )


class OddsRatios(Paired):
    """A working association that is also reported, with standard errors."""

    def __init__(self, table: Table, *, shared: bool):
        super().__init__(table, shared=shared)
        self.information = np.zeros_like(self.alpha)  # about each parameter, at the last update
        pairs: list[tuple[str, ...]] = [()] if shared else list(combinations(table.design.visits, 2))
        self.meanings = tuple(Term("log_or", "association", labels=pair) for pair in pairs)
        self.terms = names_of(self.meanings)

    @property
    def undetermined(self) -> Bools:
        """The parameters of pairs never seen together, or with an empty cell in their table."""
        return np.asarray((np.abs(self.alpha) >= LARGEST_LOG_OR) | (self.information == 0))

    def _tables(self, fitted: Fitted) -> _Tables:
        """Solve for p11 from the means a and b and the odds ratio psi (Plackett 1965).

        p11 = 2 psi a b / (s + sqrt(s^2 - 4 psi (psi - 1) a b)), with s = 1 + (a + b)(psi - 1). This form of the
        quadratic's root holds at psi = 1 too.
        """
        a = fitted.mean.take(self.first, -1)
        b = fitted.mean.take(self.second, -1)
        psi = np.exp(self.alpha).take(self.parameter, -1)[:, None]
        s = 1 + (a + b) * (psi - 1)
        root = np.sqrt(np.maximum(s * s - 4 * psi * (psi - 1) * a * b, 0))
        return _Tables(first_mean=a, second_mean=b, both=2 * psi * a * b / np.maximum(s + root, TINY))

    def _score(self, tables: _Tables, seen: Bools) -> _Score:
        """Return the score in the module's docstring."""
        first_only, second_only, neither = tables.other_cells()
        over_p11 = 1 / np.maximum(tables.both, LEAST_PROBABILITY)
        over_p10 = 1 / first_only
        over_p01 = 1 / second_only
        over_p00 = 1 / neither
        both_seen = self.both_seen(seen)
        slope = both_seen / (over_p11 + over_p10 + over_p01 + over_p00)
        return _Score(
            on_both=both_seen,
            on_first=-slope * (over_p10 + over_p00),
            on_second=-slope * (over_p01 + over_p00),
            constant=slope * over_p00,
            information=slope,
        )

    def sums(self, fitted: Fitted) -> Floats:
        """Return (score and information, data sets, parameters)."""
        chunk = fitted.chunk
        score = self._score(self._tables(fitted), chunk.seen)
        first_sums = chunk.sums.take(self.first, -1)
        second_sums = chunk.sums.take(self.second, -1)
        by_group = score.on_both * self.of_pairs(chunk.products) + score.constant * chunk.sizes[:, None]
        by_group += score.on_first * first_sums + score.on_second * second_sums
        return self.by_parameter(np.stack([by_group.sum(1), chunk.sizes @ score.information]))

    def update(self, sums: Floats, active: Bools) -> Floats:
        """Take one step of Fisher scoring in each parameter."""
        score, self.information = sums
        step = np.clip(score / np.maximum(self.information, TINY), -LONGEST_STEP, LONGEST_STEP)
        return self._move_to(np.clip(self.alpha + step, -LARGEST_LOG_OR, LARGEST_LOG_OR), active)

    def _matrices(self, fitted: Fitted) -> Floats:
        """Return R, (data sets, groups, indicators, indicators). It depends on the means, and so on the group."""
        tables = self._tables(fitted)
        covariance = tables.both - tables.first_mean * tables.second_mean
        sd_product = fitted.sd.take(self.first, -1) * fitted.sd.take(self.second, -1)
        between = self.symmetric(covariance / sd_product * self.both_seen(fitted.chunk.seen))
        within = self._at_each_visit(self._within_visit(fitted))[:, None]
        return self._well_conditioned(within, between)

    def roots(self, fitted: Fitted) -> tuple[Floats, Floats]:
        roots = np.linalg.cholesky(self._matrices(fitted)[0])
        return roots, np.linalg.inv(roots)

    def solve(self, fitted: Fitted, right: Floats) -> Floats:
        return np.linalg.solve(self._matrices(fitted), right)

    def derivatives(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Return minus the derivatives of the equations for alpha, for the sandwich.

        Those in the coefficients are (data sets, parameters, coefficients). Each equation holds one alpha, so those in
        alpha are (data sets, parameters). They depend on which indicator is regressed on which, so the two orders are
        averaged.
        """
        chunk = fitted.chunk
        tables = self._tables(fitted)
        slope = self._score(tables, chunk.seen).information
        sizes = chunk.sizes[:, None]
        first_sums = chunk.sums.take(self.first, -1)
        second_sums = chunk.sums.take(self.second, -1)
        first_on_second = _regression_derivatives(tables, slope, second_sums, sizes - second_sums)
        second_on_first = _regression_derivatives(tables.transposed(), slope, first_sums, sizes - first_sums)

        def through_mean(in_mean: Floats, indicator: Ints) -> Floats:
            """Apply d mean / d gamma = sd^2 x and sum over the groups, giving (pairs, data sets, coefficients)."""
            in_predictor = in_mean * fitted.sd.take(indicator, -1) ** 2
            return np.asarray(in_predictor.transpose(2, 0, 1) @ chunk.x[:, indicator].transpose(1, 0, 2))

        in_first_mean = first_on_second.in_response_mean + second_on_first.in_given_mean
        in_second_mean = first_on_second.in_given_mean + second_on_first.in_response_mean
        in_coefficients = through_mean(in_first_mean, self.first) + through_mean(in_second_mean, self.second)
        in_alpha = (first_on_second.in_alpha + second_on_first.in_alpha).sum(1)
        return self.by_parameter(in_coefficients.transpose(1, 2, 0)).mT / 2, self.by_parameter(in_alpha) / 2

    def scores(self, fitted: Fitted) -> Floats:
        """Return the score for alpha of one subject of each distinct row, (rows, parameters)."""
        chunk = fitted.chunk
        score = self._score(self._tables(fitted), chunk.seen)
        y1 = chunk.row_indicators[:, self.first]
        y2 = chunk.row_indicators[:, self.second]
        by_pair = (
            chunk.for_each_row(np.broadcast_to(score.on_both, score.constant.shape)) * y1 * y2
            + chunk.for_each_row(score.on_first) * y1
            + chunk.for_each_row(score.on_second) * y2
            + chunk.for_each_row(score.constant)
        )
        return self.by_parameter(by_pair)
