"""A long series whose memory is its own previous level, as a transition analysis assumes.

An autoregression of the scores has a longer memory than that, so imputing under it would weaken the transitions.
"""

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.serial.serial_sweep import Series, State
from gaussmi.numerics.truncated import log_mass

MOST_STEPS = 4  # an outcome with more cuts has one slope for its previous level
PRIOR_SD = 1.5


class MarkovSeries(Series):
    """The design ends with a mark of the first visit, and the coding of the previous level."""

    has_autoregression = False

    @property
    def coding(self) -> Floats:
        levels = np.arange(self.n_levels)[:, None]
        coding = 1.0 * (levels > np.arange(self.n_levels - 1)) if self.n_levels <= MOST_STEPS + 1 else levels / 2
        return np.asarray(coding - self.counts @ coding / self.counts.sum())

    def first_state(self, chains: int, width: int) -> State:
        state = super().first_state(chains, width + 1 + self.coding.shape[1])
        state.memory[:] = 0
        return state

    def set_design(self, design: Floats, precision: Floats, course: Floats) -> None:
        own = np.full(1 + self.coding.shape[1], PRIOR_SD**-2)
        self.given, self.precision, self.course = design, np.concatenate([precision, own]), course
        self.flat = design.reshape(len(design), -1, design.shape[3])

    def _levels(self, state: State, scores: Floats) -> Ints:
        return np.array([np.searchsorted(cuts, own) for cuts, own in zip(state.cuts, scores, strict=True)])

    def _effects(self, state: State) -> Floats:
        """Return what each level adds to the next visit's mean, (chains, levels)."""
        return np.asarray(state.slopes[:, self.given.shape[3] + 1 :] @ self.coding.T)

    def _mean_without_memory(self, state: State) -> Floats:
        p = self.given.shape[3]
        mean = (self.given.reshape(len(self.given), -1, p) @ state.slopes[:, :p, None]).reshape(state.scores.shape)
        mean += state.visits[:, None]
        mean[..., 0] += state.slopes[:, p, None]
        return np.asarray(mean if self.cluster is None else mean + state.clusters[:, self.cluster, None])

    def mean(self, state: State) -> Floats:
        mean, chain = self._mean_without_memory(state), np.arange(len(state.scores))[:, None, None]
        mean[..., 1:] += self._effects(state)[chain, self._levels(state, state.scores[..., :-1])]
        return mean

    def sweep(self, state: State) -> None:
        own = np.zeros((*state.scores.shape, 1 + self.coding.shape[1]))
        own[:, :, 0, 0], own[:, :, 1:, 1:] = 1, self.coding[self._levels(state, state.scores[..., :-1])]
        given = np.broadcast_to(self.given, (len(own), *self.given.shape[1:]))
        super().set_design(np.concatenate([given, own], axis=3), self.precision, self.course)
        super().sweep(state)

    def _intervals(self, state: State, residuals: Floats | None, parity: slice) -> tuple[Floats, Floats]:
        """Return each cell's own level's interval. Given the residuals, first draw the level of each gap."""
        levels = np.where(self.seen, self.low, self._levels(state, state.scores))
        edges, chain = self._edges(state), np.arange(len(levels))[:, None]
        if residuals is not None:
            is_due = np.zeros(self.seen.shape[1], dtype=bool)
            is_due[parity] = True
            rows, visits = np.nonzero(~self.seen & (self.lengths.within > 0) & is_due)
            sd, effects, options = (
                np.sqrt(1 - state.share)[:, None, None],
                self._effects(state),
                np.arange(self.n_levels),
            )
            ends = (edges[:, None] - (state.scores - residuals)[:, rows, visits, None]) / sd
            following = residuals[:, rows, visits + 1] + effects[chain, levels[:, rows, visits]]
            weights = (
                log_mass(ends[..., :-1], ends[..., 1:]) - ((following[..., None] - effects[:, None]) / sd) ** 2 / 2
            )
            weights[:, (options < self.low[rows, visits, None]) | (options > self.high[rows, visits, None])] = -np.inf
            levels[:, rows, visits] = drawn = (weights + self.rng.gumbel(size=weights.shape)).argmax(2)
            residuals[:, rows, visits + 1] = following - effects[chain, drawn]
        return edges[chain[..., None], levels[..., parity]], edges[chain[..., None], levels[..., parity] + 1]

    def completed_scores(self, state: State) -> Floats:
        within, chain = self.lengths.within > 0, np.arange(len(state.scores))[:, None]
        subjects = self._subject_effects(state, (state.scores - self.mean(state)) * within, None)
        noise = self.rng.standard_normal(state.scores.shape) * np.sqrt(1 - state.share[:, None, None])
        scores = np.where(within, state.scores, self._mean_without_memory(state) + subjects[..., None] + noise)
        effects = self._effects(state)
        for visit in range(max(self.lengths.reach.min(), 1), scores.shape[2]):
            previous = (scores[..., visit - 1, None] > state.cuts[:, None]).sum(2)
            scores[..., visit] += effects[chain, previous] * ~within[:, visit]
        return scores
