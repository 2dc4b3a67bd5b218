"""The Gibbs sampler of one long series, for several chains at a time.

    score_it = design_it'slopes + effects_it + r_it
    r_it = reach_t b_i + e_it,  with the subject's effect b_i ~ N(0, 1) and e_it = memory_t e_i,t-1 + sd_t noise_it

Cells beyond a subject's span are integrated out, and drawn only when they are wanted. Most steps draw a *change* in a
parameter, and take it from the residuals in place. Residuals are (chains, subjects, visits), and zero beyond the spans.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Variable
from gaussmi.imputation.samplers.serial import serial_effects as effects
from gaussmi.imputation.samplers.serial.serial_correlation import draw_correlation, law_of
from gaussmi.imputation.samplers.serial.serial_cuts import CUT_PRIOR_SD, move_cuts
from gaussmi.imputation.samplers.serial.serial_departures import draw_departures
from gaussmi.imputation.samplers.serial.serial_design import Layout
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, SerialSums
from gaussmi.imputation.samplers.serial.serial_state import LOADING, LOG_SD, MEMORY, ObservedSeries, SeriesState
from gaussmi.numerics.canonical_normal import draw_independently, draw_jointly
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.truncated import draw_between

# Given the visits between them, every other visit's residuals are independent, and so are drawn at once.
ALTERNATE_VISITS = (slice(0, None, 2), slice(1, None, 2))
EVERY = slice(None)


class SeriesSampler:
    """Advances the state of one series. Call `set_design` before the first sweep."""

    has_autoregression = True

    def __init__(
        self,
        variables: Sequence[Variable],
        values: Floats,
        layout: Layout,
        rng: np.random.Generator,
        unabsorbed: Bools | None = None,
    ):
        """`values` is (subjects, visits)."""
        self.data = ObservedSeries(variables, values, unabsorbed, ignores_constant_baseline=self.has_autoregression)
        self.spans = self.data.spans
        self.layout = layout
        self.rng = rng
        # The kinds of departure from the stationary law. Two levels cannot tell a visit's spread from its mean.
        first_kind = MEMORY if self.has_autoregression else LOADING
        last_kind = LOADING if self.data.n_levels == 2 else LOG_SD
        self.departing = slice(first_kind, last_kind + 1)

    def first_state(self, n_chains: int, n_terms: int) -> SeriesState:
        return self.data.first_state(n_chains, n_terms, self.layout, self.departing, self.rng)

    def set_design(self, design: Floats, precision: Floats) -> None:
        """`design` is (chains or 1, subjects, visits, terms), and starts with the terms of the layout's courses."""
        self.design = design
        self.precision = precision  # of each slope's prior
        self.predictors = design[:, :, 0, : self.layout.n_predictors].copy()
        self.by_cell = design.reshape(len(design), -1, design.shape[3])
        self.design_sums = SerialSums.of(self.spans, design)

    def law(self, state: SeriesState) -> SerialLaw:
        return law_of(state, self.layout.log_gaps)

    def mean(self, state: SeriesState) -> Floats:
        """Return everything but the subject effect and the autoregression, (chains, subjects, visits)."""
        regression = (self.by_cell @ state.slopes[..., None]).reshape(state.scores.shape)
        return np.asarray(regression + effects.total_effects(self.layout, state, self.predictors))

    def courses(self, state: SeriesState) -> Floats:
        """Return each predictor's whole effect at each visit, (chains, predictors, visits)."""
        return np.asarray(self.layout.by_degree(state.slopes) @ self.layout.polynomials.T + state.visits)

    def sweep(self, state: SeriesState) -> None:
        layout = self.layout
        spans = self.spans
        rng = self.rng
        visit_variances = effects.drawn_visit_variances(layout, state, rng)
        cluster_precision = effects.drawn_cluster_precision(state.clusters, rng)

        # These steps integrate the subject effects out.
        law = self.law(state)
        residuals = (state.scores - self.mean(state)) * spans.inside
        self._draw_slopes(state, law, residuals)
        if layout.cluster is not None:
            effects.draw_clusters(layout, state, law, spans, self.predictors, residuals, cluster_precision, rng)
            effects.trade_courses_with_clusters(layout, state, self.precision, cluster_precision, rng)
        if self.data.n_levels > 2:
            move_cuts(self.data, state, law, residuals, rng)
        self._draw_correlation_and_scale(state, residuals, visit_variances, cluster_precision)

        # These are given the subject effects.
        law = self.law(state)
        subject_effects = self._drawn_subject_effects(law, law.innovations(residuals, spans.inside))
        draw_departures(state, law, spans, residuals, subject_effects, layout.polynomials, self.departing, rng)
        law = self.law(state)
        residuals -= subject_effects[..., None] * law.reach[:, None] * spans.inside  # which leaves e
        self._draw_visits(state, law, residuals, visit_variances)
        effects.trade_courses_with_visits(layout, state, self.precision, visit_variances, rng)
        self._draw_scores(state, law, residuals)
        if self.data.n_levels:
            self._shift_subjects(state, law, subject_effects)

    def _draw_slopes(self, state: SeriesState, law: SerialLaw, residuals: Floats) -> None:
        """The change has the precision X'V^-1 X + D and the linear term X'V^-1 residuals - D slopes, for a prior D."""
        weighted = law.times_inverse(residuals, self.spans)
        from_data = (weighted.reshape(len(weighted), 1, -1) @ self.by_cell)[:, 0]
        linear = from_data - self.precision * state.slopes
        precision = self.design_sums.products(law) + np.diag(self.precision)
        change = on_grid(draw_jointly(precision, linear, self.rng))
        state.slopes += change
        residuals -= (self.by_cell @ change[..., None]).reshape(residuals.shape) * self.spans.inside

    def _draw_correlation_and_scale(
        self, state: SeriesState, residuals: Floats, visit_variances: Floats, cluster_precision: Floats
    ) -> None:
        """Draw the stationary law, and multiply all that is in the scores' units by a new scale."""
        prior_squares = (
            (state.slopes**2 * self.precision).sum(1)
            + (state.visits**2 / visit_variances).sum((1, 2))
            + (state.clusters * (cluster_precision @ state.clusters)).sum((1, 2))
            + (state.cuts**2 * CUT_PRIOR_SD**-2).sum(1)
        )
        parameters = (state.slopes, state.visits, state.clusters, state.cuts)
        n_anchors = 1 if self.data.n_levels else 0  # a cut at zero stays there
        n_scaled = self.spans.n_cells + sum(parameter[0].size for parameter in parameters) - n_anchors
        sums = SerialSums.of(self.spans, residuals[..., None])
        scale = draw_correlation(
            state,
            sums,
            self.layout.log_gaps,
            prior_squares,
            n_scaled,
            self.rng,
            has_autoregression=self.has_autoregression,
        )
        for scaled in (*parameters, state.scores, residuals):
            scaled *= np.expand_dims(scale, tuple(range(1, scaled.ndim)))
        state.unit /= scale

    def _drawn_subject_effects(self, law: SerialLaw, innovations: Floats) -> Floats:
        """Draw each b, (chains, subjects): it has the precision 1 + l'l and the linear term l'u."""
        return draw_independently(law.information[:, self.spans.lengths], law.with_loadings(innovations), self.rng)

    def _pull(self, law: SerialLaw, autoregression: Floats, visits: slice) -> tuple[Floats, Floats]:
        """Return W'W e at alternate visits, and the diagonal of W'W there.

        Given its neighbours, an e has that diagonal as its precision, and lies W'W e / diagonal above its mean.
        """
        coupling = law.coupling[:, None, 1:]
        of_neighbours = np.zeros_like(autoregression)
        of_neighbours[..., 1:] = coupling * autoregression[..., :-1]
        of_neighbours[..., :-1] += coupling * autoregression[..., 1:]
        diagonal = law.diagonal(self.spans.has_next, visits)
        pull = diagonal * autoregression[..., visits] - of_neighbours[..., visits]
        return pull * self.spans.inside[:, visits], diagonal

    def _draw_visits(self, state: SeriesState, law: SerialLaw, autoregression: Floats, variances: Floats) -> None:
        """Draw all the predictors' effects at each visit together."""
        n_predictors = self.layout.n_predictors
        products = self.design_sums.squares_by_visit[..., :n_predictors, :n_predictors]
        for visits in ALTERNATE_VISITS:
            from_data = self.predictors.mT @ self._pull(law, autoregression, visits)[0]
            change = effects.visit_changes(law, products, from_data, state.visits, variances, visits, self.rng)
            state.visits[..., visits] += change
            autoregression[..., visits] -= self.predictors @ change * self.spans.inside[:, visits]

    def _intervals(self, state: SeriesState, visits: slice) -> tuple[Floats, Floats]:
        """Return the least and the greatest score that these visits' cells may have."""
        edges = state.edges()
        least = edges.take(self.data.lowest[:, visits], axis=1)
        greatest = edges.take(self.data.highest[:, visits] + 1, axis=1)
        return least, greatest

    def _intervals_to_draw_in(
        self, state: SeriesState, law: SerialLaw, residuals: Floats, visits: slice
    ) -> tuple[Floats, Floats]:
        """Return the intervals of these visits' new scores. A Markov series draws its gaps' levels here."""
        return self._intervals(state, visits)

    def _draw_scores(self, state: SeriesState, law: SerialLaw, residuals: Floats) -> None:
        """Draw every score of a discrete series within its interval, and the gaps of a continuous one."""
        for visits in ALTERNATE_VISITS:
            pull, precision = self._pull(law, residuals, visits)
            sd = 1 / np.sqrt(precision)
            to_mean = -pull / precision
            noise = self.rng.standard_normal(sd.shape)
            is_drawn = self.spans.is_inside[:, visits]
            if self.data.n_levels:
                centre = state.scores[..., visits] + to_mean
                least, greatest = self._intervals_to_draw_in(state, law, residuals, visits)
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

    def _shift_subjects(self, state: SeriesState, law: SerialLaw, subject_effects: Floats) -> None:
        """Move each subject's effect and scores as one: for someone who never changes level, little else does.

        No e changes. So the new effect has its prior, truncated to the shifts that leave every score in its interval.
        """
        is_inside = self.spans.is_inside
        reach = law.reach[:, None]
        to_least, to_greatest = ((end - state.scores) / reach for end in self._intervals(state, EVERY))
        # A negative reach exchanges the two. No shift at all is always allowed, whatever the rounding.
        least = np.where(is_inside, np.minimum(to_least, to_greatest), -np.inf).max(2).clip(max=0)
        greatest = np.where(is_inside, np.maximum(to_least, to_greatest), np.inf).min(2).clip(min=0)
        new_effects = draw_between(subject_effects + least, subject_effects + greatest, self.rng)
        state.scores += (new_effects - subject_effects)[..., None] * reach * is_inside

    def _completed_residuals(self, state: SeriesState, residuals: Floats) -> Floats:
        """Return the residuals with those beyond each span drawn: a subject effect, and then each visit in turn."""
        spans = self.spans
        law = self.law(state)
        subject_effects = self._drawn_subject_effects(law, law.innovations(residuals, spans.inside))
        innovations = subject_effects[..., None] * law.loading[:, None] + self.rng.standard_normal(residuals.shape)
        completed = np.where(spans.is_inside, residuals, law.sd[:, None] * innovations)
        for visit in range(max(spans.lengths.min(), 1), completed.shape[2]):
            is_beyond = 1 - spans.inside[:, visit]
            completed[..., visit] += law.memory[:, visit, None] * completed[..., visit - 1] * is_beyond
        return completed

    def completed_scores(self, state: SeriesState) -> Floats:
        """Return the scores with the cells beyond each span drawn too."""
        mean = self.mean(state)
        return np.where(
            self.spans.is_inside, state.scores, mean + self._completed_residuals(state, state.scores - mean)
        )

    def imputed_scores(self, state: SeriesState) -> Floats:
        """Return completed scores as an imputation has them: those of a continuous series in its values' units."""
        return self.data.unstandardized(state, self.completed_scores(state))
