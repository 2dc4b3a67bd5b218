"""One series under the serial model: what is observed of it, and where its chains stand.

Scores are held in units in which the subject effect and the autoregression have variance one together.

    a discrete y_it = the number of cuts below score_it, with the same cuts at every visit
    a continuous y_it = centre + scale * unit * score_it
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.samplers.serial.serial_moments import Spans
from gaussmi.numerics.truncated import draw_between

ADDED_COUNT = 0.5  # to each level, so that one that nobody has still gets finite cuts
FIRST_CORRELATIONS = (0.2, 0.6)  # each chain's memory and share start anywhere in this range, so that chains differ


@dataclass
class SeriesState:
    """The first axis of each array is the chain."""

    scores: Floats  # (chains, subjects, visits)
    slopes: Floats  # (chains, terms of the design)
    visits: Floats  # each visit's departure from the smooth course
    clusters: Floats  # each cluster's effect
    cuts: Floats  # (chains, levels - 1)
    memory: Floats  # the autoregression's correlation between neighbouring visits
    share: Floats  # the subject effect's share of the variance
    unit: Floats  # what a score of one is worth in observed SDs, if the series is continuous

    @property
    def parts(self) -> list[Floats]:
        """A copy of each field, in order."""
        return [getattr(self, part.name).copy() for part in fields(self)]

    def edges(self) -> Floats:
        """Return (-infinity, cuts, infinity) for each chain. Level k lies between the edges k and k + 1."""
        return np.pad(self.cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))

    def levels(self, scores: Floats) -> Ints:
        """Return the levels of some scores, (chains, ...), each by its chain's cuts."""
        return np.array([np.searchsorted(cuts, of_chain) for cuts, of_chain in zip(self.cuts, scores, strict=True)])


class ObservedSeries:
    """The data of one series. Each array of cells is (subjects, visits)."""

    def __init__(self, variables: Sequence[Variable], values: Floats, *, ignores_constant_baseline: bool):
        self.values = values
        self.n_levels = variables[0].n_levels
        # A first visit that is the same for everyone is so by design, and says nothing of the scores' correlation.
        if ignores_constant_baseline and np.ptp(values[:, 0]) == 0:
            values = values.copy()
            values[:, 0] = np.nan
        known = knowledge(variables, values)
        self.spans = Spans(known.reach, values.shape[1])
        self.is_informative = known.informative

        informative = values[self.is_informative] if self.is_informative.any() else np.zeros(1)
        self.centre = informative.mean()
        self.scale = informative.std() or 1.0
        self.standardized = np.nan_to_num((values - self.centre) / self.scale)  # 0 where missing

        # The rest matters only if the series is discrete.
        levels = np.nan_to_num(values).astype(int) if self.n_levels else np.zeros(values.shape, dtype=int)
        self.lowest = np.where(self.is_informative, levels, known.lowest)  # that each cell may have
        self.highest = np.where(self.is_informative, levels, known.highest)
        self.counts = np.bincount(levels[self.is_informative], minlength=max(self.n_levels, 1)) + ADDED_COUNT
        self.below_each_cut = np.cumsum(self.counts)[:-1] / self.counts.sum()
        # The cut nearest the median is the best determined, so it is the one held at zero.
        self.anchor = int(np.abs(self.below_each_cut - 0.5).argmin()) if self.n_levels else 0

    def first_state(self, n_chains: int, n_terms: int, n_clusters: int, rng: np.random.Generator) -> SeriesState:
        """Return a start with no effects, cuts at the observed proportions, and scores that agree with the data."""
        n_subjects, n_visits = self.values.shape
        shape = (n_chains, n_subjects, n_visits)
        cuts = ndtri(self.below_each_cut)
        if self.n_levels:
            edges = np.concatenate([[-np.inf], cuts, [np.inf]])
            lower = np.broadcast_to(edges[self.lowest], shape)
            upper = np.broadcast_to(edges[self.highest + 1], shape)
            origin = cuts[self.anchor]
            scores = draw_between(lower, upper, rng) - origin
            cuts = cuts - origin
        else:
            scores = np.broadcast_to(self.standardized, shape)
        memory, share = rng.uniform(*FIRST_CORRELATIONS, (2, n_chains))
        return SeriesState(
            scores=scores.copy(),
            slopes=np.zeros((n_chains, n_terms)),
            visits=np.zeros((n_chains, n_visits)),
            clusters=np.zeros((n_chains, n_clusters)),
            cuts=np.tile(cuts, (n_chains, 1)),
            memory=memory,
            share=share,
            unit=np.ones(n_chains),
        )

    def unstandardized(self, state: SeriesState, scores: Floats) -> Floats:
        """Return a continuous series' scores in the units of its values. A discrete one's stay as they are."""
        if self.n_levels:
            return scores
        return np.asarray(scores * state.unit[:, None, None] * self.scale + self.centre)

    def completed(self, state: SeriesState, unstandardized: Floats) -> Floats:
        """Return the levels or numbers that these scores complete, less the observed mean and over the observed SD."""
        imputed = state.levels(unstandardized) if self.n_levels else unstandardized
        values = np.where(np.isnan(self.values), imputed, self.values)
        return np.asarray((values - self.centre) / self.scale)
