"""Fisher scoring of the estimating equations, for all of a table's data sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Fitted, Independence
from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Chunk, Table
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import listing
from gaussmi.core.model_fit import TermKind, failed_fit
from gaussmi.numerics.logistic import expit, logit

ITERATIONS = 100
TOLERANCE = 1e-8
NO_INFORMATION = 1e-7  # about a direction whose standard error on the logit scale exceeds 3,000


@dataclass
class Solution:
    """Whitened coefficients, (data sets, terms), and why a data set has none."""

    coefficients: Floats
    failures: list[str]
    separated: list[tuple[str, ...]]

    def failed(self, table: Table, index: int, terms: Sequence[str], kinds: Sequence[TermKind]) -> Solved:
        """Return the result of a data set that has no estimates."""
        fit = failed_fit(terms, kinds, self.failures[index], self.separated[index])
        return Solved(fit, diverged=table.unwhiten @ self.coefficients[index] if fit.separated else None)

    @property
    def sound(self) -> Bools:
        return np.array([not failure for failure in self.failures])


def fitted_means(chunk: Chunk, coefficients: Floats) -> Fitted:
    """Evaluate the mean model on one chunk."""
    flat = chunk.x.reshape(-1, chunk.x.shape[2])
    predictor = (coefficients[:, None] @ flat.T).reshape(len(coefficients), *chunk.x.shape[:2])
    if chunk.is_linear:
        return Fitted(chunk, predictor, predictor, np.ones_like(predictor))
    mean = expit(np.clip(predictor, -33, 33))
    return Fitted(chunk, predictor, mean, np.sqrt(mean * (1 - mean)))


def equations(fitted: Fitted, association: Independence) -> tuple[Floats, Floats, Floats]:
    """Return a chunk's information and score, and the weights that turn Pearson residuals into scores."""
    chunk = fitted.chunk
    slopes = fitted.sd[..., None] * chunk.x
    weights = association.solve(fitted, slopes)
    flat = weights.reshape(len(weights), -1, weights.shape[3])
    residuals = (chunk.sums - chunk.sizes[:, None] * fitted.mean) / fitted.sd
    information = (slopes * chunk.sizes[:, None, None]).reshape(flat.shape).mT @ flat
    return information, (residuals.reshape(len(flat), 1, -1) @ flat)[:, 0], weights


def _separated_terms(table: Table, information: Floats) -> tuple[str, ...]:
    """Return the terms that take part in the directions along which the estimate runs off to infinity."""
    values, vectors = np.linalg.eigh(information)
    directions = table.unwhiten @ vectors[:, values < 1e3 * NO_INFORMATION]
    loadings = np.linalg.norm(directions, axis=1) * np.linalg.norm(table.root, axis=0)
    return tuple(np.array(table.design.mean_terms)[loadings > 1e-3 * loadings.max()].tolist())


def iterate(table: Table, association: Independence, weighting: Independence, solution: Solution) -> None:
    """Alternate between the association and the coefficients, improving `solution` in place.

    `weighting` is the association that the equations for the coefficients use. A data set stops when it has converged,
    so its result does not depend on its companions.
    """
    active, width = solution.sound, solution.coefficients.shape[1]
    for iteration in range(ITERATIONS):
        if not active.any():
            return
        moved = np.zeros(len(active))
        first = [fitted_means(next(table.chunks()), solution.coefficients)] if len(table.spans) == 1 else []
        if association.alpha.size:
            means = first or (fitted_means(chunk, solution.coefficients) for chunk in table.chunks())
            moved = association.update(np.sum([association.evidence(part) for part in means], 0), active)
        information, score = np.zeros((len(active), width, width)), np.zeros((len(active), width))
        for part in first or (fitted_means(chunk, solution.coefficients) for chunk in table.chunks()):
            own_information, own_score, _ = equations(part, weighting)
            information, score = information + own_information, score + own_score
        if iteration >= 8 and not table.is_linear:
            for index in np.flatnonzero(active & (np.linalg.eigvalsh(information)[:, 0] < NO_INFORMATION)):
                solution.separated[index] = terms = _separated_terms(table, information[index])
                solution.failures[index] = (
                    f"the outcome is perfectly predicted (separation), so {listing(terms)} would be infinite"
                )
                active[index] = False
        ridge = 1e-12 * np.eye(width)
        step = np.linalg.solve(information[active] + ridge, score[active, :, None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        limit = 3 * np.sqrt(table.n_visits * table.n_cuts) * max(1, iteration / 5) ** 2
        damping = np.ones_like(length) if table.is_linear else limit / np.maximum(length, limit)
        solution.coefficients[active] += step * damping[:, None]
        active[active] = np.maximum(length, moved[active]) > TOLERANCE
    for index in np.flatnonzero(active):
        solution.failures[index] = f"the fit did not converge in {ITERATIONS} iterations"


def first_guess(table: Table) -> Solution:
    """Return the point that scoring starts from, having failed the data sets that no model can be fitted to."""
    start, failure = np.zeros((table.n_sets, len(table.root))), ""
    if not table.has_room:
        failure = f"there are only {table.n_subjects:g} usable subjects"
    elif table.design.thresholds:
        cumulative = np.cumsum(table.level_counts + 0.5, axis=1)
        start[:, table.threshold_rows] = logit(cumulative[:, :-1] / cumulative[:, -1:])
        if not table.level_counts.all():
            failure = f"everyone has the level '{table.design.levels[table.level_counts[0].argmax()]}'"
    whitened = (start[:, None, table.kept] @ table.whiten.T)[:, 0]
    return Solution(whitened, [failure] * table.n_sets, [()] * table.n_sets)


def solve_independent(table: Table) -> Solution:
    """Fit the logistic or proportional-odds model."""
    solution, independence = first_guess(table), Independence(table)
    iterate(table, independence, independence, solution)
    return solution
