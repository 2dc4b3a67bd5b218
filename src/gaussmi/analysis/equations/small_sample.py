"""Scores adjusted for a small sample: CR2 (Pustejovsky and Tipton 2018), and Kauermann and Carroll's (2001).

Residuals are smaller than errors, most of all for a subject who alone decides a term. Each subject's are scaled so
that the sandwich is unbiased under the working model.

Here the design is whitened twice more: by each subject's working covariance, and by the information. Subject i then
has the design X_i, with sum X_i'X_i = I, and residuals e_i with covariance I - H_i, where H_i = X_i X_i' holds its
leverages. Its score X_i'e_i is replaced by A_i'e_i, where

    Kauermann and Carroll:   A_i = (I - H_i)^(-1/2) X_i
    CR2:                     A_i = (I - H_i)^(-1/2) O_i' X_i.

O_i is the rotation that makes the adjustment symmetric on the scale of the responses, as CR2's is. It is U V' from the
singular value decomposition U S V' of C_i'C_i (I - H_i)^(1/2), where C_i C_i' is the working covariance.
"""

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.leverages import Leverages
from gaussmi.analysis.equations.scoring import fitted_chunks
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note

ALONE = 1e-8  # a leverage this near one leaves no residual: its subject alone decides that direction
MOST_VISITS = 30  # for CR2, whose rotation costs the cube of the visits for each group


def _adjusted_design(design: Floats, covariance_root: Floats | None) -> tuple[Floats, Floats]:
    """Return each group's A, and the directions with leverage one, which A leaves out.

    `covariance_root` is C. Without it the adjustment is Kauermann and Carroll's, which is as unbiased and cheaper.
    """
    cell_directions, singular_values, coefficient_directions = np.linalg.svd(design, full_matrices=False)
    residual_variance = 1 - singular_values**2  # the eigenvalues of I - H along `cell_directions`; the others are 1
    is_alone = residual_variance <= ALONE
    residual_sd = np.sqrt(np.where(is_alone, 0, residual_variance))
    inflation = np.divide(1, residual_sd, out=np.zeros_like(residual_sd), where=~is_alone)

    rotated = design
    if covariance_root is not None:
        identity = np.eye(design.shape[1])
        residual_root = identity + (cell_directions * (residual_sd - 1)[:, None]) @ cell_directions.mT
        u, _, v_transposed = np.linalg.svd(covariance_root.mT @ covariance_root @ residual_root)
        rotated = (u @ v_transposed).mT @ design
    adjusted = rotated + (cell_directions * (inflation - 1)[:, None]) @ (cell_directions.mT @ rotated)
    return adjusted, coefficient_directions * is_alone[..., None]


def adjusted_scores(
    table: Table, data_set: int, weighting: Independence, coefficients: Floats, information: Floats
) -> tuple[Floats, Leverages]:
    """Return the adjusted score of each of a data set's distinct rows, and the leverages behind them."""
    information_root = np.linalg.cholesky(information)
    to_unit_information = np.linalg.inv(information_root).T
    is_cr2 = table.n_cuts == 1 and table.n_visits <= MOST_VISITS
    working = weighting.only(data_set)

    scores = []
    designs = []
    adjusted_designs = []
    lone_directions = []
    for fitted in fitted_chunks(table, coefficients[None]):
        chunk = fitted.chunk
        mean = fitted.mean[0]
        sd = fitted.sd[0]
        correlation_root, inverse_root = working.roots(fitted)
        design = inverse_root @ fitted.slopes()[0] @ to_unit_information
        adjusted, alone = _adjusted_design(design, sd[..., None] * correlation_root if is_cr2 else None)

        rows, group = chunk.rows_of(data_set)
        pearson_residuals = (chunk.row_indicators[rows] - mean[group]) / sd[group] * chunk.seen[group]
        residual_weights = inverse_root.mT @ adjusted
        scores.append(np.einsum("rq,rqp->rp", pearson_residuals, residual_weights[group]))
        designs.append(design)
        adjusted_designs.append(adjusted)
        lone_directions.append(alone)

    leverages = Leverages(
        to_terms=table.unwhiten @ to_unit_information,
        counts=table.sizes,
        design=np.concatenate(designs),
        adjusted=np.concatenate(adjusted_designs),
        alone=np.concatenate(lone_directions),
    )
    return np.concatenate(scores) @ information_root.T, leverages


def adjusted_totals(table: Table, totals: Floats, information: Floats) -> tuple[Floats, Leverages]:
    """Return Kauermann and Carroll's adjustment of clusters' scores, `totals`, from each cluster's `information`.

    X'(I - X X')^(-1/2) = (I - X'X)^(-1/2) X', so a cluster's score is multiplied by (I - X'X)^(-1/2), where X'X is its
    share of the information. No matrix of the cluster's size is needed.
    """
    information_root = np.linalg.cholesky(information.sum(0))
    to_unit_information = np.linalg.inv(information_root).T
    leverage, directions = np.linalg.eigh(to_unit_information.T @ information @ to_unit_information)
    leverage = np.clip(leverage, 0, 1)
    is_alone = 1 - leverage <= ALONE
    inflation = np.where(is_alone, 0, 1 / np.sqrt(np.maximum(1 - leverage, ALONE)))

    along_directions = (totals @ to_unit_information)[:, None] @ directions
    scores = ((along_directions * inflation[:, None]) @ directions.mT)[:, 0]
    design = np.sqrt(leverage)[..., None] * directions.mT  # a square X with the same X'X, which is all that df needs
    leverages = Leverages(
        to_terms=table.unwhiten @ to_unit_information,
        counts=np.ones(len(totals)),
        design=design,
        adjusted=inflation[..., None] * design,
        alone=is_alone[..., None] * design,
    )
    return scores @ information_root.T, leverages


def unseen_variance(leverages: Leverages, scores_variance: float, dispersion: float) -> Floats:
    """Return the covariance that subjects with leverage one add, though they leave no residual to show it.

    It is the working model's, raised by as much as the other subjects' scores exceed that model. `scores_variance` is
    trace(information^-1 meat), to which under that model each direction that has residuals adds the dispersion.
    """
    n_coefficients = leverages.to_terms.shape[1]
    directions = leverages.alone.reshape(-1, n_coefficients)
    lone = directions[directions.any(1)] @ leverages.to_terms.T
    shown_dispersion = scores_variance / max(n_coefficients - len(lone), 1)
    return np.asarray(max(shown_dispersion, dispersion) * lone.T @ lone)


def unseen_variance_events(leverages: Leverages | None) -> tuple[Event, ...]:
    """Return a note if `unseen_variance` adds anything."""
    if leverages is None or not leverages.alone.any():
        return ()
    what = (
        "One subject or cluster alone decides a term, and so leaves no residual to show its variance. That part of "
        "the standard errors comes from the working model."
    )
    return (note("fit", "variance_from_model", what),)
