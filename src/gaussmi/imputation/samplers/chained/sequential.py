"""The `sequential` sampler: each variable regressed on those before it in time, which makes one joint model.

    p(y_1, ..., y_J | x) = p(y_1 | x) p(y_2 | x, y_1) ... p(y_J | x, y_1, ..., y_(J-1))

Cells after dropout are drawn forwards. A gap, or an incomplete covariate, is drawn among candidates that are weighted
by the later regressions. With neither, one sweep is an exact draw. See docs/specification/chained.md.
"""

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import inner_levels
from gaussmi.imputation.imputer import Draw, with_open_covariates
from gaussmi.imputation.moments import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.chained.propensity import Propensities
from gaussmi.imputation.samplers.chained.sequential_cells import Cells
from gaussmi.imputation.samplers.chained.sequential_design import FeatureLayout
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.imputation.samplers.regressions.linear_regression import draw_linear
from gaussmi.imputation.samplers.regressions.ordered_regression import draw_ordered, scores_within_levels
from gaussmi.numerics.categorical import draw_option
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.standardize import Standardizer

GAP_CANDIDATES = 16  # for a number; any count leaves the posterior as it is, and more of them mix faster
PROPENSITY_EVERY = 4  # sweeps; the model of being observed moves little, and costs as much as the regression
LEAST_PROBABILITY = 1e-300  # so that an impossible level has a finite logarithm


class SequentialChains:
    """Several chains. `values`, `predictor` and `scores` are (chains, subjects, variables in time order).

    `values` has levels and standardized numbers, and `predictor` each cell's linear predictor. An imputed cell's score
    is its number, or the logistic variable that its level is cut from.
    """

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator):
        self.problem = problem
        self.size = size
        self.rng = rng
        self.sweeps = 0
        self.order = np.array(problem.in_time_order())
        self.variables = [problem.variables[j] for j in self.order]
        self.is_continuous = np.array([not variable.n_levels for variable in self.variables])
        self.centre, self.scale = location_and_scale(problem.values[:, self.order], self.is_continuous)
        observed = (problem.values[:, self.order] - self.centre) / self.scale

        self.cells = Cells(self.variables, observed, problem.skip[:, self.order], problem.unabsorbed_at(self.order))
        self.is_exact = not self.cells.gaps.any() and not problem.predictors.incomplete_covariates
        self.layout = FeatureLayout(problem, self.variables, observed, self.is_continuous)
        self.covariates = OpenCovariates(problem, self.layout.standardizer, size, rng, None)
        self.propensities = Propensities(problem, rng)
        self.propensity_standardizer = Standardizer.whitening((problem.propensity or problem.predictors).values)
        self._start_values(observed)
        self._start_parameters()

    def _start_values(self, observed: Floats) -> None:
        """Give each missing number its prediction, and each missing level a random observed one that can be left."""
        layout = self.layout
        self.values = np.tile(layout.with_numbers_predicted, (self.size, 1, 1))
        self.features = np.zeros((self.size, len(observed), layout.width))
        self.features[..., : layout.n_leading] = self.covariates.design()
        for j, variable in enumerate(self.variables):
            if variable.n_levels:
                is_empty = np.isnan(observed[:, j])
                donors = np.append(observed[~is_empty, j], 0)  # the 0 serves a visit at which nobody was seen
                levels = self.rng.choice(donors, (self.size, is_empty.sum()))
                lowest, highest = inner_levels(variable.n_levels, variable.absorbing)
                self.values[:, is_empty, j] = np.clip(levels, lowest, highest)
            subjects = np.flatnonzero(~self.cells.skip[:, j])  # a skipped cell's features stay at 0, their mean
            self._set(j, subjects, self.values[:, subjects, j])

    def _start_parameters(self) -> None:
        n_variables = len(self.variables)
        most_levels = max(2, *(variable.n_levels for variable in self.variables))
        self.predictor = np.zeros(self.values.shape)
        self.scores = np.zeros(self.values.shape)
        self.slopes = np.zeros((self.size, self.layout.width, n_variables))  # of the features, in each regression
        self.sd = np.ones((self.size, 1, n_variables))
        # Level c lies between the edges c and c + 1: the thresholds, with an infinity at each end.
        self.edges = np.full((self.size, n_variables, most_levels + 1), np.inf)
        self.edges[..., 0] = -np.inf
        self.modes: dict[int, Floats] = {}  # of each logistic regression, where its next search starts

    def _set(self, j: int, subjects: Ints, values: Floats) -> None:
        self.values[:, subjects, j] = values
        self.features[:, subjects, self.layout.block(j)] = self.layout.coded(j, values)

    def _log_likelihood(self, subjects: Ints, values: Floats, predictor: Floats) -> Floats:
        """Return the log likelihood of each record, for arrays of (candidates or 1, chains, subjects, variables).

        A number adds -((y - predictor) / sd)^2 / 2. A level adds log(F(upper - predictor) - F(lower - predictor)),
        where F is the logistic function, and `lower` and `upper` are the level's edges.
        """
        levels = np.where(self.is_continuous, 0, values).astype(int)
        chain = np.arange(self.size)[:, None, None]
        variable = np.arange(len(self.variables))
        below_lower = expit(self.edges[chain, variable, levels] - predictor)
        below_upper = expit(self.edges[chain, variable, levels + 1] - predictor)
        of_levels = np.log(below_upper - below_lower + LEAST_PROBABILITY)
        of_numbers = -(((values - predictor) / self.sd) ** 2) / 2
        of_cells = np.where(self.is_continuous, of_numbers, of_levels)
        return np.asarray((of_cells * self.cells.in_likelihood(subjects, values)).sum(-1))

    def _with_propensity(self, j: int, design: Floats) -> Floats:
        """For `dual`, add the inverse of variable j's chance of being observed, given the variables before it."""
        model = self.problem.propensity
        if model is None or not self.cells.missing[:, j].any():
            return design
        predictors = self.propensity_standardizer(model.given(self.covariates.values))[..., 1:]
        of_each_chain = np.broadcast_to(predictors, (self.size, *predictors.shape[-2:]))
        history = [self.layout.part_of_design(design, k) for k in range(j) if self.order[k] in model.responses]
        propensity_design = np.concatenate([of_each_chain, *history], axis=2)
        missing_and_seen = np.column_stack([self.cells.missing[:, j], self.cells.known.informative[:, j]])
        counts = np.tile(missing_and_seen.astype(float), (self.size, 1, 1))
        is_due = self.sweeps % PROPENSITY_EVERY == 0
        return self.propensities.with_inverse(int(self.order[j]), design, propensity_design, counts, redraw=is_due)

    def _regress_levels(self, j: int, design: Floats, counted: Bools, penalty: Floats | None) -> Floats:
        """Draw variable j's thresholds and linear predictor, and return its slopes."""
        used = np.asarray(counted.any(0))
        is_at_level = self.values[:, used, j, None] == np.arange(self.variables[j].n_levels)
        counts = (is_at_level & counted[:, used, None]).astype(float)
        model = draw_ordered(design[:, used], counts, self.modes.get(j), self.rng, penalty)
        self.modes[j] = model.mode
        self.edges[:, j, 1 : self.variables[j].n_levels] = model.thresholds
        self.predictor[..., j] = (design @ model.slopes[..., None])[..., 0]
        return model.slopes

    def _regress_number(self, j: int, design: Floats, counted: Bools) -> Floats:
        """Draw variable j's residual SD and linear predictor, and return its slopes."""
        model = draw_linear(design, self.values[..., j], np.asarray(counted.any(0)), self.rng)
        self.sd[..., j] = model.sd
        self.predictor[..., j] = model.mean(design)
        return model.slopes

    def _regress(self, j: int, counted: Bools) -> None:
        """Draw variable j's regression from its cells that are `counted`, (chains, subjects)."""
        mapping = self.layout.mapping(j)
        n_columns, n_features = mapping.shape
        design = self._with_propensity(j, self.features[..., :n_features] @ mapping.T)
        if self.is_continuous[j]:
            slopes = self._regress_number(j, design, counted)
        else:
            slopes = self._regress_levels(j, design, counted, self.layout.penalty(j, mapping))
        # The inverse propensity's slope is left out, so that term stays as it is while candidates are weighed.
        self.slopes[:, :n_features, j] = slopes[:, :n_columns] @ mapping

    def _draw_after_dropout(self, j: int) -> None:
        subjects = np.flatnonzero(self.cells.after_dropout[:, j])
        predictor = self.predictor[:, subjects, j]
        if self.is_continuous[j]:
            scores = predictor + self.sd[..., j] * self.rng.standard_normal(predictor.shape)
            drawn = scores
        else:
            scores = predictor + self.rng.logistic(size=predictor.shape)
            thresholds = self.edges[:, j, 1 : self.variables[j].n_levels]
            drawn = (scores[..., None] > thresholds[:, None]).sum(2)
        self.scores[:, subjects, j] = scores
        self._set(j, subjects, drawn)

    def _candidate_levels(self, j: int, subjects: Ints) -> tuple[Floats, Floats]:
        """Return every level, (levels, chains, subjects), and log weights that bar those which absorption rules out."""
        levels = np.arange(self.variables[j].n_levels, dtype=float)
        candidates = np.tile(levels[:, None, None], (1, self.size, len(subjects)))
        known = self.cells.known
        is_possible = (known.lowest[subjects, j] <= candidates) & (candidates <= known.highest[subjects, j])
        return candidates, np.where(is_possible, 0, -np.inf)

    def _candidate_numbers(self, j: int, subjects: Ints) -> tuple[Floats, Floats]:
        """Return the present value and draws from variable j's regression, with minus their log density in it.

        That cancels the regression's term in the likelihood, which the drawing has already accounted for.
        """
        mean = self.predictor[:, subjects, j]
        sd = self.sd[..., j]
        noise = self.rng.standard_normal((GAP_CANDIDATES, *mean.shape))
        noise[0] = (self.values[:, subjects, j] - mean) / sd
        return mean + sd * noise, noise**2 / 2

    def _fill_gaps(self, j: int) -> None:
        """Redraw variable j's gaps among candidates, each weighted by the likelihood of the record that it makes."""
        subjects = np.flatnonzero(self.cells.gaps[:, j])
        if self.is_continuous[j]:
            candidates, log_offsets = self._candidate_numbers(j, subjects)
        else:
            candidates, log_offsets = self._candidate_levels(j, subjects)

        # Each candidate's values and linear predictors, (candidates, chains, subjects, variables).
        values = np.repeat(self.values[None, :, subjects], len(candidates), axis=0)
        values[..., j] = candidates
        block = self.layout.block(j)
        change = self.layout.coded(j, candidates) - self.features[:, subjects, block]
        predictors = self.predictor[:, subjects] + change @ self.slopes[:, block]

        log_weights = log_offsets + self._log_likelihood(subjects, values, predictors)
        chosen = draw_option(log_weights, 0, self.rng)[None]
        drawn = np.take_along_axis(candidates, chosen, 0)[0]
        self.predictor[:, subjects] = np.take_along_axis(predictors, chosen[..., None], 0)[0]
        self._set(j, subjects, drawn)

    def _predictor_given(self, subjects: Ints, designs: Floats) -> Floats:
        """Return the linear predictors if the leading features were `designs`, (..., chains, subjects, columns)."""
        leading = slice(self.layout.n_leading)
        change = designs - self.features[:, subjects, leading]
        return np.asarray(self.predictor[:, subjects] + change @ self.slopes[:, leading])

    def _redraw_covariates(self) -> None:
        def log_likelihood(subjects: Ints, designs: Floats) -> Floats:
            values = self.values[None, :, subjects]
            return self._log_likelihood(subjects, values, self._predictor_given(subjects, designs))

        for subjects, design in self.covariates.update(log_likelihood):
            self.predictor[:, subjects] = self._predictor_given(subjects, design)
            self.features[:, subjects, : self.layout.n_leading] = design

    def sweep(self) -> None:
        """Redraw the incomplete covariates and the gaps, and then every regression and what follows dropout."""
        if self.sweeps:  # the first sweep has no regressions yet to weigh candidates with
            self._redraw_covariates()
            for j in np.flatnonzero(self.cells.gaps.any(0)).tolist():
                self._fill_gaps(j)
        counted = self.cells.in_likelihood(slice(None), self.values)
        for j in range(len(self.variables)):
            # A regression in which nothing is missing, on either side, bears on no imputation.
            if self.cells.missing[:, : j + 1].any() or self.problem.predictors.incomplete_covariates:
                self._regress(j, counted[..., j])
                self._draw_after_dropout(j)
        self.sweeps += 1

    def _incomplete(self) -> list[int]:
        return [int(j) for j in np.flatnonzero(self.cells.missing.any(0))]

    def labels(self) -> list[str]:
        of_responses = [f"mean imputed {self.variables[j].label}" for j in self._incomplete()]
        return of_responses + self.covariates.labels()

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each variable, for monitoring."""
        of_responses = [self.values[:, self.cells.missing[:, j], j].mean(1) for j in self._incomplete()]
        return of_responses + self.covariates.means()

    def _scores_in_record(self, chain: int, j: int, subjects: Bools) -> Floats:
        """Return the scores of cells whose values are settled. They are drawn last, at the final thresholds."""
        values = self.values[chain, subjects, j]
        if self.is_continuous[j]:
            return np.asarray(values)
        thresholds = self.edges[chain, j, 1 : self.variables[j].n_levels]
        return scores_within_levels(self.predictor[chain, subjects, j], thresholds, values, self.rng)

    def draw(self, chain: int) -> Draw:
        """Return one chain's present imputation."""
        summaries, events = self.propensities.summaries(chain)
        scores = self.scores[chain].copy()
        for j in self._incomplete():
            subjects = (self.cells.in_record if self.variables[j].is_collapsed else self.cells.gaps)[:, j]
            scores[subjects, j] = self._scores_in_record(chain, j, subjects)
        scores = scores * self.scale + self.centre
        cuts = self.edges[chain, :, 1:-1].copy()
        draw = Draw(self.order, scores, cuts, summaries=summaries, events=events)
        return with_open_covariates(draw, self.problem, self.covariates.stacked[chain])
