"""Firth's (1993) penalty: the likelihood under independence times Jeffreys' prior, which has a finite maximum.

    maximize  log L(gamma) + log det I(gamma) / 2,      I = sum over cells and levels k of pi_k s_k s_k'.

At a cell, pi_k is the probability of level k, and s_k = d log pi_k / d gamma is the score if that level is seen.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.mean_model import LEAST_PROBABILITY, Fitted
from gaussmi.analysis.equations.scoring import (
    TOLERANCE,
    Failure,
    Solution,
    first_guess,
    fitted_chunks,
    summed_equations,
)
from gaussmi.analysis.equations.solved import FailureKind
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Floats

ITERATIONS = 500  # the penalty's curvature is approximate, so convergence is only linear
LARGEST_CLOSING = 0.5  # the share of the gap between two thresholds that one step may close, so that they never cross


@dataclass(frozen=True)
class Penalty:
    """One data set's penalty at given coefficients."""

    gradient: Floats
    curvature: Floats  # about what it adds to the information
    meat: Floats  # the cross-product of the scores of the pseudo-observations that it amounts to


def _chunk_penalty(table: Table, fitted: Fitted, inverse_information: Floats) -> Penalty:
    """Sum over a chunk's observed cells. With mu_c = P(Y > c) and h_k = s_k' I^-1 s_k, one cell adds

    gradient  = sum_c mu_c'' x_c x_c' I^-1 (s_{c+1} - s_c) - sum_k pi_k h_k s_k / 2
    curvature = H sum_k pi_k s_k s_k',  where H = sum_k pi_k h_k is the cell's leverage
    meat      = sum_k pi_k h_k / (2 (1 - pi_k)) s_k s_k'.

    The gradient is that of log det I / 2, whose derivative is trace(I^-1 dI) / 2. For a binary response it is Firth's
    H (1/2 - mu) x, which is the score of H / 2 further observations at each level; the meat is theirs.
    """
    chunk = fitted.chunk
    n_coefficients = len(inverse_information)
    is_seen = chunk.seen[:, :: table.n_cuts].ravel()
    sizes = np.repeat(chunk.sizes, table.n_visits)[is_seen, None]

    # (cells, cuts, ...): mu_c, and its two derivatives in the linear predictor.
    x = chunk.x.reshape(-1, table.n_cuts, n_coefficients)[is_seen]
    above = fitted.mean.reshape(-1, table.n_cuts)[is_seen]
    first_derivative = above * (1 - above)
    second_derivative = first_derivative * (1 - 2 * above)

    # (cells, levels, ...): pi_k = mu_{k-1} - mu_k, with mu equal to 1 before the first cut and 0 after the last.
    probability = np.maximum(-np.diff(above, axis=1, prepend=1, append=0), LEAST_PROBABILITY)
    probability_gradient = -np.diff(first_derivative[..., None] * x, axis=1, prepend=0, append=0)
    scores = probability_gradient / probability[..., None]
    influence = scores @ inverse_information  # I^-1 s_k
    level_leverage = probability * (scores * influence).sum(2)  # pi_k h_k

    jump_at_cut = (np.diff(influence, axis=1) * x).sum(2)  # x_c' I^-1 (s_{c+1} - s_c)
    from_cuts = np.tensordot(sizes * second_derivative * jump_at_cut, x, 2)
    from_levels = np.tensordot(sizes * level_leverage, scores, 2)

    def cross_product_of_scores(weights: Floats) -> Floats:
        flat = scores.reshape(-1, n_coefficients)
        return np.asarray((flat.T * (sizes * weights).ravel()) @ flat)

    cell_leverage = level_leverage.sum(1, keepdims=True)
    pseudo_observations = level_leverage / (2 * np.maximum(1 - probability, LEAST_PROBABILITY))
    return Penalty(
        gradient=from_cuts - from_levels / 2,
        curvature=cross_product_of_scores(cell_leverage * probability),
        meat=cross_product_of_scores(pseudo_observations),
    )


def penalty(table: Table, coefficients: Floats, information: Floats) -> Penalty:
    """Return the penalty of one data set. It depends on the design and the coefficients alone."""
    inverse_information = np.linalg.inv(information)
    parts = [_chunk_penalty(table, fitted, inverse_information) for fitted in fitted_chunks(table, coefficients[None])]
    return Penalty(
        gradient=np.sum([part.gradient for part in parts], axis=0),
        curvature=np.sum([part.curvature for part in parts], axis=0),
        meat=np.sum([part.meat for part in parts], axis=0),
    )


def solve_penalized(table: Table) -> Solution:
    """Fit the penalized logistic or proportional-odds model.

    This is not `scoring.iterate`, because each data set has its own penalty, and its thresholds must be kept apart.
    """
    solution = first_guess(table)
    independence = Independence(table)
    active = solution.sound
    to_gaps = table.threshold_gaps
    longest_step = np.sqrt(table.n_visits * table.n_cuts)  # moves the log odds by 1, as a root mean square
    for _ in range(ITERATIONS):
        if not active.any():
            break
        information, score = summed_equations(table, fitted_chunks(table, solution.coefficients), independence)
        for index in np.flatnonzero(active):
            coefficients = solution.coefficients[index]
            added = penalty(table, coefficients, information[index])
            step = np.linalg.solve(information[index] + added.curvature, score[index] + added.gradient)
            step_length = np.linalg.norm(step)
            share_closed = (-(to_gaps @ step) / (to_gaps @ coefficients)).max(initial=0)
            solution.coefficients[index] += step / max(1, step_length / longest_step, share_closed / LARGEST_CLOSING)
            active[index] = step_length > TOLERANCE

    why = f"the penalized fit did not converge in {ITERATIONS} iterations"
    for index in np.flatnonzero(active):
        solution.failures[index] = Failure(FailureKind.NOT_CONVERGED, why)
    return solution
