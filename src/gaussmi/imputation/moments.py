"""Proportions, means and correlations of the observed cells.

A proportion or a mean uses all the observed cells of its variable. A correlation uses the subjects who have both.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Variable, level_counts
from gaussmi.numerics.rows import distinct_rows

EMPTY_LEVEL_COUNT = 0.5  # the subjects that an empty level counts as, so that its cuts are finite and distinct
ROUNDING_ERROR = 1e-10  # a variance below this share of the mean square is that of a constant


@dataclass(frozen=True)
class Moments:
    """One group's observed moments. Continuous variables have no counts."""

    variables: tuple[Variable, ...]
    counts: Floats  # (variables, levels)
    proportions: Floats
    correlation: Floats  # Pearson, from pairwise complete cells; NaN where undefined
    pairs: Floats  # subjects seen on both variables
    tables: Floats  # (variables, variables, levels, levels)

    def smoothed(self, j: int) -> Floats:
        """Return variable j's level shares, with half a subject at each empty level."""
        counts = np.maximum(self.counts[j, : self.variables[j].n_levels], EMPTY_LEVEL_COUNT)
        return np.asarray(counts / counts.sum())


def location_and_scale(values: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    """Return the observed mean and SD of the chosen columns, and 0 and 1 for the others. A constant gets the SD 1."""
    centre = np.zeros(values.shape[1])
    scale = np.ones(values.shape[1])
    for j in np.flatnonzero(chosen):
        seen = values[~np.isnan(values[:, j]), j]
        if len(seen):
            centre[j] = seen.mean()
            scale[j] = seen.std() or 1.0
    return centre, scale


def column_means(values: Floats) -> Floats:
    """Return the mean of each column's observed cells, or NaN if it has none."""
    n_seen = (~np.isnan(values)).sum(0)
    return np.asarray(np.nansum(values, axis=0) / np.where(n_seen > 0, n_seen, np.nan))


def pairwise_correlation(values: Floats) -> tuple[Floats, Floats]:
    """Return Pearson correlations from pairwise complete rows, and the numbers of such rows.

    `values` is (subjects, variables), and both results are (variables, variables). A correlation is NaN if either
    variable is constant on those rows.
    """
    is_seen = ~np.isnan(values)
    seen = is_seen.astype(float)
    centred = np.where(is_seen, values - column_means(values), 0)  # so that the differences below lose no digits
    pairs = seen.T @ seen
    # The entry (a, b) of a mean or a variance is that of variable a, among the subjects who also have b.
    with np.errstate(divide="ignore", invalid="ignore"):
        means = centred.T @ seen / pairs
        mean_squares = (centred**2).T @ seen / pairs
        variances = mean_squares - means**2
        variances = np.where(variances > ROUNDING_ERROR * mean_squares, variances, np.nan)
        covariances = centred.T @ centred / pairs - means * means.T
        correlation = covariances / np.sqrt(variances * variances.T)
    return np.clip(correlation, -1, 1), pairs


def _two_way_tables(variables: tuple[Variable, ...], values: Floats, most_levels: int) -> Floats:
    """Return the counts of each pair of variables at each pair of levels, (variables, variables, levels, levels)."""
    has_levels = [variable.n_levels > 0 for variable in variables]
    levels = np.where(has_levels, values, np.nan)
    examples, pattern = distinct_rows(levels)
    n_subjects = np.bincount(pattern).astype(float)
    indicators = (levels[examples, :, None] == np.arange(most_levels)).reshape(len(examples), -1)
    products = (indicators.T * n_subjects) @ indicators
    by_variable_and_level = products.reshape(len(variables), most_levels, len(variables), most_levels)
    return np.asarray(by_variable_and_level.transpose(0, 2, 1, 3))


def observed_moments(variables: tuple[Variable, ...], values: Floats) -> Moments:
    """Return the moments of a wide table with NaN in its missing cells."""
    counts = level_counts(variables, values)
    correlation, pairs = pairwise_correlation(values)
    return Moments(
        variables=variables,
        counts=counts,
        proportions=counts / np.maximum(counts.sum(1, keepdims=True), 1),
        correlation=correlation,
        pairs=pairs,
        tables=_two_way_tables(variables, values, counts.shape[1]),
    )
