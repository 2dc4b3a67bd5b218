"""The columns from which the `sequential` sampler's regressions are made.

A subject's *features* are an intercept, the whitened predictors, and then a block for each variable in time order:
its coded level, or its standardized value. Variable j is regressed on the features before its own block:

    design_j = features[: start of block j] @ mapping_j'

The mapping drops the intercept, writes each number as its innovation, and removes the predictors of other visits.
"""

from collections.abc import Sequence

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Variable, inner_levels
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.innovations import innovation_map, predicted
from gaussmi.imputation.samplers.regressions.coefficient_priors import logistic_penalty
from gaussmi.imputation.samplers.regressions.level_coding import level_coding
from gaussmi.numerics.standardize import Standardizer


def _coding(variable: Variable, observed: Floats, *, as_score: bool) -> Floats:
    """Return the features of each level. An absorbing level has its neighbour's, since nothing is seen to follow it."""
    coding = level_coding(variable, observed, as_score=as_score)
    lowest, highest = inner_levels(variable.n_levels, variable.absorbing)
    return np.asarray(coding[np.clip(np.arange(variable.n_levels), lowest, highest)])


class FeatureLayout:
    """Where each variable's features are, and how a regression's design is made from them."""

    def __init__(self, problem: Problem, variables: Sequence[Variable], observed: Floats, is_continuous: Bools):
        """`observed` is (subjects, variables in time order), with the continuous ones standardized."""
        self.predictors = problem.predictors
        self.variables = variables
        self.standardizer = Standardizer.whitening(self.predictors.values)
        whitened = self.standardizer(self.predictors.values)
        self.n_leading = whitened.shape[1]  # the intercept and the predictors

        self.codings = {
            j: _coding(variable, observed[:, j], as_score=problem.ordinal_as_scores)
            for j, variable in enumerate(variables)
            if variable.n_levels
        }
        widths = [self.codings[j].shape[1] if j in self.codings else 1 for j in range(len(variables))]
        self.starts = self.n_leading + np.cumsum([0, *widths])
        self.width = int(self.starts[-1])

        # The map of the innovations has one column for each variable, and leaves those with levels as they are.
        by_variable = innovation_map(whitened, self.predictors.values, observed, is_continuous)
        places = np.concatenate([np.arange(self.n_leading), self.starts[:-1]])
        self.to_innovations = np.eye(self.width)
        self.to_innovations[np.ix_(places, places)] = by_variable
        self.with_numbers_predicted = predicted(by_variable, whitened, observed, is_continuous)

        # Row k turns the slopes of the whitened predictors into the slope of predictor k as it was written.
        self.to_raw_slopes = self.standardizer.on_raw_scale(np.eye(self.n_leading), len(self.predictors.names))[1:, 1:]

    def block(self, j: int) -> slice:
        """Return variable j's columns among the features."""
        return slice(self.starts[j], self.starts[j + 1])

    def coded(self, j: int, values: Floats) -> Floats:
        """Return the features of variable j's values, along a new last axis."""
        if j in self.codings:
            return np.asarray(self.codings[j][values.astype(int)])
        return values[..., None]

    def mapping(self, j: int) -> Floats:
        """Return the matrix, (columns of the design, features before variable j), that makes j's design.

        With C the rows of `to_raw_slopes` for the predictors of other visits, the whitened predictors are projected
        by I - C^+ C. Whatever their slopes then are, those predictors have none.
        """
        n_features = self.starts[j]
        mapping = self.to_innovations[1:n_features, :n_features].copy()
        of_other_visits = self.predictors.not_acting_at(self.variables[j].visit)
        if of_other_visits:
            constraints = self.to_raw_slopes[of_other_visits]
            of_predictors = slice(self.n_leading - 1)
            mapping[of_predictors] -= np.linalg.pinv(constraints) @ constraints @ mapping[of_predictors]
        return mapping

    def penalty(self, j: int, mapping: Floats) -> Floats | None:
        """Return what the learnt priors add to the precision of the predictors' slopes in variable j's design."""
        of_predictors = slice(self.n_leading - 1)
        to_raw_slopes = self.to_raw_slopes @ mapping[of_predictors, 1 : self.n_leading].T
        return logistic_penalty(to_raw_slopes, self.predictors.learnt_precisions(self.variables[j]))

    def part_of_design(self, design: Floats, j: int) -> Floats:
        """Return variable j's columns of a later variable's design, which has no intercept."""
        return design[..., self.starts[j] - 1 : self.starts[j + 1] - 1]
