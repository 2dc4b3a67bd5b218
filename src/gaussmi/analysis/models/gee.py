"""Generalized estimating equations with a logit link (Liang and Zeger 1986), binary or proportional odds."""

import numpy as np

from gaussmi.analysis.models.association import Independence, OddsRatios, working_association
from gaussmi.analysis.models.scoring import equations, fitted_means, iterate, solve_independent
from gaussmi.analysis.models.weighted_rows import Table
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Floats
from gaussmi.core.errors import listing
from gaussmi.core.events import note, warning
from gaussmi.core.model_fit import Fit, TermKind, failed_fit


def _covariance(table: Table, association: Independence, coefficients: Floats, errors: str) -> Floats:
    """Return the covariance of the coefficients and the reported association parameters."""
    p = coefficients.shape[1]
    width = p + len(association.terms)
    information, meat = np.zeros((table.n_sets, p, p)), np.zeros((table.n_sets, width, width))
    lower = np.zeros((table.n_sets, width - p, p + 1))
    for chunk in table.chunks():
        fitted = fitted_means(chunk, coefficients)
        part, _, weights = equations(fitted, association)
        information += part
        mean, sd, weights = (
            array.reshape(-1, *array.shape[2:])[chunk.row_cell] for array in (fitted.mean, fitted.sd, weights)
        )
        scores = np.einsum("rq,rqp->rp", (chunk.row_indicators - mean) / sd, weights)
        if isinstance(association, OddsRatios):
            scores = np.column_stack([scores, association.scores(fitted)])
            lower += association.bread(fitted)
        scores *= np.sqrt(chunk.row_weight)[:, None]
        owner = chunk.row_cell // len(chunk.sizes)
        by_set = np.split(scores[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner))[:-1])
        meat += [rows.T @ rows for rows in by_set]
    if errors == "model":
        meat[:, :p], meat[:, :, :p] = 0, 0
        meat[:, :p, :p] = information
    inverse, own = np.linalg.inv(information + 1e-12 * np.eye(p)), np.maximum(lower[..., p:], 1e-100)
    bread = np.zeros_like(meat)
    bread[:, :p, :p] = table.unwhiten @ inverse
    bread[:, p:, :p], bread[:, p:, p:] = -lower[..., :p] @ inverse / own, np.eye(width - p) / own
    return np.asarray(bread @ meat @ bread.mT)


def fit(table: Table, analysis: Analysis) -> list[Fit]:
    """Fit each of the table's data sets."""
    association = working_association(analysis.association, table)
    terms = (*table.design.mean_terms, *association.terms)
    association_kinds: list[TermKind] = ["association"] * len(association.terms)
    kinds = (*table.kinds, *association_kinds)
    solution = solve_independent(table)
    if association.alpha.size:
        iterate(table, association, solution)
    if solution.sound.any():
        covariances = _covariance(table, association, solution.coefficients, analysis.errors)

    fits = []
    for index, failure in enumerate(solution.failures):
        if failure:
            fits.append(failed_fit(terms, kinds, failure, solution.separated[index]))
            continue
        estimates, events = table.unwhiten @ solution.coefficients[index], []
        if isinstance(association, OddsRatios):
            blank = association.undetermined[index]
            estimates = np.concatenate([estimates, np.where(blank, np.nan, association.alpha[index])])
            if blank.any():
                what = (
                    f"There is no estimate of {listing(np.array(association.terms)[blank])}: those visits "
                    "were never seen together, or their table has an empty cell. The coefficients are valid."
                )
                events.append(warning("fit", "association_undetermined", what))
        if association.shrunk[index]:
            what = "The working correlation was nearly singular, and was shrunk towards independence."
            events.append(note("fit", "association_shrunk", what))
        df = table.n_subjects - len(table.design.mean_terms)
        fits.append(Fit(terms, kinds, estimates, covariances[index], df, events=tuple(events)))
    return fits
