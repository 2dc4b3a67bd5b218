"""Warning of dropout that depends strongly on the outcome, where the simulations found intervals too narrow."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.events import Event, note, warning

STRONG = 1.0  # a log odds ratio; the estimate must exceed it by two standard errors
HALF_SUBJECT = 0.5  # added to each cell of the table, so that an empty one leaves the ratio finite (Haldane 1956)


def _odds_ratio(outcome: Column, subjects: Bools) -> float | None:
    """Return the odds ratio of missing a visit after a high rather than a low outcome, if it is clearly strong.

    High is above the level, or the median, that parts the values most evenly. All pairs of consecutive visits form
    one 2 x 2 table, whose log odds ratio has the variance 1/a + 1/b + 1/c + 1/d.
    """
    last = outcome.values[subjects, :-1]
    is_missed = outcome.to_impute[subjects, 1:]
    is_attended = ~np.isnan(outcome.values[subjects, 1:])
    at_risk = (is_missed | is_attended) & ~np.isnan(last) & ~np.isin(last, outcome.absorbing)
    if not at_risk.any():
        return None
    last = last[at_risk]
    is_missed = is_missed[at_risk]
    splits = list(range(len(outcome.levels) - 1)) if outcome.levels else [np.median(last)]
    is_high = last > min(splits, key=lambda split: abs((last > split).mean() - 0.5))
    cells = [is_high & is_missed, is_high & ~is_missed, ~is_high & is_missed, ~is_high & ~is_missed]
    counts = np.sum(cells, axis=1) + HALF_SUBJECT
    log_ratio = float(np.log(counts) @ [1, -1, -1, 1])
    standard_error = np.sqrt((1 / counts).sum())
    return float(np.exp(log_ratio)) if abs(log_ratio) - 2 * standard_error > STRONG else None


def selective_odds_ratio(dataset: Dataset, arm: str | None) -> float | None:
    """Return an odds ratio if, overall or in some arm, the last outcome strongly predicts a missed visit."""
    if dataset.n_visits < 2:
        return None
    possible_arms = [
        column
        for column in dataset.covariates
        if column.values.shape == (dataset.n_subjects, 1) and (column.name == arm or column.kind == "binary")
    ]
    strata = [np.ones(dataset.n_subjects, dtype=bool)]
    strata += [column.values[:, 0] == level for column in possible_arms for level in range(len(column.levels))]
    ratios = (_odds_ratio(outcome, stratum) for outcome in dataset.repeated_outcomes for stratum in strata)
    return next(filter(None, ratios), None)


def dropout_events(dataset: Dataset, arm: str | None, *, is_apart: bool, is_checked: bool) -> Iterator[Event]:
    """Yield one event if dropout is selective.

    It is a warning only if some method has no bias check, which would measure what this can only suspect.
    """
    ratio = selective_odds_ratio(dataset, arm)
    if ratio is None:
        return
    remedy = "Expect intervals a little too narrow, and add a sensitivity analysis."
    if is_checked:
        remedy = "The bias check tests its estimates. Its intervals may be a little too narrow."
    elif arm and not is_apart:
        remedy = (
            "One imputation model for all arms was clearly biased in simulations like this: set imputation.by "
            f"to {arm}, and add a sensitivity analysis."
        )
    what = (
        f"Missing a visit depends strongly on the last outcome (odds ratio {ratio:.2g}), so the results lean on "
        f"the imputation model. {remedy}"
    )
    yield (note if is_checked else warning)("prepare", "selective_dropout", what)
