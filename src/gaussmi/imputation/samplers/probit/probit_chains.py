"""The probit sampler at work on one group: its priors, its start, its open covariates and what is monitored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.imputer import Draw, Gaussianized, with_open_covariates
from gaussmi.imputation.normal_scores import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.imputation.samplers.innovations import innovation_map, predicted
from gaussmi.imputation.samplers.probit.cluster_effects import LOADING_PRIOR_SD, MOST_FACTORS, ClusterEffects
from gaussmi.imputation.samplers.probit.probit_parameters import as_moments, as_rows, on_grid
from gaussmi.imputation.samplers.probit.probit_sweep import Model, Position, Sampler
from gaussmi.numerics.standardize import Standardizer

INTERCEPT_PRIOR_SD = 3.0
SLOPE_PRIOR_SD = 1.5  # per SD of the predictor
MANY_PREDICTORS = 4  # past this many, their priors shrink so that the total prior variance stays put
FEW = 3  # a level seen this rarely in a stratum leaves its coefficient to wander
FOREIGN_PRIOR_SD = 0.5  # of being off treatment at another visit, given the earlier outcomes
WATCHED_PREDICTORS = 4


@dataclass(frozen=True)
class Scaling:
    """How a group's columns are put on the priors' scale. A pilot works it out once."""

    standardizer: Standardizer
    centre: Floats
    scale: Floats
    innovations: Floats

    @classmethod
    def of(cls, problem: Problem, variables: Ints) -> "Scaling":
        standardizer, values = Standardizer.whitening(problem.predictors.values), problem.values[:, variables]
        continuous = np.array([not problem.variables[j].n_levels for j in variables])
        centre, scale = location_and_scale(values, continuous)
        design = standardizer(problem.predictors.values)
        matrix = innovation_map(design, problem.predictors.values, (values - centre) / scale, continuous)
        return cls(standardizer, centre, scale, matrix)


class ProbitChains:
    """Call `start` before anything else. Subjects are held in the sampler's order."""

    def __init__(self, problem: Problem, variables: Ints, scaling: Scaling, rng: np.random.Generator):
        self.variables, self.scaling, self.rng = variables, scaling, rng
        columns = [problem.variables[j] for j in variables]
        self.labels = [column.label for column in columns]
        self.order = np.argsort(-knowledge(columns, problem.values[:, variables]).reach, kind="stable")
        self.problem = problem.take(self.order)
        values = (self.problem.values[:, variables] - scaling.centre) / scaling.scale
        n_levels, slopes = np.array([column.n_levels for column in columns]), len(scaling.standardizer.kept)
        precision = np.ones(len(scaling.innovations))
        precision[: slopes + 1] = (
            INTERCEPT_PRIOR_SD**-2,
            *[max(1, slopes / MANY_PREDICTORS) / SLOPE_PRIOR_SD**2] * slopes,
        )
        back = np.linalg.inv(scaling.innovations)
        # The cut nearest the median is the best determined, so it is the one held at zero.
        cumulative = np.cumsum(problem.level_counts[variables], axis=1)
        anchors = np.abs(cumulative[:, :-1] - cumulative[:, -1:] / 2).argmin(1)
        anchors = np.minimum(anchors, np.maximum(n_levels - 2, 0))
        predictors, self.p, self.clusters, self.n_factors = self.problem.predictors, slopes + 1, None, 0
        if predictors.cluster is not None:
            closed = 1 + (scaling.standardizer.kept < predictors.n_complete).sum()
            self.clusters = ClusterEffects(predictors.cluster, scaling.standardizer(predictors.values)[:, :closed])
            self.n_factors = min(MOST_FACTORS, len(columns))
        prior, factors = self._with_factors(self._with_factors(back * precision @ back.T).T), np.arange(self.n_factors)
        prior[self.p + factors, self.p + factors] = LOADING_PRIOR_SD**-2
        penalties = None
        if predictors.acts_at:
            raw = scaling.standardizer.on_raw_scale(np.eye(self.p, len(prior)), len(predictors.names))[1:]
            foreign = (raw[predictors.not_acting_at(column.visit)] / FOREIGN_PRIOR_SD for column in columns)
            penalties = np.array([own.T @ own for own in foreign])
        self.model = Model(values, knowledge(columns, values), n_levels, anchors, prior, penalties)

    def _with_factors(self, array: Floats) -> Floats:
        """Make room for the clusters' factors after the predictors, on the last axis."""
        return np.insert(array, [self.p] * self.n_factors, 0, axis=-1) if self.n_factors else array

    def first_position(self, gaussian: Gaussianized, rows: Ints, chains: int) -> Position:
        """Return the tetrachoric matrix and the Gaussianized data of these subjects, each chain with its own jitter."""
        assert gaussian.correlation is not None
        model, matrix = self.model, self.scaling.innovations
        discrete, width = model.n_levels > 0, len(model.n_levels)
        design = self.scaling.standardizer(self.problem.predictors.values)
        origin = np.where(discrete, gaussian.cuts[np.arange(width), model.anchors], 0)
        scores = np.where(
            discrete, gaussian.scores[rows[self.order]], predicted(matrix, design, model.values, ~discrete)
        )
        coefficients = self.rng.normal(0, 2 / np.sqrt(len(design)), (chains, design.shape[1], width))
        coefficients[:, 0] -= origin
        shrink = np.linspace(0.99, 0.85, chains)[:, None, None]
        regressions = as_rows(coefficients, shrink * gaussian.correlation + (1 - shrink) * np.eye(width)) @ matrix
        return Position(
            np.repeat((np.nan_to_num(scores) - origin).T[None], chains, axis=0),
            on_grid(self._with_factors(regressions)),
            np.repeat((gaussian.cuts - origin[:, None])[None], chains, axis=0),
            OpenCovariates(self.problem, self.scaling.standardizer, chains, self.rng, None).stacked,
            np.zeros((chains, self.n_factors, self.clusters.n_clusters)) if self.clusters else None,
        )

    def start(self, position: Position, steps: dict[int, Floats]) -> None:
        standardizer, chains = self.scaling.standardizer, len(position.rows)
        self.covariates = OpenCovariates(self.problem, standardizer, chains, self.rng, position.covariates)
        self.factors, design = position.factors, self.covariates.design()
        if self.clusters and self.factors is not None:
            own = self.factors[..., self.clusters.cluster].mT
            design = np.concatenate([np.broadcast_to(design, (chains, *design.shape[1:])), own], axis=2)
        self.sampler = Sampler(self.model, design, position, steps, self.rng)

    @property
    def position(self) -> Position:
        sampler = self.sampler
        scores = sampler.scores.astype(np.float32)
        return Position(scores, sampler.rows.copy(), sampler.cuts.copy(), self.covariates.stacked, self.factors)

    def sweep(self) -> None:
        for subjects, design in self.covariates.update(self.sampler.log_likelihood):
            self.sampler.stack[:, : self.p, subjects] = design.mT
        if self.clusters and self.factors is not None:
            self.factors = self.clusters.update(self.sampler, self.factors)
        self.sampler.sweep()

    def _sparse_columns(self) -> set[int]:
        """Return the discrete columns that are nearly constant overall or on one side of a binary predictor."""
        model, strata = self.model, [np.ones(len(self.order), dtype=bool)]
        for predictor in self.problem.predictors.values.T:
            if len(ends := np.unique(predictor)) == 2:
                strata += [predictor == end for end in ends]
        inside, seen = np.array(strata, dtype=float), model.known.informative
        above, below = (
            inside @ (seen & side) for side in (model.values > model.anchors, model.values <= model.anchors)
        )
        return set(np.flatnonzero((np.minimum(above, below) < FEW).any(0) & (model.n_levels > 0)).tolist())

    def warm_up(self, sweeps: int) -> None:
        """Let the scores meet the starting parameters, then size the Metropolis steps, which stay fixed."""
        sampler, sparse = self.sampler, self._sparse_columns()
        for _ in range(5):
            sampler.draw_scores()
        columns = sorted(sparse | set(np.flatnonzero(self.model.n_levels > 2).tolist()))
        for _ in range(2):
            sampler.steps = {j: sampler.proposal(j, with_coefficients=j in sparse) for j in columns if sampler.sizes[j]}
            for _ in range(sweeps // 2):
                self.sweep()

    @cached_property
    def _lost(self) -> Floats:
        return 1.0 * (np.isnan(self.model.values) & ~self.problem.skip[:, self.variables]).T

    def monitored(self) -> tuple[list[str], list[str]]:
        """Return the names of what `watch` gives: statistics of the completed data, and then parameters.

        An empty name marks what is constant, or roams its prior without changing an imputation.
        """
        labels, values, has_lost = self.labels, self.model.values, np.asarray(self._lost.any(1))
        predictors = ["intercept", *(self.problem.predictors.names[k] for k in self.scaling.standardizer.kept)]
        columns, varies = range(len(labels)), np.fmax.reduce(values) > np.fmin.reduce(values)
        sums = ["mean imputed {1}", *["imputed {1} by {0}"] * WATCHED_PREDICTORS]
        data = [
            text.format(name, labels[j]) if has_lost[j] else ""
            for j in columns
            for text, name in zip(sums, predictors, strict=False)
        ]
        data += [
            f"imputed {labels[j - 1]} with {labels[j]}" if has_lost[j - 1 : j + 1].any() else "" for j in columns[1:]
        ]
        parameters = [f"{name} at {labels[j]}" if varies[j] else "" for name in predictors for j in columns]
        parameters += [
            f"correlation of {labels[a]} and {labels[b]}" if a < b and varies[a] and varies[b] else ""
            for a in columns
            for b in columns
        ]
        parameters += [
            f"threshold {c + 1} of {labels[j]}" if free and varies[j] else ""
            for j in columns
            for c, free in enumerate(self.sampler.free_cuts[j])
        ]
        return data + self.covariates.labels(), parameters

    def watch(self) -> Floats:
        """Return what `monitored` names, (chains, names)."""
        sampler, discrete = self.sampler, self.sampler.discrete
        values = sampler.completed_scores()
        levels = np.zeros_like(values)
        for cut in sampler.cuts.T:
            levels += values > cut.T[..., None]
        levels[:, ~discrete] = values[:, ~discrete]
        sums = (levels * self._lost) @ sampler.stack[:, : min(self.p, WATCHED_PREDICTORS + 1)].mT
        levels -= levels.mean(2, keepdims=True)
        products = np.einsum("cjn,cjn->cj", levels[:, 1:], levels[:, :-1])
        coefficients, covariance = as_moments(sampler.rows)
        parts = (
            sums / len(self.order),
            products / len(self.order),
            *self.covariates.means(),
            coefficients[:, : self.p],
            covariance,
            sampler.cuts,
        )
        return np.concatenate([part.reshape(len(values), -1) for part in parts], axis=1)

    def draws(self) -> list[Draw]:
        """Return each chain's imputation, with the subjects back in their own order."""
        scaling, back, draws = self.scaling, np.argsort(self.order), []
        completed, covariates = self.sampler.completed_scores()[..., back], self.covariates.stacked
        for chain, (coefficients, covariance) in enumerate(zip(*as_moments(self.sampler.rows), strict=True)):
            coefficients = coefficients * scaling.scale
            coefficients[0] += scaling.centre
            coefficients, loadings = coefficients[: self.p], coefficients[self.p :]
            parameters = {
                "coefficients": scaling.standardizer.on_raw_scale(coefficients, len(self.problem.predictors.names)),
                "covariance": covariance * np.outer(scaling.scale, scaling.scale),
            }
            if self.clusters:
                parameters["offset"] = self.sampler.stack[chain, self.p : self.sampler.p].T[back] @ loadings
            scores = completed[chain].T * scaling.scale + scaling.centre
            draw = Draw(self.variables, scores, self.sampler.cuts[chain], parameters)
            draws.append(with_open_covariates(draw, self.problem, covariates[chain][:, back[: covariates.shape[2]]]))
        return draws
