"""GEE at a single visit with an exchangeable correlation between the subjects of a cluster.

A cluster of n subjects has R = (1 - alpha) I + alpha 11', whose inverse is

    R^-1 = (I - c 11') / (1 - alpha),      c = alpha / (1 + (n - 1) alpha).

So its score S'R^-1 r and information S'R^-1 S need only the sums and cross-products of its slopes S and Pearson
residuals r.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import TINY
from gaussmi.analysis.equations.refinement import UnitEquations, refine
from gaussmi.analysis.equations.sandwich import Errors
from gaussmi.analysis.equations.scoring import fitted_chunks
from gaussmi.analysis.equations.small_sample import adjusted_totals, unseen_variance, unseen_variance_events
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note

LEAST_CORRELATION = 0.0  # a negative one would give the largest clusters extreme weights
GREATEST_CORRELATION = 0.95  # at 1, R is singular


@dataclass(frozen=True)
class _Moments:
    """Each cluster's sums over its subjects of z = (slopes, Pearson residual)."""

    sizes: Floats  # (clusters,)
    sums: Floats  # of z, (clusters, coefficients + 1)
    products: Floats  # of z z'


@dataclass(frozen=True)
class _ClusterEquations(UnitEquations):
    cluster_information: Floats  # (clusters, coefficients, coefficients)
    dispersion: float
    estimated_correlation: float  # before it was held within its bounds


def _moments(table: Table, data_set: int, coefficients: Floats) -> _Moments:
    sampling = table.design.sampling
    assert sampling
    # With a constant after z, one cross-product holds the sizes and the sums too.
    width = len(coefficients) + 2
    products = np.zeros((len(sampling.stratum), width, width))
    for fitted in fitted_chunks(table, coefficients[None]):
        chunk = fitted.chunk
        rows, group = chunk.rows_of(data_set)
        cluster = sampling.unit[table.profile[chunk.groups][group]]
        sd = fitted.sd[0, group]
        slopes = sd * chunk.x[group, 0]
        residuals = (chunk.row_indicators[rows] - fitted.mean[0, group]) / sd
        z = np.column_stack([slopes, residuals, np.ones_like(residuals)])
        np.add.at(products, cluster, chunk.row_weight[rows, None, None] * z[:, :, None] * z[:, None])
    return _Moments(sizes=products[:, -1, -1], sums=products[:, -1, :-1], products=products[:, :-1, :-1])


def _equations(table: Table, data_set: int, coefficients: Floats) -> _ClusterEquations:
    """Return the equations, at Liang and Zeger's (1986) moment estimate of the correlation.

    That is alpha = sum_{j<k} r_j r_k / ((pairs - p) dispersion), over the pairs of subjects within clusters.
    """
    p = len(coefficients)
    moments = _moments(table, data_set, coefficients)
    sizes = moments.sizes
    residual_sums = moments.sums[:, p]
    residual_squares = moments.products[:, p, p]
    dispersion = residual_squares.sum() / max(sizes.sum() - p, 1) if table.is_linear else 1.0

    # Both of these count each pair twice.
    pair_products = (residual_sums**2 - residual_squares).sum()
    n_pairs = sizes @ (sizes - 1)
    estimated = pair_products / max(n_pairs - 2 * p, 1) / max(dispersion, TINY)
    alpha = np.clip(estimated, LEAST_CORRELATION, GREATEST_CORRELATION)

    c = alpha / (1 + (sizes - 1) * alpha)
    along_ones = c[:, None, None] * moments.sums[:, :, None] * moments.sums[:, None]
    weighted = (moments.products - along_ones) / (1 - alpha)  # z' R^-1 z
    return _ClusterEquations(
        information=weighted[:, :p, :p].sum(0),
        scores=weighted[:, :p, p],
        cluster_information=weighted[:, :p, :p],
        dispersion=dispersion,
        estimated_correlation=estimated,
    )


def _bound_events(estimated_correlation: float) -> tuple[Event, ...]:
    if estimated_correlation < LEAST_CORRELATION:
        what = "The correlation within clusters was estimated below zero, so independence was used."
    elif estimated_correlation > GREATEST_CORRELATION:
        what = f"The correlation within clusters was estimated above {GREATEST_CORRELATION}, and was held there."
    else:
        return ()
    return (note("fit", "cluster_correlation_bounded", what),)


def refit(table: Table, data_set: int, coefficients: Floats, kind: str) -> tuple[Floats, Errors] | None:
    """Go on from the fit under independence, to whitened coefficients and errors of the `kind` that the study names.

    Return None if that does not converge.
    """
    root = refine(lambda trial: _equations(table, data_set, trial), coefficients)
    if root is None:
        return None
    final = root.equations
    events = _bound_events(final.estimated_correlation)
    bread = table.unwhiten @ root.inverse_information
    if kind == "model":
        return root.coefficients, Errors(final.dispersion * bread @ table.unwhiten.T, None, None, events)

    scores = final.scores
    leverages = None
    if kind == "small_sample":
        scores, leverages = adjusted_totals(table, scores, final.cluster_information)
    influence = scores @ bread.T
    covariance = influence.T @ influence
    if leverages:
        scores_variance = (scores @ root.inverse_information * scores).sum()
        covariance += unseen_variance(leverages, scores_variance, final.dispersion)
    return root.coefficients, Errors(covariance, influence, leverages, events + unseen_variance_events(leverages))
