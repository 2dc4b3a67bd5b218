"""GEE in which each visit is weighted by the inverse probability of having stayed (Robins, Rotnitzky and Zhao 1995).

The equations are D' V^-1 W (y - mean), with D and V over all the planned visits.
"""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.association import Fitted, Independence
from gaussmi.analysis.equations.scoring import ITERATIONS, TOLERANCE, fitted_means, iterate, solve_independent
from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_choice import working_association
from gaussmi.analysis.equations.working_correlations import Correlation
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit


def _weighted_moments(association: Correlation, parts: list[tuple[Fitted, Floats, Floats]]) -> None:
    """Estimate the correlation. A pair of visits has the weight of the later."""
    width = len(association.visit)
    later, (products, counts) = np.maximum.outer(np.arange(width), np.arange(width)), np.zeros((2, 1, width, width))
    for fitted, residuals, weights in parts:
        products += np.triu(residuals.T @ (weights * residuals))
        counts += (fitted.chunk.seen * weights).sum(0)[later]
    association.update(association.from_moments(products, counts), np.ones(1, dtype=bool))


def solve_weighted(analysis: Analysis, design: Design, response: Floats, weights: Floats, scores: Floats) -> Solved:
    """`weights` is (subjects, visits), and `scores` are each subject's in the model behind them."""
    n, profile, margins = len(response), design.profile, design.margins
    each = replace(design, profile=np.arange(n), fixed=design.fixed[profile], margins=None)
    observed = np.where(weights > 0, response, np.nan)
    planned = np.asarray(~np.isnan(each.fixed).any(2) & (weights > 0).any(1, keepdims=True))
    planned &= True if design.applies is None else design.applies[profile]
    # Unless the design is known at every planned visit, only independence leaves the equations unbiased.
    is_known = (planned.all(1) | ~planned.any(1)).all() and not design.choices.independent
    name = analysis.association if is_known and not design.choices.unassociated else "independence"
    table = Table(each, observed[None])
    solution, association = solve_independent(table), working_association(name, table)
    if isinstance(association, OddsRatios):  # any value serves, so the unweighted one is kept
        iterate(table, association, association, solution)
    terms, kinds = design.mean_terms, tuple(table.kinds)
    if not solution.sound[0] or table.null.size:
        solution.failures[0] = solution.failures[0] or "some terms have no subject who stayed"
        return replace(solution.failed(table, 0, terms, kinds), diverged=None)
    estimates = table.unwhiten @ solution.coefficients[0]
    full = Table(each, np.where(planned, np.nan_to_num(observed, nan=np.nanmin(observed)), np.nan)[None])
    working: Independence = working_association(name, full)
    working.alpha = association.alpha
    coefficients = np.linalg.lstsq(full.unwhiten, estimates, rcond=None)[0]
    own = np.repeat(np.where(np.isnan(observed), 0, weights)[full.profile], full.n_cuts, axis=1)
    for _ in range(ITERATIONS):
        fits = [fitted_means(chunk, coefficients[None]) for chunk in full.chunks()]
        parts = [(f, ((f.chunk.sums - f.mean) / f.sd)[0], own[f.chunk.groups] * f.chunk.seen) for f in fits]
        if isinstance(working, Correlation):
            _weighted_moments(working, parts)
        information, subject_scores = np.zeros((len(coefficients),) * 2), np.zeros((n, len(coefficients)))
        for fitted, residuals, weight in parts:
            slopes = fitted.sd[..., None] * fitted.chunk.x
            turned = working.solve(fitted, slopes)[0] * weight[..., None]
            information += np.tensordot(turned, slopes[0], ([0, 1], [0, 1]))
            subject_scores[full.profile[fitted.chunk.groups]] = np.einsum("gq,gqp->gp", residuals, turned)
        inverse = np.linalg.pinv(information)
        step = inverse @ subject_scores.sum(0)
        coefficients = coefficients + step
        if np.linalg.norm(step) < TOLERANCE:
            break
    else:
        solution.failures[0] = f"the weighted fit did not converge in {ITERATIONS} iterations"
        return replace(solution.failed(table, 0, terms, kinds), diverged=None)
    # Estimated weights give a smaller variance than known ones: by what their own scores explain.
    subject_scores -= scores @ np.linalg.lstsq(scores, subject_scores, rcond=None)[0]
    parts_of_error = subject_scores @ (full.unwhiten @ inverse).T
    influence = np.column_stack([np.bincount(profile, part, len(design.fixed)) for part in parts_of_error.T])
    covariance, df = parts_of_error.T @ parts_of_error, table.n_subjects - len(terms)
    fit = Fit(terms, kinds, full.unwhiten @ coefficients, covariance, df)
    return Solved(fit, influence=influence if margins else None)
