"""The `chained` sampler: each incomplete variable in turn, regressed on the others (van Buuren and others 2006).

    theta_j ~ p(theta_j | the subjects who have y_j),   missing y_j ~ p(y_j | x, the other responses, theta_j)

If the missingness is monotone, each variable is regressed on the better observed ones alone. No regression then sees
an imputed value, so one sweep is an exact draw (Rubin 1987, section 5.4). See docs/specification/chained.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.moments import location_and_scale
from gaussmi.imputation.problem import Predictors, Problem
from gaussmi.imputation.samplers.chained.count_table import CountTable, tally
from gaussmi.imputation.samplers.chained.propensity import Propensities
from gaussmi.imputation.samplers.regressions.coefficient_priors import logistic_penalty
from gaussmi.imputation.samplers.regressions.level_coding import level_coding
from gaussmi.imputation.samplers.regressions.linear_regression import draw_linear
from gaussmi.imputation.samplers.regressions.nominal_regression import draw_nominal, nominal_log_probabilities
from gaussmi.imputation.samplers.regressions.ordered_regression import draw_ordered, scores_within_levels
from gaussmi.numerics.categorical import draw_option
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer

LEAST_VARIANCE = 1e-8  # added to each continuous predictor's, so that one that the others determine can be whitened


@dataclass(frozen=True)
class RightSide:
    """What a model regresses on: the imputation model, or that of being observed."""

    predictors: Floats  # (subjects, columns), uncorrelated and standardized, with no intercept
    responses: tuple[int, ...]
    to_raw_slopes: Floats  # turns the slopes of those columns into those of the predictors as they came

    @classmethod
    def of(cls, predictors: Predictors) -> "RightSide":
        standardizer = Standardizer.whitening(predictors.values)
        with_intercept = standardizer(predictors.values)
        to_raw = standardizer.on_raw_scale(np.eye(with_intercept.shape[1]), len(predictors.names))
        return cls(with_intercept[:, 1:], predictors.responses, to_raw[1:, 1:])


@dataclass(frozen=True)
class Regression:
    """One variable's design, whose rows are subjects or cells of the table of counts."""

    design: Floats  # (chains or 1, rows, predictors)
    seen: Ints  # (chains, subjects who have the variable): the row of each
    missing: Ints  # the same for those who lack it


def _whitened(continuous: Floats, predictors: Floats) -> Floats:
    """Return continuous responses, (chains, subjects, columns), uncorrelated with each other and the predictors."""
    n = len(predictors)
    residuals = continuous - continuous.mean(1, keepdims=True)
    residuals -= predictors @ (predictors.T @ residuals) / n  # least squares, since predictors' predictors = n I
    covariance = residuals.mT @ residuals / n + LEAST_VARIANCE * np.eye(residuals.shape[2])
    return np.asarray(residuals @ np.linalg.inv(np.linalg.cholesky(covariance)).mT)


class Chains:
    """Several chains. `values` is (variables, chains, subjects), with continuous variables standardized."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator):
        self.problem = problem
        self.size = size
        self.rng = rng
        n_levels = np.array([variable.n_levels for variable in problem.variables])
        self.centre, self.scale = location_and_scale(problem.values, n_levels == 0)
        self.observed = ((problem.values - self.centre) / self.scale).T
        self.seen = [np.flatnonzero(~np.isnan(column)) for column in self.observed]
        self.missing = [np.flatnonzero(np.isnan(column)) for column in self.observed]
        self.targets, self.is_exact = self._sweep_order()

        self.right_sides = [RightSide.of(problem.predictors)]
        if problem.propensity:
            self.right_sides.append(RightSide.of(problem.propensity))
        self.penalties = [
            logistic_penalty(self.right_sides[0].to_raw_slopes, problem.predictors.learnt_precisions(variable))
            for variable in problem.variables
        ]
        in_use = sorted(set(self.targets).union(*(side.responses for side in self.right_sides)))
        self.codings = {
            j: level_coding(problem.variables[j], self.observed[j], as_score=problem.ordinal_as_scores)
            for j in in_use
            if n_levels[j]
        }

        self.values = self._random_fill()
        self.modes: dict[int, Floats] = {}  # of each logistic regression, where its next search starts
        self.scores: dict[int, Floats] = {}  # of each target's missing cells, (chains, those subjects)
        self.of_seen: dict[int, Floats] = {}  # the linear predictors of a collapsed target's seen cells
        self.cuts = np.full((size, len(n_levels), max(n_levels.max() - 1, 1)), np.inf)
        self.propensities = Propensities(problem, rng)
        self._set_up_table(in_use)

    def _sweep_order(self) -> tuple[list[int], bool]:
        """Return the incomplete variables in the order of a sweep, and whether their missingness is monotone."""
        incomplete = [j for j, subjects in enumerate(self.missing) if len(subjects)]
        best_observed_first = sorted(incomplete, key=lambda j: len(self.missing[j]))
        is_missing = np.isnan(self.observed[best_observed_first])
        is_monotone = bool((is_missing[:-1] <= is_missing[1:]).all())
        return (best_observed_first if is_monotone else incomplete), is_monotone

    def _random_fill(self) -> Floats:
        """Return the start, in which each missing cell has a random one of its variable's observed values."""
        values = np.repeat(self.observed[:, None], self.size, axis=1)
        for j in self.targets:
            donors = self.observed[j, self.seen[j]] if len(self.seen[j]) else np.zeros(1)
            values[j][:, self.missing[j]] = self.rng.choice(donors, (self.size, len(self.missing[j])))
        return values

    def _set_up_table(self, in_use: list[int]) -> None:
        """Use the table of counts if every variable has levels, and it has no more cells than there are subjects."""
        examples, profiles = distinct_rows(np.column_stack([side.predictors for side in self.right_sides]))
        n_levels = [self.problem.variables[j].n_levels for j in in_use]
        shape = (len(examples), *n_levels)
        self.table: CountTable | None = None
        if all(n_levels) and prod(shape) <= len(profiles):
            self.table = CountTable(shape, profiles, in_use, self.values[in_use])
            self.margins = {j: self.table.margin(j) for j in self.targets}
            self.table_designs = {
                j: self._designs(j, examples[margin.profiles], margin.levels, 1) for j, margin in self.margins.items()
            }

    def _designs(self, j: int, subjects: Ints | slice, values: Mapping[int, Floats], chains: int) -> list[Floats]:
        """Return variable j's design for each right side: the predictors, the coded levels, and the numbers."""
        left_out = self.targets[self.targets.index(j) :] if self.is_exact else [j]
        designs = []
        for side in self.right_sides:
            others = [k for k in side.responses if k not in left_out]
            predictors = side.predictors[subjects]
            parts = [np.broadcast_to(predictors, (chains, *predictors.shape))]
            parts += [self.codings[k][values[k].astype(int)] for k in others if k in self.codings]
            continuous = [values[k] for k in others if k not in self.codings]
            if continuous:
                parts.append(_whitened(np.stack(continuous, axis=2), side.predictors))
            designs.append(np.concatenate(parts, axis=2))
        return designs

    def _regression(self, j: int) -> Regression:
        """Return variable j's regression at the present values. For `dual` this draws the model of being observed."""
        if self.table:
            designs = self.table_designs[j]
            seen = self.table.rows_of(self.seen[j], self.margins[j])
            missing = self.table.rows_of(self.missing[j], self.margins[j])
        else:
            designs = self._designs(j, slice(None), dict(enumerate(self.values)), self.size)
            seen = np.tile(self.seen[j], (self.size, 1))
            missing = np.tile(self.missing[j], (self.size, 1))
        design = designs[0]
        if self.problem.propensity:
            n_rows = design.shape[1]
            missing_and_seen = tally(missing, 0, n_rows, 2) + tally(seen, 1, n_rows, 2)
            design = self.propensities.with_inverse(j, design, designs[1], missing_and_seen)
        return Regression(design, seen, missing)

    def _level_counts(self, j: int, regression: Regression) -> Floats:
        levels = self.observed[j, self.seen[j]].astype(int)
        return tally(regression.seen, levels, regression.design.shape[1], self.problem.variables[j].n_levels)

    def _draw_continuous(self, j: int, regression: Regression) -> Floats:
        model = draw_linear(regression.design, self.values[j], ~np.isnan(self.observed[j]), self.rng)
        mean = np.take_along_axis(model.mean(regression.design), regression.missing, 1)
        drawn = mean + model.sd * self.rng.standard_normal(mean.shape)
        self.scores[j] = drawn * self.scale[j] + self.centre[j]
        return np.asarray(drawn)

    def _draw_nominal(self, j: int, regression: Regression) -> Ints:
        model = draw_nominal(regression.design, self._level_counts(j, regression), self.modes.get(j), self.rng)
        self.modes[j] = model.mode
        of_rows = nominal_log_probabilities(regression.design, model.coefficients)
        of_subjects = np.take_along_axis(of_rows, regression.missing[..., None], 1)
        self.scores[j] = draw_option(of_subjects, 2, self.rng)
        return self.scores[j]

    def _draw_ordered(self, j: int, regression: Regression) -> Ints:
        """Cut x'beta plus a logistic error. That score is kept, so that a scenario can shift it and cut again."""
        counts = self._level_counts(j, regression)
        model = draw_ordered(regression.design, counts, self.modes.get(j), self.rng, self.penalties[j])
        self.modes[j] = model.mode
        of_rows = (regression.design @ model.slopes[..., None])[..., 0]
        predictor = np.take_along_axis(of_rows, regression.missing, 1)
        if self.problem.variables[j].is_collapsed:
            self.of_seen[j] = np.take_along_axis(of_rows, regression.seen, 1)
        self.scores[j] = predictor + self.rng.logistic(size=predictor.shape)
        self.cuts[:, j, : model.thresholds.shape[1]] = model.thresholds
        return np.asarray((self.scores[j] > model.thresholds.T[..., None]).sum(0))

    def _impute(self, j: int) -> None:
        regression = self._regression(j)
        kind = self.problem.variables[j].kind
        if kind == "continuous":
            drawn = self._draw_continuous(j, regression)
        elif kind == "nominal":
            drawn = self._draw_nominal(j, regression)
        else:
            drawn = self._draw_ordered(j, regression)
        subjects = self.missing[j]
        if self.table:
            self.table.move(subjects, self.margins[j], drawn - self.values[j].take(subjects, axis=1))
        self.values[j][:, subjects] = drawn

    def sweep(self) -> None:
        """Impute each incomplete variable once."""
        for j in self.targets:
            self._impute(j)

    def labels(self) -> list[str]:
        return [f"mean imputed {self.problem.variables[j].label}" for j in self.targets]

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each variable, for monitoring."""
        return [self.values[j][:, self.missing[j]].mean(1) for j in self.targets]

    def draw(self, chain: int) -> Draw:
        """Return one chain's present imputation."""
        scores = np.full(self.problem.values.shape, np.nan)
        for j in self.targets:
            scores[self.missing[j], j] = self.scores[j][chain]
        for j, predictor in self.of_seen.items():
            thresholds = self.cuts[chain, j, : self.problem.variables[j].n_levels - 1]
            levels = self.observed[j, self.seen[j]]
            scores[self.seen[j], j] = scores_within_levels(predictor[chain], thresholds, levels, self.rng)
        summaries, events = self.propensities.summaries(chain)
        targets = np.array(self.targets, dtype=int)
        return Draw(targets, scores[:, targets], self.cuts[chain, targets], summaries=summaries, events=events)
