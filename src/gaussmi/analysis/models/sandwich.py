"""The covariance of a GEE's estimates: robust, corrected for a small sample, or trusting the working model."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.models.association import Independence, OddsRatios
from gaussmi.analysis.models.firth import penalty
from gaussmi.analysis.models.scoring import equations, fitted_means
from gaussmi.analysis.models.small_sample import Leverages, adjusted_scores, unseen_variance
from gaussmi.analysis.models.weighted_rows import Table
from gaussmi.core.arrays import Floats


@dataclass(frozen=True)
class Errors:
    covariance: Floats  # of the coefficients and the reported association parameters
    influence: Floats | None  # as in Solved
    leverages: Leverages | None


class Sandwich:
    """The bread of every data set in a table, and the score of each distinct row."""

    def __init__(self, table: Table, association: Independence, weighting: Independence, coefficients: Floats):
        self.table, self.weighting, self.coefficients = table, weighting, coefficients
        p, extra = coefficients.shape[1], len(association.terms)
        self.information = np.zeros((table.n_sets, p, p)) + 1e-12 * np.eye(p)
        self.scores, lower = np.empty((len(table.row_set), p + extra)), np.zeros((table.n_sets, extra, p + 1))
        for chunk in table.chunks():
            fitted = fitted_means(chunk, coefficients)
            part, _, weights = equations(fitted, weighting)
            self.information += part
            mean, sd, weights = (
                array.reshape(-1, *array.shape[2:])[chunk.row_cell] for array in (fitted.mean, fitted.sd, weights)
            )
            self.scores[chunk.rows, :p] = np.einsum("rq,rqp->rp", (chunk.row_indicators - mean) / sd, weights)
            if isinstance(association, OddsRatios):
                self.scores[chunk.rows, p:] = association.scores(fitted)
                lower += association.bread(fitted)
        self.inverse, own = np.linalg.inv(self.information), np.maximum(lower[..., p:], 1e-100)
        terms = len(table.unwhiten)
        self.bread = np.zeros((table.n_sets, terms + extra, p + extra))
        self.bread[:, :terms, :p] = table.unwhiten @ self.inverse
        self.bread[:, terms:, :p], self.bread[:, terms:, p:] = -lower[..., :p] @ self.inverse / own, np.eye(extra) / own

    def errors(self, data_set: int, kind: str, *, penalized: bool) -> Errors:
        """Return one data set's errors of the kind that the study key `errors` names."""
        table, rows = self.table, np.flatnonzero(self.table.row_set == data_set)
        information, bread, coefficients = self.information[data_set], self.bread[data_set], self.coefficients[data_set]
        (terms, p), scores, counts = table.unwhiten.shape, self.scores[rows], table.row_weight[rows]
        leverages, influence = None, None
        if kind == "small_sample":
            scores[:, :p], leverages = adjusted_scores(table, data_set, self.weighting, coefficients, information)
        meat = (scores.T * counts) @ scores
        if kind == "model":
            meat[:p], meat[:, :p] = 0, 0
            meat[:p, :p] = information
        elif penalized:  # a cell with no events has next to no residuals, and would seem to be known exactly
            meat[:p, :p] += penalty(table, coefficients, information).meat
        covariance = bread @ meat @ bread.T
        if leverages:
            covariance[:terms, :terms] += unseen_variance(leverages, (self.inverse[data_set] * meat[:p, :p]).sum())
        if kind != "model" and table.design.margins:
            profile, size = table.profile[table.row_group[rows]], len(table.design.fixed)
            parts = bread[:terms] @ scores.T * counts
            influence = np.column_stack([np.bincount(profile, part, size) for part in parts])
        return Errors(covariance, influence, leverages)
