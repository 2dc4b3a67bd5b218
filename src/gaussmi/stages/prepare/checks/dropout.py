"""Warning of dropout that depends strongly on the outcome, where the simulations found intervals too narrow."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.events import Event, warning

STRONG = 1.0  # a log odds ratio; the estimate must exceed it by two standard errors


def _odds_ratio(outcome: Column, subjects: Bools) -> float | None:
    """Return the odds ratio of missing a visit after a high rather than a low outcome, if it is clearly strong."""
    last, misses = outcome.values[subjects, :-1], outcome.to_impute[subjects, 1:]
    at_risk = (misses | ~np.isnan(outcome.values[subjects, 1:])) & ~np.isin(last, outcome.absorbing)
    last = np.where(at_risk, last, np.nan)
    seen = last[~np.isnan(last)]
    if not len(seen):
        return None
    splits = np.arange(len(outcome.levels) - 1) if outcome.levels else np.array([np.median(seen)])
    middle = min(splits.tolist(), key=lambda level: abs((seen > level).mean() - 0.5))
    sides = (last > middle, last <= middle)
    counts = np.array([(side & fate).sum() + 0.5 for side in sides for fate in (misses, ~misses)])
    log_ratio = float(np.log(counts) @ [1, -1, -1, 1])
    return float(np.exp(log_ratio)) if abs(log_ratio) - 2 * np.sqrt((1 / counts).sum()) > STRONG else None


def dropout_events(dataset: Dataset, arm: str | None, *, is_apart: bool) -> Iterator[Event]:
    """Yield one warning if, overall or in some arm, the last outcome strongly predicts a missed visit."""
    if dataset.n_visits < 2:
        return
    arms = [
        column
        for column in dataset.covariates
        if column.values.shape == (dataset.n_subjects, 1) and (column.name == arm or column.kind == "binary")
    ]
    strata = [np.ones(dataset.n_subjects, dtype=bool)]
    strata += [column.values[:, 0] == level for column in arms for level in range(len(column.levels))]
    if ratio := next(filter(None, (_odds_ratio(dataset.outcomes[0], stratum) for stratum in strata)), None):
        remedy = "Expect intervals a little too narrow, and add a sensitivity analysis."
        if arms and not is_apart:
            remedy = (
                "One imputation model for all arms was clearly biased in simulations like this: set imputation.by "
                "to the arm, and add a sensitivity analysis."
            )
        what = (
            f"Missing a visit depends strongly on the last outcome (odds ratio {ratio:.2g}), so the results lean on "
            f"the imputation model. {remedy}"
        )
        yield warning("prepare", "selective_dropout", what)
