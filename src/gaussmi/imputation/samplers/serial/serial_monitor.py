"""What a pilot of the serial model watches in one series. With y its completed values, standardized:

    the mean over all cells of y_it term_it [imputed],  for the intercept, its trend, and the first predictors
    the mean of y_it y_i,t-1

These decide the chains' length. The memory, the subjects' share of the variance and the mean, each averaged over
the visits, are only reported. An empty name marks what
is constant.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Series
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.serial.serial_design import SerialDesign
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.imputation.samplers.serial.serial_sweep import SeriesSampler

WATCHED_PREDICTORS = 5  # the longest of many estimated autocorrelation times would be mostly noise


class SeriesMonitor:
    """Each method that gives names lists them in the order of the method that gives their values."""

    def __init__(self, problem: Problem, series: Series, design: SerialDesign, sampler: SeriesSampler):
        self.name = series.name
        self.sampler = sampler
        self.applies = ~problem.skip[:, series.places]
        self.is_imputed = np.isnan(sampler.data.values) & self.applies

        layout = design.layout
        predictors = [problem.predictors.names[k] for k in design.standardizer.kept[:WATCHED_PREDICTORS]]
        self.term_names = ["time", *predictors]
        average_effects = [layout.place_of(1 + k, 0) for k in range(len(predictors))]
        self.terms = [layout.place_of(0, 0), layout.place_of(0, 1), *average_effects]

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
        law = self.sampler.law(state)
        variances = law.variances
        means = state.slopes[:, :1] + state.visits[:, 0]
        unit = variances**-0.5 if self.sampler.data.n_levels else state.unit[:, None]
        return [law.memory[:, 1:].mean(1), (law.reach**2 / variances).mean(1), (means * unit).mean(1)]
