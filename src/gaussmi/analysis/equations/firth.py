"""Firth's (1993) penalty: the likelihood under independence times Jeffreys' prior, which has a finite maximum."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Fitted, Independence
from gaussmi.analysis.equations.scoring import TOLERANCE, Solution, equations, first_guess, fitted_means
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.core.arrays import Floats

ITERATIONS = 500


@dataclass(frozen=True)
class Penalty:
    """One data set's penalty at given coefficients."""

    gradient: Floats
    curvature: Floats  # about what it adds to the information
    meat: Floats  # of the pseudo-observations that it amounts to


def _part(table: Table, fitted: Fitted, inverse: Floats) -> tuple[Floats, Floats, Floats]:
    chunk, p = fitted.chunk, len(inverse)
    cells = chunk.seen[:, :: table.n_cuts].ravel()
    x, above = chunk.x.reshape(-1, table.n_cuts, p)[cells], fitted.mean.reshape(-1, table.n_cuts)[cells]
    sizes = np.repeat(chunk.sizes, table.n_visits)[cells, None]
    density = above * (1 - above)
    level = np.maximum(-np.diff(above, axis=1, prepend=1, append=0), 1e-14)
    scores = -np.diff(density[..., None] * x, axis=1, prepend=0, append=0) / level[..., None]
    solved = scores @ inverse
    lengths = (scores * solved).sum(2)
    bends = density * (1 - 2 * above) * (np.diff(solved, axis=1) * x).sum(2)
    gradient = np.tensordot(sizes * bends, x, 2) - np.tensordot(sizes * level * lengths, scores, 2) / 2
    leverage, pseudo = (level * lengths).sum(1, keepdims=True), level * lengths / (2 * np.maximum(1 - level, 1e-14))
    flat = scores.reshape(-1, p)
    curvature, meat = ((flat.T * (sizes * weight).ravel()) @ flat for weight in (leverage * level, pseudo))
    return gradient, curvature, meat


def penalty(table: Table, coefficients: Floats, information: Floats) -> Penalty:
    """Return the penalty of one data set. It depends on the design and the coefficients alone."""
    inverse = np.linalg.inv(information)
    parts = [_part(table, fitted_means(chunk, coefficients[None]), inverse) for chunk in table.chunks()]
    return Penalty(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))


def solve_penalized(table: Table) -> Solution:
    """Fit the penalized logistic or proportional-odds model."""
    solution, independence = first_guess(table), Independence(table)
    active, gaps = solution.sound, np.diff(table.unwhiten[table.threshold_rows], axis=0)
    for _ in range(ITERATIONS):
        if not active.any():
            break
        parts = [equations(fitted_means(chunk, solution.coefficients), independence)[:2] for chunk in table.chunks()]
        information, score = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        for index in np.flatnonzero(active):
            here = solution.coefficients[index]
            added = penalty(table, here, information[index])
            step = np.linalg.solve(information[index] + added.curvature, score[index] + added.gradient)
            length = np.linalg.norm(step)
            closing = (-(gaps @ step) / (gaps @ here)).max(initial=0)
            here += step / max(1, length / np.sqrt(table.n_visits * table.n_cuts), 2 * closing)
            active[index] = length > TOLERANCE
    for index in np.flatnonzero(active):
        solution.failures[index] = f"the penalized fit did not converge in {ITERATIONS} iterations"
    return solution
