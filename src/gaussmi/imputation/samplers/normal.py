"""Multivariate normal imputation: EM, then data augmentation (Schafer 1997, chapter 5).

Complete predictors enter as regressors, which imputes as a joint normal model of all columns would.
"""

from dataclasses import dataclass
from math import ceil, log

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.events import Event, note, warning
from gaussmi.imputation.imputer import Diagnostics, Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.normal_scores import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer

FORGOTTEN = 0.02  # the share of its start that a chain may still remember
LEAST_SPACING = 5
NEAR_SINGULAR = 1e-3
CONSTANT_SD = 0.1  # the prior SD of a column that shows no spread


@dataclass(frozen=True)
class Parameters:
    """Regression coefficients and residual covariance; a leading axis, if any, is the chain."""

    coefficients: Floats
    covariance: Floats
    ridge: float  # the prior's weight, in subjects


@dataclass(frozen=True)
class Pattern:
    """The rows that miss the same columns."""

    rows: Ints
    unseen: Ints
    seen: Ints
    known: Floats  # those rows' predictors and observed scores


class NormalModel:
    """Incomplete scores, standardized, with their rows grouped by missingness pattern."""

    def __init__(self, predictors: Floats, scores: Floats):
        self.design = Standardizer.of(predictors)(predictors)
        self.centre, self.scale = location_and_scale(scores, np.ones(scores.shape[1], dtype=bool))
        self.scores = (scores - self.centre) / self.scale
        self.missing = np.isnan(scores)
        self.patterns = self.grouped(self.missing)
        self.prior_variance = np.where(np.fmax.reduce(scores) > np.fmin.reduce(scores), 1, CONSTANT_SD**2)

    def grouped(self, missing: Bools) -> list[Pattern]:
        """Group the incomplete rows by which columns they miss."""
        example, index = distinct_rows(missing.astype(float))
        blocks = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
        patterns = []
        for absent, rows in zip(missing[example], blocks, strict=True):
            if absent.any():
                seen = np.flatnonzero(~absent)
                known = np.column_stack([self.design[rows], self.scores[rows][:, seen]])
                patterns.append(Pattern(rows, np.flatnonzero(absent), seen, known))
        return patterns

    def _conditional(self, pattern: Pattern, coefficients: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Return the mean and covariance of a pattern's missing cells given its observed ones."""
        rows = precision[..., pattern.unseen, :]
        covariance = np.linalg.inv(rows[..., pattern.unseen])
        weights = np.concatenate([coefficients @ rows.mT, -rows[..., pattern.seen].mT], axis=-2)
        return pattern.known @ (weights @ covariance), covariance

    def _regress(self, filled: Floats, ridge: float) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, residual cross-products and inverse Gram matrix, the prior included."""
        inverse = np.linalg.inv(self.design.T @ self.design + ridge * np.eye(self.design.shape[1]))
        products = self.design.T @ filled
        coefficients = inverse @ products
        residual = filled.mT @ filled - products.mT @ coefficients + ridge * np.diag(self.prior_variance)
        return coefficients, residual, inverse

    def em(self, ridge: float, most: int) -> tuple[Parameters, float] | None:
        """Return the posterior mode and EM's rate of convergence, or None if the covariance collapses."""
        n, width = self.scores.shape
        coefficients, covariance = np.zeros((self.design.shape[1], width)), np.eye(width)
        filled, change, rate = self.scores.copy(), np.inf, 0.0
        for _ in range(most):
            precision, unexplained = np.linalg.inv(covariance), np.zeros((width, width))
            for pattern in self.patterns:
                mean, spread = self._conditional(pattern, coefficients, precision)
                filled[pattern.rows[:, None], pattern.unseen] = mean
                unexplained[pattern.unseen[:, None], pattern.unseen] += len(pattern.rows) * spread
            before = np.concatenate([coefficients, covariance])
            coefficients, residual, _ = self._regress(filled, ridge)
            covariance = (residual + unexplained) / (n + ridge)
            if not ridge and np.linalg.eigvalsh(covariance)[0] < NEAR_SINGULAR:
                return None
            step = float(np.linalg.norm(np.concatenate([coefficients, covariance]) - before))
            change, rate = step, step / change
            if step < 1e-5:
                break
        return Parameters(coefficients, covariance, ridge), min(rate, 0.9999)

    def draw_missing(self, parameters: Parameters, patterns: list[Pattern], rng: np.random.Generator) -> Floats:
        """Return (chains, subjects, columns), the patterns' missing cells drawn given the parameters."""
        precision = np.linalg.inv(parameters.covariance)
        filled = np.repeat(self.scores[None], len(precision), axis=0)
        for pattern in patterns:
            mean, spread = self._conditional(pattern, parameters.coefficients, precision)
            noise = rng.standard_normal(mean.shape) @ np.linalg.cholesky(spread).mT
            filled[:, pattern.rows[:, None], pattern.unseen] = mean + noise
        return filled

    def draw_parameters(self, filled: Floats, ridge: float, rng: np.random.Generator) -> Parameters:
        """Draw from the normal-inverse-Wishart posterior given completed scores."""
        chains, n, width = filled.shape
        coefficients, residual, inverse = self._regress(filled, ridge)
        df = n + ridge + width if ridge else n - self.design.shape[1]
        bartlett = np.tril(rng.standard_normal((chains, width, width)), -1)
        bartlett += np.sqrt(rng.chisquare(df - np.arange(width), (chains, 1, width))) * np.eye(width)
        factor = np.linalg.solve(bartlett, np.linalg.cholesky(residual).mT)
        noise = np.linalg.cholesky(inverse) @ rng.standard_normal(coefficients.shape) @ factor
        return Parameters(coefficients + noise, factor.mT @ factor, ridge)

    def augment(
        self, start: Parameters, chains: int, sweeps: int, rng: np.random.Generator
    ) -> tuple[Parameters, Floats]:
        """Run chains from `start`; return their parameters and completed scores on the original scale."""
        width = self.scores.shape[1]
        parameters = Parameters(
            np.broadcast_to(start.coefficients, (chains, self.design.shape[1], width)),
            np.broadcast_to(start.covariance, (chains, width, width)),
            start.ridge,
        )
        filled = self.draw_missing(parameters, self.patterns, rng)
        for _ in range(sweeps):
            parameters = self.draw_parameters(filled, start.ridge, rng)
            filled = self.draw_missing(parameters, self.patterns, rng)
        return parameters, filled * self.scale + self.centre

    def tune(self, most: int) -> Pilot:
        """Find the start by EM, and the number of sweeps from its rate of convergence."""
        events: list[Event] = []
        # With too few observed cells the likelihood has no mode, and the flat prior no posterior.
        enough = (~self.missing).sum(0).min() > 2 * (self.design.shape[1] + self.scores.shape[1])
        found = self.em(0, most) if enough else None
        if found is None or found[1] > 0.995:
            found = self.em(1, most)
            what = (
                "The covariance is nearly singular or barely identified, so a ridge prior worth one subject "
                "was added. A constant visit, a sparse one, or two equal ones cause this."
            )
            events.append(note("pilot", "ridge_prior", what))
        assert found is not None
        start, rate = found
        spacing = max(LEAST_SPACING, ceil(log(FORGOTTEN) / log(max(rate, 1e-3))))
        if spacing > most:
            what = (
                f"EM converges at the rate {rate:.4f}, which asks for {spacing:,} sweeps; {most:,} were run, "
                "so intervals may be too narrow. Drop or merge a sparse visit, or raise max_sweeps."
            )
            events.append(warning("pilot", "chain_not_settled", what))
        return Pilot(Diagnostics(burn_in=0, spacing=min(spacing, most), rate=rate), start, tuple(events))


def pilot(problem: Problem, gaussian: Gaussianized, rng: np.random.Generator) -> Pilot:
    """Run EM on the Gaussianized data."""
    return NormalModel(problem.predictors.values, gaussian.scores).tune(problem.options["max_sweeps"])


def impute(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Run one chain of data augmentation per imputation, from the EM estimate."""
    model = NormalModel(problem.predictors.values, gaussian.scores)
    _, completed = model.augment(pilot.state, len(numbers), pilot.diagnostics.spacing, rng)
    return [Draw(gaussian.variables, scores, gaussian.cuts, gaussian.extras) for scores in completed]


NORMAL = Imputer(None, pilot, impute)
