"""One series as an imputation holds it, which is as the unstructured model would.

A continuous series is in the units of its values. A discrete one's scores and cuts are divided by each visit's
residual SD, so that a delta is in those SDs. But a collapsed score's visits share their donors, and so keep one scale.
Every observed cell's score lies between the cuts of its level.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_effects import cluster_effects
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.imputation.samplers.serial.serial_sweep import SeriesSampler
from gaussmi.numerics.standardize import Standardizer
from gaussmi.numerics.truncated import draw_between


class SeriesDraws:
    """Each method's result starts with the chain."""

    def __init__(self, sampler: SeriesSampler, state: SeriesState):
        self.sampler = sampler
        self.state = state
        self.data = sampler.data
        self.law = sampler.law(state)
        self.units = self._units()

    def _units(self) -> Floats:
        """Return what a score of one becomes, (chains, visits)."""
        if self.data.is_collapsed:
            return np.ones_like(self.law.sd)
        if self.data.n_levels:
            return np.asarray(self.law.variances**-0.5)
        return np.broadcast_to(self.state.unit[:, None] * self.data.scale, self.law.sd.shape)

    def scores(self, imputed: Floats) -> Floats:
        """Return the sampler's `imputed_scores` in these units, with a first visit that it ignored put back."""
        data = self.data
        scores = imputed * self.units[:, None] if data.n_levels else imputed.copy()
        if data.ignores_baseline and data.n_levels:
            levels = data.values[:, 0].astype(int)
            edges = self.state.edges() * self.units[:, :1]
            scores[..., 0] = draw_between(edges[:, levels], edges[:, levels + 1], self.sampler.rng)
        elif data.ignores_baseline:
            scores[..., 0] = data.values[:, 0]
        return np.asarray(scores)

    def cuts(self, most_cuts: int) -> Floats:
        """Return the cuts at each visit, (chains, visits, most cuts), padded with infinity."""
        cuts = self.state.cuts[:, None] * self.units[..., None]
        return np.pad(cuts, ((0, 0), (0, 0), (0, most_cuts - cuts.shape[2])), constant_values=np.inf)

    def normal_models(self, standardizer: Standardizer, n_predictors: int) -> list[dict[str, Floats]]:
        """Return the model as N(B'x + offset, covariance), for a reference-based scenario.

        B holds the courses with their visit effects. The offset is the time-varying terms and the cluster's effects.
        A first visit that was ignored is linked to no other, and no predictor has an effect there.
        """
        sampler = self.sampler
        units = self.units[:, None]
        courses = sampler.courses(self.state)
        parts = {
            "offset": (sampler.mean(self.state) - sampler.predictors @ courses) * units,
            "covariance": self.law.covariance() * units * units.mT,
        }
        if sampler.layout.cluster is not None:
            parts["cluster_effects"] = cluster_effects(sampler.layout, self.state, sampler.predictors) * units
        courses = courses * units
        if not self.data.n_levels:
            courses[:, 0] += self.data.centre
        if self.data.ignores_baseline:
            first_variances = parts["covariance"][:, 0, 0].copy()
            for part in (courses, *parts.values()):
                part[..., 0] = 0
            parts["covariance"][:, 0] = 0
            parts["covariance"][:, 0, 0] = first_variances
        parts["coefficients"] = np.array([standardizer.on_raw_scale(own, n_predictors) for own in courses])
        return [{name: part[chain] for name, part in parts.items()} for chain in range(len(courses))]
