"""Drawing incomplete covariates that stay predictors, with their dummies, products and curves.

    p(x | the rest) is proportional to p(x | the other covariates) p(responses | predictors f(x))

Candidates for a missing x are drawn from the first factor, and one is taken with a chance proportional to the second
(Bartlett and others 2015). Each sampler supplies that likelihood. See docs/specification/covariates.md.

For a covariate of the cluster, the *units* are clusters and not subjects. The first factor is then a regression on the
clusters' mean covariates, and the second is the likelihood of all of a cluster's members.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.covariate_regressions import LevelLaw, NumberLaw, StandardScale, draw_level_log_odds
from gaussmi.imputation.samplers.regressions.level_coding import DUMMY_STEP
from gaussmi.imputation.samplers.regressions.linear_regression import draw_linear
from gaussmi.numerics.categorical import draw_option
from gaussmi.numerics.membership import Membership
from gaussmi.numerics.standardize import Standardizer

CANDIDATES = 8  # the present value is one; any count leaves the posterior as it is, and more of them mix faster
REFIT_EVERY = 4  # sweeps; a covariate's regression moves little, and costs more than its candidates
FIRST_REFITS = 2  # sweeps that each draw it, since the first regression may rest on a random fill
MOST_ROWS = 20_000  # that a covariate's regression is drawn from, which bounds its cost

# Takes subjects and their candidate designs, (candidates, chains, those subjects, predictors). Returns the log
# likelihood of their responses, (candidates, chains, those subjects); or in place of the last, their clusters.
LogLikelihood = Callable[[Ints, Floats], Floats]


class OpenCovariates:
    """The incomplete covariates of several chains.

    `values` holds each one as (chains, subjects), in its own units, under its position in the wide table.
    """

    def __init__(
        self, problem: Problem, standardizer: Standardizer, chains: int, rng: np.random.Generator, start: Floats | None
    ):
        """`standardizer` makes the sampler's design. `start` is an earlier `stacked`, or None for a random fill."""
        self.problem = problem
        self.standardizer = standardizer
        self.chains = chains
        self.rng = rng
        self.sweeps = 0
        predictors = problem.predictors
        self.complete_predictors = predictors.values[:, : predictors.n_complete]
        if predictors.incomplete_covariates:
            whitening = Standardizer.whitening(self.complete_predictors)
            self.complete_predictors = whitening(self.complete_predictors)[:, 1:]

        self.values: dict[int, Floats] = {}
        self.scales: dict[int, StandardScale] = {}  # of the continuous ones
        self.missing: dict[int, Ints] = {}  # the subjects who lack each one, if any do
        self.clusters: dict[int, Membership] = {}  # for those of the cluster
        for k, j in enumerate(predictors.incomplete_covariates):
            self._start(j, None if start is None else start[:, k])
        self.predictors_of_missing = {j: predictors.take(subjects) for j, subjects in self.missing.items()}
        self.laws: dict[int, NumberLaw | LevelLaw] = {}

    def _start(self, j: int, start: Floats | None) -> None:
        problem = self.problem
        column = problem.values[:, j]
        deciding_subjects = np.arange(len(column))
        if problem.predictors.cluster is not None and j in problem.predictors.of_cluster:
            clusters = self.clusters[j] = Membership(problem.predictors.cluster)
            column = clusters.greatest(column)[clusters.index]  # what one member has, all have
            deciding_subjects = clusters.first[clusters.index]
        is_seen = ~np.isnan(column)
        if not is_seen.all():
            self.missing[j] = np.flatnonzero(~is_seen)
        if not problem.variables[j].n_levels:
            self.scales[j] = StandardScale.of(problem.scales[j], column[is_seen])
        fill = self.rng.choice(column[is_seen], (self.chains, len(column))) if start is None else start
        self.values[j] = np.where(is_seen, column, fill[:, deciding_subjects])

    @property
    def stacked(self) -> Floats:
        """The values as (chains, incomplete covariates, subjects)."""
        if not self.values:
            return np.empty((self.chains, 0, 0))
        return np.stack(list(self.values.values()), axis=1)

    def design(self) -> Floats:
        """Return every subject's standardized predictors, (chains or 1, subjects, predictors)."""
        predictors = self.problem.predictors.given(self.values)
        return self.standardizer(predictors if self.values else predictors[None])

    def _on_model_scale(self, j: int) -> Floats:
        """Return covariate j's standardized transform, or its levels."""
        return self.scales[j].forward(self.values[j]) if j in self.scales else self.values[j]

    def _as_predictor(self, j: int) -> Floats:
        """Return covariate j's columns in another covariate's regression, (chains, subjects, columns)."""
        variable = self.problem.variables[j]
        columns = self._on_model_scale(j)[..., None]
        if j in self.scales:
            return columns
        if variable.kind == "nominal":
            columns = DUMMY_STEP * (columns == np.arange(1, variable.n_levels))
        return np.asarray(columns - columns.mean(1, keepdims=True))

    def _draw_law(self, j: int) -> NumberLaw | LevelLaw:
        """Draw covariate j's regression on the other covariates, from its observed and its imputed values."""
        complete = np.broadcast_to(self.complete_predictors, (self.chains, *self.complete_predictors.shape))
        others = [self._as_predictor(k) for k in self.values if k != j]
        design = np.concatenate([complete, *others], axis=2)
        response = self._on_model_scale(j)
        missing_units = self.missing[j]
        if clusters := self.clusters.get(j):
            design = clusters.means(design.mT).mT
            design -= design.mean(1, keepdims=True)
            response = response[:, clusters.first]
            missing_units = np.unique(clusters.index[missing_units])
        of_missing = design[:, missing_units]
        used = slice(None, None, design.shape[1] // MOST_ROWS + 1)
        response = response[:, used]
        if j in self.scales:
            model = draw_linear(design[:, used], response, None, self.rng)
            return NumberLaw(self.scales[j], model.mean(of_missing), model.sd)
        n_levels = self.problem.variables[j].n_levels
        return LevelLaw.of(draw_level_log_odds(design[:, used], response, n_levels, of_missing, self.rng))

    def _redraw(self, j: int, log_likelihood: LogLikelihood) -> Floats:
        """Redraw covariate j in the subjects who lack it, and return their new design."""
        subjects = self.missing[j]
        unit = np.arange(len(subjects))  # of each of them, among the units that lack it
        if j in self.clusters:
            unit = np.unique(self.clusters[j].index[subjects], return_inverse=True)[1]
        candidates = self.laws[j].draw(CANDIDATES, self.rng)[..., unit]
        candidates[0] = self.values[j][:, subjects]  # with the present value among them, the step is exact

        covariates = {k: values[:, subjects] for k, values in self.values.items()}
        covariates[j] = candidates
        designs = self.standardizer(self.predictors_of_missing[j].given(covariates))
        is_defined = np.isfinite(designs).all(3)  # a candidate may have no logarithm, say
        designs[~is_defined] = 0
        if j in self.clusters:
            is_defined = Membership(unit).sums(np.where(is_defined, 0, 1)) == 0
        log_weights = np.where(is_defined, log_likelihood(subjects, designs), -np.inf)

        chosen = draw_option(log_weights, 0, self.rng)[None, :, unit]
        self.values[j][:, subjects] = np.take_along_axis(candidates, chosen, 0)[0]
        return np.asarray(np.take_along_axis(designs, chosen[..., None], 0)[0])

    def update(
        self, of_subjects: LogLikelihood, of_clusters: LogLikelihood | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Redraw each covariate in turn; yield its subjects and their new design, (chains, subjects, predictors).

        The sampler must take in each design before it asks for the next, since its likelihood depends on them.
        The clusters' covariates come last, so `of_clusters` may integrate out effects that are drawn straight after.
        """
        for j in sorted(self.missing, key=self.clusters.__contains__):
            log_likelihood = of_clusters if j in self.clusters else of_subjects
            assert log_likelihood is not None
            if self.sweeps < FIRST_REFITS or self.sweeps % REFIT_EVERY == 0:
                self.laws[j] = self._draw_law(j)
            yield self.missing[j], self._redraw(j, log_likelihood)
        self.sweeps += 1

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each covariate that has any, for monitoring."""
        return [self._on_model_scale(j)[:, subjects].mean(1) for j, subjects in self.missing.items()]

    def labels(self) -> list[str]:
        return [f"mean imputed {self.problem.variables[j].label}" for j in self.missing]
