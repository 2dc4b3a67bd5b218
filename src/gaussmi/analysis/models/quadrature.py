"""The likelihood of a logit model with normal random effects, by adaptive Gauss-Hermite quadrature.

    logit P(Y > c | u) = eta_c = x'beta - threshold_c + z'L u,      u ~ N(0, I).

So eta is linear in every parameter, and a zero variance is an ordinary point. The probability of level k factors as

    P(Y = k | u) = expit(eta_{k-1}) expit(-eta_k) (1 - exp(-(threshold_k - threshold_{k-1}))),

where the lowest level has only the second factor, and the highest only the first. The last factor is free of u. What
is integrated is thus a product of logistic factors expit(+-eta), for a binary and an ordinal response alike.

For a subject whose posterior of u has the mode m, and there the covariance C C', the nodes t and weights w of a rule
for N(0, I) give the points u = m + C t, and

    likelihood = det(C) sum_t w exp(t't / 2 - u'u / 2) prod expit(+-eta(u)).
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from gaussmi.analysis.equations.association import TINY
from gaussmi.analysis.equations.weighted_rows import CHUNK, Table
from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.logistic import expit

PADDING_LOG_ODDS = 40.0  # of a factor that only fills out an array: its expit is 1 to the last digit
CORNER_MARGIN = 2  # a node is kept if t't exceeds that of the last node on an axis by no more than this
ELEMENTS_AT_ONCE = CHUNK // 8  # so that the arrays stay in the processor's cache

MODE_ITERATIONS = 100
MODE_TOLERANCE = 1e-4  # in prior SDs; a mode only centres the nodes, so it need not be exact
LONGEST_MODE_STEP = 4  # in any log odds, at first; Newton's method overshoots on a flat logistic tail
HALVING_ITERATIONS = 8  # after which that limit has halved, so that the steps cannot cycle


@dataclass(frozen=True)
class Evaluation:
    """A log-likelihood, with its gradient and observed information."""

    value: float
    gradient: Floats
    information: Floats

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.value + other.value, self.gradient + other.gradient, self.information + other.information
        )


@dataclass(frozen=True)
class _Factors:
    """The logistic factors of each distinct row, padded to one number. Each is expit(x'gamma + z'L u + padding)."""

    x: Floats  # (rows, factors, coefficients): whitened, and times the factor's sign
    z: Floats  # (rows, factors, effects): times the sign, and over `z_scale`
    z_scale: Floats  # each effect's root mean square, so that the entries of L are all in log odds
    padding: Floats  # (rows, factors): zero for a real factor


@dataclass(frozen=True)
class _Posterior:
    """Some rows' posteriors of u, as probabilities at their quadrature points."""

    u: Floats  # (rows, effects, points)
    factor_values: Floats  # (rows, factors, points)
    probabilities: Floats  # (rows, points)
    log_likelihood: Floats  # (rows,): of one subject


@cache
def normal_rule(points: int, dimensions: int) -> tuple[Floats, Floats]:
    """Return the nodes and log weights of a product rule for the standard normal, less its remote corners."""
    axis_nodes, axis_weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(product(range(points), repeat=dimensions)))
    nodes = axis_nodes[index]
    log_weights = np.log(axis_weights / axis_weights.sum())[index].sum(1)
    is_kept = (nodes**2).sum(1) <= axis_nodes[-1] ** 2 + CORNER_MARGIN
    return nodes[is_kept], log_weights[is_kept]


def _factors(table: Table, rows: Ints) -> _Factors:
    """Give a cell at level k the factor expit(eta_{k-1}) if it has a cut below, and expit(-eta_k) if one above."""
    assert table.design.random is not None
    groups = table.row_group[rows]
    levels = table.row_levels[rows].astype(int)
    has_cut_below = table.seen[groups] & (levels > 0)
    has_cut_above = table.seen[groups] & (levels < table.n_cuts)
    possible_signs = np.concatenate([1.0 * has_cut_below, -1.0 * has_cut_above], axis=1)  # (rows, 2 x visits)

    # Move each row's real factors to its front, and keep as many places as any row needs.
    n_factors = (possible_signs != 0).sum(1).max()
    places = np.argsort(possible_signs == 0, axis=1, kind="stable")[:, :n_factors]
    row = np.arange(len(rows))[:, None]
    visit = places % table.n_visits
    sign = possible_signs[row, places]
    cut = np.clip(levels[row, visit] - (sign > 0), 0, table.n_cuts - 1)

    x = sign[..., None] * (table.expanded(groups)[row, visit, cut] @ table.unwhiten)
    z = sign[..., None] * np.nan_to_num(table.design.random[table.profile[groups][:, None], visit])
    z_scale = np.sqrt((z**2).sum((0, 1)) / (sign != 0).sum()) + TINY
    return _Factors(x=x, z=z / z_scale, z_scale=z_scale, padding=PADDING_LOG_ODDS * (sign == 0))


def _find_modes(modes: Floats, fixed_part: Floats, loadings: Floats) -> Floats:
    """Move `modes`, (rows, effects), to the posterior modes of u, in place. Return C, (rows, effects, effects).

    They maximize sum log expit(fixed_part + loadings u) - u'u / 2. This Newton loop is its own because it solves a
    small problem for every subject at once, each with its own damping.
    """
    prior_precision = np.eye(modes.shape[1])
    for iteration in range(MODE_ITERATIONS):
        complement = expit(-fixed_part - (loadings @ modes[..., None])[..., 0])  # 1 less each factor
        gradient = loadings.mT @ complement[..., None] - modes[..., None]
        curvature = (loadings * (complement * (1 - complement))[..., None]).mT @ loadings + prior_precision
        covariance = np.linalg.inv(curvature)
        step = (covariance @ gradient)[..., 0]
        largest_change = np.abs(loadings @ step[..., None]).max(1)
        limit = LONGEST_MODE_STEP / (1 + iteration / HALVING_ITERATIONS)
        modes += step / np.maximum(largest_change / limit, 1)
        if np.abs(step).max() < MODE_TOLERANCE:
            break
    return np.linalg.cholesky(covariance)


class Likelihood:
    """One data set's likelihood. Its parameters are the whitened coefficients, and then L's lower triangle by rows."""

    def __init__(self, table: Table, data_set: int):
        rows = np.flatnonzero(table.row_set == data_set)
        self.weight = table.row_weight[rows]
        self.factors = _factors(table, rows)
        self.n_coefficients = self.factors.x.shape[2]
        self.n_effects = self.factors.z.shape[2]
        self.entry_row, self.entry_column = np.tril_indices(self.n_effects)  # of each parameter in L
        self.to_gaps = table.threshold_gaps
        self.inner_counts = table.level_counts[data_set, 1:-1]  # of the levels that lie between two thresholds
        self.modes = np.zeros((len(rows), self.n_effects))  # each evaluation starts from those of the last

    def covariance_root(self, parameters: Floats) -> Floats:
        """Return L, for the scaled z."""
        root = np.zeros((self.n_effects, self.n_effects))
        root[self.entry_row, self.entry_column] = parameters[self.n_coefficients :]
        return root

    def __call__(self, parameters: Floats, points: int) -> Evaluation:
        """Evaluate it with this many quadrature points for each effect. The derivatives hold the points fixed."""
        total = self._gap_factors(parameters)
        if total.value == -np.inf:
            return total
        n_rows, n_factors = self.factors.padding.shape
        elements_per_row = points**self.n_effects * max(len(parameters), n_factors)
        at_once = max(1, ELEMENTS_AT_ONCE // elements_per_row)
        for start in range(0, n_rows, at_once):
            rows = slice(start, start + at_once)
            total += self._integrated_factors(rows, self._posterior(rows, parameters, points))
        return total

    def _gap_factors(self, parameters: Floats) -> Evaluation:
        """Return sum n_k log(1 - exp(-gap_k)) over the inner levels, or -inf if the thresholds are out of order."""
        p = self.n_coefficients
        gradient = np.zeros(len(parameters))
        information = np.zeros((len(parameters), len(parameters)))
        gaps = self.to_gaps @ parameters[:p]
        if (gaps <= 0).any():
            return Evaluation(-np.inf, gradient, information)
        factor = -np.expm1(-gaps)
        slope = np.exp(-gaps) / factor  # of log(factor) in the gap; its own slope is -slope (1 + slope)
        gradient[:p] = self.inner_counts * slope @ self.to_gaps
        information[:p, :p] = self.to_gaps.T * (self.inner_counts * slope * (1 + slope)) @ self.to_gaps
        return Evaluation(float(self.inner_counts @ np.log(factor)), gradient, information)

    def _posterior(self, rows: slice, parameters: Floats, points: int) -> _Posterior:
        """Apply the quadrature formula in the module's docstring."""
        fixed_part = self.factors.x[rows] @ parameters[: self.n_coefficients] + self.factors.padding[rows]
        loadings = self.factors.z[rows] @ self.covariance_root(parameters)
        modes = self.modes[rows]
        posterior_root = _find_modes(modes, fixed_part, loadings)

        nodes, log_weights = normal_rule(points, self.n_effects)
        u = modes[..., None] + posterior_root @ nodes.T
        factor_values = expit(fixed_part[..., None] + loadings @ u)
        log_summands = np.log(factor_values).sum(1) - (u**2).sum(1) / 2 + log_weights + (nodes**2).sum(1) / 2

        largest = log_summands.max(1, keepdims=True)  # taken out, so that the sum cannot underflow
        probabilities = np.exp(log_summands - largest)
        total = probabilities.sum(1, keepdims=True)
        probabilities /= total
        log_determinant = np.log(posterior_root.diagonal(axis1=1, axis2=2)).sum(1)
        return _Posterior(u, factor_values, probabilities, np.log(total[:, 0]) + largest[:, 0] + log_determinant)

    def _integrated_factors(self, rows: slice, posterior: _Posterior) -> Evaluation:
        """Return some rows' part. Its derivatives are means over the posterior of those given u (Louis 1982):

            gradient = E(score)      information = E(information given u) - Var(score).

        Given u, the model is a logistic regression in which every factor is a success. Its covariate for a coefficient
        is x, and for the entry (a, b) of L it is z_a u_b.
        """
        weight = self.weight[rows]
        covariates = np.concatenate([self.factors.x[rows], self.factors.z[rows][..., self.entry_row]], axis=2)
        residuals = 1 - posterior.factor_values
        scores = covariates.mT @ residuals  # (rows, parameters, points)
        scores[:, self.n_coefficients :] *= posterior.u[:, self.entry_column]

        mass = posterior.probabilities * weight[:, None]
        mean_score = (scores @ posterior.probabilities[..., None])[..., 0]
        mean_square = ((scores * mass[:, None]) @ scores.mT).sum(0)
        score_variance = mean_square - (mean_score.T * weight) @ mean_score

        variances = np.multiply(residuals, posterior.factor_values, out=residuals)  # in place: it is the largest array
        information = self._information_given_u(covariates, variances, posterior.u, mass) - score_variance
        return Evaluation(float(weight @ posterior.log_likelihood), weight @ mean_score, information)

    def _information_given_u(self, covariates: Floats, variances: Floats, u: Floats, mass: Floats) -> Floats:
        """Return the sum over rows, factors and points of mass x variance x (covariate)(covariate)'.

        `covariates` lack their multiplier, which is 1 or an element of u. The points are summed first, once for each
        pair of multipliers, so that no array has both a parameter and a point for each factor.
        """
        multipliers = np.concatenate([np.ones_like(u[:, :1]), u], axis=1)
        multiplier_of = np.concatenate([np.zeros(self.n_coefficients, dtype=int), 1 + self.entry_column])
        flat = covariates.reshape(-1, len(multiplier_of))
        information = np.empty((len(multiplier_of), len(multiplier_of)))
        for a, b in product(range(1 + self.n_effects), repeat=2):
            point_weights = mass * multipliers[:, a] * multipliers[:, b]
            factor_weights = (variances @ point_weights[..., None]).reshape(-1, 1)
            left = multiplier_of == a
            right = multiplier_of == b
            information[np.ix_(left, right)] = (flat[:, left] * factor_weights).T @ flat[:, right]
        return information
