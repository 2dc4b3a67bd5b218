"""Estimating equations written out one subject at a time, with numerical derivatives. They share no code with gaussmi.

The model is `arm * time + x`. An ordinal response is the indicators [Y > c], with logit P(Y > c) = x'b - threshold_c.
"""

import numpy as np
from scipy.special import expit

N_CUTS = {"y": 1, "score": 1, "grade": 3}


def derivative(function, point, step=1e-5):
    """Return central differences, with the parameters on the last axis."""
    nudges = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in nudges], axis=-1)


def design(rows, outcome):
    """Return a row for each visit and cut."""
    slopes = np.column_stack([rows.arm, rows.time, rows.x, rows.arm * rows.time])
    if outcome != "grade":
        return np.column_stack([np.ones(len(rows)), slopes])
    return np.column_stack([slopes.repeat(3, axis=0), np.tile(-np.eye(3), (len(rows), 1))])


def responses(rows, outcome):
    values = rows[outcome].to_numpy()
    return 1.0 * (values[:, None] > np.arange(3)).ravel() if outcome == "grade" else values


def means(x, coefficients, outcome):
    return x @ coefficients if outcome == "score" else expit(x @ coefficients)


def both_events(a, b, log_odds_ratio):
    """Return P(A and B) from P(A), P(B) and their odds ratio (Plackett 1965)."""
    ratio = np.exp(log_odds_ratio)
    s = 1 + (a + b) * (ratio - 1)
    return (s - np.sqrt(s**2 - 4 * ratio * (ratio - 1) * a * b)) / (2 * (ratio - 1))


def mean_equations(rows, outcome, coefficients, *, log_odds_ratios=None, correlation=0.0, weights=None):
    """Return each subject's score D' V^-1 W (y - mean), and information D' V^-1 W D.

    Between visits V has either `log_odds_ratios`, a matrix over the times, or one `correlation`.
    """
    x = design(rows, outcome)
    mean = means(x, coefficients, outcome)
    variance = np.ones_like(mean) if outcome == "score" else mean * (1 - mean)
    residual = np.nan_to_num(responses(rows, outcome) - mean)
    subject = rows.id.to_numpy().repeat(N_CUTS[outcome])
    time = rows.time.to_numpy().repeat(N_CUTS[outcome])
    weight = np.ones_like(mean) if weights is None else np.asarray(weights).repeat(N_CUTS[outcome])
    scores, information = [], []
    for one in np.unique(subject):
        own = subject == one
        a, b = mean[own, None], mean[own]
        within = np.eye(own.sum()) if outcome == "score" else np.minimum(a, b) - a * b
        between = correlation * np.sqrt(np.outer(variance[own], variance[own]))
        if log_odds_ratios is not None:
            between = both_events(a, b, log_odds_ratios[np.ix_(time[own], time[own])]) - a * b
        covariance = np.where(time[own, None] == time[own], within, between)
        slopes = variance[own, None] * x[own]
        turned = np.linalg.solve(covariance, slopes).T * weight[own]
        scores.append(turned @ residual[own])
        information.append(turned @ slopes)
    return np.array(scores), np.array(information)


def influence_of(scores, information):
    """Return each subject's part in the estimates' error. They sum to Newton's step, which is zero at a solution."""
    return np.linalg.solve(information.sum(0), scores.T).T


def errors_of(influence):
    return np.sqrt((influence**2).sum(0))
