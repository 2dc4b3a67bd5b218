"""The Gibbs sampler of the multivariate probit model, several chains at a time.

Scores are Z_i ~ N(B'x_i, R). A binary or ordinal column has unit variance and one cut fixed at zero;
a continuous column is standardized and keeps a free variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.numerics.truncated import draw_below, draw_between, log_mass

CUT_PRIOR_SD = 2.5
# Parameters are drawn on the far side of their conditional mean (Adler 1981). The posterior is
# unchanged, and the slow random walk of data augmentation covers it in about half the sweeps.
OVERRELAXATION = -0.9
GRID = 4096


def _on_grid(values: Floats) -> Floats:
    """Round far below the noise of a draw, and far above that of the arithmetic.

    A chain amplifies any difference in the last digit until it is another chain. Rounding what passes from
    sweep to sweep absorbs such differences, so that another processor draws the same imputations.
    """
    return np.asarray(np.rint(values * GRID) / GRID)


@dataclass(frozen=True)
class State:
    """The chains' positions; the first axis of each array is the chain."""

    scores: Floats  # (chains, columns, subjects)
    coefficients: Floats  # (chains, predictors, columns)
    covariance: Floats
    cuts: Floats  # (chains, columns, most levels - 1), padded with infinity

    def chains(self, which: Ints) -> "State":
        """Return a copy holding the chosen chains."""
        return State(self.scores[which], self.coefficients[which], self.covariance[which], self.cuts[which])


@dataclass(frozen=True)
class Model:
    """The data and priors of one group."""

    design: Floats  # (subjects, predictors)
    values: Floats  # (subjects, columns): levels, or standardized numbers; NaN where missing
    n_levels: Ints  # 0 if continuous
    anchors: Ints  # which of each column's cuts is fixed at zero
    prior_precision: Floats  # of each predictor's coefficient, in units of the residual variance


class Sampler:
    """Advances a State. `steps` holds, by column, the root covariance of the Metropolis proposal."""

    def __init__(self, model: Model, state: State, steps: dict[int, Floats], rng: np.random.Generator):
        self.model, self.steps, self.rng = model, steps, rng
        n_chains, self.width, self.n = state.scores.shape
        self.p = model.design.shape[1]
        # Predictors and scores share one array, so one product gives a conditional mean or all cross-products.
        self.stack = np.empty((n_chains, self.p + self.width, self.n))
        self.stack[:, : self.p] = model.design.T
        self.stack[:, self.p :] = state.scores
        self.coefficients, self.cuts = state.coefficients.copy(), state.cuts.copy()
        self.covariance = state.covariance.copy()
        self.precision = np.linalg.inv(self.covariance)

        values = np.ascontiguousarray(model.values.T)
        self.seen = [np.flatnonzero(~np.isnan(column)) for column in values]
        self.unseen = [np.flatnonzero(np.isnan(column)) for column in values]
        self.levels = [values[j, rows].astype(int) for j, rows in enumerate(self.seen)]
        self.sides = np.tile(np.nan_to_num(2 * values - 1), n_chains)
        self.discrete = model.n_levels > 0
        self.free_cuts = np.isfinite(self.cuts[0])
        self.free_cuts[np.arange(self.width), model.anchors] = False
        gram = model.design.T @ model.design + np.diag(model.prior_precision)
        self.gram_root = np.linalg.cholesky(gram).T
        self.gram_root_inverse = np.linalg.inv(self.gram_root)
        self.identity, self.below = np.eye(self.width), np.tri(self.width, k=-1)
        self.half_df = (self.n + self.width + 1 - np.arange(self.width)) / 2

    @property
    def state(self) -> State:
        return State(self.stack[:, self.p :], self.coefficients, self.covariance, self.cuts)

    def sweep(self) -> None:
        """Draw every score, then the coefficients and the covariance."""
        self.draw_scores()
        self._draw_parameters()

    def draw_scores(self) -> None:
        """Draw each column in turn from its conditional distribution given the others."""
        weights = None
        for j, n_levels in enumerate(self.model.n_levels):
            if weights is None:
                weights, spreads = self._conditionals()
            mean, sd = (weights[:, j, None] @ self.stack)[:, 0], spreads[:, j, None]
            if j in self.steps:
                mean = self._metropolis(j, mean, sd)
                weights = None
            if n_levels == 0:
                rows = self.unseen[j]
                noise = self.rng.standard_normal((len(mean), len(rows)))
                self.stack[:, self.p + j, rows] = mean[:, rows] + sd * noise
            else:
                draw = self._binary if n_levels == 2 else self._ordinal
                draw(j, mean, sd)

    def _conditionals(self) -> tuple[Floats, Floats]:
        """Return each column's regression on the stack, and its residual SD."""
        diagonal = self.precision.diagonal(axis1=1, axis2=2)
        scaled = self.precision / diagonal[:, :, None]
        return np.concatenate([scaled @ self.coefficients.mT, self.identity - scaled], axis=2), diagonal**-0.5

    # Both kinds try one free draw, which is exact if it lands in the observed interval and is all that a
    # missing cell needs; only the misses pay for the inverse CDF.
    def _binary(self, j: int, mean: Floats, sd: Floats) -> None:
        mean /= sd
        scores = self.rng.standard_normal(mean.shape)
        scores += mean
        flat, sides = scores.ravel(), self.sides[j]
        missed = (flat * sides < 0).nonzero()[0]
        centre, side = mean.ravel()[missed], sides[missed]
        flat[missed] = centre - side * draw_below(side * centre, self.rng)
        np.multiply(scores, sd, out=self.stack[:, self.p + j])

    def _ordinal(self, j: int, mean: Floats, sd: Floats) -> None:
        rows = self.seen[j]
        noise = self.rng.standard_normal(mean.shape)
        lower, upper = self._intervals(j, self.cuts[:, j], mean[:, rows], sd)
        tried = noise[:, rows]
        missed = (tried < lower) | (tried > upper)
        tried[missed] = draw_between(lower[missed], upper[missed], self.rng)
        noise[:, rows] = tried
        self.stack[:, self.p + j] = mean + sd * noise

    def _intervals(self, j: int, cuts: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the observed cells' intervals, standardized by their conditional mean and SD."""
        edges = np.full((len(cuts), cuts.shape[1] + 2), np.inf)
        edges[:, 0], edges[:, 1:-1] = -np.inf, cuts
        levels = self.levels[j]
        return (edges[:, levels] - mean) / sd, (edges[:, levels + 1] - mean) / sd

    def _moved(self, j: int, step: Floats) -> tuple[Floats, Floats]:
        """Return column j's cuts and coefficients after a step in its log gaps and then its coefficients."""
        n_cuts, anchor = self.model.n_levels[j] - 1, self.model.anchors[j]
        cuts, coefficients = self.cuts[:, j].copy(), self.coefficients.copy()
        gaps = np.diff(cuts[:, :n_cuts]) * np.exp(step[:, : n_cuts - 1])
        cuts[:, 0], cuts[:, 1:n_cuts] = 0, np.cumsum(gaps, axis=1)
        coefficients[:, : step.shape[1] - n_cuts + 1, j] += step[:, n_cuts - 1 :]
        return cuts - cuts[:, anchor, None], coefficients

    def _log_masses(self, j: int, cuts: Floats, coefficients: Floats, mean: Floats, sd: Floats) -> Floats:
        shift = (coefficients - self.coefficients)[:, :, j]
        if shift.any():
            mean = mean + shift @ self.model.design.T
        return log_mass(*self._intervals(j, cuts, mean[:, self.seen[j]], sd))

    def _log_posterior(self, j: int, cuts: Floats, coefficients: Floats, mean: Floats, sd: Floats) -> Floats:
        """Return the log density of column j's log gaps and coefficients, its scores integrated out."""
        own = cuts[:, : self.model.n_levels[j] - 1]
        quadratic = (coefficients @ self.precision * coefficients).sum(2) @ self.model.prior_precision
        prior = np.log(np.diff(own)).sum(1) - (own**2).sum(1) / (2 * CUT_PRIOR_SD**2) - quadratic / 2
        return np.asarray(prior + self._log_masses(j, cuts, coefficients, mean, sd).sum(1))

    def _metropolis(self, j: int, mean: Floats, sd: Floats) -> Floats:
        """Move column j's cuts as Cowles (1996) does, and return its conditional mean after the move."""
        root = self.steps[j]
        cuts, coefficients = self._moved(j, self.rng.standard_normal((len(mean), len(root))) @ root.T)
        gain = self._log_posterior(j, cuts, coefficients, mean, sd)
        gain -= self._log_posterior(j, self.cuts[:, j], self.coefficients, mean, sd)
        accepted = gain > -self.rng.standard_exponential(len(gain))
        shift = (coefficients - self.coefficients)[:, :, j] * accepted[:, None]
        self.cuts[accepted, j], self.coefficients[accepted] = cuts[accepted], coefficients[accepted]
        return mean + shift @ self.model.design.T if shift.any() else mean

    def proposal(self, j: int, *, with_coefficients: bool) -> Floats:
        """Return a root covariance for column j's Metropolis step, from the information at this state."""
        weights, spreads = self._conditionals()
        mean, sd = (weights[:, j, None] @ self.stack)[:, 0], spreads[:, j, None]
        prior = np.ones(self.model.n_levels[j] - 2)
        if with_coefficients:
            prior = np.concatenate([prior, self.model.prior_precision / (sd**2).mean()])
        here = self._log_masses(j, self.cuts[:, j], self.coefficients, mean, sd)
        nudges = np.repeat(1e-5 * np.eye(len(prior))[:, None], len(mean), axis=1)
        slopes = np.array([self._log_masses(j, *self._moved(j, d), mean, sd) - here for d in nudges]) / 1e-5
        flat = slopes.reshape(len(prior), -1)
        information = flat @ flat.T / len(mean) + np.diag(prior)
        root = 2.38 / np.sqrt(len(prior)) * np.linalg.cholesky(np.linalg.inv(information))
        return np.asarray(_on_grid(100 * root) / 100)

    def _relaxed(self, standard: Floats) -> Floats:
        """Overrelax standard normal variables. Far from equilibrium, a clip prevents a wild overshoot."""
        noise = np.sqrt(1 - OVERRELAXATION**2) * self.rng.standard_normal(standard.shape)
        return np.asarray(OVERRELAXATION * _on_grid(np.minimum(np.maximum(standard, -6), 6)) + noise)

    def _draw_parameters(self) -> None:
        """Draw B and R by parameter expansion (Talhouk, Doucet and Murphy 2012).

        Scaled by working SDs from their prior, the scores follow a conjugate regression whose covariance
        is inverse Wishart on columns + 1 degrees of freedom, which makes each correlation uniform a priori.
        """
        p, identity = self.p, self.identity
        chi_square = self.rng.chisquare(self.width + 1, self.precision.shape[:2])
        working = np.where(self.discrete, np.sqrt(self.precision.diagonal(0, 1, 2) / chi_square), 1)[:, None]
        products = self.stack @ self.stack[:, p:].mT * working
        explained = self.gram_root_inverse.T @ products[:, :p]
        root = np.linalg.cholesky(_on_grid(identity + products[:, p:] * working.mT - explained.mT @ explained))
        root_inverse = np.linalg.inv(root)

        # The present parameters as the independent variables of Bartlett's decomposition, then overrelaxed.
        bartlett = np.linalg.cholesky(root.mT @ (self.precision / (working * working.mT)) @ root)
        standard = (self.gram_root @ self.coefficients * working - explained) @ root_inverse.mT @ bartlett
        diagonal = ndtri(gammainc(self.half_df, bartlett.diagonal(0, 1, 2) ** 2 / 2))
        relaxed = self._relaxed(np.concatenate([diagonal[:, None], bartlett, standard], axis=1))
        diagonal = np.sqrt(2 * gammaincinv(self.half_df, ndtr(np.minimum(relaxed[:, :1], 8))))
        bartlett = relaxed[:, 1:-p] * self.below + diagonal * identity

        factor = np.linalg.solve(bartlett, root.mT)
        covariance = factor.mT @ factor
        scale = np.where(self.discrete, np.sqrt(covariance.diagonal(0, 1, 2)), 1)[:, None]
        coefficients = self.gram_root_inverse @ (_on_grid(explained) + relaxed[:, -p:] @ factor) / scale
        covariance /= scale * scale.mT
        ratio = (working / scale).mT
        if self.free_cuts.any():
            # Rescaling moves the free cuts, whose prior and Jacobian the conjugate draw knows nothing of.
            squares = np.where(self.free_cuts, self.cuts, 0) ** 2 / (2 * CUT_PRIOR_SD**2)
            gain = (self.free_cuts * np.log(ratio) - squares * (ratio**2 - 1)).sum((1, 2))
            stay = gain < -self.rng.standard_exponential(len(gain))
            coefficients[stay], covariance[stay] = self.coefficients[stay], self.covariance[stay]
            ratio[stay] = 1
            self.cuts *= ratio
        self.stack[:, p:] *= ratio
        self.coefficients, self.covariance = coefficients, covariance
        self.precision = np.linalg.inv(covariance)
