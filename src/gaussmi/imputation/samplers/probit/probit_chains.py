"""The probit sampler at work on one group: where its chains start, what a whole sweep is, and the imputations.

A whole sweep draws the incomplete covariates, then the clusters' factors, then the scores and the parameters.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.absorbing import knowledge
from gaussmi.imputation.imputer import Draw, Gaussianized, with_open_covariates
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.imputation.samplers.innovations import predicted
from gaussmi.imputation.samplers.probit.cluster_effects import ClusterEffects, factor_weights
from gaussmi.imputation.samplers.probit.probit_cuts import tuned_cuts_root
from gaussmi.imputation.samplers.probit.probit_model import ProbitModel, Scaling, with_room_for_factors
from gaussmi.imputation.samplers.probit.probit_monitor import ProbitMonitor
from gaussmi.imputation.samplers.probit.probit_parameters import as_moments, as_regressions
from gaussmi.imputation.samplers.probit.probit_state import Position, ProbitState
from gaussmi.imputation.samplers.probit.probit_sweep import ProbitSampler
from gaussmi.imputation.samplers.probit.sparse_columns import sparse_columns, tuned_coefficients_root
from gaussmi.numerics.grid import on_grid

# Chains start apart, so that R-hat can tell whether they have met.
START_JITTER = 2  # over the root of the number of subjects, the SD of a starting coefficient
# The tetrachoric matrix's weight against the identity, in the first and the last chain. Below 1, it is never singular.
START_WEIGHTS = (0.99, 0.85)
FIRST_SCORE_DRAWS = 5  # the Gaussianized scores are drawn column by column, and need these to take up the correlation
TUNINGS = 2  # of the Metropolis steps: at the start, and halfway through the warm-up


def longest_seen_first(problem: Problem, variables: Ints) -> Ints:
    """Return the order in which chains hold the subjects."""
    columns = [problem.variables[j] for j in variables]
    spans = knowledge(columns, problem.values[:, variables], problem.unabsorbed_at(variables)).reach
    return np.argsort(-spans, kind="stable")


class ProbitChains:
    """Call `start` before anything but `first_position`. Subjects are held with the longest seen first."""

    def __init__(self, problem: Problem, variables: Ints, scaling: Scaling, rng: np.random.Generator):
        self.variables = variables
        self.scaling = scaling
        self.rng = rng
        self.order = longest_seen_first(problem, variables)
        self.problem = problem.take(self.order)
        weights = factor_weights(self.problem.predictors, len(variables))
        self.n_factors = len(weights)
        self.model = ProbitModel.of(self.problem, variables, scaling, self.n_factors)
        self.clusters = self._cluster_effects(weights)

    def _cluster_effects(self, weights: Floats) -> ClusterEffects | None:
        predictors = self.problem.predictors
        if predictors.cluster is None:
            return None
        standardizer = self.scaling.standardizer
        n_complete = 1 + (standardizer.kept < predictors.n_complete).sum()
        in_span = np.arange(len(self.variables))[:, None] < self.model.known.reach
        return ClusterEffects(predictors.cluster, standardizer(predictors.values)[:, :n_complete], weights, in_span)

    def first_position(self, gaussian: Gaussianized, subjects: Ints, n_chains: int) -> Position:
        """Return a start at the Gaussianized data and the tetrachoric matrix. `subjects` are the problem's in those."""
        model = self.model
        scaling = self.scaling
        is_discrete = model.n_levels > 0
        design = scaling.standardizer(self.problem.predictors.values)
        # Each discrete column is shifted so that its anchor is at zero.
        anchor_cuts = gaussian.cuts[np.arange(len(is_discrete)), model.anchors]
        origin = np.where(is_discrete, anchor_cuts, 0)
        cuts = gaussian.cuts - origin[:, None]
        numbers = predicted(scaling.innovations, design, model.values, ~is_discrete)
        scores = np.where(is_discrete, gaussian.scores[subjects[self.order]], numbers)
        scores = np.nan_to_num(scores) - origin

        regressions = self._first_regressions(gaussian, origin, n_chains)
        covariates = OpenCovariates(self.problem, scaling.standardizer, n_chains, self.rng, None)
        return Position(
            scores=np.repeat(scores.T[None], n_chains, axis=0),
            rows=regressions,
            cuts=np.repeat(cuts[None], n_chains, axis=0),
            covariates=covariates.stacked,
            factors=np.zeros((n_chains, self.n_factors, self.clusters.n_clusters)) if self.clusters else None,
        )

    def _first_regressions(self, gaussian: Gaussianized, origin: Floats, n_chains: int) -> Floats:
        """Return regressions with slopes near zero, no loadings, and nearly the tetrachoric correlations."""
        assert gaussian.correlation is not None
        n_subjects, n_columns = self.model.values.shape
        p = self.scaling.n_coefficients
        coefficients = self.rng.normal(0, START_JITTER / np.sqrt(n_subjects), (n_chains, p, n_columns))
        coefficients[:, 0] -= origin
        weight = np.linspace(*START_WEIGHTS, n_chains)[:, None, None]
        correlation = weight * gaussian.correlation + (1 - weight) * np.eye(n_columns)
        regressions = as_regressions(coefficients, correlation) @ self.scaling.innovations
        return on_grid(with_room_for_factors(regressions, p, self.n_factors))

    def start(self, position: Position, steps: dict[int, Floats]) -> None:
        """Put the chains at a position, with these Metropolis steps."""
        n_chains = len(position.rows)
        standardizer = self.scaling.standardizer
        self.covariates = OpenCovariates(self.problem, standardizer, n_chains, self.rng, position.covariates)
        self.factors = position.factors
        design = self.covariates.design()
        if self.clusters and self.factors is not None:
            of_each_chain = np.broadcast_to(design, (n_chains, *design.shape[1:]))
            subjects_factors = self.clusters.as_predictors(self.factors).mT
            design = np.concatenate([of_each_chain, subjects_factors], axis=2)
        self.state = ProbitState(self.model, design, position)
        self.sampler = ProbitSampler(self.state, steps, self.rng)

    @property
    def position(self) -> Position:
        return Position(
            scores=self.state.scores.astype(np.float32),  # which halves the largest thing that a pilot stores
            rows=self.state.regressions.copy(),
            cuts=self.state.cuts.copy(),
            covariates=self.covariates.stacked,
            factors=self.factors,
        )

    def _clusters_log_likelihood(self, subjects: Ints, designs: Floats) -> Floats:
        assert self.clusters and self.factors is not None
        return self.clusters.log_likelihood(self.state, self.factors, subjects, designs)

    def sweep(self) -> None:
        for subjects, design in self.covariates.update(self.state.log_likelihood, self._clusters_log_likelihood):
            self.state.stack[:, : design.shape[2], subjects] = design.mT
        if self.clusters and self.factors is not None:
            self.factors = self.clusters.update(self.state, self.factors, self.rng)
        self.sampler.sweep()

    def warm_up(self, sweeps: int) -> None:
        """Let the scores meet the starting parameters, then size the Metropolis steps, which stay fixed afterwards."""
        for _ in range(FIRST_SCORE_DRAWS):
            self.sampler.draw_scores()
        sparse = sparse_columns(self.model, self.problem.predictors.values)
        ordinal = set(np.flatnonzero(self.model.n_levels > 2).tolist())
        columns = [j for j in sorted(sparse | ordinal) if self.state.sizes[j]]

        def tuned(j: int) -> Floats:
            of_cuts = [tuned_cuts_root(self.state, j)] if j in ordinal else []
            of_coefficients = [tuned_coefficients_root(self.state, j)] if j in sparse else []
            return np.asarray(block_diag(*of_cuts, *of_coefficients))

        for _ in range(TUNINGS):
            self.sampler.steps = {j: tuned(j) for j in columns}
            for _ in range(sweeps // TUNINGS):
                self.sweep()

    @cached_property
    def _monitor(self) -> ProbitMonitor:
        return ProbitMonitor(self.problem, self.variables, self.scaling)

    def monitored(self) -> tuple[list[str], list[str]]:
        """Return the names of what `watch` gives: statistics of the completed data, and then parameters."""
        of_data = self._monitor.names_of_data() + self.covariates.labels()
        return of_data, self._monitor.names_of_parameters(self.state)

    def watch(self) -> Floats:
        """Return what `monitored` names, (chains, names)."""
        state = self.state
        of_data = self._monitor.of_data(state, state.completed_scores(self.rng))
        parts = [*of_data, *self.covariates.means(), *self._monitor.of_parameters(state)]
        return np.concatenate([part.reshape(state.n_chains, -1) for part in parts], axis=1)

    def _normal_model(self, chain: int, coefficients: Floats, covariance: Floats, unsort: Ints) -> dict[str, Floats]:
        """Return one chain's B and R with the standardization undone, for a scenario. Its clusters give an offset."""
        scaling = self.scaling
        p = scaling.n_coefficients
        coefficients = coefficients * scaling.scale
        coefficients[0] += scaling.centre
        parameters = {
            "coefficients": scaling.standardizer.on_raw_scale(coefficients[:p], len(self.problem.predictors.names)),
            "covariance": covariance * np.outer(scaling.scale, scaling.scale),
        }
        if self.clusters:
            subjects_factors = self.state.stack[chain, p : self.state.p].T[unsort]
            loadings = coefficients[p:]
            parameters["offset"] = parameters["cluster_effects"] = subjects_factors @ loadings
        return parameters

    def draws(self) -> list[Draw]:
        """Return each chain's imputation, with the subjects back in the order in which they came."""
        state = self.state
        unsort = np.argsort(self.order)
        completed = state.completed_scores(self.rng)[..., unsort]
        coefficients, covariances = as_moments(state.regressions)
        covariates = self.covariates.stacked
        if self.problem.predictors.incomplete_covariates:
            covariates = covariates[..., unsort]
        draws = []
        for chain in range(state.n_chains):
            scores = completed[chain].T * self.scaling.scale + self.scaling.centre
            parameters = self._normal_model(chain, coefficients[chain], covariances[chain], unsort)
            draw = Draw(self.variables, scores, state.cuts[chain], parameters)
            draws.append(with_open_covariates(draw, self.problem, covariates[chain]))
        return draws
