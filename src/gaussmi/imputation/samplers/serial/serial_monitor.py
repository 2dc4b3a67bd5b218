"""What a pilot of the serial model watches in one series. With y its completed values, standardized:

    the mean over all cells of y_it term_it [imputed],  for the intercept, its trend, and the first predictors
    the mean of y_it y_i,t-1

These decide the chains' length. The memory, the share and the intercept are only reported. An empty name marks what
is constant.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Series
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.serial.serial_design import SerialDesign
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.imputation.samplers.serial.serial_sweep import SeriesSampler

WATCHED_TERMS = 6  # besides the intercept; the longest of many estimated autocorrelation times would be mostly noise


class SeriesMonitor:
    """Each method that gives names lists them in the order of the method that gives their values."""

    def __init__(self, problem: Problem, series: Series, design: SerialDesign, sampler: SeriesSampler):
        self.name = series.name
        self.sampler = sampler
        self.applies = ~problem.skip[:, series.places]
        self.is_imputed = np.isnan(sampler.data.values) & self.applies

        is_of_intercept = design.predictor_of == 0
        is_trend = is_of_intercept & (design.degree_of == 1)
        is_average_effect = ~is_of_intercept & (design.degree_of == 0)
        terms = np.flatnonzero(is_trend | is_average_effect)[:WATCHED_TERMS]
        predictors = ["time", *(problem.predictors.names[k] for k in design.standardizer.kept)]
        self.term_names = [predictors[predictor] for predictor in design.predictor_of[terms]]
        self.terms = np.append(0, terms)

    def names_of_data(self) -> list[str]:
        names = [
            f"mean imputed {self.name}",
            *(f"imputed {self.name} by {term}" for term in self.term_names),
            f"imputed {self.name} with the visit before",
        ]
        return names if self.is_imputed.any() else [""] * len(names)

    def of_data(self, state: SeriesState) -> list[Floats]:
        """Complete the series, and return its statistics. Each array starts with the chain."""
        sampler = self.sampler
        completed = sampler.data.completed(state, sampler.imputed_scores(state))
        imputed = (completed * self.is_imputed).reshape(len(completed), 1, -1)
        by_term = (imputed @ sampler.by_cell[..., self.terms])[:, 0] / self.applies.size
        with_visit_before = (completed[..., 1:] * completed[..., :-1] * self.applies[:, 1:]).mean((1, 2))
        return [by_term, with_visit_before]

    def names_of_parameters(self) -> list[str]:
        memory = f"memory of {self.name}" if self.sampler.has_autoregression else ""
        return [memory, f"subjects' share of {self.name}", f"mean of {self.name}"]

    def of_parameters(self, state: SeriesState) -> list[Floats]:
        intercept = state.slopes[:, 0]
        return [state.memory, state.share, intercept if self.sampler.data.n_levels else intercept * state.unit]
