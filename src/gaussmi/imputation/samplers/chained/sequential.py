"""Chained equations in time order: each variable regressed on those before it, which makes one joint model.

Cells after a subject's last observed one are drawn forwards. A gap, or an open covariate, is drawn among
candidates that are weighted by the later regressions. With neither, one pass is an exact draw.
"""

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import inner_levels
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.imputer import Draw, with_open_covariates
from gaussmi.imputation.normal_scores import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import regressions
from gaussmi.imputation.samplers.chained.propensity import Propensities
from gaussmi.imputation.samplers.incomplete_covariates import CANDIDATES, REFIT_EVERY, OpenCovariates
from gaussmi.imputation.samplers.innovations import innovation_map, predicted
from gaussmi.numerics.logistic import expit, logit
from gaussmi.numerics.standardize import Standardizer


class SequentialChains:
    """Several chains. `values` and `predictor` are (chains, subjects, variables in time order)."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator):
        self.problem, self.size, self.rng = problem, size, rng
        self.order = np.array(problem.in_time_order())
        self.variables = [problem.variables[j] for j in self.order]
        n_levels = np.array([variable.n_levels for variable in self.variables])
        self.continuous, self.skip = n_levels == 0, problem.skip[:, self.order]
        self.centre, self.scale = location_and_scale(problem.values[:, self.order], self.continuous)
        observed = (problem.values[:, self.order] - self.centre) / self.scale
        self.known = knowledge(self.variables, observed)
        self.within = (np.arange(len(n_levels)) < self.known.reach[:, None]) & ~self.skip
        self.lost = np.isnan(observed) & ~self.skip
        self.gaps = self.lost & self.within
        self.is_exact = not self.gaps.any() and not problem.predictors.incomplete_covariates
        self.as_scores = problem.ordinal_as_scores

        standardizer = Standardizer.whitening(problem.predictors.values)
        self.covariates = OpenCovariates(problem, standardizer, size, rng, None)
        design = standardizer(problem.predictors.values)
        self.p, self.codings = design.shape[1], {}
        self.raw_slopes = standardizer.on_raw_scale(np.eye(self.p), len(problem.predictors.names))[1:, 1:]
        for j in np.flatnonzero(~self.continuous).tolist():
            coding = regressions.level_coding(self.variables[j], observed[:, j], as_score=self.as_scores)
            self.codings[j] = coding[
                np.clip(np.arange(len(coding)), *inner_levels(n_levels[j], self.variables[j].absorbing))
            ]
        self.starts = self.p + np.cumsum([0, *(self.codings[j].shape[1] if k else 1 for j, k in enumerate(n_levels))])
        matrix = innovation_map(design, problem.predictors.values, observed, self.continuous)
        self.innovations = np.eye(self.starts[-1])
        places = np.concatenate([np.arange(self.p), self.starts[:-1]])
        self.innovations[np.ix_(places, places)] = matrix

        self.values = np.tile(predicted(matrix, design, observed, self.continuous), (size, 1, 1))
        self.features = np.zeros((size, len(design), self.starts[-1]))
        self.features[..., : self.p] = self.covariates.design()
        for j, column in enumerate(observed.T):
            rows = np.flatnonzero(np.isnan(column))
            if j in self.codings:
                donors = rng.choice(np.append(column[~np.isnan(column)], 0), (size, len(rows)))
                self.values[:, rows, j] = np.clip(donors, *inner_levels(n_levels[j], self.variables[j].absorbing))
            self._set(j, np.flatnonzero(~self.skip[:, j]), self.values[:, ~self.skip[:, j], j])
        self.predictor, self.scores = np.zeros((2, *self.values.shape))
        self.slopes = np.zeros((size, self.starts[-1], len(n_levels)))
        self.edges = np.full((size, len(n_levels), max(n_levels.max(), 2) + 1), np.inf)
        self.edges[..., 0], self.sd = -np.inf, np.ones((size, 1, len(n_levels)))
        self.modes: dict[int, Floats] = {}
        self.propensities = Propensities(problem, rng)
        self.propensity_standardizer = Standardizer.whitening((problem.propensity or problem.predictors).values)
        self.sweeps = 0

    def _coded(self, j: int, values: Floats) -> Floats:
        return np.asarray(self.codings[j][values.astype(int)]) if j in self.codings else values[..., None]

    def _set(self, j: int, rows: Ints, values: Floats) -> None:
        self.values[:, rows, j] = values
        self.features[:, rows, self.starts[j] : self.starts[j + 1]] = self._coded(j, values)

    def _counted(self, rows: Ints | slice, values: Floats) -> Bools:
        """Return the cells in the likelihood. A sighting of an absorbing level is not, if a gap had reached it."""
        run = self.known.run[rows]
        if not run.any():
            return np.broadcast_to(self.within[rows], values.shape)
        reached = (self.gaps[rows] & run & (values == self.known.run_level[rows, None])).any(-1, keepdims=True)
        return np.asarray(self.within[rows] & ~(reached & run & ~self.gaps[rows]))

    def _log_likelihood(self, rows: Ints, values: Floats, predictor: Floats) -> Floats:
        """Return each subject's, for arrays of (candidates or 1, chains, those subjects, variables)."""
        levels = np.where(self.continuous, 0, values).astype(int)
        where = np.arange(self.size)[:, None, None], np.arange(len(self.variables))
        low, high = (expit(self.edges[(*where, levels + side)] - predictor) for side in (0, 1))
        cells = np.where(self.continuous, -(((values - predictor) / self.sd) ** 2) / 2, np.log(high - low + 1e-300))
        return np.asarray((cells * self._counted(rows, values)).sum(-1))

    def _with_propensity(self, j: int, design: Floats) -> Floats:
        chosen = self.problem.propensity
        if chosen is None or not self.lost[:, j].any():
            return design
        given = self.propensity_standardizer(chosen.given(self.covariates.values))[..., 1:]
        earlier = [k for k in range(j) if self.order[k] in chosen.responses]
        history = [design[..., self.starts[k] - 1 : self.starts[k + 1] - 1] for k in earlier]
        own = np.concatenate([np.broadcast_to(given, (self.size, *given.shape[-2:])), *history], axis=2)
        fates = np.column_stack([self.lost[:, j], self.known.informative[:, j]]).astype(float)
        return self.propensities.with_inverse(
            int(self.order[j]), design, own, np.tile(fates, (self.size, 1, 1)), redraw=self.sweeps % REFIT_EVERY == 0
        )

    def _regress(self, j: int, counted: Bools) -> None:
        """Draw variable j's regression, and then its cells that follow their subjects' last observed ones."""
        width, rng, own = self.starts[j], self.rng, self.values[..., j]
        mapping = self.innovations[1:width, :width].copy()
        if foreign := self.problem.predictors.not_acting_at(self.variables[j].visit):
            barred = self.raw_slopes[foreign]
            mapping[: self.p - 1] -= np.linalg.pinv(barred) @ barred @ mapping[: self.p - 1]
        design = self._with_propensity(j, self.features[..., :width] @ mapping.T)
        used, rows = np.asarray(counted.any(0)), np.flatnonzero(self.lost[:, j] & ~self.within[:, j])
        if j in self.codings:
            counts = (own[:, used, None] == np.arange(len(self.codings[j]))) * counted[:, used, None] * 1.0
            cuts, slopes, self.modes[j] = regressions.draw_ordered(design[:, used], counts, self.modes.get(j), rng)
            self.edges[:, j, 1 : cuts.shape[1] + 1] = cuts
            self.predictor[..., j] = (design @ slopes[..., None])[..., 0]
            scores = self.predictor[:, rows, j] + rng.logistic(size=(self.size, len(rows)))
            drawn = (scores[..., None] > cuts[:, None]).sum(2)
        else:
            coefficients, self.sd[..., j] = regressions.draw_linear(design, own, used, rng)
            slopes = coefficients[:, 1:]
            self.predictor[..., j] = coefficients[:, :1] + (design @ slopes[..., None])[..., 0]
            drawn = scores = self.predictor[:, rows, j] + self.sd[..., j] * rng.standard_normal((self.size, len(rows)))
        self.slopes[:, :width, j], self.scores[:, rows, j] = slopes[:, : width - 1] @ mapping, scores
        self._set(j, rows, drawn)

    def _fill_gaps(self, j: int) -> None:
        rows, rng = np.flatnonzero(self.gaps[:, j]), self.rng
        block, predictor = slice(*self.starts[j : j + 2]), self.predictor[:, rows]
        if j in self.codings:
            levels = np.arange(len(self.codings[j]), dtype=float)
            candidates = np.tile(levels[:, None, None], (1, self.size, len(rows)))
            prior = np.where(
                (self.known.lowest[rows, j] <= candidates) & (candidates <= self.known.highest[rows, j]), 0, -np.inf
            )
        else:
            noise = rng.standard_normal((2 * CANDIDATES, self.size, len(rows)))
            noise[0] = (self.values[:, rows, j] - predictor[..., j]) / self.sd[..., j]
            candidates, prior = predictor[..., j] + self.sd[..., j] * noise, noise**2 / 2  # proposed by its own term
        values = np.repeat(self.values[None, :, rows], len(candidates), axis=0)
        values[..., j] = candidates
        moved = predictor + (self._coded(j, candidates) - self.features[:, rows, block]) @ self.slopes[:, block]
        weights = prior + self._log_likelihood(rows, values, moved)
        chosen = (weights + rng.gumbel(size=weights.shape)).argmax(0)[None]
        drawn = np.take_along_axis(candidates, chosen, 0)[0]
        self.predictor[:, rows] = np.take_along_axis(moved, chosen[..., None], 0)[0]
        self._set(j, rows, drawn)
        if j in self.codings:  # a logistic score within the level, for a scenario to shift
            low, high = (np.take_along_axis(self.edges[:, j], drawn.astype(int) + side, 1) for side in (0, 1))
            share = rng.uniform(expit(low - predictor[..., j]), expit(high - predictor[..., j]))
            drawn = np.clip(predictor[..., j] + logit(np.clip(share, 1e-15, 1 - 1e-15)), low + 1e-9, high)
        self.scores[:, rows, j] = drawn

    def _covariate_likelihood(self, rows: Ints, designs: Floats) -> Floats:
        moved = (designs - self.features[:, rows, : self.p]) @ self.slopes[:, : self.p]
        return self._log_likelihood(rows, self.values[None, :, rows], self.predictor[:, rows] + moved)

    def sweep(self) -> None:
        """Redraw the open covariates and the gaps, and then every regression and what follows dropout."""
        if self.sweeps:
            for rows, design in self.covariates.update(self._covariate_likelihood):
                self.predictor[:, rows] += (design - self.features[:, rows, : self.p]) @ self.slopes[:, : self.p]
                self.features[:, rows, : self.p] = design
            for j in np.flatnonzero(self.gaps.any(0)).tolist():
                self._fill_gaps(j)
        counted = self._counted(slice(None), self.values)
        for j in range(len(self.variables)):
            if self.lost[:, : j + 1].any() or self.problem.predictors.incomplete_covariates:
                self._regress(j, counted[..., j])
        self.sweeps += 1

    def labels(self) -> list[str]:
        own = [f"mean imputed {v.label}" for v, lost in zip(self.variables, self.lost.T, strict=True) if lost.any()]
        return own + self.covariates.labels()

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each variable, for monitoring."""
        own = [self.values[:, lost, j].mean(1) for j, lost in enumerate(self.lost.T) if lost.any()]
        return own + self.covariates.means()

    def draw(self, chain: int) -> Draw:
        """Return one chain's present imputation."""
        summaries, events = self.propensities.summaries(chain)
        scores, cuts = self.scores[chain] * self.scale + self.centre, self.edges[chain, :, 1:-1].copy()
        draw = Draw(self.order, scores, cuts, summaries=summaries, events=events)
        return with_open_covariates(draw, self.problem, self.covariates.stacked[chain])
