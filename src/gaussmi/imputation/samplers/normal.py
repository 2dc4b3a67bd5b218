"""Multivariate normal imputation: EM, then data augmentation (Schafer 1997, chapter 5).

    z_i ~ N(B'x_i, Sigma)

The scores z and the complete predictors x are standardized. That x enters as regressors imputes as a joint normal
model of all columns would. The prior is |Sigma|^(-(q + 1) / 2) for q scores; or, where that fails, a ridge prior:

    Sigma ~ inverse Wishart(q + ridge, ridge D),   B | Sigma ~ N(0, Sigma (x) I / ridge),   D diagonal

See docs/specification/papers.md.
"""

from dataclasses import dataclass
from math import ceil, log

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.events import Event, note, warning
from gaussmi.imputation.imputer import Diagnostics, Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import location_and_scale
from gaussmi.imputation.problem import Problem
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer
from gaussmi.numerics.wishart import inverse_wishart_root

FORGOTTEN = 0.02  # the share of its start that a chain may still remember
LEAST_SPACING = 5  # sweeps, however fast EM converges
EM_TOLERANCE = 1e-5  # of the length of a step in all the parameters; EM gives only a start and a rate
LEAST_RATE = 1e-3  # so that the rate has a logarithm
GREATEST_RATE = 0.9999  # and so that it is negative

RIDGE = 1  # the weight of the ridge prior, in subjects
CONSTANT_SD = 0.1  # its SD for a column that shows no spread; any other has 1, its observed SD
# The flat prior is given up if a column has no more observed cells than this for each predictor and score; or if the
# covariance gets an eigenvalue below this; or if EM's rate, the largest fraction of missing information, is above this.
CELLS_PER_COLUMN = 2
NEAR_SINGULAR = 1e-3
BARELY_IDENTIFIED = 0.995


@dataclass(frozen=True)
class Parameters:
    """Regression coefficients and residual covariance; a leading axis, if any, is the chain."""

    coefficients: Floats  # B, (1 + predictors, scores)
    covariance: Floats  # Sigma
    ridge: float  # the prior's weight, in subjects


@dataclass(frozen=True)
class Pattern:
    """The rows that miss the same columns."""

    rows: Ints
    unseen: Ints  # those columns
    seen: Ints
    known: Floats  # those rows' predictors and observed scores


def _conditional(pattern: Pattern, coefficients: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a pattern's missing scores m, given its observed ones o.

    With K the inverse of Sigma, the covariance is C = K_mm^-1, and the mean is (x'B K_.m - z_o' K_om) C.
    """
    of_unseen = precision[..., pattern.unseen, :]
    covariance = np.linalg.inv(of_unseen[..., pattern.unseen])
    for_predictors = coefficients @ of_unseen.mT
    for_seen = -of_unseen[..., pattern.seen].mT
    weights = np.concatenate([for_predictors, for_seen], axis=-2) @ covariance
    return pattern.known @ weights, covariance


class NormalModel:
    """Incomplete scores, (subjects, columns), standardized and with their rows grouped by missingness pattern."""

    def __init__(self, predictors: Floats, scores: Floats):
        self.design = Standardizer.of(predictors)(predictors)
        self.centre, self.scale = location_and_scale(scores, np.ones(scores.shape[1], dtype=bool))
        self.scores = (scores - self.centre) / self.scale
        self.missing = np.isnan(scores)
        self.patterns = self.grouped(self.missing)
        varies = np.fmax.reduce(scores) > np.fmin.reduce(scores)
        self.prior_variance = np.where(varies, 1, CONSTANT_SD**2)

    def grouped(self, missing: Bools) -> list[Pattern]:
        """Group the incomplete rows by which columns they miss."""
        examples, pattern_of_row = distinct_rows(missing.astype(float))
        ends = np.cumsum(np.bincount(pattern_of_row))
        rows_by_pattern = np.split(np.argsort(pattern_of_row, kind="stable"), ends[:-1])
        patterns = []
        for is_unseen, rows in zip(missing[examples], rows_by_pattern, strict=True):
            if is_unseen.any():
                seen = np.flatnonzero(~is_unseen)
                known = np.column_stack([self.design[rows], self.scores[rows][:, seen]])
                patterns.append(Pattern(rows, np.flatnonzero(is_unseen), seen, known))
        return patterns

    def _regress(self, filled: Floats, ridge: float) -> tuple[Floats, Floats, Floats]:
        """Return B, the residual cross-products S and the inverse of A, for completed scores Z.

        A = X'X + ridge I,   B = A^-1 X'Z,   S = Z'Z - Z'X B + ridge D
        """
        inverse = np.linalg.inv(self.design.T @ self.design + ridge * np.eye(self.design.shape[1]))
        products = self.design.T @ filled
        coefficients = inverse @ products
        residual = filled.mT @ filled - products.mT @ coefficients + ridge * np.diag(self.prior_variance)
        return coefficients, residual, inverse

    def _em_step(self, parameters: Parameters, filled: Floats) -> Parameters:
        """Put the missing scores' conditional means in `filled`, and return the parameters that then fit best."""
        n, width = filled.shape
        precision = np.linalg.inv(parameters.covariance)
        conditional_covariances = np.zeros((width, width))  # summed over the subjects
        for pattern in self.patterns:
            mean, covariance = _conditional(pattern, parameters.coefficients, precision)
            filled[pattern.rows[:, None], pattern.unseen] = mean
            conditional_covariances[pattern.unseen[:, None], pattern.unseen] += len(pattern.rows) * covariance
        ridge = parameters.ridge
        coefficients, residual, _ = self._regress(filled, ridge)
        return Parameters(coefficients, (residual + conditional_covariances) / (n + ridge), ridge)

    def em(self, ridge: float, most: int) -> tuple[Parameters, float] | None:
        """Return EM's estimate and its rate of convergence, or None if with no ridge the covariance collapses.

        The rate is the length of the last step over that of the one before. There are at most `most` steps.
        """
        width = self.scores.shape[1]
        estimate = Parameters(np.zeros((self.design.shape[1], width)), np.eye(width), ridge)
        filled = self.scores.copy()
        last_step = np.inf
        rate = 0.0
        for _ in range(most):
            before = np.concatenate([estimate.coefficients, estimate.covariance])
            estimate = self._em_step(estimate, filled)
            if not ridge and np.linalg.eigvalsh(estimate.covariance)[0] < NEAR_SINGULAR:
                return None
            after = np.concatenate([estimate.coefficients, estimate.covariance])
            step = float(np.linalg.norm(after - before))
            rate = step / last_step
            last_step = step
            if step < EM_TOLERANCE:
                break
        return estimate, min(rate, GREATEST_RATE)

    def draw_missing(self, parameters: Parameters, patterns: list[Pattern], rng: np.random.Generator) -> Floats:
        """Return (chains, subjects, columns), the patterns' missing cells drawn given the parameters."""
        precision = np.linalg.inv(parameters.covariance)
        filled = np.repeat(self.scores[None], len(precision), axis=0)
        for pattern in patterns:
            mean, covariance = _conditional(pattern, parameters.coefficients, precision)
            noise = rng.standard_normal(mean.shape) @ np.linalg.cholesky(covariance).mT
            filled[:, pattern.rows[:, None], pattern.unseen] = mean + noise
        return filled

    def draw_parameters(self, filled: Floats, ridge: float, rng: np.random.Generator) -> Parameters:
        """Draw Sigma ~ inverse Wishart(df, S), and the coefficients from N(B, Sigma (x) A^-1), as in `_regress`."""
        _, n, width = filled.shape
        coefficients, residual, inverse = self._regress(filled, ridge)
        df = n + ridge + width if ridge else n - self.design.shape[1]
        root = inverse_wishart_root(residual, df, rng)
        noise = np.linalg.cholesky(inverse) @ rng.standard_normal(coefficients.shape) @ root
        return Parameters(coefficients + noise, root.mT @ root, ridge)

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

    def _em_with_flat_prior(self, most: int) -> tuple[Parameters, float] | None:
        """Return what `em` does, or None if the data need the ridge prior."""
        # With too few observed cells the likelihood has no mode, and the flat prior no posterior.
        n_columns = self.design.shape[1] + self.scores.shape[1]
        if (~self.missing).sum(0).min() <= CELLS_PER_COLUMN * n_columns:
            return None
        found = self.em(0, most)
        if found is None:
            return None
        _, rate = found
        return None if rate > BARELY_IDENTIFIED else found

    def tune(self, most: int) -> Pilot:
        """Find the start by EM, and the least number of sweeps t at which rate^t is at most FORGOTTEN."""
        events: list[Event] = []
        found = self._em_with_flat_prior(most)
        if found is None:
            found = self.em(RIDGE, most)
            what = (
                "The covariance is nearly singular or barely identified, so a ridge prior worth one subject "
                "was added. A constant visit, a sparse one, or two equal ones cause this."
            )
            events.append(note("pilot", "ridge_prior", what))
        assert found is not None
        start, rate = found
        sweeps_to_forget = ceil(log(FORGOTTEN) / log(max(rate, LEAST_RATE)))
        spacing = max(LEAST_SPACING, sweeps_to_forget)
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
