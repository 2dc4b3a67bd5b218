"""The maximum of a mixed model's likelihood, and the covariance of its estimates.

Newton's method climbs the log-likelihood of `quadrature.py`, with step = information^-1 gradient. The product
step'gradient is the squared distance to the top in standard errors, and every tolerance here is one for that.
The number of quadrature points is raised until more of them no longer move the top.

See docs/specification/regressions.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models.quadrature import Evaluation, Likelihood
from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note, warning
from gaussmi.core.model_fit import Fit

POINTS = {1: (11, 21, 41, 81, 161), 2: (7, 11, 17, 27, 41)}  # by the number of effects; each about doubles the work
ACCURATE = 1e-4  # a hundredth of a standard error: near enough to judge a number of points by
CONVERGED = 1e-9
ROUGH_ITERATIONS = 15  # at a number of points that is to be raised anyway
ITERATIONS = 60
HALVINGS = 20  # of a step, to a millionth, before it is given up
ALLOWED_LOSS = 0.05  # of log-likelihood: the points move with the parameters, so a good step may seem to lose a little
LEAST_CURVATURE = 1e-9  # as a share of the largest eigenvalue, so that a flat direction gives a finite step

START_SD = 1.5  # of the random intercept, in log odds; a slope starts at half of it
START_INFLATION = 1.35  # subject-specific coefficients exceed marginal ones by about this factor at that SD
ZERO_SD = 1e-3  # in log odds; an entry of L below this has no practical effect
LARGEST_SD = 60.0  # in log odds; an entry of L beyond this is on its way to infinity


@dataclass(frozen=True)
class _Climb:
    """Where Newton's method ended. If it converged, `evaluation` is from one negligible step earlier."""

    parameters: Floats
    evaluation: Evaluation
    converged: bool


def _inverse(information: Floats) -> Floats:
    """Invert with absolute eigenvalues, so that Newton's step climbs even where the surface is not concave."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    curvatures = np.maximum(np.abs(eigenvalues), LEAST_CURVATURE * np.abs(eigenvalues).max())
    return np.asarray(eigenvectors / curvatures @ eigenvectors.T)


def _climb(
    likelihood: Likelihood, parameters: Floats, here: Evaluation, points: int, *, tolerance: float, iterations: int
) -> _Climb:
    """Run Newton's method from `parameters`, where the likelihood is `here`, at one number of points.

    Alone among the models, this one may not be concave, so its steps are halved until the likelihood accepts them.
    """
    of_root = slice(likelihood.n_coefficients, None)  # the entries of L
    for _ in range(iterations):
        step = _inverse(here.information) @ here.gradient
        if step @ here.gradient < tolerance:
            return _Climb(parameters + step, here, converged=True)
        longest = 1 + np.abs(parameters[of_root]).max() / 2  # for L, in which the surface is far from quadratic
        step /= max(1, np.abs(step[of_root]).max() / longest)
        for _ in range(HALVINGS):
            there = likelihood(parameters + step, points)
            if there.value > here.value - ALLOWED_LOSS:
                break
            step /= 2
        else:
            break
        parameters = parameters + step
        here = there
        if np.abs(parameters[of_root]).max() > LARGEST_SD:
            break
    return _Climb(parameters, here, converged=False)


def _maximize(likelihood: Likelihood, parameters: Floats, asked_points: int | None) -> tuple[_Climb, list[Event]]:
    """Climb roughly with ever more points, and then exactly with the number that was asked for, or that is enough.

    A number is enough if the top that the previous one found is within ACCURATE of its own.
    """
    schedule = list(POINTS[likelihood.n_effects])
    if asked_points:
        schedule = [points for points in schedule if points < asked_points] + [asked_points]
    for points in schedule:
        here = likelihood(parameters, points)
        is_accurate = here.gradient @ _inverse(here.information) @ here.gradient < ACCURATE
        is_enough = is_accurate and points != schedule[0] and not asked_points
        if is_enough or points == schedule[-1]:
            break
        rough = _climb(likelihood, parameters, here, points, tolerance=ACCURATE, iterations=ROUGH_ITERATIONS)
        parameters = rough.parameters

    events = []
    if not is_accurate and not asked_points:
        what = f"The estimates were still moving at {points} quadrature points; the random effects are very large."
        events.append(warning("fit", "quadrature_inexact", what))
    return _climb(likelihood, parameters, here, points, tolerance=CONVERGED, iterations=ITERATIONS), events


def _start(likelihood: Likelihood, marginal: Floats) -> Floats:
    """Return the starting parameters, from the whitened coefficients of the model with no random effects."""
    is_diagonal = likelihood.entry_row == likelihood.entry_column
    root_entries = np.where(is_diagonal, START_SD / (1 + likelihood.entry_row), 0)
    return np.concatenate([START_INFLATION * marginal, root_entries])


def never_changes(table: Table, data_set: int) -> bool:
    """Return whether every subject has one level at all their observed visits."""
    rows = table.row_set == data_set
    levels = np.where(table.seen[table.row_group[rows]], table.row_levels[rows], np.nan)
    return bool((np.nanmax(levels, axis=1) == np.nanmin(levels, axis=1)).all())


def _root_at_top(likelihood: Likelihood, top: _Climb) -> tuple[Floats, list[Event]]:
    """Return L in the user's units, with exact zeros if it is singular, and an event if the top is no plain peak."""
    root = likelihood.covariance_root(top.parameters)
    events = []
    if (np.abs(root.diagonal()) < ZERO_SD).any():
        root[np.abs(root) < ZERO_SD] = 0
        what = (
            "A random-effect variance is estimated at zero, or a correlation at plus or minus one. "
            "The coefficients are valid; a simpler `random` fits as well."
        )
        events.append(warning("fit", "variance_at_zero", what))
    else:
        eigenvalues = np.linalg.eigvalsh(top.evaluation.information)
        if eigenvalues[0] < LEAST_CURVATURE * eigenvalues[-1]:
            what = (
                "The likelihood is flat or curves upward in some direction at the estimate. The standard errors take "
                "the size of that curvature, whatever its sign."
            )
            events.append(note("fit", "information_not_positive", what))
    return root / likelihood.factors.z_scale[:, None], events


def _jacobian(table: Table, likelihood: Likelihood, root: Floats) -> Floats:
    """Return the derivatives of the reported terms in the parameters: the coefficients, then the triangle of L L'.

    d(L L') = dL L' + L dL', and for the entry (a, b), dL L' is column b of L, put in row a.
    """
    n_terms, p = table.unwhiten.shape
    triangle = (likelihood.entry_row, likelihood.entry_column)
    n_entries = len(likelihood.entry_row)
    jacobian = np.zeros((n_terms + n_entries, p + n_entries))
    jacobian[:n_terms, :p] = table.unwhiten
    for entry, (row, column) in enumerate(zip(*triangle, strict=True)):
        change = np.zeros_like(root)
        change[row] = root[:, column] / likelihood.factors.z_scale[row]
        jacobian[n_terms:, p + entry] = (change + change.T)[triangle]
    return jacobian


def fit_mixed(table: Table, data_set: int, marginal: Floats, points: int | None, blank: Fit) -> Fit:
    """Fit one data set, starting from its `marginal` coefficients. `blank` has the terms, and no numbers."""
    if never_changes(table, data_set):
        why = (
            "the outcome is constant within every subject, so the variance between subjects would be infinite; "
            "use model: gee, which fits such data"
        )
        return replace(blank, failure=why)
    likelihood = Likelihood(table, data_set)
    top, events = _maximize(likelihood, _start(likelihood, marginal), points)
    if not top.converged:
        remedy = "try a simpler `random`" if likelihood.n_effects > 1 else "try model: gee"
        return replace(blank, failure=f"the likelihood has no finite maximum, or it was not found; {remedy}")

    p = likelihood.n_coefficients
    root, root_events = _root_at_top(likelihood, top)
    variances = (root @ root.T)[likelihood.entry_row, likelihood.entry_column]
    jacobian = _jacobian(table, likelihood, root)
    return replace(
        blank,
        estimates=np.concatenate([table.unwhiten @ top.parameters[:p], variances]),
        covariance=jacobian @ _inverse(top.evaluation.information) @ jacobian.T,
        df=max(table.n_subjects - len(top.parameters), 1) if table.n_subjects > p else 0,
        log_likelihood=top.evaluation.value,
        events=(*events, *root_events),
    )
