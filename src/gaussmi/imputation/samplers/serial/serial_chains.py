"""The serial model at work on one group: its series, its incomplete covariates, and the imputations.

One series is one joint model. With several, each is regressed on the others at the same and the neighbouring visits,
in turn, as in chained equations.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Series, series_of
from gaussmi.imputation.imputer import Draw, with_open_covariates
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.imputation.samplers.serial.serial_design import SerialDesign
from gaussmi.imputation.samplers.serial.serial_draws import SeriesDraws
from gaussmi.imputation.samplers.serial.serial_markov import MarkovSampler
from gaussmi.imputation.samplers.serial.serial_moments import Spans
from gaussmi.imputation.samplers.serial.serial_monitor import SeriesMonitor
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.imputation.samplers.serial.serial_sweep import SeriesSampler
from gaussmi.numerics.membership import Membership

REFRESH_EVERY = 3  # sweeps; a design that holds imputed values costs more than the rest of one


@dataclass(frozen=True)
class SerialPosition:
    """What is stored of some chains. The first axis of each part is the chain.

    The parts are the incomplete covariates, the fields of each series' state, and with several series each one's
    completed values.
    """

    parts: tuple[Floats, ...]

    def of(self, parts: Iterable[Floats]) -> "SerialPosition":
        return SerialPosition(tuple(parts))


class SerialChains:
    """`series`, `samplers`, `states` and `completed` have an item for each series that is modelled."""

    def __init__(self, problem: Problem, start: SerialPosition | int, rng: np.random.Generator):
        """`start` is a position, or the number of chains to start afresh."""
        self.problem = problem
        self.rng = rng
        self.n_sweeps = 0
        modelled = set(problem.modelled())
        self.series = [series for series in series_of(problem.variables) if modelled.intersection(series.places)]
        self.design = SerialDesign(problem.predictors, len(self.series))
        self.samplers = [self._sampler_of(series) for series in self.series]
        if isinstance(start, int):
            self._start_afresh(start)
        else:
            self._start_at(start)
        self.predictors = self.covariates.design()  # (chains or 1, subjects, intercept and whitened predictors)
        for k in range(len(self.series)):
            self._set_design(k)

    def _sampler_of(self, series: Series) -> SeriesSampler:
        problem = self.problem
        variables = [problem.variables[j] for j in series.places]
        kind = MarkovSampler if series.name == problem.predictors.markov_series else SeriesSampler
        values = problem.values[:, series.places]
        return kind(variables, values, self.design.layout, self.rng, problem.unabsorbed_at(series.places))

    def _start_afresh(self, n_chains: int) -> None:
        self.covariates = OpenCovariates(self.problem, self.design.standardizer, n_chains, self.rng, None)
        self.states = [sampler.first_state(n_chains, len(self.design.precision)) for sampler in self.samplers]
        self.completed = [np.tile(sampler.data.standardized, (n_chains, 1, 1)) for sampler in self.samplers]

    def _start_at(self, position: SerialPosition) -> None:
        covariates = position.parts[0]
        self.covariates = OpenCovariates(self.problem, self.design.standardizer, len(covariates), self.rng, covariates)
        parts = [part.astype(float) for part in position.parts[1:]]  # copies, since sweeps work in place
        n_fields = len(fields(SeriesState))
        n_of_states = n_fields * len(self.series)
        self.states = [SeriesState(*parts[first : first + n_fields]) for first in range(0, n_of_states, n_fields)]
        for sampler, state in zip(self.samplers, self.states, strict=True):
            sampler.data.adopt(state)
        self.completed = parts[n_of_states:]

    @property
    def position(self) -> SerialPosition:
        parts = [self.covariates.stacked]
        for state in self.states:
            parts += state.parts
        if len(self.series) > 1:
            parts += self.completed
        return SerialPosition(tuple(parts))

    def _set_design(self, k: int) -> None:
        """Give series k the present values of the incomplete covariates and of the other series."""
        others = self.completed[:k] + self.completed[k + 1 :]
        terms = self.design.terms(self.predictors, others)
        self.samplers[k].set_design(terms, self.design.precision)

    def _update_covariates(self) -> None:
        """Draw the incomplete covariates. A candidate's log likelihood is -r'V^-1 r / 2, summed over the series."""
        pairs = list(zip(self.samplers, self.states, strict=True))
        courses = [sampler.courses(state) for sampler, state in pairs]
        laws = [sampler.law(state) for sampler, state in pairs]
        # The residuals with the predictors' effects put back, from which each candidate takes its own.
        with_effects = [
            state.scores - sampler.mean(state) + self.predictors @ course
            for (sampler, state), course in zip(pairs, courses, strict=True)
        ]

        def log_likelihood(subjects: Ints, candidates: Floats) -> Floats:
            total = np.zeros(candidates.shape[:3])
            for k, sampler in enumerate(self.samplers):
                residuals = with_effects[k][:, subjects] - candidates @ courses[k]
                spans = Spans(sampler.spans.lengths[subjects], residuals.shape[-1])
                total -= laws[k].squares(residuals, spans) / 2
            return total

        def of_clusters(subjects: Ints, candidates: Floats) -> Floats:
            assert self.problem.predictors.cluster is not None
            return Membership(self.problem.predictors.cluster[subjects]).sums(log_likelihood(subjects, candidates))

        for subjects, predictors in self.covariates.update(log_likelihood, of_clusters):
            self.predictors[:, subjects] = predictors

    def sweep(self) -> None:
        """Advance every chain. Whatever changes a design is drawn at every third sweep.

        There are two paths. Several series must each be completed before the next moves, so each makes three sweeps at
        once and is completed after them. A lone series has nobody to be completed for, and saves those draws.
        """
        self.n_sweeps += 1
        is_refresh = self.n_sweeps % REFRESH_EVERY == 0
        draws_covariates = is_refresh and bool(self.problem.predictors.incomplete_covariates)
        if draws_covariates:
            self._update_covariates()
        if len(self.series) == 1:
            if draws_covariates:
                self._set_design(0)
            self.samplers[0].sweep(self.states[0])
        elif is_refresh:
            self._in_turn(REFRESH_EVERY)

    def _in_turn(self, sweeps: int) -> list[Floats]:
        """Move and complete each series while the others stand still, and return its imputed scores.

        Two that moved at once, each given the other's old values, would lose their link where both are missing.
        """
        scores = []
        for k, (sampler, state) in enumerate(zip(self.samplers, self.states, strict=True)):
            self._set_design(k)
            for _ in range(sweeps):
                sampler.sweep(state)
            scores.append(sampler.imputed_scores(state))
            self.completed[k] = sampler.data.completed(state, scores[k])
        for k in range(len(self.series) - 1):  # so that the position alone says what each design is
            self._set_design(k)
        return scores

    @cached_property
    def _monitors(self) -> list[SeriesMonitor]:
        pairs = zip(self.series, self.samplers, strict=True)
        return [SeriesMonitor(self.problem, series, self.design, sampler) for series, sampler in pairs]

    def monitored(self) -> tuple[list[str], list[str]]:
        """Return the names of what `watch` gives: statistics of the completed data, and then parameters."""
        of_data = [name for monitor in self._monitors for name in monitor.names_of_data()]
        of_parameters = [name for monitor in self._monitors for name in monitor.names_of_parameters()]
        return of_data + self.covariates.labels(), of_parameters

    def watch(self) -> Floats:
        """Return what `monitored` names, (chains, names)."""
        of_data = []
        of_parameters = []
        for monitor, state in zip(self._monitors, self.states, strict=True):
            of_data += monitor.of_data(state)
            of_parameters += monitor.of_parameters(state)
        return np.column_stack([*of_data, *self.covariates.means(), *of_parameters])

    def draws(self) -> list[Draw]:
        """Return each chain's imputation. Several series make one more sweep each, to be completed in turn."""
        is_lone = len(self.series) == 1
        imputed = [self.samplers[0].imputed_scores(self.states[0])] if is_lone else self._in_turn(1)
        by_series = [SeriesDraws(*pair) for pair in zip(self.samplers, self.states, strict=True)]
        scores = np.concatenate([one.scores(own) for one, own in zip(by_series, imputed, strict=True)], axis=2)
        most_cuts = max(1, *(state.cuts.shape[1] for state in self.states))
        cuts = np.concatenate([one.cuts(most_cuts) for one in by_series], axis=1)
        # Several series, or a Markov one, are no one normal law.
        models: list[dict[str, Floats]] = [{} for _ in scores]
        if is_lone and self.samplers[0].has_autoregression:
            models = by_series[0].normal_models(self.design.standardizer, len(self.problem.predictors.names))
        variables = np.concatenate([series.places for series in self.series])
        covariates = self.covariates.stacked
        draws = []
        for chain, model in enumerate(models):
            draw = Draw(variables, scores[chain], cuts[chain], model)
            draws.append(with_open_covariates(draw, self.problem, covariates[chain]))
        return draws
