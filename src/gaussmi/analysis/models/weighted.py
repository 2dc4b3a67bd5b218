"""GEE in which each visit is weighted by the inverse probability of having stayed (Robins, Rotnitzky and Zhao 1995).

    sum_i S_i' R_i^-1 W_i r_i = 0

The slopes S and the working correlation R are over all of a subject's planned visits, seen or not. r holds the Pearson
residuals, and the diagonal W the weights of `staying.py`, which are zero from the first missed visit on.

See docs/specification/regressions.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.mean_model import Fitted
from gaussmi.analysis.equations.refinement import Root, UnitEquations, refine
from gaussmi.analysis.equations.scoring import ITERATIONS, Failure, fitted_chunks, iterate, solve_independent
from gaussmi.analysis.equations.solved import FailureKind, Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_choice import working_association
from gaussmi.analysis.equations.working_correlations import Correlation
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios
from gaussmi.analysis.regression.separation import certain_cells, solve
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.events import Event, note
from gaussmi.core.model_fit import Fit


@dataclass(frozen=True)
class _WeightedChunk:
    """A chunk's means, with its subjects' residuals and weights, each (subjects, indicators)."""

    fitted: Fitted
    residuals: Floats
    weights: Floats


def _planned_visits(design: Design, weights: Floats) -> Bools:
    """Return the cells that enter S and R: those with known covariates, where the outcome applies, of subjects seen."""
    has_covariates = ~np.asarray(np.isnan(design.fixed).any(2))[design.profile]
    planned = has_covariates & (weights > 0).any(1, keepdims=True)
    if design.applies is not None:
        planned &= design.applies[design.profile]
    return np.asarray(planned)


def _association_name(analysis: Analysis, design: Design, planned: Bools) -> tuple[str, list[Event]]:
    """Return the working association to use.

    Unless the design is known at every visit, R would depend on who stayed, and only independence leaves the equations
    unbiased.
    """
    if design.choices.independent or design.choices.unassociated:  # which has had an event of its own
        return "independence", []
    is_partly_known = planned.any(1) & ~planned.all(1)
    if not is_partly_known.any() or analysis.association == "independence":
        return analysis.association, []
    what = (
        "A covariate is unknown at some planned visits, so a working association would bias the weighted equations, "
        "and independence was used. Robust standard errors are as valid as before."
    )
    return "independence", [note("fit", "weighted_independence", what)]


def _update_correlation(correlation: Correlation, chunks: list[_WeightedChunk]) -> None:
    """Estimate it from weighted products of residuals. A pair of visits has the weight of the later."""
    visits = np.arange(len(correlation.visit))
    later = np.maximum.outer(visits, visits)
    products = np.zeros((1, *later.shape))
    counts = np.zeros((1, *later.shape))
    for chunk in chunks:
        products += np.triu(chunk.residuals.T @ (chunk.weights * chunk.residuals))
        counts += chunk.weights.sum(0)[later]
    correlation.update(correlation.sums_from_matrices(products, counts), active=np.ones(1, dtype=bool))


def _equations(planned: Table, working: Independence, weights: Floats, coefficients: Floats) -> UnitEquations:
    """Return sum S'R^-1 W S and each subject's score, having re-estimated a working correlation.

    `weights` is (subjects, visits). In `planned` a subject is a profile, and so a group.
    """
    chunks = []
    for fitted in fitted_chunks(planned, coefficients[None]):
        by_visit = weights[planned.profile[fitted.chunk.groups]]
        by_indicator = np.repeat(by_visit, planned.n_cuts, axis=1) * fitted.chunk.seen
        chunks.append(_WeightedChunk(fitted, fitted.residual_sums()[0], by_indicator))
    if isinstance(working, Correlation):
        _update_correlation(working, chunks)

    information = np.zeros((len(coefficients), len(coefficients)))
    scores = np.zeros((len(weights), len(coefficients)))
    for chunk in chunks:
        slopes = chunk.fitted.slopes()
        residual_weights = working.solve(chunk.fitted, slopes)[0] * chunk.weights[..., None]  # W R^-1 S
        information += np.tensordot(residual_weights, slopes[0], ([0, 1], [0, 1]))
        subjects = planned.profile[chunk.fitted.chunk.groups]
        scores[subjects] = np.einsum("gq,gqp->gp", chunk.residuals, residual_weights)
    return UnitEquations(information, scores)


def _influence(planned: Table, root: Root[UnitEquations], staying_scores: Floats) -> Floats:
    """Return each subject's part in the error of the user's terms. Their cross-product is the sandwich.

    Estimated weights give a smaller variance than known ones. So each score is replaced by its residual from a
    regression on the scores of the model for staying.
    """
    scores = root.equations.scores
    explained = staying_scores @ np.linalg.lstsq(staying_scores, scores, rcond=None)[0]
    bread = planned.unwhiten @ root.inverse_information
    return np.asarray((scores - explained) @ bread.T)


def solve_weighted(analysis: Analysis, design: Design, response: Floats, weights: Floats, scores: Floats) -> Solved:
    """`response` and `weights` are (subjects, visits), and `scores` are each subject's in the model for staying."""
    # Subjects with the same covariates still differ in their weights, so each gets a profile.
    by_subject = replace(design, profile=np.arange(len(response)), fixed=design.fixed[design.profile], margins=None)
    observed = np.where(weights > 0, response, np.nan)
    is_planned = _planned_visits(design, weights)
    name, events = _association_name(analysis, design, is_planned)

    # Weights move no cell that is perfectly predicted, so the unweighted fit finds them, and they are left out.
    _, plain = next(solve(replace(analysis, association="independence", errors="sandwich"), design, observed[None]))
    if plain.limits and not plain.fit.failure:
        is_certain = certain_cells(design, plain)[design.profile]
        observed = np.where(is_certain, np.nan, observed)
        is_planned = is_planned & ~is_certain

    # The unweighted fit is the start. Any odds ratios leave the equations unbiased, so its own are kept throughout.
    unweighted = Table(by_subject, observed[None])
    start = solve_independent(unweighted)
    association = working_association(name, unweighted)
    if isinstance(association, OddsRatios):
        iterate(unweighted, association, association, start)
    terms = design.mean_terms
    kinds = tuple(unweighted.kinds)
    if start.failures[0]:
        return start.failures[0].as_solved(terms, kinds)

    # A missed visit must be in the table to be in R. It is given a level that occurs, and a weight of zero.
    filled = np.nan_to_num(observed, nan=np.nanmin(observed))
    planned = Table(by_subject, np.where(is_planned, filled, np.nan)[None])
    if len(unweighted.kept) < len(planned.kept):
        return Failure(FailureKind.ALIASED, "some terms have no subject who stayed").as_solved(terms, kinds)
    cell_weights = np.where(np.isnan(observed), 0, weights)
    working = working_association(name, planned)
    working.alpha = association.alpha
    start_estimates = unweighted.unwhiten @ start.coefficients[0]
    start_coefficients = np.linalg.lstsq(planned.unwhiten, start_estimates, rcond=None)[0]
    root = refine(lambda trial: _equations(planned, working, cell_weights, trial), start_coefficients)
    if root is None:
        why = f"the weighted fit did not converge in {ITERATIONS} iterations"
        return Failure(FailureKind.NOT_CONVERGED, why).as_solved(terms, kinds)
    if working.shrunk[0]:
        what = "The working correlation of the weighted fit was nearly singular, and was shrunk towards independence."
        events.append(note("fit", "weighted_association_shrunk", what))

    influence = _influence(planned, root, scores)
    estimates = planned.unwhiten @ root.coefficients
    df = unweighted.n_subjects - len(terms)
    fit = Fit(terms, kinds, estimates, influence.T @ influence, df, events=tuple(events))
    solved = Solved(fit, null=planned.null, limits=plain.limits)
    if not design.margins:
        return solved
    by_profile = [np.bincount(design.profile, parts, minlength=len(design.fixed)) for parts in influence.T]
    return replace(solved, influence=np.column_stack(by_profile))
