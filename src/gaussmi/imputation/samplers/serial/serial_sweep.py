"""The Gibbs sampler of one long series: a regression, visit, cluster and subject effects, and an autoregression.

Scores are held in units in which the subject effect and the autoregression have variance one together. Thresholds
are the same at every visit. Cells after a subject's last observed one are drawn only when they are wanted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.samplers.probit.probit_parameters import on_grid
from gaussmi.imputation.samplers.probit.probit_sweep import CUT_PRIOR_SD
from gaussmi.imputation.samplers.serial.serial_moments import Lengths, Sums, neighbours, times_inverse
from gaussmi.numerics.logistic import expit, logit
from gaussmi.numerics.truncated import draw_between

CORRELATION_STEPS = 4
EFFECT_PRIOR = 0.01  # the variances of visit and cluster effects are inverse gamma, with shape 1 and this scale
LARGEST = 0.995  # of the memory and the share


@dataclass
class State:
    """The first axis of each array is the chain."""

    scores: Floats  # (chains, subjects, visits)
    slopes: Floats
    visits: Floats  # each visit's departure from the smooth course
    clusters: Floats
    cuts: Floats
    memory: Floats
    share: Floats
    unit: Floats  # what a score of one is worth, if the series is continuous

    @property
    def parts(self) -> list[Floats]:
        return [getattr(self, part.name).copy() for part in fields(self)]


class Series:
    """One repeated column. Call `set_design` before the first sweep."""

    has_autoregression = True

    def __init__(self, variables: Sequence[Variable], values: Floats, cluster: Ints | None, rng: np.random.Generator):
        self.n_levels, self.cluster, self.rng, self.values = variables[0].n_levels, cluster, rng, values
        if (
            self.has_autoregression and np.ptp(values[:, 0]) == 0
        ):  # a baseline that is the same for everyone is so by design
            values = np.where(np.arange(values.shape[1]) == 0, np.nan, values)
        known = knowledge(variables, values)
        self.lengths, self.seen = Lengths(known.reach, values.shape[1]), known.informative
        own = values[self.seen] if self.seen.any() else np.zeros(1)
        self.centre, self.scale = own.mean(), own.std() or 1.0
        self.standard = np.nan_to_num((values - self.centre) / self.scale)
        levels = np.nan_to_num(values * bool(self.n_levels)).astype(int)
        self.low, self.high = (np.where(self.seen, levels, end) for end in (known.lowest, known.highest))
        self.counts = np.bincount(levels[self.seen], minlength=max(self.n_levels, 1)) + 0.5
        self.anchor = (
            int(np.abs(np.cumsum(self.counts)[:-1] / self.counts.sum() - 0.5).argmin()) if self.n_levels else 0
        )

    def first_state(self, chains: int, width: int) -> State:
        rng, shape = self.rng, (chains, *self.values.shape)
        cuts, scores = ndtri(np.cumsum(self.counts)[:-1] / self.counts.sum()), np.broadcast_to(self.standard, shape)
        if self.n_levels:
            edges, origin = np.concatenate([[-np.inf], cuts, [np.inf]]), cuts[self.anchor]
            low, high = (np.broadcast_to(edges[side], shape) for side in (self.low, self.high + 1))
            scores, cuts = draw_between(low, high, rng) - origin, cuts - origin
        n_clusters = 0 if self.cluster is None else self.cluster.max() + 1
        effects = (np.zeros((chains, size)) for size in (width, shape[2], n_clusters))
        starts = (*rng.uniform(0.2, 0.6, (2, chains)), np.ones(chains))
        return State(scores.copy(), *effects, np.tile(cuts, (chains, 1)), *starts)  # type: ignore[call-arg]

    def set_design(self, design: Floats, precision: Floats, course: Floats) -> None:
        """`design` is (chains or 1, subjects, visits, terms), and starts with the orthogonal columns `course`."""
        self.design, self.precision, self.course = design, precision, course
        self.flat = design.reshape(len(design), -1, design.shape[3])
        self.design_sums = Sums.of(self.lengths, design * self.lengths.within[..., None])

    def mean(self, state: State) -> Floats:
        """Return everything but the subject effect and the autoregression."""
        mean = (self.flat @ state.slopes[..., None]).reshape(state.scores.shape) + state.visits[:, None]
        return np.asarray(mean if self.cluster is None else mean + state.clusters[:, self.cluster, None])

    def sweep(self, state: State) -> None:
        residuals = (state.scores - self.mean(state)) * self.lengths.within
        self._draw_slopes(state, residuals)
        spreads = self._spreads(state)
        self._draw_correlation(state, residuals, spreads)
        effects = self._subject_effects(state, residuals, spreads[1])
        residuals -= effects[..., None] * self.lengths.within
        self._draw_visits(state, residuals, spreads[0])
        self._draw_scores(state, residuals)
        if self.n_levels > 2:
            self._move_cuts(state, residuals)
        if self.n_levels:
            self._shift_subjects(state, effects)

    def _draw_slopes(self, state: State, residuals: Floats) -> None:
        """Draw with the subject effects integrated out."""
        weighted = times_inverse(self.lengths, residuals, state.memory, state.share, slice(None))
        linear = (weighted.reshape(len(weighted), 1, -1) @ self.flat)[:, 0] - self.precision * state.slopes
        root = np.linalg.cholesky(self.design_sums.products(state.memory, state.share) + np.diag(self.precision))
        centre = np.linalg.solve(root, linear[..., None])
        step = on_grid(np.linalg.solve(root.mT, centre + self.rng.standard_normal(centre.shape)))
        state.slopes += step[..., 0]
        residuals -= (self.flat @ step).reshape(residuals.shape) * self.lengths.within

    def _spreads(self, state: State) -> list[Floats]:
        """Draw the variances of the visit effects and of the cluster effects, each (chains, 1)."""
        return [
            (EFFECT_PRIOR + (own**2).sum(1, keepdims=True) / 2)
            / self.rng.gamma(1 + own.shape[1] / 2, size=(len(own), 1))
            for own in (state.visits, state.clusters)
        ]

    def _draw_correlation(self, state: State, residuals: Floats, spreads: list[Floats]) -> None:
        """Draw the memory and the share with the scores' scale integrated out, and then that scale (Liu and Wu
        1999)."""
        rng, sums, reach = self.rng, Sums.of(self.lengths, residuals[..., None]), self.lengths.reach
        scaled = (state.slopes, state.visits, state.clusters, state.cuts)
        prior = sum(
            (own**2 * weight).sum(1)
            for own, weight in zip(
                scaled, (self.precision, 1 / spreads[0], 1 / spreads[1], CUT_PRIOR_SD**-2), strict=True
            )
        )
        size = reach.sum() + sum(own.shape[1] for own in scaled) - bool(self.n_levels)

        def density(point: Floats) -> tuple[Floats, Floats]:
            memory, share = LARGEST * np.tanh(point[0]), LARGEST * expit(point[1])
            squares = sums.products(memory, share)[:, 0, 0] + prior
            uniform = np.log((LARGEST**2 - memory**2) * share * (LARGEST - share))
            return uniform - (sums.log_determinant(memory, share) + size * np.log(squares)) / 2, squares

        point = np.array([np.arctanh(state.memory / LARGEST), logit(state.share / LARGEST)])
        here, squares = density(point)
        sizes = 2.5 / np.sqrt([[reach.sum() + 1], [(reach > 0).sum() + 1]]) * [[self.has_autoregression], [1]]
        for _ in range(CORRELATION_STEPS):
            step = sizes * rng.standard_normal(point.shape) * np.exp(rng.normal(0, 0.7, len(here)))
            trial = np.clip(on_grid(point + step), -8, 8)
            there, its_squares = density(trial)
            accepted = there - here > -rng.standard_exponential(len(here))
            point[:, accepted], here[accepted], squares[accepted] = (
                trial[:, accepted],
                there[accepted],
                its_squares[accepted],
            )
        state.memory, state.share = LARGEST * np.tanh(point[0]), LARGEST * expit(point[1])
        ratio = on_grid(16 * np.sqrt(rng.chisquare(size, len(here)) / squares)) / 16
        for own in (*scaled, state.scores, residuals):
            own *= ratio.reshape(-1, *[1] * (own.ndim - 1))
        state.unit /= ratio

    def _subject_effects(self, state: State, residuals: Floats, cluster_variance: Floats | None) -> Floats:
        """Draw them; and first the clusters' effects, if their variance is given."""
        sums, rest = Sums.of(self.lengths, residuals[..., None]), 1 - state.share[:, None]
        ones, shrinkage = sums.on_ones(state.memory)[..., 0], sums.shrinkage(state.memory, state.share)
        if self.cluster is not None and cluster_variance is not None:
            reach, weight = self.lengths.ones(state.memory[:, None]), shrinkage / state.share[:, None]
            precision, linear = (
                np.array([np.bincount(self.cluster, own) for own in part * weight]) for part in (reach, ones)
            )
            precision = precision + 1 / cluster_variance
            step = (
                linear - state.clusters / cluster_variance + np.sqrt(precision) * self.rng.standard_normal(linear.shape)
            )
            step /= precision
            state.clusters += step
            ones = ones - reach * step[:, self.cluster]
            residuals -= step[:, self.cluster, None] * self.lengths.within
        return np.asarray(shrinkage * ones + np.sqrt(rest * shrinkage) * self.rng.standard_normal(ones.shape))

    def _conditional(self, state: State, residuals: Floats, parity: slice) -> tuple[Floats, Floats]:
        """Return the mean and variance of every other visit's residual, given its neighbours."""
        memory = state.memory[:, None, None]
        diagonal = 1 + memory**2 * (1 - self.lengths.ends[:, parity])
        variance = (1 - state.share[:, None, None]) * (1 - memory**2) / diagonal
        return memory * neighbours(residuals)[..., parity] / diagonal, variance

    def _draw_visits(self, state: State, residuals: Floats, spread: Floats) -> None:
        for parity in (slice(0, None, 2), slice(1, None, 2)):
            (mean, variance), within = self._conditional(state, residuals, parity), self.lengths.within[:, parity]
            precision = (within / variance).sum(1) + 1 / spread
            linear = (within * (residuals[..., parity] - mean) / variance).sum(1) - state.visits[:, parity] / spread
            step = (linear + np.sqrt(precision) * self.rng.standard_normal(linear.shape)) / precision
            state.visits[:, parity] += step
            residuals[..., parity] -= step[:, None] * within
        # The smooth course and the visits' departures from it can trade places.
        smooth = slice(self.course.shape[1])
        precision = len(self.course) / spread + self.precision[smooth]
        linear = state.visits @ self.course / spread - self.precision[smooth] * state.slopes[:, smooth]
        step = (linear + np.sqrt(precision) * self.rng.standard_normal(linear.shape)) / precision
        state.slopes[:, smooth] += step
        state.visits -= step @ self.course.T

    def _edges(self, state: State) -> Floats:
        return np.pad(state.cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))

    def _intervals(self, state: State, residuals: Floats | None, parity: slice) -> tuple[Floats, Floats]:
        """Return the least and the greatest score that these visits' cells may have."""
        edges = self._edges(state)
        return edges[:, self.low[:, parity]], edges[:, self.high[:, parity] + 1]

    def _draw_scores(self, state: State, residuals: Floats) -> None:
        for parity in (slice(0, None, 2), slice(1, None, 2)):
            (mean, variance), free = self._conditional(state, residuals, parity), self.lengths.within[:, parity]
            sd, noise = np.sqrt(variance), self.rng.standard_normal(mean.shape)
            shift = mean - residuals[..., parity]
            if self.n_levels:
                centre = state.scores[..., parity] + shift
                low, high = ((end - centre) / sd for end in self._intervals(state, residuals, parity))
                missed = np.nonzero(((noise < low) | (noise > high)) & (free > 0))
                noise[missed] = draw_between(low[missed], high[missed], self.rng)
            else:
                free = free * ~self.seen[:, parity]
            step = (shift + sd * noise) * free
            state.scores[..., parity] += step
            residuals[..., parity] += step

    def _move_cuts(self, state: State, residuals: Floats) -> None:
        """Propose other gaps between the cuts, with the scores in each gap stretched to match."""
        rng, within, gaps = self.rng, self.lengths.within, np.diff(state.cuts)
        stretch = on_grid(rng.standard_normal(gaps.shape) * 1.5 / np.sqrt(self.counts[1:-1] * gaps.shape[1]))
        cuts = np.pad(np.cumsum(gaps * np.exp(stretch), axis=1), ((0, 0), (1, 0)))
        cuts -= cuts[:, self.anchor, None]
        for chain, (old, new, own) in enumerate(zip(state.cuts, cuts, residuals, strict=True)):
            scores, memory = state.scores[chain], state.memory[chain]
            step = np.interp(scores, old, new - old) * within
            counts = np.bincount(np.searchsorted(old, scores).ravel(), within.ravel(), self.n_levels)
            pull = self.lengths.diagonal(memory) * step - memory * neighbours(step)
            gain = (counts[1:-1] + 1) @ stretch[chain] - (new @ new - old @ old) / (2 * CUT_PRIOR_SD**2)
            gain -= (pull * (own + step / 2)).sum() / ((1 - state.share[chain]) * (1 - memory**2))
            if gain > -rng.standard_exponential():
                scores += step
                old[:] = new

    def _shift_subjects(self, state: State, effects: Floats) -> None:
        """Move each subject's effect and scores as one: for someone who never changes level, little else does."""
        (low, high), inside = self._intervals(state, None, slice(None)), self.lengths.within > 0
        sd = np.sqrt(state.share[:, None])
        down = np.where(inside, low - state.scores, -np.inf).max(2)
        up = np.where(inside, high - state.scores, np.inf).min(2)
        step = sd * draw_between((effects + down) / sd, (effects + np.maximum(up, down)) / sd, self.rng) - effects
        state.scores += step[..., None] * inside

    def completed_scores(self, state: State) -> Floats:
        """Return the scores with the cells after each subject's last observed one drawn too."""
        mean, within = self.mean(state), self.lengths.within
        residuals = (state.scores - mean) * within
        effects, memory = self._subject_effects(state, residuals, None)[..., None], state.memory[:, None]
        noise = self.rng.standard_normal(mean.shape) * np.sqrt(1 - state.share[:, None, None])
        noise[..., 1:] *= np.sqrt(1 - memory[..., None] ** 2)
        serial = np.where(within > 0, residuals - effects, noise)
        for visit in range(max(self.lengths.reach.min(), 1), mean.shape[2]):
            serial[..., visit] += memory * serial[..., visit - 1] * (1 - within[:, visit])
        return np.where(within > 0, state.scores, mean + effects + serial)

    def on_own_scale(self, state: State, scores: Floats) -> Floats:
        return scores if self.n_levels else scores * state.unit[:, None, None] * self.scale + self.centre

    def completed(self, state: State) -> Floats:
        """Return the completed series, standardized."""
        return self.standardized(state, self.on_own_scale(state, self.completed_scores(state)))

    def standardized(self, state: State, values: Floats) -> Floats:
        """Return the series that these scores, on their own scale, complete."""
        if self.n_levels:
            values = np.array([np.searchsorted(cuts, own) for cuts, own in zip(state.cuts, values, strict=True)])
        return np.asarray((np.where(np.isnan(self.values), values, self.values) - self.centre) / self.scale)
