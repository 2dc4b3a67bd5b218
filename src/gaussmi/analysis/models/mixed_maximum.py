"""Maximizing the likelihood of a mixed model."""

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models.quadrature import Evaluation, Likelihood
from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, warning
from gaussmi.core.model_fit import Fit, failed_fit

ORDERS = {1: (11, 21, 41, 81, 161), 2: (7, 11, 17, 27, 41)}
ITERATIONS = 60
ACCURATE = 1e-4  # a squared distance in standard errors
CONVERGED = 1e-9
ZERO_SD = 1e-3
LARGEST_SD = 60.0


def _inverse(information: Floats) -> Floats:
    """Invert with absolute eigenvalues, so that Newton's step climbs even where the surface is not concave."""
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors / np.maximum(np.abs(values), 1e-9 * np.abs(values).max()) @ vectors.T)


def _climb(
    likelihood: Likelihood, parameters: Floats, points: int, here: Evaluation, tolerance: float
) -> tuple[Floats, Evaluation, bool]:
    """Run Newton's method at one quadrature order; return the end, and whether it converged."""
    for _ in range(ITERATIONS if tolerance <= CONVERGED else ITERATIONS // 4):
        step = _inverse(here.information) @ here.gradient
        if step @ here.gradient < tolerance:
            return parameters + step, here, True
        step /= max(1, np.abs(step[likelihood.p :]).max() / (1 + np.abs(parameters[likelihood.p :]).max() / 2))
        # The nodes move with the parameters, so a good step near the top may lose a little.
        for _ in range(20):
            there = likelihood(parameters + step, points)
            if there.value > here.value - 0.05:
                break
            step /= 2
        else:
            break
        parameters, here = parameters + step, there
        if np.abs(parameters[likelihood.p :]).max() > LARGEST_SD:
            break
    return parameters, here, False


def _maximize(
    likelihood: Likelihood, start: Floats, points: int | None
) -> tuple[Floats, Evaluation, bool, list[Event]]:
    """Raise the order until it moves the estimates by less than a hundredth of a standard error."""
    parameters, events = start, []
    orders = [order for order in ORDERS[likelihood.q] if points is None or order < points]
    orders += [points] if points else []
    for order in orders:
        here = likelihood(parameters, order)
        is_accurate = here.gradient @ _inverse(here.information) @ here.gradient < ACCURATE
        if order == orders[-1] or (is_accurate and not points and order != orders[0]):
            break
        parameters, here, _ = _climb(likelihood, parameters, order, here, ACCURATE)
    if not is_accurate and not points:
        what = f"The estimates were still moving at {order} quadrature points; the random effects are very large."
        events.append(warning("fit", "quadrature_inexact", what))
    return *_climb(likelihood, parameters, order, here, CONVERGED), events


def _never_changes(table: Table, index: int) -> bool:
    rows = table.row_set == index
    levels = np.where(table.seen[table.row_group[rows]], table.row_levels[rows], np.nan)
    return bool((np.nanmax(levels, axis=1) == np.nanmin(levels, axis=1)).all())


def fit_mixed(table: Table, index: int, marginal: Floats, points: int | None, blank: Fit) -> Fit:
    if _never_changes(table, index):
        why = (
            "the outcome is constant within every subject, so the variance between subjects would be infinite; "
            "use model: gee, which fits such data"
        )
        return failed_fit(blank.terms, blank.kinds, why)
    likelihood = Likelihood(table, index)
    p, (rows, columns) = likelihood.p, likelihood.lower
    # Subject-specific coefficients exceed marginal ones by about this factor when the SD is 1.5.
    start = np.concatenate([1.35 * marginal, np.where(rows == columns, 1.5 / (1 + rows), 0)])
    parameters, end, converged, events = _maximize(likelihood, start, points)
    if not converged:
        remedy = "try a simpler `random`" if likelihood.q > 1 else "try model: gee"
        return failed_fit(
            blank.terms, blank.kinds, f"the likelihood has no finite maximum, or it was not found; {remedy}"
        )

    factor = likelihood.factor(parameters)
    if (np.abs(factor.diagonal()) < ZERO_SD).any():
        factor[np.abs(factor) < ZERO_SD] = 0
        what = (
            "A random-effect variance is estimated at zero, or a correlation at plus or minus one. "
            "The coefficients are valid; a simpler `random` fits as well."
        )
        events.append(warning("fit", "variance_at_zero", what))
    factor /= likelihood.z_scale[:, None]
    terms = len(table.unwhiten)
    jacobian = np.zeros((len(blank.terms), len(parameters)))
    jacobian[:terms, :p] = table.unwhiten
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        change = np.zeros_like(factor)
        change[row] = factor[:, column] / likelihood.z_scale[row]
        jacobian[terms:, p + k] = (change + change.T)[rows, columns]
    estimates = np.concatenate([table.unwhiten @ parameters[:p], (factor @ factor.T)[rows, columns]])
    covariance = jacobian @ _inverse(end.information) @ jacobian.T
    df = max(table.n_subjects - len(parameters), 1) if table.n_subjects > p else 0
    return Fit(blank.terms, blank.kinds, estimates, covariance, df, log_likelihood=end.value, events=tuple(events))
