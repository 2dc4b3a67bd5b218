"""The population's own value of a plan's main term."""

import numpy as np

from gauntlet.samples import draw_sample
from gauntlet.studies import AVAILABLE

# The population is this many times the study. A truth's own error then costs at most 0.3 points of coverage.
TIMES_WHEN_COUNTED = 100
TIMES_WHEN_FITTED = 40


def _by_arithmetic(plan, truth):
    values = plan.response_of(truth)[:, plan.visit]
    weights = truth.columns["weight"][:, 0] if "weight" in truth.columns else np.ones(len(values))
    control, treated = ((truth.columns["arm"][:, 0] == arm) & ~np.isnan(values) for arm in (0, 1))
    if plan.arithmetic == "win odds":
        ordered = np.sort(values[control])
        wins = sum(np.searchsorted(ordered, values[treated], side).sum() for side in ("left", "right")) / 2
        return wins / (treated.sum() * control.sum() - wins)
    treated_mean = np.average(values[treated], weights=weights[treated])
    control_mean = np.average(values[control], weights=weights[control])
    return treated_mean if plan.arithmetic == "rate" else treated_mean - control_mean


def true_values(case, n):
    """Return the value under each method and scenario: by counting where that serves, else by a complete-data fit."""
    population = n * (TIMES_WHEN_COUNTED if case.plan.arithmetic else TIMES_WHEN_FITTED)
    found = {}
    for source, truth in case.sources(draw_sample(case.blueprint, population)).items():
        if case.plan.arithmetic:
            found[source] = _by_arithmetic(case.plan, truth)
        else:
            found[source] = case.before_deletion(truth).row(AVAILABLE, case.plan.main).estimate
    return found
