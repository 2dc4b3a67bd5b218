"""One series under the serial model: what is observed of it, and where its chains stand.

Scores are held in units in which the stationary law of the residuals has variance one.

    a discrete y_it = the number of cuts below score_it, with the same cuts at every visit
    a continuous y_it = centre + scale * unit * score_it
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Variable
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.samplers.serial.serial_design import N_DEGREES, Layout
from gaussmi.imputation.samplers.serial.serial_moments import Spans
from gaussmi.numerics.truncated import draw_between

ADDED_COUNT = 0.5  # to each level, so that one that nobody has still gets finite cuts
FIRST_CORRELATIONS = (0.2, 0.6)  # each chain's memory, share and fading start in this range, so that chains differ
FIRST_EFFECT_SD = 0.1  # of the shrunk effects; many at zero would hold their variance near zero for long

N_DEPARTURES = 3
MEMORY, LOADING, LOG_SD = range(N_DEPARTURES)  # the kinds of departure from the stationary law


@dataclass
class SeriesState:
    """The first axis of each array is the chain."""

    scores: Floats  # (chains, subjects, visits)
    slopes: Floats  # (chains, terms of the design)
    visits: Floats  # each predictor's effect at each visit, beyond its smooth course: (chains, predictors, visits)
    clusters: Floats  # their effects, (chains, the clusters' terms, clusters)
    cuts: Floats  # (chains, levels - 1)
    # The stationary law.
    memory: Floats  # the autoregression's correlation across a typical gap
    share: Floats  # the subject effect's share of the variance
    fading: Floats  # the power of a gap's length to which the memory is raised
    # Each visit's departures from it.
    departures: Floats  # (chains, kinds, visits)
    trends: Floats  # their slopes on the polynomials of degree 1 and 2, (chains, kinds, 2)
    unit: Floats  # what a score of one is worth in observed SDs, if the series is continuous

    @property
    def parts(self) -> list[Floats]:
        """A copy of each field, in order."""
        return [getattr(self, part.name).copy() for part in fields(self)]

    def edges(self) -> Floats:
        """Return (-infinity, cuts, infinity) for each chain. Level k lies between the edges k and k + 1."""
        infinity = np.full((len(self.cuts), 1), np.inf)
        return np.concatenate([-infinity, self.cuts, infinity], axis=1)

    def levels(self, scores: Floats) -> Ints:
        """Return the levels of some scores, (chains, ...), each by its chain's cuts."""
        return np.array([np.searchsorted(cuts, of_chain) for cuts, of_chain in zip(self.cuts, scores, strict=True)])


class ObservedSeries:
    """The data of one series. Each array of cells is (subjects, visits)."""

    def __init__(
        self,
        variables: Sequence[Variable],
        values: Floats,
        unabsorbed: Bools | None,
        *,
        ignores_constant_baseline: bool,
    ):
        self.values = values
        self.n_levels = variables[0].n_levels
        self.is_collapsed = variables[0].is_collapsed
        # A first visit that is the same for everyone is so by design, and says nothing of the scores' correlation.
        self.ignores_baseline = bool(ignores_constant_baseline and np.ptp(values[:, 0]) == 0)
        if self.ignores_baseline:
            values = values.copy()
            values[:, 0] = np.nan
        known = knowledge(variables, values, unabsorbed)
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

    def first_state(
        self, n_chains: int, n_terms: int, layout: Layout, departing: slice, rng: np.random.Generator
    ) -> SeriesState:
        """Return a start with small effects, cuts at the observed proportions, and scores that agree with the data."""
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
        memory, share, fading = rng.uniform(*FIRST_CORRELATIONS, (3, n_chains))
        visits = rng.normal(0, FIRST_EFFECT_SD, (n_chains, layout.n_predictors, n_visits))
        departures = np.zeros((n_chains, N_DEPARTURES, n_visits))
        departures[:, departing] = rng.normal(0, FIRST_EFFECT_SD, departures[:, departing].shape)
        return SeriesState(
            scores=scores.copy(),
            slopes=np.zeros((n_chains, n_terms)),
            visits=visits,
            clusters=rng.normal(0, FIRST_EFFECT_SD, (n_chains, len(layout.cluster_terms), layout.n_clusters)),
            cuts=np.tile(cuts, (n_chains, 1)),
            memory=memory,
            share=share,
            fading=fading,
            departures=departures,
            trends=np.zeros((n_chains, N_DEPARTURES, N_DEGREES - 1)),
            unit=np.ones(n_chains),
        )

    def adopt(self, state: SeriesState) -> None:
        """Put a state on the origin and scale of these data. It may come from chains that saw more of them."""
        if self.n_levels:
            origin = state.cuts[:, self.anchor].copy()
            state.cuts -= origin[:, None]
            state.scores -= origin[:, None, None]
            state.slopes[:, 0] -= origin
        else:
            state.scores = np.where(self.is_informative, self.standardized / state.unit[:, None, None], state.scores)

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
