"""The covariance of a GEE's estimates: robust, corrected for a small sample, or trusting the working model."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.firth import penalty
from gaussmi.analysis.equations.scoring import equations, fitted_means
from gaussmi.analysis.equations.small_sample import Leverages, adjusted_scores, adjusted_totals, unseen_variance
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios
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
        self.squares = np.zeros(table.n_sets)  # of a linear model's residuals
        for chunk in table.chunks():
            fitted = fitted_means(chunk, coefficients)
            part, _, weights = equations(fitted, weighting)
            self.information += part
            mean, sd, weights = (
                array.reshape(-1, *array.shape[2:])[chunk.row_cell] for array in (fitted.mean, fitted.sd, weights)
            )
            self.scores[chunk.rows, :p] = np.einsum("rq,rqp->rp", (chunk.row_indicators - mean) / sd, weights)
            if table.is_linear:
                squares = ((chunk.row_indicators - mean) ** 2).sum(1) * chunk.row_weight
                self.squares += np.bincount(table.row_set[chunk.rows], squares, table.n_sets)
            if isinstance(association, OddsRatios):
                self.scores[chunk.rows, p:] = association.scores(fitted)
                lower += association.bread(fitted)
        self.inverse, own = np.linalg.inv(self.information), np.maximum(lower[..., p:], 1e-100)
        terms = len(table.unwhiten)
        self.bread = np.zeros((table.n_sets, terms + extra, p + extra))
        self.bread[:, :terms, :p] = table.unwhiten @ self.inverse
        self.bread[:, terms:, :p], self.bread[:, terms:, p:] = -lower[..., :p] @ self.inverse / own, np.eye(extra) / own

    def _by_unit(self, data_set: int) -> Floats:
        """Return each sampling unit's part of the information."""
        table, sampling, p = self.table, self.table.design.sampling, self.coefficients.shape[1]
        assert sampling
        parts = np.zeros((len(sampling.stratum), p, p))
        for chunk in table.chunks():
            fitted = fitted_means(chunk, self.coefficients[data_set, None])
            slopes = fitted.sd[..., None] * chunk.x
            own = (slopes * chunk.sizes[:, None, None]).mT @ self.weighting.only(data_set).solve(fitted, slopes)
            np.add.at(parts, sampling.unit[table.profile[chunk.groups]], own[0])
        return parts

    def errors(self, data_set: int, kind: str, *, penalized: bool) -> Errors:
        """Return one data set's errors of the kind that the study key `errors` names."""
        table, rows = self.table, np.flatnonzero(self.table.row_set == data_set)
        information, bread, coefficients = self.information[data_set], self.bread[data_set], self.coefficients[data_set]
        (terms, p), scores, counts = table.unwhiten.shape, self.scores[rows], table.row_weight[rows]
        sampling, profile, leverages = table.design.sampling, table.profile[table.row_group[rows]], None
        dispersion = self.squares[data_set] / max(table.sizes @ table.seen.sum(1) - p, 1) if table.is_linear else 1.0
        if sampling:  # from here on a row is a sampling unit
            scores, counts = sampling.take(profile).totals(scores * counts[:, None]), np.ones(len(sampling.stratum))
            if kind == "small_sample":
                scores[:, :p], leverages = adjusted_totals(table, scores[:, :p], self._by_unit(data_set))
            scores = sampling.deviations(scores) if sampling.is_survey else scores
        elif kind == "small_sample":
            scores[:, :p], leverages = adjusted_scores(table, data_set, self.weighting, coefficients, information)
        meat = (scores.T * counts) @ scores
        if kind == "model":
            meat[:p], meat[:, :p] = 0, 0
            meat[:p, :p] = information * dispersion
        elif penalized:  # a cell with no events has next to no residuals, and would seem to be known exactly
            meat[:p, :p] += penalty(table, coefficients, information).meat
        covariance, influence = bread @ meat @ bread.T, None
        if leverages:
            excess = (self.inverse[data_set] * meat[:p, :p]).sum()
            covariance[:terms, :terms] += unseen_variance(leverages, excess, dispersion)
        if kind != "model" and table.design.margins:
            parts, size = bread[:terms] @ scores.T * counts, len(table.design.fixed)
            influence = parts.T if sampling else np.column_stack([np.bincount(profile, part, size) for part in parts])
        return Errors(covariance, influence, leverages)
