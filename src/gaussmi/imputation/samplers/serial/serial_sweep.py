"""The Gibbs sampler of one long series, for several chains at a time.

    score_it = design_it'slopes + visit_t + cluster_c(i) + subject_i + e_it
    subject_i ~ N(0, share),  e_i ~ N(0, (1 - share) R),  with R_st = memory^|s - t|

Visit effects are N(0, v) and cluster effects N(0, w), with v and w inverse gamma. Cells beyond a subject's span are
integrated out, and drawn only when they are wanted. Most steps draw a *change* in a parameter, and take it from the
residuals in place. Residuals are (chains, subjects, visits), and zero beyond the spans.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Variable
from gaussmi.imputation.samplers.serial.serial_correlation import draw_correlation
from gaussmi.imputation.samplers.serial.serial_cuts import CUT_PRIOR_SD, move_cuts
from gaussmi.imputation.samplers.serial.serial_moments import SerialSums, neighbours, times_inverse
from gaussmi.imputation.samplers.serial.serial_state import ObservedSeries, SeriesState
from gaussmi.numerics.canonical_normal import draw_independently, draw_jointly
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.truncated import draw_between

# v and w are inverse gamma with shape 1 and this scale. The median SD is 0.12, and the long tail lets data overrule it.
EFFECT_PRIOR_SCALE = 0.01
# Given the visits between them, every other visit's residuals are independent, and so are drawn at once.
ALTERNATE_VISITS = (slice(0, None, 2), slice(1, None, 2))
EVERY = slice(None)


class SeriesSampler:
    """Advances the state of one series. Call `set_design` before the first sweep."""

    has_autoregression = True

    def __init__(self, variables: Sequence[Variable], values: Floats, cluster: Ints | None, rng: np.random.Generator):
        """`values` is (subjects, visits). `cluster` numbers each subject's from 0."""
        self.data = ObservedSeries(variables, values, ignores_constant_baseline=self.has_autoregression)
        self.spans = self.data.spans
        self.cluster = cluster
        self.rng = rng

    def first_state(self, n_chains: int, n_terms: int) -> SeriesState:
        n_clusters = 0 if self.cluster is None else self.cluster.max() + 1
        return self.data.first_state(n_chains, n_terms, n_clusters, self.rng)

    def set_design(self, design: Floats, precision: Floats, polynomials: Floats) -> None:
        """`design` is (chains or 1, subjects, visits, terms), and starts with the orthogonal `polynomials` in time."""
        self.design = design
        self.precision = precision  # of each slope's prior
        self.polynomials = polynomials
        self.by_cell = design.reshape(len(design), -1, design.shape[3])
        self.design_sums = SerialSums.of(self.spans, design * self.spans.inside[..., None])

    def mean(self, state: SeriesState) -> Floats:
        """Return everything but the subject effect and the autoregression, (chains, subjects, visits)."""
        regression = (self.by_cell @ state.slopes[..., None]).reshape(state.scores.shape)
        mean = regression + state.visits[:, None]
        return np.asarray(mean if self.cluster is None else mean + state.clusters[:, self.cluster, None])

    def sweep(self, state: SeriesState) -> None:
        # These steps integrate the subject effects out, so their residuals include them.
        residuals = (state.scores - self.mean(state)) * self.spans.inside
        self._draw_slopes(state, residuals)
        visit_variance = self._drawn_variance(state.visits)
        cluster_variance = self._drawn_variance(state.clusters)
        self._draw_correlation_and_scale(state, residuals, visit_variance, cluster_variance)
        with_ones = self._with_ones(state, residuals)
        if self.cluster is not None:
            self._draw_clusters(state, residuals, with_ones, cluster_variance)

        # These are given the subject effects, so their residuals are the autoregression's e.
        subject_effects = self._drawn_subject_effects(state, with_ones)
        residuals -= subject_effects[..., None] * self.spans.inside
        self._draw_visits(state, residuals, visit_variance)
        self._trade_course_with_visits(state, visit_variance)
        self._draw_scores(state, residuals)
        if self.data.n_levels > 2:
            move_cuts(self.data, state, residuals, self.rng)
        if self.data.n_levels:
            self._shift_subjects(state, subject_effects)

    def _draw_slopes(self, state: SeriesState, residuals: Floats) -> None:
        """The change has the precision X'V^-1 X + D and the linear term X'V^-1 residuals - D slopes, for a prior D."""
        weighted = times_inverse(self.spans, residuals, state.memory, state.share, EVERY)
        from_data = (weighted.reshape(len(weighted), 1, -1) @ self.by_cell)[:, 0]
        linear = from_data - self.precision * state.slopes
        precision = self.design_sums.products(state.memory, state.share) + np.diag(self.precision)
        change = on_grid(draw_jointly(precision, linear, self.rng))
        state.slopes += change
        residuals -= (self.by_cell @ change[..., None]).reshape(residuals.shape) * self.spans.inside

    def _drawn_variance(self, effects: Floats) -> Floats:
        """Draw the variance of k effects, (chains, 1): inverse gamma(1 + k / 2, scale + sum of squares / 2)."""
        n_chains, n_effects = effects.shape
        scale = EFFECT_PRIOR_SCALE + (effects**2).sum(1, keepdims=True) / 2
        return np.asarray(scale / self.rng.gamma(1 + n_effects / 2, size=(n_chains, 1)))

    def _draw_correlation_and_scale(
        self, state: SeriesState, residuals: Floats, visit_variance: Floats, cluster_variance: Floats
    ) -> None:
        """Draw the memory and the share, and multiply all that is in the scores' units by a new scale."""
        prior_squares = (
            (state.slopes**2 * self.precision).sum(1)
            + (state.visits**2 * (1 / visit_variance)).sum(1)
            + (state.clusters**2 * (1 / cluster_variance)).sum(1)
            + (state.cuts**2 * CUT_PRIOR_SD**-2).sum(1)
        )
        parameters = (state.slopes, state.visits, state.clusters, state.cuts)
        n_anchors = 1 if self.data.n_levels else 0  # a cut at zero stays there
        n_scaled = self.spans.n_cells + sum(parameter.shape[1] for parameter in parameters) - n_anchors
        sums = SerialSums.of(self.spans, residuals[..., None])
        scale = draw_correlation(
            state, sums, prior_squares, n_scaled, self.rng, has_autoregression=self.has_autoregression
        )
        for parameter in parameters:
            parameter *= scale[:, None]
        state.scores *= scale[:, None, None]
        residuals *= scale[:, None, None]
        state.unit /= scale

    def _with_ones(self, state: SeriesState, residuals: Floats) -> Floats:
        """Return each subject's 1'R^-1 residuals, (chains, subjects): all that they say of a shift in level."""
        return SerialSums.of(self.spans, residuals[..., None]).with_ones(state.memory)[..., 0]

    def _draw_clusters(self, state: SeriesState, residuals: Floats, with_ones: Floats, variance: Floats) -> None:
        """Draw the clusters' effects, and bring the residuals and `with_ones` up to date.

        Over a cluster's subjects, the change has the precision sum 1'V^-1 1 + 1 / w and the linear term
        sum 1'V^-1 residuals - effect / w. In both, 1'V^-1 = 1'R^-1 shrinkage / share.
        """
        assert self.cluster is not None
        ones_with_ones = self.spans.ones_with_ones(state.memory)
        weight = self.spans.shrinkage(state.memory, state.share) / state.share[:, None]
        information = np.array([np.bincount(self.cluster, of_chain) for of_chain in ones_with_ones * weight])
        from_data = np.array([np.bincount(self.cluster, of_chain) for of_chain in with_ones * weight])
        change = draw_independently(information + 1 / variance, from_data - state.clusters / variance, self.rng)
        state.clusters += change
        with_ones -= ones_with_ones * change[:, self.cluster]
        residuals -= change[:, self.cluster, None] * self.spans.inside

    def _drawn_subject_effects(self, state: SeriesState, with_ones: Floats) -> Floats:
        """Draw from N(k 1'R^-1 residuals, k (1 - share)), for the shrinkage k, as (chains, subjects)."""
        shrinkage = self.spans.shrinkage(state.memory, state.share)
        sd = np.sqrt((1 - state.share[:, None]) * shrinkage)
        return np.asarray(shrinkage * with_ones + sd * self.rng.standard_normal(with_ones.shape))

    def _conditional(self, state: SeriesState, residuals: Floats, visits: slice) -> tuple[Floats, Floats]:
        """Return the mean and variance of e at alternate visits, given its neighbours.

        With d the diagonal of (1 - memory^2) R^-1, they are memory (e_t-1 + e_t+1) / d and
        (1 - share) (1 - memory^2) / d.
        """
        memory = state.memory[:, None, None]
        diagonal = 1 + memory**2 * (1 - self.spans.n_ends[:, visits])
        mean = memory * neighbours(residuals)[..., visits] / diagonal
        variance = (1 - state.share[:, None, None]) * (1 - memory**2) / diagonal
        return mean, variance

    def _draw_visits(self, state: SeriesState, residuals: Floats, visit_variance: Floats) -> None:
        """Draw each visit's effect from its subjects' residuals, each weighted by its conditional precision."""
        for visits in ALTERNATE_VISITS:
            mean, variance = self._conditional(state, residuals, visits)
            inside = self.spans.inside[:, visits]
            precision = (inside / variance).sum(1) + 1 / visit_variance
            from_data = (inside * (residuals[..., visits] - mean) / variance).sum(1)
            linear = from_data - state.visits[:, visits] / visit_variance
            change = draw_independently(precision, linear, self.rng)
            state.visits[:, visits] += change
            residuals[..., visits] -= change[:, None] * inside

    def _trade_course_with_visits(self, state: SeriesState, visit_variance: Floats) -> None:
        """Add a polynomial to the intercept's course and take it from the visits' effects. Only their priors change."""
        n_visits, n_degrees = self.polynomials.shape
        course = state.slopes[:, :n_degrees]
        course_precision = self.precision[:n_degrees]
        precision = n_visits / visit_variance + course_precision
        linear = state.visits @ self.polynomials / visit_variance - course_precision * course
        change = draw_independently(precision, linear, self.rng)
        course += change
        state.visits -= change @ self.polynomials.T

    def _intervals(self, state: SeriesState, visits: slice) -> tuple[Floats, Floats]:
        """Return the least and the greatest score that these visits' cells may have."""
        edges = state.edges()
        return edges[:, self.data.lowest[:, visits]], edges[:, self.data.highest[:, visits] + 1]

    def _intervals_to_draw_in(self, state: SeriesState, residuals: Floats, visits: slice) -> tuple[Floats, Floats]:
        """Return the intervals of these visits' new scores. A Markov series draws its gaps' levels here."""
        return self._intervals(state, visits)

    def _draw_scores(self, state: SeriesState, residuals: Floats) -> None:
        """Draw every score of a discrete series within its interval, and the gaps of a continuous one."""
        for visits in ALTERNATE_VISITS:
            mean, variance = self._conditional(state, residuals, visits)
            sd = np.sqrt(variance)
            to_mean = mean - residuals[..., visits]
            noise = self.rng.standard_normal(mean.shape)
            is_drawn = self.spans.is_inside[:, visits]
            if self.data.n_levels:
                centre = state.scores[..., visits] + to_mean
                least, greatest = self._intervals_to_draw_in(state, residuals, visits)
                lower = (least - centre) / sd
                upper = (greatest - centre) / sd
                # An untruncated draw that lands in its interval is exact, so only the misses are drawn again.
                missed = np.nonzero(((noise < lower) | (noise > upper)) & is_drawn)
                noise[missed] = draw_between(lower[missed], upper[missed], self.rng)
            else:
                is_drawn = is_drawn & ~self.data.is_informative[:, visits]
            change = (to_mean + sd * noise) * is_drawn.astype(float)
            state.scores[..., visits] += change
            residuals[..., visits] += change

    def _shift_subjects(self, state: SeriesState, effects: Floats) -> None:
        """Move each subject's effect and scores as one: for someone who never changes level, little else does.

        No e changes. So the new effect has its prior, truncated to the shifts that leave every score in its interval.
        """
        least, greatest = self._intervals(state, EVERY)
        is_inside = self.spans.is_inside
        least_shift = np.where(is_inside, least - state.scores, -np.inf).max(2)
        greatest_shift = np.where(is_inside, greatest - state.scores, np.inf).min(2)
        greatest_shift = np.maximum(greatest_shift, least_shift)  # which rounding can put in the wrong order
        sd = np.sqrt(state.share[:, None])
        new_effects = sd * draw_between((effects + least_shift) / sd, (effects + greatest_shift) / sd, self.rng)
        state.scores += (new_effects - effects)[..., None] * is_inside

    def completed_scores(self, state: SeriesState) -> Floats:
        """Return the scores with the cells beyond each span drawn too: a subject effect, and the autoregression."""
        spans = self.spans
        mean = self.mean(state)
        residuals = (state.scores - mean) * spans.inside
        effects = self._drawn_subject_effects(state, self._with_ones(state, residuals))[..., None]
        memory = state.memory[:, None]
        innovations = self.rng.standard_normal(mean.shape) * np.sqrt(1 - state.share[:, None, None])
        innovations[..., 1:] *= np.sqrt(1 - memory[..., None] ** 2)
        autoregression = np.where(spans.is_inside, residuals - effects, innovations)
        for visit in range(max(spans.lengths.min(), 1), mean.shape[2]):
            is_beyond = 1 - spans.inside[:, visit]
            autoregression[..., visit] += memory * autoregression[..., visit - 1] * is_beyond
        return np.where(spans.is_inside, state.scores, mean + effects + autoregression)

    def imputed_scores(self, state: SeriesState) -> Floats:
        """Return completed scores as an imputation has them: those of a continuous series in its values' units."""
        return self.data.unstandardized(state, self.completed_scores(state))
