"""What a pilot of the probit model watches. With y the completed levels, or standardized numbers, of n subjects:

    sum over the imputed cells of y_ij x_ik / n,  for each column j, the intercept and the first predictors
    the covariance of y_j and y_j-1,  for each pair of neighbouring columns

These and the incomplete covariates' imputed means decide the chains' length. B, R and the cuts are only reported.
An empty name marks what is constant, or roams its prior without changing an imputation.
"""

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.probit.probit_model import Scaling
from gaussmi.imputation.samplers.probit.probit_parameters import as_moments
from gaussmi.imputation.samplers.probit.probit_state import ProbitState

WATCHED_PREDICTORS = 4  # the longest of many estimated autocorrelation times would be mostly noise


class ProbitMonitor:
    """Each method that gives names lists them in the order of the method that gives their values."""

    def __init__(self, problem: Problem, variables: Ints, scaling: Scaling):
        self.labels = [problem.variables[j].label for j in variables]
        self.predictors = ["intercept", *(problem.predictors.names[k] for k in scaling.standardizer.kept)]
        self.n_watched = min(len(self.predictors), 1 + WATCHED_PREDICTORS)
        is_imputed = np.isnan(problem.values[:, variables]) & ~problem.skip[:, variables]
        self.is_imputed = 1.0 * is_imputed.T  # (columns, subjects)

    def names_of_data(self) -> list[str]:
        labels = self.labels
        has_imputed = np.asarray(self.is_imputed.any(1))
        names = []
        for j, label in enumerate(labels):
            by_predictor = [f"imputed {label} by {name}" for name in self.predictors[1 : self.n_watched]]
            names += [name if has_imputed[j] else "" for name in (f"mean imputed {label}", *by_predictor)]
        for j in range(1, len(labels)):
            is_watched = has_imputed[j - 1] or has_imputed[j]
            names.append(f"imputed {labels[j - 1]} with {labels[j]}" if is_watched else "")
        return names

    def of_data(self, state: ProbitState, scores: Floats) -> list[Floats]:
        """Return the statistics of the data that these completed scores give. Each array starts with the chain."""
        n_subjects = scores.shape[2]
        completed = np.zeros_like(scores)
        for cut in state.cuts.T:  # a level is the number of cuts below the score
            completed += scores > cut.T[..., None]
        completed[:, ~state.is_discrete] = scores[:, ~state.is_discrete]
        sums = (completed * self.is_imputed) @ state.stack[:, : self.n_watched].mT
        completed -= completed.mean(2, keepdims=True)
        products = np.einsum("cjn,cjn->cj", completed[:, 1:], completed[:, :-1])
        return [sums / n_subjects, products / n_subjects]

    def names_of_parameters(self, state: ProbitState) -> list[str]:
        labels = self.labels
        columns = range(len(labels))
        varies = np.fmax.reduce(state.model.values) > np.fmin.reduce(state.model.values)
        names = []
        for predictor in self.predictors:
            names += [f"{predictor} at {labels[j]}" if varies[j] else "" for j in columns]
        for j in columns:
            for k in columns:
                is_watched = j < k and varies[j] and varies[k]
                names.append(f"correlation of {labels[j]} and {labels[k]}" if is_watched else "")
        for j in columns:
            for number, is_free in enumerate(state.is_free_cut[j], start=1):
                names.append(f"threshold {number} of {labels[j]}" if is_free and varies[j] else "")
        return names

    def of_parameters(self, state: ProbitState) -> list[Floats]:
        coefficients, covariance = as_moments(state.regressions)
        without_loadings = coefficients[:, : len(self.predictors)]
        return [without_loadings, covariance, state.cuts]
