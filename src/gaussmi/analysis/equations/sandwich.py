"""The covariance of a GEE's estimates: robust, corrected for a small sample, or trusting the working model.

    covariance = bread meat bread'

The bread is the inverse of minus the equations' derivative, which for the coefficients is the information. The meat
is sum u u' over the scores u of independent units: subjects, or else clusters or a survey's sampling units.

    errors: sandwich       the scores as they are; a survey's are centred in their strata (`core/sampling.py`)
    errors: small_sample   the scores adjusted for their leverage (`small_sample.py`)
    errors: model          meat = dispersion x information

Odds ratios between visits are reported too, so their equations are stacked under those of the coefficients.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.firth import penalty
from gaussmi.analysis.equations.leverages import Leverages
from gaussmi.analysis.equations.mean_model import Fitted
from gaussmi.analysis.equations.scoring import RIDGE, equations, fitted_chunks
from gaussmi.analysis.equations.small_sample import (
    adjusted_scores,
    adjusted_totals,
    unseen_variance,
    unseen_variance_events,
)
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios
from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event
from gaussmi.core.sampling import Sampling

LEAST_DERIVATIVE = 1e-100  # for an odds ratio with no data, which is blanked later; its inverse can still be squared


@dataclass(frozen=True)
class Errors:
    covariance: Floats  # of the coefficients and the reported association parameters
    influence: Floats | None  # as in Solved
    leverages: Leverages | None
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class _Units:
    """The independent units of one data set: its distinct rows, or its sampling units."""

    scores: Floats  # (units, coefficients and association parameters)
    counts: Floats  # how many times each occurs
    leverages: Leverages | None  # if the scores were adjusted


class Sandwich:
    """The bread of every data set in a table, and the score of each distinct row."""

    def __init__(self, table: Table, association: Independence, weighting: Independence, coefficients: Floats):
        """`association` and `weighting` are as in `scoring.iterate`."""
        self.table = table
        self.weighting = weighting
        self.coefficients = coefficients
        self.n_coefficients = p = coefficients.shape[1]
        n_alpha = len(association.terms)

        self.information = np.zeros((table.n_sets, p, p)) + RIDGE * np.eye(p)
        self.scores = np.empty((len(table.row_set), p + n_alpha))  # of one subject of each row
        self.residual_squares = np.zeros(table.n_sets)  # of a linear model
        alpha_on_coefficients = np.zeros((table.n_sets, n_alpha, p))
        alpha_on_itself = np.zeros((table.n_sets, n_alpha))
        for fitted in fitted_chunks(table, coefficients):
            self._add_mean_equations(fitted)
            if isinstance(association, OddsRatios):
                self.scores[fitted.chunk.rows, p:] = association.scores(fitted)
                on_coefficients, on_itself = association.derivatives(fitted)
                alpha_on_coefficients += on_coefficients
                alpha_on_itself += on_itself
        self.inverse_information = np.linalg.inv(self.information)
        self.bread = self._bread(alpha_on_coefficients, alpha_on_itself)

    def _add_mean_equations(self, fitted: Fitted) -> None:
        """Add a chunk's information, its rows' scores for the coefficients, and their squared residuals."""
        chunk = fitted.chunk
        part = equations(fitted, self.weighting)
        self.information += part.information
        residuals = chunk.row_indicators - chunk.for_each_row(fitted.mean)
        pearson_residuals = residuals / chunk.for_each_row(fitted.sd)
        scores = np.einsum("rq,rqp->rp", pearson_residuals, chunk.for_each_row(part.residual_weights))
        self.scores[chunk.rows, : self.n_coefficients] = scores
        if chunk.is_linear:
            squares = (residuals**2).sum(1) * chunk.row_weight
            self.residual_squares += np.bincount(chunk.row_set, squares, minlength=self.table.n_sets)

    def _bread(self, alpha_on_coefficients: Floats, alpha_on_itself: Floats) -> Floats:
        """Return (data sets, the user's terms, equations), by inverting the stacked derivative in blocks.

        [ I  0 ] ^-1     [  I^-1          0    ]
        [ C  D ]      =  [ -D^-1 C I^-1   D^-1 ],  where I is the information, and D is diagonal.
        """
        n_sets, n_alpha, p = alpha_on_coefficients.shape
        n_terms = len(self.table.unwhiten)
        diagonal = np.maximum(alpha_on_itself, LEAST_DERIVATIVE)[..., None]
        bread = np.zeros((n_sets, n_terms + n_alpha, p + n_alpha))
        bread[:, :n_terms, :p] = self.table.unwhiten @ self.inverse_information
        bread[:, n_terms:, :p] = -alpha_on_coefficients @ self.inverse_information / diagonal
        bread[:, n_terms:, p:] = np.eye(n_alpha) / diagonal
        return bread

    def _dispersion(self, data_set: int) -> float:
        """Return a linear model's residual variance, with the divisor cells - coefficients, and otherwise 1."""
        if not self.table.is_linear:
            return 1.0
        n_cells = self.table.sizes @ self.table.seen.sum(1)
        return float(self.residual_squares[data_set] / max(n_cells - self.n_coefficients, 1))

    def _information_by_unit(self, data_set: int, sampling: Sampling) -> Floats:
        """Return each sampling unit's part of the information, (units, coefficients, coefficients)."""
        working = self.weighting.only(data_set)
        by_unit = np.zeros((len(sampling.stratum), self.n_coefficients, self.n_coefficients))
        for fitted in fitted_chunks(self.table, self.coefficients[data_set, None]):
            chunk = fitted.chunk
            slopes = fitted.slopes()
            by_group = (slopes * chunk.sizes[:, None, None]).mT @ working.solve(fitted, slopes)
            np.add.at(by_unit, sampling.unit[self.table.profile[chunk.groups]], by_group[0])
        return by_unit

    def _subjects(self, data_set: int, rows: Ints, *, adjust: bool) -> _Units:
        """Return the distinct rows as the units, for a study with no sampling design."""
        scores = self.scores[rows]
        leverages = None
        if adjust:
            adjusted, leverages = adjusted_scores(
                self.table, data_set, self.weighting, self.coefficients[data_set], self.information[data_set]
            )
            scores[:, : self.n_coefficients] = adjusted
        return _Units(scores, self.table.row_weight[rows], leverages)

    def _sampling_units(self, data_set: int, rows: Ints, sampling: Sampling, *, adjust: bool) -> _Units:
        """Return the clusters or the survey's units, each with the total of its subjects' weighted scores."""
        table = self.table
        profile = table.profile[table.row_group[rows]]
        totals = sampling.take(profile).totals(self.scores[rows] * table.row_weight[rows, None])
        leverages = None
        if adjust:
            information = self._information_by_unit(data_set, sampling)
            adjusted, leverages = adjusted_totals(table, totals[:, : self.n_coefficients], information)
            totals[:, : self.n_coefficients] = adjusted
        if sampling.is_survey:
            totals = sampling.deviations(totals)
        return _Units(totals, np.ones(len(totals)), leverages)

    def _influence(self, data_set: int, rows: Ints, units: _Units) -> Floats:
        """Return each sampling unit's part in the error of the mean terms, or without any, each profile's."""
        table = self.table
        by_unit = self.bread[data_set, : len(table.unwhiten)] @ units.scores.T * units.counts  # (terms, units)
        if table.design.sampling:
            return np.asarray(by_unit.T)
        profile = table.profile[table.row_group[rows]]
        return np.column_stack([np.bincount(profile, parts, minlength=len(table.design.fixed)) for parts in by_unit])

    def errors(self, data_set: int, kind: str, *, penalized: bool) -> Errors:
        """Return one data set's errors of the kind that the study key `errors` names."""
        table = self.table
        n_terms, p = table.unwhiten.shape
        rows = np.flatnonzero(table.row_set == data_set)
        adjust = kind == "small_sample"
        if table.design.sampling:
            units = self._sampling_units(data_set, rows, table.design.sampling, adjust=adjust)
        else:
            units = self._subjects(data_set, rows, adjust=adjust)

        dispersion = self._dispersion(data_set)
        meat = (units.scores.T * units.counts) @ units.scores
        if kind == "model":  # the odds ratios keep their own robust block, for which the model gives no variance
            meat[:p] = 0
            meat[:, :p] = 0
            meat[:p, :p] = self.information[data_set] * dispersion
        elif penalized:  # a cell with no events has next to no residuals, and would seem to be known exactly
            meat[:p, :p] += penalty(table, self.coefficients[data_set], self.information[data_set]).meat

        covariance = self.bread[data_set] @ meat @ self.bread[data_set].T
        if units.leverages:
            scores_variance = (self.inverse_information[data_set] * meat[:p, :p]).sum()
            covariance[:n_terms, :n_terms] += unseen_variance(units.leverages, scores_variance, dispersion)
        influence = None
        if kind != "model" and table.design.margins:
            influence = self._influence(data_set, rows, units)
        return Errors(covariance, influence, units.leverages, unseen_variance_events(units.leverages))
