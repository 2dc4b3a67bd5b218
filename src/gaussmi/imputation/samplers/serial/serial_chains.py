"""The serial model at work on one group: each repeated column's design, its open covariates and its draws.

With several incomplete series, each is regressed on the others at the same and the neighbouring visits, in turn.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.imputer import Draw, with_open_covariates
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.incomplete_covariates import OpenCovariates
from gaussmi.imputation.samplers.serial.serial_markov import MarkovSeries
from gaussmi.imputation.samplers.serial.serial_moments import times_inverse
from gaussmi.imputation.samplers.serial.serial_sweep import Series, State
from gaussmi.numerics.standardize import Standardizer

DEGREES = (
    3,
    2,
    2,
)  # of the course of the intercept and of the first predictors; the others' effects are linear in time
INTERCEPT_PRIOR_SD, SLOPE_PRIOR_SD, MANY_PREDICTORS = 3.0, 1.0, 4
REFRESH_EVERY = 3  # sweeps; a design that holds imputed values costs more than the rest of one
WATCHED = 6


@dataclass(frozen=True)
class SerialPosition:
    """Where some chains are: the open covariates, and then each series' State."""

    parts: tuple[Floats, ...]

    def of(self, parts: Iterable[Floats]) -> "SerialPosition":
        return SerialPosition(tuple(parts))


class SerialChains:
    def __init__(self, problem: Problem, start: SerialPosition | int, rng: np.random.Generator):
        """`start` is a position, or the number of chains to start afresh."""
        self.problem, self.sweeps, predictors = problem, 0, problem.predictors
        assert predictors.time_varying is not None
        self.names = list(dict.fromkeys(problem.variables[j].column for j in problem.modelled()))
        self.places = [[j for j, v in enumerate(problem.variables) if v.column == name] for name in self.names]
        cluster = None if predictors.cluster is None else np.unique(predictors.cluster, return_inverse=True)[1]
        self.series = list[Series]()
        for name, own in zip(self.names, self.places, strict=True):
            kind = MarkovSeries if name == predictors.markov_series else Series
            self.series.append(kind([problem.variables[j] for j in own], problem.values[:, own], cluster, rng))
        n, visits, _ = predictors.time_varying.shape
        varying = predictors.time_varying.reshape(n * visits, -1)
        self.varying = Standardizer.whitening(varying)(varying)[:, 1:].reshape(1, n, visits, -1)
        self.standardizer = Standardizer.whitening(predictors.values)
        course = np.linalg.qr(np.vander(np.linspace(-1, 1, visits), min(visits, max(DEGREES) + 1), increasing=True))[0]
        self.course = course * np.sign(course[-1]) * np.sqrt(visits)
        degrees = (*DEGREES, *[1] * len(self.standardizer.kept))[: 1 + len(self.standardizer.kept)]
        pairs = [(a, k) for a, degree in enumerate(degrees) for k in range(min(degree + 1, visits))]
        self.predictor_of, self.degree_of = np.array(pairs).T
        crowding = max(1, (len(degrees) - 1) / MANY_PREDICTORS)
        level = np.where(self.predictor_of, crowding / SLOPE_PRIOR_SD**2, INTERCEPT_PRIOR_SD**-2)
        further = self.varying.shape[3] + 4 * (len(self.series) - 1)
        self.precision = np.concatenate([level * (1 + self.degree_of) ** 2, np.full(further, SLOPE_PRIOR_SD**-2)])
        chains, first = (start, None) if isinstance(start, int) else (len(start.parts[0]), start.parts[0])
        self.covariates = OpenCovariates(problem, self.standardizer, chains, rng, first)
        if isinstance(start, int):
            self.states = [series.first_state(chains, len(self.precision)) for series in self.series]
            self.completed = [np.tile(series.standard, (chains, 1, 1)) for series in self.series]
        else:
            parts, size = [part.astype(float) for part in start.parts[1:]], len(fields(State))
            self.states = [State(*parts[k * size : (k + 1) * size]) for k in range(len(self.series))]
            self.completed = parts[size * len(self.series) :]
        self.subjects = self.covariates.design()
        for k in range(len(self.series)):
            self._set_design(k)

    def _set_design(self, k: int) -> None:
        parts = [self.subjects[:, :, None, self.predictor_of] * self.course[:, self.degree_of], self.varying]
        for other in (values for j, values in enumerate(self.completed) if j != k):
            level = np.broadcast_to(other.mean(2, keepdims=True), other.shape)
            around = np.concatenate([level[..., :1], other, level[..., :1]], axis=2)
            parts.append(np.stack([around[..., :-2], other, around[..., 2:], level], axis=3))
        chains = max(map(len, parts))
        design = np.concatenate([np.broadcast_to(part, (chains, *part.shape[1:])) for part in parts], axis=3)
        self.series[k].set_design(design, self.precision, self.course)

    @property
    def position(self) -> SerialPosition:
        parts = [part for state in self.states for part in state.parts]
        return SerialPosition((self.covariates.stacked, *parts, *(self.completed if len(self.series) > 1 else ())))

    def _courses(self, state: State) -> Floats:
        """Return each subject-level predictor's effect at each visit, (chains, predictors, visits)."""
        weights = np.zeros((len(state.slopes), self.predictor_of[-1] + 1, self.course.shape[1]))
        weights[:, self.predictor_of, self.degree_of] = state.slopes[:, : len(self.predictor_of)]
        return np.asarray(weights @ self.course.T)

    def _update_covariates(self) -> None:
        residuals = [
            state.scores - series.mean(state) + self.subjects @ self._courses(state)
            for series, state in zip(self.series, self.states, strict=True)
        ]

        def log_likelihood(rows: Ints, designs: Floats) -> Floats:
            total = np.zeros(designs.shape[:3])
            for series, state, own in zip(self.series, self.states, residuals, strict=True):
                rest = own[:, rows] - designs @ self._courses(state)
                total -= (rest * times_inverse(series.lengths, rest, state.memory, state.share, rows)).sum(3) / 2
            return total

        for rows, design in self.covariates.update(log_likelihood):
            self.subjects[:, rows] = design

    def sweep(self) -> None:
        is_due, has_open = (
            self.sweeps % REFRESH_EVERY == REFRESH_EVERY - 1,
            bool(self.problem.predictors.incomplete_covariates),
        )
        self.sweeps += 1
        if is_due and has_open:
            self._update_covariates()
        if len(self.series) > 1:
            if is_due:
                self._in_turn(REFRESH_EVERY)
            return
        if is_due and has_open:
            self._set_design(0)
        self.series[0].sweep(self.states[0])

    def _in_turn(self, sweeps: int) -> list[Floats]:
        """Move and complete each series while the others stand still, and return its scores.

        Two that moved at once, each given the other's old values, would lose their link where both are missing.
        """
        scores = []
        for k, (series, state) in enumerate(zip(self.series, self.states, strict=True)):
            self._set_design(k)
            for _ in range(sweeps):
                series.sweep(state)
            scores.append(series.on_own_scale(state, series.completed_scores(state)))
            self.completed[k] = series.standardized(state, scores[k])
        for k in range(len(self.series) - 1):  # so that the position alone says what each design is
            self._set_design(k)
        return scores

    def monitored(self) -> tuple[list[str], list[str]]:
        """Return the names of what `watch` gives: statistics of the completed data, and then parameters."""
        predictors = ["time", *(self.problem.predictors.names[k] for k in self.standardizer.kept)]
        terms = [predictors[a] for a, k in zip(self.predictor_of, self.degree_of, strict=True) if k == (a == 0)]
        data, parameters = [], []
        for name, own, series in zip(self.names, self.places, self.series, strict=True):
            has_lost = (np.isnan(self.problem.values[:, own]) & ~self.problem.skip[:, own]).any()
            texts = [f"mean imputed {name}", *(f"imputed {name} by {term}" for term in terms[:WATCHED])]
            data += [text if has_lost else "" for text in (*texts, f"imputed {name} with the visit before")]
            parameters += [
                f"memory of {name}" if series.has_autoregression else "",
                f"subjects' share of {name}",
                f"mean of {name}",
            ]
        return data + self.covariates.labels(), parameters

    def watch(self) -> Floats:
        watched = np.append(0, np.flatnonzero(self.degree_of == (self.predictor_of == 0))[:WATCHED])
        data, parameters = [], []
        for series, state, own in zip(self.series, self.states, self.places, strict=True):
            values, applies = series.completed(state), ~self.problem.skip[:, own]
            imputed = (values * (np.isnan(series.values) & applies)).reshape(len(values), 1, -1)
            data.append((imputed @ series.flat[..., watched])[:, 0] / applies.size)
            data.append((values[..., 1:] * values[..., :-1] * applies[:, 1:]).mean((1, 2)))
            parameters += [state.memory, state.share, state.slopes[:, 0] * (1 if series.n_levels else state.unit)]
        return np.column_stack([*data, *self.covariates.means(), *parameters])

    def _parameters(self, chain: int) -> dict[str, Floats]:
        """Return one series' normal model, for a reference-based scenario."""
        series, state = self.series[0], self.states[0]
        courses, unit = self._courses(state)[chain], 1 if series.n_levels else state.unit[chain] * series.scale
        courses[0] += state.visits[chain]
        offset = series.mean(state)[chain] - self.subjects[chain % len(self.subjects)] @ courses
        coefficients = self.standardizer.on_raw_scale(courses * unit, len(self.problem.predictors.names))
        coefficients[0] += 0 if series.n_levels else series.centre
        apart, share = np.abs(np.subtract.outer(*[np.arange(len(self.course))] * 2)), state.share[chain]
        covariance = (share + (1 - share) * state.memory[chain] ** apart) * unit**2
        return {"coefficients": coefficients, "covariance": covariance, "offset": offset * unit}

    def draws(self) -> list[Draw]:
        pairs, draws = list(zip(self.series, self.states, strict=True)), []
        first, state = pairs[0]
        own = self._in_turn(1) if len(pairs) > 1 else [first.on_own_scale(state, first.completed_scores(state))]
        scores = np.concatenate(own, 2)
        is_normal = len(pairs) == 1 and self.series[0].has_autoregression
        width = max(1, *(state.cuts.shape[1] for state in self.states))
        cuts = [
            np.pad(one.cuts, ((0, 0), (0, width - one.cuts.shape[1])), constant_values=np.inf) for one in self.states
        ]
        for chain, its_cuts in enumerate(np.repeat(np.stack(cuts, axis=1), len(self.course), axis=1)):
            draw = Draw(
                np.concatenate(self.places), scores[chain], its_cuts, self._parameters(chain) if is_normal else {}
            )
            draws.append(with_open_covariates(draw, self.problem, self.covariates.stacked[chain]))
        return draws
