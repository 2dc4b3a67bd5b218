"""The sampler of chained equations: each incomplete variable in turn, regressed on the others."""

from math import prod

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.normal_scores import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import regressions
from gaussmi.imputation.samplers.chained.propensity import Propensities
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer


class Chains:
    """Several chains of chained equations.

    Where every variable is discrete and the possible rows are fewer than the subjects, regressions run
    on the table of possible rows with counts. Otherwise each subject is a row.

    If the missingness is monotone, each variable is regressed on the better observed ones alone. No
    regression then sees an imputed value, so one pass is an exact draw (Rubin 1987, section 5.4).
    """

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator):
        self.problem, self.size, self.rng = problem, size, rng
        n_levels = np.array([variable.n_levels for variable in problem.variables])
        self.centre, self.scale = location_and_scale(problem.values, n_levels == 0)
        self.observed = ((problem.values - self.centre) / self.scale).T
        self.seen = [np.flatnonzero(~np.isnan(column)) for column in self.observed]
        self.unseen = [np.flatnonzero(np.isnan(column)) for column in self.observed]
        self.targets = [j for j, rows in enumerate(self.unseen) if len(rows)]
        by_loss = sorted(self.targets, key=lambda j: len(self.unseen[j]))
        missing = np.isnan(self.observed[by_loss])
        self.is_exact = bool((missing[:-1] <= missing[1:]).all())
        self.targets = by_loss if self.is_exact else self.targets
        self.sets = [problem.predictors, *filter(None, [problem.propensity])]
        self.active = sorted({*self.targets, *(j for chosen in self.sets for j in chosen.responses)})
        self.fixed = [Standardizer.whitening(chosen.values)(chosen.values)[:, 1:] for chosen in self.sets]
        self.as_scores = problem.ordinal_as_scores
        self.codings = {
            j: regressions.level_coding(problem.variables[j], self.observed[j], as_score=self.as_scores)
            for j in self.active
            if n_levels[j]
        }

        self.values = np.repeat(self.observed[:, None], size, axis=1)  # (variables, chains, subjects)
        for j in self.targets:
            donors = self.observed[j, self.seen[j]] if len(self.seen[j]) else np.zeros(1)
            self.values[j][:, self.unseen[j]] = rng.choice(donors, (size, len(self.unseen[j])))
        self.modes: dict[int, Floats] = {}
        self.scores: dict[int, Floats] = {}
        self.cuts = np.full((size, len(n_levels), max(n_levels.max() - 1, 1)), np.inf)
        self.propensities = Propensities(problem, rng)

        self.examples, profile = distinct_rows(np.column_stack(self.fixed))
        self.shape = (len(self.examples), *(int(n_levels[j]) for j in self.active))
        self.compressed = 0 < prod(self.shape) <= len(profile)
        if self.compressed:
            codes = [np.broadcast_to(profile, (size, len(profile))), *self.values[self.active].astype(int)]
            self.cells: Ints = np.asarray(np.ravel_multi_index(tuple(codes), self.shape))
            self.tables = {j: self._table(j) for j in self.targets}

    def _designs(self, j: int, rows: Ints | slice, values: dict[int, Floats], chains: int) -> list[Floats]:
        """Return variable j's design under each set of predictors."""
        designs, unused = [], self.targets[self.targets.index(j) :] if self.is_exact else [j]
        for chosen, fixed in zip(self.sets, self.fixed, strict=True):
            parts = [np.broadcast_to(fixed[rows], (chains, *fixed[rows].shape))]
            used = [k for k in chosen.responses if k not in unused]
            parts += [self.codings[k][values[k].astype(int)] for k in used if k in self.codings]
            if continuous := [values[k] for k in used if k not in self.codings]:
                parts.append(_innovations(fixed, np.stack(continuous, axis=2)))
            designs.append(np.concatenate(parts, axis=2))
        return designs

    def _table(self, j: int) -> tuple[list[Floats], Ints, int]:
        """Return the designs over the possible rows without variable j, each cell's row, and j's stride."""
        axis = 1 + self.active.index(j)
        shape = (*self.shape[:axis], 1, *self.shape[axis + 1 :])
        profile, *codes = np.indices(shape).reshape(len(shape), 1, -1)
        designs = self._designs(j, self.examples[profile[0]], dict(zip(self.active, codes, strict=True)), 1)
        row_of_cell = np.broadcast_to(np.arange(prod(shape)).reshape(shape), self.shape).ravel()
        return designs, row_of_cell, prod(self.shape[axis + 1 :])

    def _counts(self, rows: Ints, levels: Ints | int, n_rows: int, n_levels: int) -> Floats:
        key = (rows + n_rows * np.arange(self.size)[:, None]) * n_levels + levels
        counts = np.bincount(key.ravel(), minlength=self.size * n_rows * n_levels)
        return counts.reshape(self.size, n_rows, n_levels).astype(float)

    def sweep(self) -> None:
        """Impute each incomplete variable once."""
        for j in self.targets:
            self._update(j)

    def _update(self, j: int) -> None:
        variable, rng = self.problem.variables[j], self.rng
        if self.compressed:
            designs, row_of_cell, stride = self.tables[j]
            seen, unseen = (row_of_cell[self.cells.take(rows[j], axis=1)] for rows in (self.seen, self.unseen))
        else:
            designs = self._designs(j, slice(None), dict(enumerate(self.values)), self.size)
            seen, unseen = (np.tile(rows[j], (self.size, 1)) for rows in (self.seen, self.unseen))
        design = designs[0]
        if len(designs) > 1:
            fates = self._counts(unseen, 0, design.shape[1], 2) + self._counts(seen, 1, design.shape[1], 2)
            design = self.propensities.with_inverse(j, design, designs[1], fates)

        if variable.kind == "continuous":
            coefficients, sd = regressions.draw_linear(design, self.values[j], ~np.isnan(self.observed[j]), rng)
            mean = coefficients[:, :1] + (design @ coefficients[:, 1:, None])[..., 0]
            drawn = np.take_along_axis(mean, unseen, 1) + sd * rng.standard_normal(unseen.shape)
            self.scores[j] = drawn * self.scale[j] + self.centre[j]
        else:
            levels = self.observed[j, self.seen[j]].astype(int)
            counts = self._counts(seen, levels, design.shape[1], variable.n_levels)
            start = self.modes.get(j)
            if variable.kind == "nominal":
                coefficients, mode = regressions.draw_nominal(design, counts, start, rng)
                log_odds = regressions.nominal_log_probabilities(design, coefficients)
                utilities = np.take_along_axis(log_odds, unseen[..., None], 1)
                drawn = self.scores[j] = (utilities + rng.gumbel(size=utilities.shape)).argmax(2)
            else:
                cuts, slopes, mode = regressions.draw_ordered(design, counts, start, rng)
                # The logistic score is kept, so that a sensitivity analysis can shift it and cut again.
                predictor = np.take_along_axis((design @ slopes[..., None])[..., 0], unseen, 1)
                self.scores[j] = predictor + rng.logistic(size=unseen.shape)
                self.cuts[:, j, : cuts.shape[1]] = cuts
                drawn = (self.scores[j] > cuts.T[..., None]).sum(0)
            self.modes[j] = mode
        if self.compressed:
            self.cells[:, self.unseen[j]] += stride * (drawn - self.values[j].take(self.unseen[j], axis=1)).astype(int)
        self.values[j][:, self.unseen[j]] = drawn

    def labels(self) -> list[str]:
        return [f"mean imputed {self.problem.variables[j].label}" for j in self.targets]

    def means(self) -> list[Floats]:
        """Return each chain's mean imputed value of each variable, for monitoring."""
        return [self.values[j][:, self.unseen[j]].mean(1) for j in self.targets]

    def draw(self, chain: int) -> Draw:
        """Return one chain's present imputation."""
        scores = np.full(self.problem.values.shape, np.nan)
        for j in self.targets:
            scores[self.unseen[j], j] = self.scores[j][chain]
        summaries, events = self.propensities.summaries(chain)
        targets = np.array(self.targets, dtype=int)
        return Draw(targets, scores[:, targets], self.cuts[chain, targets], summaries=summaries, events=events)


def _innovations(fixed: Floats, continuous: Floats) -> Floats:
    """Return continuous predictors, (chains, rows, columns), as uncorrelated with each other and the fixed ones."""
    rest = continuous - continuous.mean(1, keepdims=True)
    rest -= fixed @ (fixed.T @ rest) / len(fixed)
    root = np.linalg.cholesky(rest.mT @ rest / len(fixed) + 1e-8 * np.eye(rest.shape[2]))
    return np.asarray(rest @ np.linalg.inv(root).mT)
