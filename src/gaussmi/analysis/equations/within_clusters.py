"""GEE at a single visit with an exchangeable correlation between the subjects of a cluster."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.sandwich import Errors
from gaussmi.analysis.equations.scoring import ITERATIONS, TOLERANCE, fitted_means
from gaussmi.analysis.equations.small_sample import adjusted_totals, unseen_variance
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Floats

GREATEST = 0.95


@dataclass(frozen=True)
class _Equations:
    scores: Floats  # (clusters, P)
    information: Floats  # (clusters, P, P)
    dispersion: float


def _equations(table: Table, data_set: int, coefficients: Floats) -> _Equations:
    """Estimate the correlation by moments (Liang and Zeger 1986), and invert each cluster's matrix in closed form."""
    sampling, p = table.design.sampling, len(coefficients)
    assert sampling
    # With the Pearson residual and a constant beside the slopes, one cross-product holds every sum that is needed.
    products = np.zeros((len(sampling.stratum), p + 2, p + 2))
    for chunk in table.chunks():
        fitted, rows = fitted_means(chunk, coefficients[None]), table.row_set[chunk.rows] == data_set
        group = chunk.row_cell[rows] % len(chunk.x)
        sd, unit = fitted.sd[0, group], sampling.unit[table.profile[chunk.groups][group]]
        own = np.column_stack(
            [sd * chunk.x[group, 0], (chunk.row_indicators[rows] - fitted.mean[0, group]) / sd, sd**0]
        )
        np.add.at(products, unit, chunk.row_weight[rows, None, None] * own[:, :, None] * own[:, None])
    sizes, sums, squares = products[:, -1, -1], products[:, -1, :-1], products[:, p, p]
    dispersion = squares.sum() / max(sizes.sum() - p, 1) if table.is_linear else 1.0
    alpha = (sums[:, p] ** 2 - squares).sum() / max(sizes @ (sizes - 1) - 2 * p, 1) / max(dispersion, 1e-300)
    alpha = np.clip(alpha, 0, GREATEST)  # a negative one would give the largest clusters extreme weights
    shared = (alpha / (1 + (sizes - 1) * alpha))[:, None, None] * sums[:, :, None] * sums[:, None]
    weighted = (products[:, :-1, :-1] - shared) / (1 - alpha)
    return _Equations(weighted[:, :p, p], weighted[:, :p, :p], dispersion)


def refit(table: Table, data_set: int, coefficients: Floats, kind: str) -> tuple[Floats, Errors] | None:
    """Go on from the fit under independence. Return None if that does not converge."""
    for _ in range(ITERATIONS):
        found = _equations(table, data_set, coefficients)
        inverse = np.linalg.pinv(found.information.sum(0))
        step = inverse @ found.scores.sum(0)
        coefficients = coefficients + step
        if np.linalg.norm(step) < TOLERANCE:
            break
    else:
        return None
    bread, scores, leverages = table.unwhiten @ inverse, found.scores, None
    if kind == "model":
        return coefficients, Errors(found.dispersion * bread @ table.unwhiten.T, None, None)
    if kind == "small_sample":
        scores, leverages = adjusted_totals(table, scores, found.information)
    influence = scores @ bread.T
    covariance = influence.T @ influence
    if leverages:
        covariance += unseen_variance(leverages, (scores @ inverse * scores).sum(), found.dispersion)
    return coefficients, Errors(covariance, influence, leverages)
