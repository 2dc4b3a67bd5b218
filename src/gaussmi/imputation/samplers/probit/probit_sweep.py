"""The Gibbs sampler of the multivariate probit model, several chains at a time.

Scores are Z_i ~ N(B'x_i, R). A binary or ordinal column has unit variance and one cut fixed at zero;
a continuous column is standardized and keeps a free variance. Cells after a subject's last observed one are
integrated out, and drawn only when a completed data set is wanted.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.absorbing import Knowledge
from gaussmi.imputation.samplers.probit.probit_parameters import Conjugate, on_grid
from gaussmi.numerics.truncated import draw_below, draw_between, log_mass

CUT_PRIOR_SD = 2.5


@dataclass(frozen=True)
class Position:
    """Where some chains are; the first axis of each array is the chain."""

    scores: Floats  # (chains, columns, subjects)
    rows: Floats  # (chains, columns, predictors + columns), as in probit_parameters
    cuts: Floats  # (chains, columns, most levels - 1), padded with infinity
    covariates: Floats  # (chains, open covariates, subjects)
    factors: Floats | None = None  # (chains, factors, clusters)

    @property
    def parts(self) -> tuple[Floats, ...]:
        return (self.scores, self.rows, self.cuts, self.covariates, *(() if self.factors is None else (self.factors,)))

    def of(self, parts: Iterable[Floats]) -> "Position":
        return Position(*parts)


@dataclass(frozen=True)
class Model:
    """The data and priors of one group, whose subjects are sorted with the longest seen first."""

    values: Floats  # (subjects, columns): levels, or standardized numbers; NaN where missing
    known: Knowledge
    n_levels: Ints  # 0 if continuous
    anchors: Ints  # which of each column's cuts is fixed at zero
    prior: Floats  # cross-products of (predictors, scores) that stand for the prior
    penalties: Floats | None = None  # what each column's regression adds to them


class Sampler:
    """Advances some chains. `steps` holds, by column, the root covariance of the Metropolis proposal."""

    def __init__(
        self, model: Model, design: Floats, start: Position, steps: dict[int, Floats], rng: np.random.Generator
    ):
        self.model, self.steps, self.rng = model, steps, rng
        self.n_chains, self.width, n = start.scores.shape
        self.p, known = design.shape[2], model.known
        self.discrete = model.n_levels > 0
        self.within = np.arange(self.width)[:, None] < known.reach
        self.sizes = self.within.sum(1)
        # Predictors and scores share one array, so one product gives all residuals or all cross-products.
        self.stack = np.empty((self.n_chains, self.p + self.width, n))
        self.stack[:, : self.p] = design.mT
        fixed = known.informative.T & ~self.discrete[:, None]
        self.stack[:, self.p :] = np.where(fixed, model.values.T, start.scores * self.within)
        self.rows, self.cuts = start.rows.copy(), start.cuts.copy()
        self.conjugate = Conjugate(model.prior, self.sizes, model.n_levels, model.penalties)
        self.free_cuts = np.isfinite(self.cuts[0])
        self.free_cuts[np.arange(self.width), model.anchors] = False

        self.gaps = self.within & ~fixed & ~self.discrete[:, None]
        self.drifting = np.flatnonzero(self.gaps.sum(0) > 1)
        self.last = known.reach[: self.sizes[0]] - 1
        self.levels = [
            (known.lowest[:size, j].astype(int), known.highest[:size, j] + 1) for j, size in enumerate(self.sizes)
        ]
        self.sides = [1.0 * (low + high - 2) for low, high in self.levels]
        self.runs = [np.flatnonzero(column) for column in known.run.T]

    @property
    def scores(self) -> Floats:
        return self.stack[:, self.p :]

    def sweep(self) -> None:
        """Draw every score, then the coefficients and the covariance."""
        self.draw_scores()
        self._draw_parameters()

    def completed_scores(self) -> Floats:
        """Return the scores with the cells after each subject's last observed one drawn too."""
        stack = self.stack.copy()
        for j, size in enumerate(self.sizes):
            row, rest = self.rows[:, j, None], stack[:, : self.p + j, size:]
            noise = self.rng.standard_normal((self.n_chains, rest.shape[2]))
            stack[:, self.p + j, size:] = (noise - (row[..., : self.p + j] @ rest)[:, 0]) / row[..., self.p + j]
        return stack[:, self.p :]

    def log_likelihood(self, subjects: Ints, designs: Floats) -> Floats:
        """Return that of some subjects' scores under candidate designs, (candidates, chains, subjects, predictors)."""
        p = designs.shape[-1]
        residuals = self.rows[..., :p] @ designs.mT + self.rows[..., p:] @ self.stack[:, p:, subjects]
        return np.asarray(-(residuals**2 * self.within[:, subjects]).sum(2) / 2)

    def _conditional(self, j: int, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the mean and SD of column j given the others, for the subjects who were seen that far."""
        size, weights = self.sizes[j], self.rows[:, :, self.p + j]
        variance = 1 / np.cumsum(weights[:, j:] ** 2, axis=1)
        pull = (weights[:, None, j:] @ residuals[:, j:, :size])[:, 0]
        pull *= variance.take(self.last[:size] - j, axis=1)
        return self.scores[:, j, :size] - pull, np.sqrt(variance).take(self.last[:size] - j, axis=1)

    def residuals(self) -> Floats:
        residuals = self.rows @ self.stack
        residuals *= self.within
        return np.asarray(residuals)

    def draw_scores(self) -> None:
        """Draw each column in turn from its conditional distribution given the others."""
        residuals = self.residuals()
        if len(self.drifting):
            self._shift_gaps_together(residuals)
        for j, (n_levels, size) in enumerate(zip(self.model.n_levels, self.sizes, strict=True)):
            if not size or not (n_levels or self.gaps[j].any()):
                continue
            mean, sd = self._conditional(j, residuals)
            before, shift = self.scores[:, j, :size], np.zeros(1)
            if n_levels == 0:
                drawn = np.where(self.gaps[j, :size], mean + sd * self.rng.standard_normal(mean.shape), before)
            elif j in self.steps:
                shift, lower, upper = self._metropolis(j, mean, sd)
                drawn = mean + shift + sd * self._within_intervals(lower, upper)
            elif n_levels == 2 and not len(self.runs[j]):
                drawn = sd * self._on_sides(mean / sd, self.sides[j])
            else:
                drawn = mean + sd * self._within_intervals(*self._intervals(self._levels(j), self.cuts[:, j], mean, sd))
            if j + 1 < self.width:  # only the later residuals are read again
                reach = self.sizes[j + 1]
                change = (drawn - before - shift)[:, None, :reach] * self.rows[:, j + 1 :, self.p + j, None]
                change *= self.within[j + 1 :, :reach]
                residuals[:, j + 1 :, :reach] += change
            self.scores[:, j, :size] = drawn

    def _shift_gaps_together(self, residuals: Floats) -> None:
        """Move all of a subject's missing continuous cells by one amount: if alike, each alone can barely move."""
        subjects = self.drifting
        direction = self.rows[..., self.p :] @ self.gaps[:, subjects] * self.within[:, subjects]
        precision = (direction**2).sum(1, keepdims=True)
        amount = self.rng.standard_normal(precision.shape) / np.sqrt(precision)
        amount -= (direction * residuals[..., subjects]).sum(1, keepdims=True) / precision
        self.scores[..., subjects] += amount * self.gaps[:, subjects]
        residuals[..., subjects] += amount * direction

    # Both kinds try one free draw, which is exact if it lands in the observed interval and is all that a
    # missing cell needs; only the misses pay for the inverse CDF.
    def _on_sides(self, mean: Floats, sides: Floats) -> Floats:
        scores = self.rng.standard_normal(mean.shape)
        scores += mean
        missed = np.flatnonzero(scores * sides < 0)
        centre, side = mean.ravel()[missed], sides[missed % len(sides)]
        np.put(scores, missed, centre - side * draw_below(side * centre, self.rng))
        return scores

    def _within_intervals(self, lower: Floats, upper: Floats) -> Floats:
        noise = self.rng.standard_normal(lower.shape)
        missed = np.flatnonzero((noise < lower) | (noise > upper))
        np.put(noise, missed, draw_between(lower.ravel()[missed], upper.ravel()[missed], self.rng))
        return noise

    def _levels(self, j: int) -> tuple[Ints, Ints]:
        """Return the edges that enclose column j's cells. A run's cell must absorb if no other in the run does."""
        (low, high), subjects, known = self.levels[j], self.runs[j], self.model.known
        if not len(subjects):
            return low, high
        level, scores = known.run_level[subjects], self.scores[..., subjects]
        top = self.cuts[:, :, self.model.n_levels[j] - 2, None]
        absorbed = np.where(level > 0, scores > top, scores < self.cuts[:, :, :1]) & known.run[subjects].T
        forced = ~np.delete(absorbed, j, axis=1).any(1)
        low, high = np.tile(low, (self.n_chains, 1)), np.tile(high, (self.n_chains, 1))
        low[:, subjects] = np.where(forced, level, low[:, subjects])
        high[:, subjects] = np.where(forced, level + 1, high[:, subjects])
        return low, high

    @staticmethod
    def _intervals(levels: tuple[Ints, Ints], cuts: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Return the cells' intervals, standardized by their conditional mean and SD."""
        edges = np.full((len(cuts), cuts.shape[1] + 2), np.inf)
        edges[:, 0], edges[:, 1:-1] = -np.inf, cuts
        low, high = (edges.take(k, axis=1) if k.ndim == 1 else np.take_along_axis(edges, k, 1) for k in levels)
        return (low - mean) / sd, (high - mean) / sd

    def _moved(self, j: int, step: Floats) -> tuple[Floats, Floats, Floats | float]:
        """Step in column j's log gaps and coefficients. Return its cuts, the regressions and its mean's shift."""
        n_cuts, anchor = self.model.n_levels[j] - 1, self.model.anchors[j]
        cuts = self.cuts[:, j].copy()
        gaps = (cuts[:, 1:n_cuts] - cuts[:, : n_cuts - 1]) * np.exp(step[:, : n_cuts - 1])
        cuts[:, 0], cuts[:, 1:n_cuts] = 0, np.cumsum(gaps, axis=1)
        cuts -= cuts[:, anchor, None]
        if not (width := step.shape[1] - n_cuts + 1):
            return cuts, self.rows, 0.0
        rows, moves = self.rows.copy(), step[:, None, n_cuts - 1 :]
        rows[..., :width] -= rows[:, :, self.p + j, None] * moves
        return cuts, rows, (moves @ self.stack[:, :width, : self.sizes[j]])[:, 0]

    def _log_prior(self, j: int, cuts: Floats, rows: Floats) -> Floats:
        own = cuts[:, : self.model.n_levels[j] - 1]
        on_cuts = np.log(own[:, 1:] - own[:, :-1]).sum(1) - (own**2).sum(1) / (2 * CUT_PRIOR_SD**2)
        if self.model.penalties is not None:
            on_cuts -= np.einsum("cja,jab,cjb->c", rows, self.model.penalties, rows) / 2
        return np.asarray(on_cuts - (rows @ self.model.prior * rows).sum((1, 2)) / 2)

    def _metropolis(self, j: int, mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """Move column j's cuts, its scores integrated out (Cowles 1996). Return the mean's shift and the intervals."""
        root, levels = self.steps[j], self._levels(j)
        cuts, rows, shift = self._moved(j, self.rng.standard_normal((len(mean), len(root))) @ root.T)
        here, there = (
            self._intervals(levels, self.cuts[:, j], mean, sd),
            self._intervals(levels, cuts, mean + shift, sd),
        )
        gain = (log_mass(*there) - log_mass(*here)).sum(1)
        gain += self._log_prior(j, cuts, rows) - self._log_prior(j, self.cuts[:, j], self.rows)
        accepted = gain > -self.rng.standard_exponential(len(gain))
        self.cuts[accepted, j], self.rows[accepted] = cuts[accepted], rows[accepted]
        here[0][accepted], here[1][accepted] = there[0][accepted], there[1][accepted]
        return shift * accepted[:, None], *here

    def proposal(self, j: int, *, with_coefficients: bool) -> Floats:
        """Return a root covariance for column j's Metropolis step, from the information at this state."""
        (mean, sd), levels = self._conditional(j, self.residuals()), self._levels(j)
        prior = np.ones(self.model.n_levels[j] - 2)
        if with_coefficients:
            precision = (self.rows[:, :, self.p + j] ** 2).sum(1).mean()
            prior = np.concatenate([prior, self.model.prior.diagonal()[: self.p] * precision])
        here, slopes = log_mass(*self._intervals(levels, self.cuts[:, j], mean, sd)), []
        for nudge in 1e-5 * np.eye(len(prior)):
            cuts, _, shift = self._moved(j, np.tile(nudge, (len(mean), 1)))
            slopes.append((log_mass(*self._intervals(levels, cuts, mean + shift, sd)) - here).ravel() / 1e-5)
        information = np.array(slopes) @ np.transpose(slopes) / len(mean) + np.diag(prior)
        return on_grid(2.38 / np.sqrt(len(prior)) * np.linalg.cholesky(np.linalg.inv(information)))

    def _draw_parameters(self) -> None:
        """Draw B and R by parameter expansion (Talhouk, Doucet and Murphy 2012).

        Scaled by working SDs from their prior, the scores follow conjugate regressions.
        """
        p, units = self.p, np.ones(self.stack.shape[:2])
        chi_square = self.rng.chisquare(self.width + 1, (self.n_chains, self.width))
        units[:, p:] = np.where(self.discrete, np.sqrt((self.rows[..., p:] ** 2).sum(1) / chi_square), 1)
        rows = self.conjugate.draw(self.stack, self.rows, units, self.rng)
        scale = np.where(self.discrete, np.sqrt((np.linalg.inv(rows[..., p:]) ** 2).sum(2)), 1)
        rows[..., p:] *= scale[:, None]
        ratio = (units[:, p:] / scale)[..., None]
        if self.free_cuts.any():
            # Rescaling moves the free cuts, whose prior and Jacobian the conjugate draw knows nothing of.
            squares = np.where(self.free_cuts, self.cuts, 0) ** 2 / (2 * CUT_PRIOR_SD**2)
            gain = (self.free_cuts * np.log(ratio) - squares * (ratio**2 - 1)).sum((1, 2))
            stay = gain < -self.rng.standard_exponential(len(gain))
            rows[stay], ratio[stay] = self.rows[stay], 1
        ratio = on_grid(16 * ratio) / 16
        self.cuts *= ratio
        self.stack[:, p:] *= ratio
        self.rows = on_grid(rows)
