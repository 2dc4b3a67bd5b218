"""Fisher scoring of generalized estimating equations (Liang and Zeger 1986), for all of a table's data sets at once.

For subject i, let S_i be the slopes (d mean / d gamma) / sd, R_i the working correlation and r_i the Pearson
residuals. Then

    score = sum_i S_i' R_i^-1 r_i      information = sum_i S_i' R_i^-1 S_i      step = information^-1 score.

Each iteration first updates the parameters of R, and then takes that step. See docs/specification/regressions.md.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.mean_model import Fitted, fitted_means
from gaussmi.analysis.equations.solved import FailureKind, Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.errors import listing
from gaussmi.core.model_fit import TermKind, failed_fit
from gaussmi.numerics.logistic import logit

ITERATIONS = 100  # a fit that converges takes about ten
TOLERANCE = 1e-8  # for the length of a step in whitened coefficients, and for the change in any association parameter
RIDGE = 1e-12  # added to the information, so that it can be inverted while a fit diverges

LONGEST_STEP = 3  # in log odds, as a root mean square over the cells; a longer one can overshoot into a flat tail
CAUTIOUS_ITERATIONS = 5  # after which that limit grows, so that a separated fit reaches its extreme cells in time

SETTLING_ITERATIONS = 8  # before separation is looked for; most fits have converged by then, and are spared the search
NO_INFORMATION = 1e-7  # about a direction whose standard error on the logit scale exceeds 3,000
FADING_INFORMATION = 1e3 * NO_INFORMATION  # about a direction that is on its way there too
LEAST_LOADING = 1e-3  # of a term on those directions, as a share of the largest, for it to be named


@dataclass(frozen=True)
class Failure:
    """Why one data set has no estimates."""

    kind: FailureKind
    why: str
    separated: tuple[str, ...] = ()  # the terms that would be infinite

    def as_solved(self, terms: Sequence[str], kinds: Sequence[TermKind], diverged: Floats | None = None) -> Solved:
        """Return a result that has its terms and no numbers."""
        fit = failed_fit(terms, kinds, self.why, self.separated)
        return Solved(fit, diverged=diverged, failure_kind=self.kind)


@dataclass
class Solution:
    """Whitened coefficients, (data sets, coefficients), and the failure of each data set that has none."""

    coefficients: Floats
    failures: list[Failure | None]

    @property
    def sound(self) -> Bools:
        """The data sets that have not failed."""
        return np.array([failure is None for failure in self.failures])

    def failed(self, table: Table, index: int, terms: Sequence[str], kinds: Sequence[TermKind]) -> Solved:
        """Return the result of a data set that has no estimates."""
        failure = self.failures[index]
        assert failure
        diverged = table.unwhiten @ self.coefficients[index] if failure.separated else None
        return failure.as_solved(terms, kinds, diverged)


@dataclass(frozen=True)
class Equations:
    """One chunk's part of the estimating equations, for each data set."""

    information: Floats  # (data sets, coefficients, coefficients)
    score: Floats  # (data sets, coefficients)
    residual_weights: Floats  # R^-1 S, (data sets, groups, indicators, coefficients): turns residuals into scores


def equations(fitted: Fitted, association: Independence) -> Equations:
    """Return a chunk's part of the sums in the module's docstring."""
    slopes = fitted.slopes()
    residual_weights = association.solve(fitted, slopes)

    # With groups and indicators on one axis, each sum is one matrix product.
    n_sets, _, _, n_coefficients = slopes.shape
    flat_weights = residual_weights.reshape(n_sets, -1, n_coefficients)
    flat_slopes = (slopes * fitted.chunk.sizes[:, None, None]).reshape(flat_weights.shape)
    flat_residuals = fitted.residual_sums().reshape(n_sets, 1, -1)
    return Equations(
        information=flat_slopes.mT @ flat_weights,
        score=(flat_residuals @ flat_weights)[:, 0],
        residual_weights=residual_weights,
    )


def fitted_chunks(table: Table, coefficients: Floats) -> Iterator[Fitted]:
    """Yield the means of each chunk in turn, so that only one chunk's are held at a time."""
    for chunk in table.chunks():
        yield fitted_means(chunk, coefficients)


def summed_equations(table: Table, means: Iterable[Fitted], association: Independence) -> tuple[Floats, Floats]:
    """Return each data set's information and score, from the means of every chunk."""
    n_coefficients = len(table.kept)
    information = np.zeros((table.n_sets, n_coefficients, n_coefficients))
    score = np.zeros((table.n_sets, n_coefficients))
    for fitted in means:
        part = equations(fitted, association)
        information += part.information
        score += part.score
    return information, score


def _separation(table: Table, information: Floats) -> Failure:
    """Name the terms that take part in the directions along which one data set's estimate runs off to infinity."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    directions = table.unwhiten @ eigenvectors[:, eigenvalues < FADING_INFORMATION]
    column_lengths = np.linalg.norm(table.root, axis=0)  # so that a covariate's units do not count
    loadings = np.linalg.norm(directions, axis=1) * column_lengths
    involved = np.flatnonzero(loadings > LEAST_LOADING * loadings.max())
    terms = tuple(table.design.mean_terms[term] for term in involved)
    why = f"the outcome is perfectly predicted (separation), so {listing(terms)} would be infinite"
    return Failure(FailureKind.SEPARATION, why, terms)


def _damping(table: Table, step_length: Floats, iteration: int) -> Floats:
    """Return the share of each data set's step to take. A linear model takes it all, since its step is exact."""
    if table.is_linear:
        return np.ones_like(step_length)
    # A step of whitened length sqrt(indicators) moves a subject's log odds by 1, as a root mean square.
    limit = LONGEST_STEP * np.sqrt(table.n_visits * table.n_cuts) * max(1, iteration / CAUTIOUS_ITERATIONS) ** 2
    return np.asarray(limit / np.maximum(step_length, limit))


def iterate(table: Table, association: Independence, weighting: Independence, solution: Solution) -> None:
    """Alternate between the association and the coefficients, improving `solution` in place.

    `association` is the one that is estimated. `weighting` is the R of the equations for the coefficients: the same
    one, or independence. A data set stops when it has converged, so its result does not depend on its companions.
    """
    active = solution.sound
    coefficients = solution.coefficients
    ridge = RIDGE * np.eye(coefficients.shape[1])
    for iteration in range(ITERATIONS):
        if not active.any():
            return
        # A table of one chunk keeps its means for both halves of the iteration. A larger one could not hold them.
        held = list(fitted_chunks(table, coefficients)) if len(table.spans) == 1 else None

        alpha_change = np.zeros(table.n_sets)
        if association.alpha.size:
            sums = [association.sums(fitted) for fitted in held or fitted_chunks(table, coefficients)]
            alpha_change = association.update(np.sum(sums, axis=0), active)
        information, score = summed_equations(table, held or fitted_chunks(table, coefficients), weighting)

        if iteration >= SETTLING_ITERATIONS and not table.is_linear:
            least_information = np.linalg.eigvalsh(information)[:, 0]
            for index in np.flatnonzero(active & (least_information < NO_INFORMATION)):
                solution.failures[index] = _separation(table, information[index])
                active[index] = False

        step = np.linalg.solve(information[active] + ridge, score[active, :, None])[..., 0]
        step_length = np.linalg.norm(step, axis=1)
        coefficients[active] += step * _damping(table, step_length, iteration)[:, None]
        active[active] = np.maximum(step_length, alpha_change[active]) > TOLERANCE

    why = f"the fit did not converge in {ITERATIONS} iterations"
    for index in np.flatnonzero(active):
        solution.failures[index] = Failure(FailureKind.NOT_CONVERGED, why)


def _why_unfittable(table: Table) -> Failure | None:
    """Return the failure that all of a table's data sets share, if no model can be fitted to them."""
    if not table.has_enough_subjects:
        return Failure(FailureKind.TOO_FEW_SUBJECTS, f"there are only {table.n_subjects:g} usable subjects")
    if table.design.thresholds and not table.level_counts.all():
        level = table.design.levels[table.level_counts[0].argmax()]
        return Failure(FailureKind.ONE_LEVEL, f"everyone has the level '{level}'")
    return None


def first_guess(table: Table) -> Solution:
    """Return the point that scoring starts from: no effects, and thresholds at the observed cumulative log odds."""
    start = np.zeros((table.n_sets, len(table.design.mean_terms)))
    if table.design.thresholds and table.has_enough_subjects:
        cumulative = np.cumsum(table.level_counts + 0.5, axis=1)  # half a count keeps each threshold finite
        start[:, table.threshold_rows] = logit(cumulative[:, :-1] / cumulative[:, -1:])
    whitened = (start[:, None, table.kept] @ table.whitening.whiten.T)[:, 0]
    return Solution(whitened, [_why_unfittable(table)] * table.n_sets)


def solve_independent(table: Table) -> Solution:
    """Fit under independence: logistic regression, the proportional-odds model, or least squares."""
    solution = first_guess(table)
    independence = Independence(table)
    iterate(table, independence, independence, solution)
    return solution
