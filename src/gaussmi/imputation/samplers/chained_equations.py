"""The sampler of chained equations: each incomplete variable in turn, regressed on the others."""

from math import prod

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event, warning
from gaussmi.core.panel import Problem
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.samplers import regressions
from gaussmi.imputation.scales import location_and_scale
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer

SUBJECTS_PER_COLUMN = 10
PROPENSITY_BINS = 20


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
        self.is_monotone = bool((missing[:-1] <= missing[1:]).all())
        self.targets = by_loss if self.is_monotone else self.targets
        self.sets = [problem.predictors, *filter(None, [problem.propensity])]
        self.active = sorted({*self.targets, *(j for chosen in self.sets for j in chosen.variables)})
        self.fixed = [Standardizer.of(chosen.values)(chosen.values)[:, 1:] for chosen in self.sets]
        self.as_scores = uses_scores(problem)
        self.codings = {j: self._coding(j) for j in self.active if n_levels[j]}

        self.values = np.repeat(self.observed[:, None], size, axis=1)  # (variables, chains, subjects)
        for j in self.targets:
            donors = self.observed[j, self.seen[j]] if len(self.seen[j]) else np.zeros(1)
            self.values[j][:, self.unseen[j]] = rng.choice(donors, (size, len(self.unseen[j])))
        self.modes: dict[tuple[str, int], Floats] = {}
        self.scores: dict[int, Floats] = {}
        self.cuts = np.full((size, len(n_levels), max(n_levels.max() - 1, 1)), np.inf)
        self.propensities: dict[int, tuple[Floats, Ints]] = {}

        self.examples, profile = distinct_rows(np.column_stack(self.fixed))
        self.shape = (len(self.examples), *(int(n_levels[j]) for j in self.active))
        self.compressed = 0 < prod(self.shape) <= len(profile)
        if self.compressed:
            codes = [np.broadcast_to(profile, (size, len(profile))), *self.values[self.active].astype(int)]
            self.cells: Ints = np.asarray(np.ravel_multi_index(tuple(codes), self.shape))
            self.tables = {j: self._table(j) for j in self.targets}

    def _coding(self, j: int) -> Floats:
        """Return what each level of variable j is as a predictor: centred dummies, or one score."""
        variable = self.problem.variables[j]
        levels = np.arange(variable.n_levels)
        counts = np.bincount(self.observed[j, self.seen[j]].astype(int), minlength=len(levels)) + 0.5
        coding: Floats
        if variable.kind == "nominal":
            coding = 2.0 * np.eye(len(levels))[:, 1:]
        elif self.as_scores:
            coding = 2.0 * levels[:, None] / np.sqrt(levels[-1])
        else:
            coding = 2.0 * (levels[:, None] > levels[:-1])
        return np.asarray(coding - counts @ coding / counts.sum())

    def _designs(self, j: int, rows: Ints | slice, values: dict[int, Floats], chains: int) -> list[Floats]:
        """Return variable j's design under each set of predictors."""
        designs, unused = [], self.targets[self.targets.index(j) :] if self.is_monotone else [j]
        for chosen, fixed in zip(self.sets, self.fixed, strict=True):
            parts = [np.broadcast_to(fixed[rows], (chains, *fixed[rows].shape))]
            for k in chosen.variables:
                if k not in unused:
                    coded = self.codings[k][values[k].astype(int)] if k in self.codings else values[k][..., None]
                    parts.append(coded)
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
            design = self._with_inverse_propensity(j, design, designs[1], seen, unseen)

        if variable.kind == "continuous":
            mean, sd = regressions.draw_linear(design, self.observed[j], rng)
            drawn = np.take_along_axis(mean, unseen, 1) + sd * rng.standard_normal(unseen.shape)
            self.scores[j] = drawn * self.scale[j] + self.centre[j]
        else:
            levels = self.observed[j, self.seen[j]].astype(int)
            counts = self._counts(seen, levels, design.shape[1], variable.n_levels)
            start = self.modes.get(("outcome", j))
            if variable.kind == "nominal":
                log_odds, mode = regressions.draw_nominal(design, counts, start, rng)
                utilities = np.take_along_axis(log_odds, unseen[..., None], 1)
                drawn = self.scores[j] = (utilities + rng.gumbel(size=utilities.shape)).argmax(2)
            else:
                cuts, slopes, mode = regressions.draw_ordered(design, counts, start, rng)
                # The logistic score is kept, so that a sensitivity analysis can shift it and cut again.
                predictor = np.take_along_axis((design @ slopes[..., None])[..., 0], unseen, 1)
                self.scores[j] = predictor + rng.logistic(size=unseen.shape)
                self.cuts[:, j, : cuts.shape[1]] = cuts
                drawn = (self.scores[j] > cuts.T[..., None]).sum(0)
            self.modes["outcome", j] = mode
        if self.compressed:
            self.cells[:, self.unseen[j]] += stride * (drawn - self.values[j].take(self.unseen[j], axis=1)).astype(int)
        self.values[j][:, self.unseen[j]] = drawn

    def _with_inverse_propensity(self, j: int, design: Floats, own: Floats, seen: Ints, unseen: Ints) -> Floats:
        """Draw the model of being observed, and append the bounded inverse of its probability."""
        n_rows = own.shape[1]
        counts = self._counts(unseen, 0, n_rows, 2) + self._counts(seen, 1, n_rows, 2)
        cut, slopes, self.modes["seen", j] = regressions.draw_ordered(
            own, counts, self.modes.get(("seen", j)), self.rng
        )
        propensity, totals = expit((own @ slopes[..., None])[..., 0] - cut), counts.sum(2)
        self.propensities[j] = propensity, totals
        inverse = 1 / np.maximum(propensity, self.problem.options["min_propensity"])
        shares = totals / totals.sum(1, keepdims=True)
        inverse -= (shares * inverse).sum(1, keepdims=True)
        inverse /= np.sqrt((shares * inverse**2).sum(1, keepdims=True)) + 1e-6
        return np.concatenate([np.broadcast_to(design, (self.size, *design.shape[1:])), inverse[..., None]], 2)

    def draw(self, chain: int) -> Draw:
        """Return one chain's present imputation."""
        scores = np.full(self.problem.values.shape, np.nan)
        for j in self.targets:
            scores[self.unseen[j], j] = self.scores[j][chain]
        summaries, events = self._propensity_summaries(chain) if self.propensities else ({}, ())
        targets = np.array(self.targets, dtype=int)
        return Draw(targets, scores[:, targets], self.cuts[chain, targets], summaries=summaries, events=events)

    def _propensity_summaries(self, chain: int) -> tuple[dict[str, Floats], tuple[Event, ...]]:
        histograms = np.zeros((len(self.observed), PROPENSITY_BINS))
        least, greatest = np.full((2, len(self.observed)), np.nan)
        bound, events = self.problem.options["min_propensity"], []
        for j, (propensity, totals) in self.propensities.items():
            present = totals[chain] > 0
            values = propensity[chain, present]
            histograms[j] = np.histogram(values, PROPENSITY_BINS, (0, 1), weights=totals[chain, present])[0]
            least[j], greatest[j] = values.min(), values.max()
            if least[j] < bound:
                what = (
                    f"Some subjects' chance of being observed is below {bound:g} and was raised to that. "
                    "Few subjects like them were seen, so their imputations are an extrapolation."
                )
                events.append(warning("impute", "propensity_bounded", what, self.problem.variables[j].label))
        summaries = {"propensity_counts": histograms, "propensity_min": least, "propensity_max": greatest}
        return summaries, tuple(events)


def uses_scores(problem: Problem) -> bool:
    """Return whether the subjects are too few for ordinal predictors to have a coefficient per level."""
    chosen = problem.predictors
    variables = [problem.variables[j] for j in chosen.variables]
    width = len(chosen.names) + sum(max(variable.n_levels - 1, 1) for variable in variables)
    is_ordinal = any(variable.kind == "ordinal" for variable in variables)
    return is_ordinal and len(variables) > 1 and width * SUBJECTS_PER_COLUMN > len(problem.values)
