"""The sensitivity stages: a scenario's completed data, and a tipping-point grid, from existing draws."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gaussmi.arrays import Floats
from gaussmi.dataset import Dataset
from gaussmi.fits import Fit
from gaussmi.models.base import Analysis, Design
from gaussmi.sensitivity.plans import Plan
from gaussmi.sensitivity.reference import follow_reference
from gaussmi.sensitivity.shifts import shifted
from gaussmi.stages.fit import fit_completed
from gaussmi.stages.impute import Completed, Draws, Imputing


def complete_scenario(plan: Plan, imputing: Imputing, number: int, draws: Draws) -> Completed:
    """Return imputation `number` under a delta or reference-based assumption."""
    if plan.shifts is not None:
        return Completed(imputing.back_convert(number, shifted(imputing.panel, draws, plan.arm, plan.shifts)).values)
    at_random = imputing.back_convert(number, draws).values
    return Completed(follow_reference(plan, imputing.panel, imputing.model.predictors, draws, at_random))


@dataclass(frozen=True)
class GridFits:
    """One imputation's estimate of the term in question at every point of a grid, row by row."""

    like: Fit  # the term's name and kind, and the degrees of freedom
    estimates: Floats  # NaN where the fit failed
    variances: Floats
    rates: tuple[Floats, ...]  # for each axis and shift, the mean level imputed in its arm, from 0 to 1


def fit_grid(
    plan: Plan,
    imputing: Imputing,
    analysis: Analysis,
    design: Design | None,
    dataset: Dataset,
    number: int,
    draws: Draws,
) -> GridFits:
    """Fit every pair of shifts to one imputation's draws. Each arm's versions are cut once, then combined."""
    assert plan.shifts is not None
    panel, versions, rates = imputing.panel, [], []
    tops = np.array([max(variable.n_levels - 1, 1) for variable in panel.variables])
    for arm, deltas in zip(plan.grid_arms, plan.grid, strict=True):
        unit = plan.shifts * (np.arange(len(plan.arms)) == arm)[:, None]
        tables = [
            complete_scenario(replace(plan, shifts=unit * delta), imputing, number, draws).values for delta in deltas
        ]
        cells = np.isnan(panel.values) & ~panel.skip & (unit[plan.arm] > 0)
        versions.append(tables)
        rates.append(np.array([(table / tops)[cells].mean() if cells.any() else np.nan for table in tables]))
    in_second = (plan.arm == plan.grid_arms[1])[:, None]
    completed = (panel.complete(dataset, np.where(in_second, second, first)) for first, second in product(*versions))
    fits = list(fit_completed(analysis, design, dataset, completed))
    k = fits[0].terms.index(plan.term)
    like = Fit(
        (plan.term,),
        (fits[0].kinds[k],),
        np.zeros(1),
        np.zeros((1, 1)),
        np.fmax.reduce([fit.df_by_term[k] for fit in fits]),
    )
    estimates, variances = np.array([(fit.estimates[k], fit.covariance[k, k]) for fit in fits]).T
    return GridFits(like, estimates, variances, tuple(rates))
