"""The tipping-point stage: one term, refitted to existing draws at every point of a grid, and pooled there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gaussmi.analysis.pooling.terms import pool_fits
from gaussmi.analysis.specification import Analysis, Parts
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.inference import Inference
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.sensitivity.departure import TippingGrid
from gaussmi.numerics.streams import stream
from gaussmi.stages.fit import fit_completed
from gaussmi.stages.impute import Draws, Imputing
from gaussmi.stages.results import Grid
from gaussmi.stages.scenarios import complete_scenario

# The completed data at each point of the grid, row by row; and for each arm, its response rate at each of its steps.
# A grid of rates also gives each arm's rate when missing at random.
Versions = tuple[Iterator[Dataset], list[Floats], tuple[float, ...]]


@dataclass(frozen=True)
class GridFits:
    """One imputation's estimate of the term in question at every point of a grid, row by row."""

    like: Fit  # the term's name and kind, and the degrees of freedom
    estimates: Floats  # NaN where the fit failed
    variances: Floats
    rates: tuple[Floats, ...]  # for each axis and shift, its arm's mean imputed response; levels count from 0 to 1
    counts: tuple[Floats | None, ...] = ()  # at each point, if the term has a score interval at any
    rates_at_random: tuple[float, ...] = ()  # for each axis, in a grid of rates


def _imputed_rate(grid: TippingGrid, axis: int, completed: Dataset) -> float:
    """Return the mean response in one arm's missing cells, with levels counted from 0 to 1."""
    response = completed[grid.response]
    cells = grid.counted & grid.members[axis][:, None] & ~np.isnan(response.values)  # an imputed death leaves none
    highest_level = max(len(response.levels) - 1, 1)
    return float(response.values[cells].mean() / highest_level) if cells.any() else np.nan


def _versions_by_shift(grid: TippingGrid, imputing: Imputing, dataset: Dataset, number: int, draws: Draws) -> Versions:
    """A shift moves only its own arm. So each arm's versions are made once, and then combined."""
    panel = imputing.panel
    dataset = dataset.with_composites(imputing.back_convert(number, draws).composites)  # which no shift changes
    tables_by_arm = []
    rates = []
    for axis, shifts in enumerate(grid.axes):
        tables = [complete_scenario(grid.at(axis, shift), imputing, number, draws).values for shift in shifts]
        tables_by_arm.append(tables)
        rates.append(np.array([_imputed_rate(grid, axis, panel.complete(dataset, table)) for table in tables]))
    in_second_arm = grid.members[1][:, None]
    combined = (np.where(in_second_arm, second, first) for first, second in product(*tables_by_arm))
    return (panel.complete(dataset, table) for table in combined), rates, ()


def _versions_by_rate(grid: TippingGrid, imputing: Imputing, dataset: Dataset, number: int, draws: Draws) -> Versions:
    """Make that share of each arm's missing respond, at each visit.

    An arm's n missing cells are ranked 0, ..., n - 1: first those that respond when missing at random, and otherwise
    in random order. With u uniform, a cell responds at the rate r if (rank + u) / n < r. The u rounds the number of
    responders up or down, so that the rate is right on average.
    """
    at_random = imputing.back_convert(number, draws).dataset(imputing.panel, dataset)
    response = at_random[grid.response].values
    rng = stream(imputing.seed, "rates", number)
    responders_first = rng.random(response.shape) - response
    thresholds = []
    for members in grid.members:
        cells = grid.counted & members[:, None] & ~np.isnan(response)
        ranks = np.where(cells, responders_first, np.inf).argsort(0).argsort(0)
        uniform = rng.random(ranks.shape[1])
        thresholds.append(np.where(cells, (ranks + uniform) / np.maximum(cells.sum(0), 1), np.nan))

    def version(rates: Sequence[float]) -> Dataset:
        values = response
        for threshold, rate in zip(thresholds, rates, strict=True):
            values = np.where(np.isnan(threshold), values, threshold < rate)
        return at_random.with_values({grid.response: values})

    unchanged = tuple(_imputed_rate(grid, axis, at_random) for axis in range(len(grid.axes)))
    return map(version, product(*grid.axes)), list(grid.axes), unchanged


def fit_grid(
    grid: TippingGrid, imputing: Imputing, analysis: Analysis, parts: Parts, dataset: Dataset, number: int, draws: Draws
) -> GridFits:
    """Fit every point of the grid to one imputation's draws."""
    versions = _versions_by_rate if grid.by_rate else _versions_by_shift
    completed, rates, at_random = versions(grid, imputing, dataset, number, draws)
    if analysis.by is None:  # a subgroup's terms have other names while it is being fitted
        analysis = replace(analysis, only_term=grid.term)
    fits = list(fit_completed(analysis, parts, dataset, completed))
    k = fits[0].terms.index(grid.term)
    like = Fit(
        (grid.term,),
        (fits[0].kinds[k],),
        np.zeros(1),
        np.zeros((1, 1)),
        np.fmax.reduce([fit.df_by_term[k] for fit in fits]),
        exact_df=any(fit.exact_df for fit in fits),
        penalized=fits[0].penalized,
        meanings=(fits[0].meanings[k],),
    )
    estimates = np.array([fit.estimates[k] for fit in fits])
    variances = np.array([fit.covariance[k, k] for fit in fits])
    counts = tuple(fit.counts.get(grid.term) for fit in fits)
    counts = counts if any(fit.counts for fit in fits) else ()
    return GridFits(like, estimates, variances, tuple(rates), counts, at_random)


def _fit_at(imputation: GridFits, point: int) -> Fit:
    counts = imputation.counts[point] if imputation.counts else None
    return replace(
        imputation.like,
        counts={} if counts is None else {imputation.like.terms[0]: counts},
        estimates=imputation.estimates[point, None],
        covariance=imputation.variances[point, None, None],
        failure="failed" if np.isnan(imputation.estimates[point]) else "",
    )


def pool_grid(
    grid: TippingGrid, imputations: Sequence[GridFits], unbounded: Sequence[str], inference: Inference
) -> tuple[Grid, tuple[Event, ...]]:
    """Pool each point by Rubin's rules. `unbounded` names the terms that the observed data separate."""
    rows = []
    for point in range(len(imputations[0].estimates)):
        fits = [_fit_at(imputation, point) for imputation in imputations]
        rows.append(pool_fits(fits, unbounded=unbounded, inference=inference).table[0])
    table = np.reshape(rows, (*map(len, grid.axes), -1))
    rates = tuple(np.mean([one.rates[axis] for one in imputations], axis=0) for axis in range(len(grid.axes)))
    no_effect = 1.0 if imputations[0].like.kinds[0] == "ratio" else 0.0
    pooled = Grid(
        grid.name,
        grid.method,
        grid.analysis,
        grid.term,
        grid.arms,
        grid.axes,
        rates,
        table,
        no_effect,
        grid.by_rate,
        inference,
        tuple(np.mean([one.rates_at_random for one in imputations], axis=0).tolist()),
    )

    n_failed = int(np.isnan([one.estimates for one in imputations]).any(0).sum())
    if not n_failed:
        return pooled, ()
    what = f"Some fits failed at {counted(n_failed, 'point')} of the grid. They were left out, or the point is blank."
    return pooled, placed([warning("pool", "grid_fits_failed", what)], method=grid.name)
