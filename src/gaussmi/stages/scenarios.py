"""The sensitivity stages: a scenario's completed data, and a tipping-point grid, from existing draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product, starmap

import numpy as np

from gaussmi.analysis.specification import Analysis, Parts
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.imputation.sensitivity.reference_based import follow_reference
from gaussmi.imputation.sensitivity.shifts import shifted
from gaussmi.numerics.streams import stream
from gaussmi.stages.fit import fit_completed
from gaussmi.stages.impute import Completed, Draws, Imputing


def complete_scenario(departure: Departure, imputing: Imputing, number: int, draws: Draws) -> Completed:
    """Return imputation `number` under the departure's assumption."""
    panel = imputing.panel
    values = imputing.cut(number, draws if departure.shifts is None else shifted(departure, imputing.groups, draws))
    if departure.reference is not None:
        values = follow_reference(departure, panel, imputing.groups, imputing.model.predictors, draws, values)
    for override in departure.overrides:
        if places := [j for j, variable in enumerate(panel.variables) if variable.column == override.column]:
            values[:, places] = np.where(override.cells, override.value, values[:, places])
    values = imputing.within_the_rules(values)
    in_table = {variable.column for variable in panel.variables}
    return Completed(values, overrides=tuple(one for one in departure.overrides if one.column not in in_table))


@dataclass(frozen=True)
class GridFits:
    """One imputation's estimate of the term in question at every point of a grid, row by row."""

    like: Fit  # the term's name and kind, and the degrees of freedom
    estimates: Floats  # NaN where the fit failed
    variances: Floats
    rates: tuple[Floats, ...]  # for each axis and shift, its arm's mean imputed response; levels count from 0 to 1


def _shifted_versions(
    departure: Departure, imputing: Imputing, dataset: Dataset, number: int, draws: Draws
) -> tuple[Iterator[Dataset], list[Floats]]:
    """Return the data at every pair of shifts, and the rates. Each arm's versions are cut once, then combined."""
    assert departure.shifts is not None and departure.counted is not None
    panel, versions, rates = imputing.panel, [], []
    top = max(len(dataset[departure.response].levels) - 1, 1)
    for arm, deltas in zip(departure.grid_arms, departure.grid, strict=True):
        unit = departure.shifts * (np.arange(len(departure.arms)) == arm)[:, None]
        scenarios = (replace(departure, shifts=unit * delta) for delta in deltas)
        versions.append([complete_scenario(one, imputing, number, draws).values for one in scenarios])
        cells = departure.counted & (departure.arm == arm)[:, None]
        responses = (panel.complete(dataset, table)[departure.response].values for table in versions[-1])
        rates.append(np.array([own[cells].mean() / top if cells.any() else np.nan for own in responses]))
    in_second = (departure.arm == departure.grid_arms[1])[:, None]
    return (panel.complete(dataset, np.where(in_second, b, a)) for a, b in product(*versions)), rates


def _versions_by_rate(
    departure: Departure, imputing: Imputing, dataset: Dataset, number: int, draws: Draws
) -> tuple[Iterator[Dataset], list[Floats]]:
    """Make that share of each arm's missing respond, at each visit: first those who do when missing at random."""
    assert departure.counted is not None
    at_random = imputing.panel.complete(dataset, imputing.back_convert(number, draws).values)
    response, rng = at_random[departure.response].values, stream(imputing.seed, "rates", number)
    keys, places = rng.random(response.shape) - response, []
    for arm in departure.grid_arms:
        cells = departure.counted & (departure.arm == arm)[:, None]
        ranks = np.where(cells, keys, np.inf).argsort(0).argsort(0)
        # A random start rounds the number of responders up or down so that the rate is right on average.
        places.append(np.where(cells, (ranks + rng.random(ranks.shape[1])) / np.maximum(cells.sum(0), 1), np.nan))

    def version(*rates: float) -> Dataset:
        chosen = response
        for place, rate in zip(places, rates, strict=True):
            chosen = np.where(np.isnan(place), chosen, place < rate)
        return at_random.with_values({departure.response: chosen})

    return starmap(version, product(*departure.grid)), list(departure.grid)


def fit_grid(
    departure: Departure,
    imputing: Imputing,
    analysis: Analysis,
    parts: Parts,
    dataset: Dataset,
    number: int,
    draws: Draws,
) -> GridFits:
    """Fit every point of the grid to one imputation's draws."""
    versions = _versions_by_rate if departure.by_rate else _shifted_versions
    completed, rates = versions(departure, imputing, dataset, number, draws)
    fits = list(fit_completed(analysis, parts, dataset, completed))
    k = fits[0].terms.index(departure.term)
    like = Fit(
        (departure.term,),
        (fits[0].kinds[k],),
        np.zeros(1),
        np.zeros((1, 1)),
        np.fmax.reduce([fit.df_by_term[k] for fit in fits]),
        exact_df=any(fit.exact_df for fit in fits),
        penalized=fits[0].penalized,
    )
    estimates, variances = np.array([(fit.estimates[k], fit.covariance[k, k]) for fit in fits]).T
    return GridFits(like, estimates, variances, tuple(rates))
