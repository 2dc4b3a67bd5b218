"""The likelihood of a logit model with normal random effects, by adaptive Gauss-Hermite quadrature.

Random effects are L u with u standard normal, so the linear predictor is linear in every parameter and
a zero variance is an ordinary point. An ordinal level's probability factors into a logistic term at
each of its two thresholds and a term in their gap, so one binary likelihood serves both outcomes.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from gaussmi.analysis.equations.weighted_rows import CHUNK, Table
from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.logistic import expit

CERTAIN = 40.0  # the linear predictor of an unused slot


@dataclass(frozen=True)
class Evaluation:
    value: float
    gradient: Floats
    information: Floats


@cache
def normal_rule(points: int, dimensions: int) -> tuple[Floats, Floats]:
    """Return the nodes and log weights of a product rule for the standard normal, less its remote corners."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(product(range(points), repeat=dimensions)))
    log_weights = np.log(weights / weights.sum())[index].sum(1)
    kept = (nodes[index] ** 2).sum(1) <= nodes[-1] ** 2 + 2
    return nodes[index][kept], log_weights[kept]


class Likelihood:
    """One data set's likelihood in (whitened coefficients, lower triangle of L)."""

    def __init__(self, table: Table, data_set: int):
        assert table.design.random is not None
        rows = np.flatnonzero(table.row_set == data_set)
        groups, levels, n_cuts = table.row_group[rows], table.row_levels[rows].astype(int), table.n_cuts
        self.weight = table.row_weight[rows]
        seen = table.seen[groups]
        signs = np.concatenate([1.0 * (seen & (levels > 0)), -1.0 * (seen & (levels < n_cuts))], axis=1)
        slots = np.argsort(signs == 0, axis=1, kind="stable")[:, : (signs != 0).sum(1).max()]
        row, visit = np.arange(len(rows))[:, None], slots % table.n_visits
        sign = signs[row, slots]
        cut = np.clip(levels[row, visit] - (sign > 0), 0, n_cuts - 1)
        self.x = sign[..., None] * (table.expanded(groups)[row, visit, cut] @ table.unwhiten)
        z = sign[..., None] * np.nan_to_num(table.design.random[table.profile[groups][:, None], visit])
        self.z_scale = np.sqrt((z**2).sum((0, 1)) / (sign != 0).sum()) + 1e-300
        self.z, self.offset = z / self.z_scale, CERTAIN * (sign == 0)
        self.p, self.q = self.x.shape[2], z.shape[2]
        self.lower: tuple[Ints, ...] = np.tril_indices(self.q)
        self.gaps = np.diff(table.unwhiten[table.threshold_rows], axis=0)
        self.inner = table.level_counts[data_set, 1:-1]
        self.modes = np.zeros((len(rows), self.q))

    def factor(self, parameters: Floats) -> Floats:
        factor = np.zeros((self.q, self.q))
        factor[self.lower] = parameters[self.p :]
        return factor

    def _centre(self, rows: slice, base: Floats, loadings: Floats) -> tuple[Floats, Floats]:
        """Return each subject's posterior mode of u, and a root of the covariance there."""
        modes = self.modes[rows]
        for iteration in range(100):
            miss = expit(-base - (loadings @ modes[..., None])[..., 0])
            curvature = (loadings * (miss * (1 - miss))[..., None]).mT @ loadings + np.eye(self.q)
            covariance = np.linalg.inv(curvature)
            step = (covariance @ (loadings.mT @ miss[..., None] - modes[..., None]))[..., 0]
            # Newton's method overshoots on a flat logistic tail, so the predictor moves a bounded distance.
            reach = np.abs(loadings @ step[..., None]).max(1)
            modes += step / np.maximum(reach / (4 / (1 + iteration / 8)), 1)
            if np.abs(step).max() < 1e-4:
                break
        return modes, np.linalg.cholesky(covariance)

    def _part(self, rows: slice, parameters: Floats, points: int) -> Evaluation:
        x, z, weight = self.x[rows], self.z[rows], self.weight[rows]
        base, loadings = x @ parameters[: self.p] + self.offset[rows], z @ self.factor(parameters)
        modes, root = self._centre(rows, base, loadings)
        nodes, log_weights = normal_rule(points, self.q)
        u = modes[..., None] + root @ nodes.T  # (rows, effects, nodes)
        hit = expit(base[..., None] + loadings @ u)
        joint = np.log(hit).sum(1) - (u**2).sum(1) / 2 + log_weights + (nodes**2).sum(1) / 2
        peak = joint.max(1, keepdims=True)
        posterior = np.exp(joint - peak)
        total = posterior.sum(1, keepdims=True)
        posterior /= total
        value = weight @ (np.log(total[:, 0]) + peak[:, 0] + np.log(root.diagonal(0, 1, 2)).sum(1))

        # Louis (1982): the information is the mean complete-data information less the scores' variance.
        miss = 1 - hit
        features = np.concatenate([x, z[..., self.lower[0]]], axis=2)
        multiplier = np.concatenate([np.zeros(self.p, dtype=int), 1 + self.lower[1]])
        powers = np.concatenate([np.ones_like(u[:, :1]), u], axis=1)
        scores = features.mT @ miss
        scores[:, self.p :] *= u[:, self.lower[1]]
        mean_score = (scores @ posterior[..., None])[..., 0]
        mass = posterior * weight[:, None]
        information = (mean_score.T * weight) @ mean_score - ((scores * mass[:, None]) @ scores.mT).sum(0)
        miss *= hit
        flat = features.reshape(-1, features.shape[2])
        for a, b in product(range(self.q + 1), repeat=2):
            curvature = (miss @ (mass * powers[:, a] * powers[:, b])[..., None]).reshape(-1, 1)
            left, right = multiplier == a, multiplier == b
            information[np.ix_(left, right)] += (flat[:, left] * curvature).T @ flat[:, right]
        return Evaluation(float(value), weight @ mean_score, information)

    def __call__(self, parameters: Floats, points: int) -> Evaluation:
        """Return the log-likelihood with its analytic gradient and observed information."""
        width, gaps = len(parameters), self.gaps @ parameters[: self.p]
        value, gradient, information = 0.0, np.zeros(width), np.zeros((width, width))
        if (gaps <= 0).any():
            return Evaluation(-np.inf, gradient, information)
        odds = np.exp(-gaps) / -np.expm1(-gaps)
        value += float(self.inner @ np.log(-np.expm1(-gaps)))
        gradient[: self.p] = self.inner * odds @ self.gaps
        information[: self.p, : self.p] = self.gaps.T * (self.inner * odds * (1 + odds)) @ self.gaps
        step = max(1, CHUNK // 8 // (points**self.q * max(width, self.x.shape[1])))
        for start in range(0, len(self.x), step):
            part = self._part(slice(start, start + step), parameters, points)
            value, gradient, information = (
                value + part.value,
                gradient + part.gradient,
                information + part.information,
            )
        return Evaluation(value, gradient, information)
