"""Proportions and correlations of the observed cells."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.panel import Variable, level_counts
from gaussmi.numerics.rows import distinct_rows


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
        """Return variable j's level shares, with half a subject at each empty level so cuts stay finite."""
        counts = np.maximum(self.counts[j, : self.variables[j].n_levels], 0.5)
        return np.asarray(counts / counts.sum())


def pairwise_correlation(values: Floats) -> tuple[Floats, Floats]:
    """Return Pearson correlations from pairwise complete rows, and the numbers of such rows."""
    seen = ~np.isnan(values)
    present = seen.astype(float)
    filled = np.where(seen, values, 0)
    filled = np.where(seen, filled - filled.sum(0) / np.maximum(present.sum(0), 1), 0)
    pairs = present.T @ present
    with np.errstate(divide="ignore", invalid="ignore"):
        means = filled.T @ present / pairs
        squares = (filled**2).T @ present / pairs
        variances = np.where(squares - means**2 > 1e-10 * squares, squares - means**2, np.nan)
        correlation = (filled.T @ filled / pairs - means * means.T) / np.sqrt(variances * variances.T)
    return np.clip(correlation, -1, 1), pairs


def observed_moments(variables: tuple[Variable, ...], values: Floats) -> Moments:
    """Return the moments of a wide table with NaN in its missing cells."""
    counts = level_counts(variables, values)
    discrete = np.where([variable.n_levels > 0 for variable in variables], values, np.nan)
    example, index = distinct_rows(discrete)
    indicators = (discrete[example, :, None] == np.arange(counts.shape[1])).reshape(len(example), -1)
    tables = (indicators.T * np.bincount(index).astype(float)) @ indicators
    return Moments(
        variables,
        counts,
        counts / np.maximum(counts.sum(1, keepdims=True), 1),
        *pairwise_correlation(values),
        tables.reshape(*counts.shape, *counts.shape).transpose(0, 2, 1, 3),
    )
