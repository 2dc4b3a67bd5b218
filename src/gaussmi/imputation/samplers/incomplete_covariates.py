"""Drawing incomplete covariates that stay predictors, with their dummies, products and curves.

The joint law is factored as p(x) p(outcomes | f(x)). A missing x is drawn among candidates from its own
regression on the other covariates, each weighted by the subject's likelihood (Bartlett and others 2015).
"""

from collections.abc import Callable, Iterator

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.scale import Scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import regressions
from gaussmi.numerics.standardize import Standardizer

CANDIDATES = 8
REFIT_EVERY = 4  # sweeps; a covariate's own regression moves little, and costs more than its candidates
PRIOR_SUBJECTS = 4  # who draw each level's mean predictors towards everyone's
MOST_ROWS = 20_000  # that a covariate's regression is drawn from

# Takes subjects and their candidate designs, (candidates, chains, those subjects, predictors).
LogLikelihood = Callable[[Ints, Floats], Floats]


def _discriminant(design: Floats, codes: Floats, n_levels: int, wanted: Floats, rng: np.random.Generator) -> Floats:
    """Return each level's log odds at the `wanted` rows, from a draw of the general location model.

    It implies a multinomial logistic regression, and has a closed form however many the levels are.
    """
    members, p = 1.0 * (codes[:, None] == np.arange(n_levels)[:, None]), design.shape[2]
    sizes, sums = members.sum(2, keepdims=True), members @ design
    within = design.mT @ design - (sums / np.maximum(sizes, 1)).mT @ sums + PRIOR_SUBJECTS * np.eye(p)
    whiten = np.linalg.inv(np.linalg.cholesky(within / (max(codes.shape[1] - n_levels, 0) + PRIOR_SUBJECTS))).mT
    weight = sizes + PRIOR_SUBJECTS
    means = sums @ whiten / weight + rng.standard_normal(sums.shape) / np.sqrt(weight)
    shares = np.log(rng.gamma(sizes + 0.5) + 1e-300) - (means**2).sum(2, keepdims=True) / 2
    return np.asarray(wanted @ whiten @ means.mT + shares.mT)


class OpenCovariates:
    """The open covariates of several chains. `values` holds each one as (chains, subjects)."""

    def __init__(
        self, problem: Problem, standardizer: Standardizer, chains: int, rng: np.random.Generator, start: Floats | None
    ):
        self.problem, self.standardizer, self.rng, self.sweeps = problem, standardizer, rng, 0
        self.chains, predictors = chains, problem.predictors
        closed = predictors.values[:, : predictors.n_complete]
        self.closed = Standardizer.whitening(closed)(closed) if predictors.incomplete_covariates else closed
        self.values: dict[int, Floats] = {}
        self.scales: dict[int, tuple[Scale, float, float]] = {}
        self.lost = {j: np.flatnonzero(np.isnan(problem.values[:, j])) for j in predictors.incomplete_covariates}
        self.own_predictors = {j: predictors.take(rows) for j, rows in self.lost.items()}
        self.fitted: dict[int, Callable[[], Floats]] = {}
        for k, j in enumerate(predictors.incomplete_covariates):
            column = problem.values[:, j]
            seen = ~np.isnan(column)
            if not problem.variables[j].n_levels:
                scale = problem.scales[j]
                scores = scale.forward(column[seen])
                self.scales[j] = scale, scores.mean(), scores.std() or 1.0
            self.values[j] = np.tile(column, (chains, 1))
            first = rng.choice(column[seen], (chains, len(column))) if start is None else start[:, k]
            self.values[j][:, ~seen] = first[:, ~seen]

    @property
    def stacked(self) -> Floats:
        """The values as (chains, open covariates, subjects)."""
        return np.stack(list(self.values.values()), axis=1) if self.values else np.empty((self.chains, 0, 0))

    def design(self) -> Floats:
        """Return every subject's standardized predictors, (chains or 1, subjects, predictors)."""
        given = self.problem.predictors.given(self.values)
        return self.standardizer(given if self.values else given[None])

    def _standard(self, j: int) -> Floats:
        scale, centre, spread = self.scales[j]
        return np.asarray((scale.forward(self.values[j]) - centre) / spread)

    def _features(self, j: int) -> Floats:
        if j in self.scales:
            return self._standard(j)[..., None]
        variable, codes = self.problem.variables[j], self.values[j][..., None]
        features = 2.0 * (codes == np.arange(1, variable.n_levels)) if variable.kind == "nominal" else codes
        return np.asarray(features - features.mean(1, keepdims=True))

    def _refit(self, j: int) -> Callable[[], Floats]:
        """Draw covariate j's regression, and return what draws candidates from it."""
        variable, rng, lost, own = self.problem.variables[j], self.rng, self.lost[j], self.values[j]
        closed = np.broadcast_to(self.closed[:, 1:], (len(own), *self.closed[:, 1:].shape))
        design = np.concatenate([closed, *(self._features(k) for k in self.values if k != j)], axis=2)
        shape, rows = (CANDIDATES, len(own), len(lost)), slice(None, None, own.shape[1] // MOST_ROWS + 1)
        if j in self.scales:
            scale, centre, spread = self.scales[j]
            coefficients, sd = regressions.draw_linear(design[:, rows], self._standard(j)[:, rows], None, rng)
            mean = coefficients[:, :1] + (design[:, lost] @ coefficients[:, 1:, None])[..., 0]
            return lambda: scale.back(centre + spread * (mean + sd * rng.standard_normal(shape)))
        log_odds = _discriminant(design[:, rows], own[:, rows], variable.n_levels, design[:, lost], rng)
        ladder = np.cumsum(np.exp(log_odds - log_odds.max(2, keepdims=True)), axis=2)
        return lambda: (rng.random((*shape, 1)) * ladder[..., -1:] > ladder).sum(3).astype(float)

    def update(self, log_likelihood: LogLikelihood) -> Iterator[tuple[Ints, Floats]]:
        """Redraw each covariate in turn; yield its subjects and their new design, (chains, subjects, predictors)."""
        for j, lost in self.lost.items():
            if not len(lost):
                continue
            if self.sweeps < 2 or self.sweeps % REFIT_EVERY == 0:
                self.fitted[j] = self._refit(j)
            candidates = self.fitted[j]()
            candidates[0] = self.values[j][:, lost]  # with the present value among them, the step is exact
            covariates = {k: values[:, lost] for k, values in self.values.items()} | {j: candidates}
            designs = self.standardizer(self.own_predictors[j].given(covariates))
            defined = np.isfinite(designs).all(3)
            designs[~defined] = 0
            weights = np.where(defined, log_likelihood(lost, designs), -np.inf)
            chosen = (weights + self.rng.gumbel(size=weights.shape)).argmax(0)[None]
            self.values[j][:, lost] = np.take_along_axis(candidates, chosen, 0)[0]
            yield lost, np.take_along_axis(designs, chosen[..., None], 0)[0]
        self.sweeps += 1

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each covariate that has any, for monitoring."""
        scaled = {j: self._standard(j) for j in self.scales}
        return [scaled.get(j, self.values[j])[:, lost].mean(1) for j, lost in self.lost.items() if len(lost)]

    def labels(self) -> list[str]:
        return [f"mean imputed {self.problem.variables[j].label}" for j, lost in self.lost.items() if len(lost)]
