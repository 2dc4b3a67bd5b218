"""A long series whose memory is its own previous level, as a transition analysis assumes.

    score_it = design_it'slopes + effects_it + transition_it + reach_t b_i + sd_t noise_it

The transition is a slope of its own at the first visit, and after that the effect of the level at t - 1. An
autoregression of the scores has a longer memory than that, so imputing under it would weaken the transitions.
"""

from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.serial.serial_effects import total_effects
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.imputation.samplers.serial.serial_sweep import SeriesSampler
from gaussmi.numerics.categorical import draw_option
from gaussmi.numerics.truncated import log_mass

MOST_CODED_LEVELS = 5  # an outcome with more has too few of each transition, and gets one slope for its previous level
LEVELS_PER_UNIT = 2  # of that one term, so that its prior expects less of a step than where the levels are few
TRANSITION_PRIOR_SD = 1.5  # wider than another slope's, since the previous level is usually the strongest predictor


class MarkovSampler(SeriesSampler):
    """The design ends with a mark of the first visit, and the coding of the previous level."""

    has_autoregression = False

    @cached_property
    def coding(self) -> Floats:
        """The terms of each previous level, (levels, terms): a step at each cut, or one trend. They are centred."""
        n_levels = self.data.n_levels
        levels = np.arange(n_levels)[:, None]
        is_above_cut = levels > np.arange(n_levels - 1)
        coding = 1.0 * is_above_cut if n_levels <= MOST_CODED_LEVELS else levels / LEVELS_PER_UNIT
        counts = self.data.counts
        return np.asarray(coding - counts @ coding / counts.sum())

    @property
    def _n_transition_terms(self) -> int:
        return int(1 + self.coding.shape[1])

    def first_state(self, n_chains: int, n_terms: int) -> SeriesState:
        state = super().first_state(n_chains, n_terms + self._n_transition_terms)
        state.memory[:] = 0
        return state

    def set_design(self, design: Floats, precision: Floats) -> None:
        """Keep the terms that are given. Each sweep adds the transition's, which change with the gaps' levels."""
        self.given = design
        self.precision = np.concatenate([precision, np.full(self._n_transition_terms, TRANSITION_PRIOR_SD**-2)])
        self.predictors = design[:, :, 0, : self.layout.n_predictors].copy()
        self.by_cell = design.reshape(len(design), -1, design.shape[3])

    def _level_effects(self, state: SeriesState) -> Floats:
        """Return what each level adds to the next visit's mean, (chains, levels)."""
        n_given = self.given.shape[3]
        return np.asarray(state.slopes[:, n_given + 1 :] @ self.coding.T)

    def _mean_without_previous_level(self, state: SeriesState) -> Floats:
        n_given = self.given.shape[3]
        by_cell = self.given.reshape(len(self.given), -1, n_given)
        mean = (by_cell @ state.slopes[:, :n_given, None]).reshape(state.scores.shape)
        mean += total_effects(self.layout, state, self.predictors)
        mean[..., 0] += state.slopes[:, n_given, None]
        return np.asarray(mean)

    def mean(self, state: SeriesState) -> Floats:
        mean = self._mean_without_previous_level(state)
        chain = np.arange(len(mean))[:, None, None]
        previous = state.levels(state.scores[..., :-1])
        mean[..., 1:] += self._level_effects(state)[chain, previous]
        return mean

    def sweep(self, state: SeriesState) -> None:
        transition = np.zeros((*state.scores.shape, self._n_transition_terms))
        transition[:, :, 0, 0] = 1
        transition[:, :, 1:, 1:] = self.coding[state.levels(state.scores[..., :-1])]
        given = np.broadcast_to(self.given, (len(transition), *self.given.shape[1:]))
        super().set_design(np.concatenate([given, transition], axis=3), self.precision)
        super().sweep(state)

    def _present_levels(self, state: SeriesState) -> Ints:
        """Return each cell's level, as observed or as its score has it, (chains, subjects, visits)."""
        return np.where(self.data.is_informative, self.data.lowest, state.levels(state.scores))

    def _intervals(self, state: SeriesState, visits: slice) -> tuple[Floats, Floats]:
        """Even a gap's score keeps to its present level, on which the next visit's mean depends."""
        return _intervals_of(self._present_levels(state)[..., visits], state.edges())

    def _intervals_to_draw_in(
        self, state: SeriesState, law: SerialLaw, residuals: Floats, visits: slice
    ) -> tuple[Floats, Floats]:
        levels = self._present_levels(state)
        edges = state.edges()
        self._draw_levels_of_gaps(state, law, levels, edges, residuals, visits)
        return _intervals_of(levels[..., visits], edges)

    def _draw_levels_of_gaps(
        self, state: SeriesState, law: SerialLaw, levels: Ints, edges: Floats, residuals: Floats, visits: slice
    ) -> None:
        """Draw the level of each gap at these visits, with its score integrated out. Update `levels` and `residuals`.

        The weight of level k is P(the score lies in k's interval) times the density of the next score given k. A gap
        lies before the end of its span, so there always is a next score.
        """
        data = self.data
        is_due = np.zeros(levels.shape[2], dtype=bool)
        is_due[visits] = True
        subject, visit = np.nonzero(~data.is_informative & self.spans.is_inside & is_due)
        chain = np.arange(len(levels))[:, None]
        effects = self._level_effects(state)

        mean = state.scores[:, subject, visit] - residuals[:, subject, visit]
        ends = (edges[:, None] - mean[..., None]) / law.sd[:, visit, None]  # (chains, gaps, edges)
        next_without_level = residuals[:, subject, visit + 1] + effects[chain, levels[:, subject, visit]]
        next_standardized = (next_without_level[..., None] - effects[:, None]) / law.sd[:, visit + 1, None]
        log_weights = log_mass(ends[..., :-1], ends[..., 1:]) - next_standardized**2 / 2

        options = np.arange(data.n_levels)
        is_ruled_out = (options < data.lowest[subject, visit, None]) | (options > data.highest[subject, visit, None])
        log_weights[:, is_ruled_out] = -np.inf
        drawn = draw_option(log_weights, 2, self.rng)
        levels[:, subject, visit] = drawn
        residuals[:, subject, visit + 1] = next_without_level - effects[chain, drawn]

    def completed_scores(self, state: SeriesState) -> Floats:
        """Return the scores with the cells beyond each span drawn too, each given the level before it."""
        is_inside = self.spans.is_inside
        residuals = self._completed_residuals(state, state.scores - self.mean(state))
        beyond = self._mean_without_previous_level(state) + residuals
        scores = np.where(is_inside, state.scores, beyond)

        chain = np.arange(len(scores))[:, None]
        effects = self._level_effects(state)
        for visit in range(max(self.spans.lengths.min(), 1), scores.shape[2]):
            previous = (scores[..., visit - 1, None] > state.cuts[:, None]).sum(2)
            scores[..., visit] += effects[chain, previous] * ~is_inside[:, visit]
        return scores


def _intervals_of(levels: Ints, edges: Floats) -> tuple[Floats, Floats]:
    """Return the edges below and above each of some levels, (chains, subjects, visits)."""
    chain = np.arange(len(levels))[:, None, None]
    return edges[chain, levels], edges[chain, levels + 1]
