"""When subjects die, are rescued or leave. Dropout reads only what was seen before it, so it is at random."""

import numpy as np
from scipy.special import expit, logit

EVENT_ARM_EFFECT = -0.4
COVARIATE_SLOPE = 1.2  # log odds of leaving, for a unit of the complete covariates' effect on the outcome


def _log_odds_at_each_visit(share, n_visits):
    """Return the constant hazard that reaches this share of the subjects by the last visit."""
    return logit(1 - (1 - share) ** (1 / (n_visits - 1)))


def first_true(cells):
    """Return each row's first true visit, or the number of visits."""
    return np.where(cells.any(1), cells.argmax(1), cells.shape[1])


def from_visit(first, n_visits):
    return np.arange(n_visits) >= first[:, None]


def event_visit(blueprint, arms, severity, rng):
    """Return the first visit that each subject's event affects. Its hazard follows the arm and the last outcome."""
    log_odds = _log_odds_at_each_visit(blueprint.event_share, blueprint.n_visits)
    log_odds = log_odds + blueprint.event_slopes[arms, None] * severity[:, :-1]
    if not blueprint.is_null:
        log_odds += EVENT_ARM_EFFECT * (arms > 0)[:, None]
    return 1 + first_true(rng.random(log_odds.shape) < expit(log_odds))


def dropout_and_gaps(blueprint, arms, severity, covariate_effect, rng):
    """Return each subject's first visit after leaving, and the visits that are missed before it."""
    gaps = rng.random(severity.shape) < blueprint.gap_share
    gaps[:, 0] = False
    last_seen = severity.copy()
    for visit in range(1, blueprint.n_visits):
        last_seen[:, visit] = np.where(gaps[:, visit], last_seen[:, visit - 1], severity[:, visit])
    intercepts = _log_odds_at_each_visit(blueprint.dropout_shares, blueprint.n_visits)
    log_odds = intercepts[arms, None] + blueprint.dropout_slopes[arms, None] * last_seen[:, :-1]
    log_odds += COVARIATE_SLOPE * covariate_effect
    return 1 + first_true(rng.random(log_odds.shape) < expit(log_odds)), gaps


def dropout_after_stopping(blueprint, stopped, rng):
    """Return the first missed visit in a trial in which only those who stop their treatment leave."""
    if blueprint.retrieval == "one visit":
        return np.minimum(stopped + 1, blueprint.n_visits)
    is_retrieved = rng.random(len(stopped)) < 0.5
    return np.where(is_retrieved, blueprint.n_visits, stopped)
