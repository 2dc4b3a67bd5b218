"""The sensitivity stages: a scenario's completed data, and a tipping-point grid, from existing draws."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.imputation.sensitivity.departure import Departure
from gaussmi.imputation.sensitivity.reference_based import follow_reference
from gaussmi.imputation.sensitivity.shifts import shifted
from gaussmi.stages.fit import fit_completed
from gaussmi.stages.impute import Completed, Draws, Imputing


def complete_scenario(departure: Departure, imputing: Imputing, number: int, draws: Draws) -> Completed:
    """Return imputation `number` under a delta or reference-based assumption."""
    if departure.shifts is not None:
        values = imputing.cut(number, shifted(imputing.groups, draws, departure.arm, departure.shifts))
    else:
        at_random, predictors = imputing.cut(number, draws), imputing.model.predictors
        values = follow_reference(departure, imputing.panel, imputing.groups, predictors, draws, at_random)
    return Completed(imputing.within_the_rules(values))


@dataclass(frozen=True)
class GridFits:
    """One imputation's estimate of the term in question at every point of a grid, row by row."""

    like: Fit  # the term's name and kind, and the degrees of freedom
    estimates: Floats  # NaN where the fit failed
    variances: Floats
    rates: tuple[Floats, ...]  # for each axis and shift, the mean level imputed in its arm, from 0 to 1


def fit_grid(
    departure: Departure,
    imputing: Imputing,
    analysis: Analysis,
    design: Design | None,
    dataset: Dataset,
    number: int,
    draws: Draws,
) -> GridFits:
    """Fit every pair of shifts to one imputation's draws. Each arm's versions are cut once, then combined."""
    assert departure.shifts is not None
    panel, versions, rates = imputing.panel, [], []
    tops = np.array([max(variable.n_levels - 1, 1) for variable in panel.variables])
    for arm, deltas in zip(departure.grid_arms, departure.grid, strict=True):
        unit = departure.shifts * (np.arange(len(departure.arms)) == arm)[:, None]
        tables = [
            complete_scenario(replace(departure, shifts=unit * delta), imputing, number, draws).values
            for delta in deltas
        ]
        cells = np.isnan(panel.values) & ~panel.skip & (unit[departure.arm] > 0)
        versions.append(tables)
        rates.append(np.array([(table / tops)[cells].mean() if cells.any() else np.nan for table in tables]))
    in_second = (departure.arm == departure.grid_arms[1])[:, None]
    completed = (panel.complete(dataset, np.where(in_second, second, first)) for first, second in product(*versions))
    fits = list(fit_completed(analysis, design, dataset, completed))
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
