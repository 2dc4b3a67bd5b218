"""Moving a draw's missing outcomes to agree with the events that are known to have followed them, or not to have.

A sampler draws them from p(missing | seen). Someone who left, and is known to have lived on, did better than that:
the law wanted is p(missing | seen) L, with L the likelihood of their events. If their normal scores u have the
covariance S given what was seen, and log L is nearly linear with the gradient g, that law is the same one moved by

    d = S g,   which one Newton step along d shortens to   d g'd / (g'd + sum_t h_t (1 - h_t) (change in logit h_t)^2)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Panel, Series
from gaussmi.core.risks import Risks
from gaussmi.imputation.imputer import Draw
from gaussmi.imputation.unseen_events.event_model import FittedRisk
from gaussmi.numerics.rows import distinct_rows

FEWEST_CELLS = 3  # of a visit in a group, to show how its u follows the sampler's score; fewer move no estimate
LEAST_RISE = 0.25  # of u for one SD of that score. A rare level's is noisy, and near 0 it would make any shift vast


def _precision(scores: Floats, applies: Bools, risks: Risks) -> Floats:
    """Return the inverse covariance of the visits, given the arm and covariates. The ridge is visits / subjects."""
    n_subjects, n_visits = scores.shape
    design = np.column_stack([risks.arm[:, None] == np.arange(risks.arm.max() + 1), risks.covariates])
    residuals = np.zeros(scores.shape)
    for visit, rows in enumerate(applies.T):
        if rows.any():
            coefficients = np.linalg.lstsq(design[rows], scores[rows, visit], rcond=None)[0]
            residuals[rows, visit] = scores[rows, visit] - design[rows] @ coefficients
    n_pairs = np.maximum((1.0 * applies).T @ applies, 1)
    variances, axes = np.linalg.eigh(residuals.T @ residuals / n_pairs)  # pair by pair, so some may be negative
    return np.asarray(axes / (np.maximum(variances, 0) + n_visits / n_subjects) @ axes.T)


def _times_covariance(gradient: Floats, is_missing: Bools, precision: Floats) -> Floats:
    """Return S g for each subject. S is the inverse of the missing visits' block of the precision."""
    shifts = np.zeros(gradient.shape)
    subjects = np.flatnonzero((gradient * is_missing).any(1))
    examples, pattern = distinct_rows(1.0 * is_missing[subjects])
    for k, example in enumerate(examples):
        missing = is_missing[subjects[example]]
        cells = np.ix_(subjects[pattern == k], missing)
        shifts[cells] = np.linalg.solve(precision[np.ix_(missing, missing)], gradient[cells].T).T
    return shifts


def shifts_of_scores(
    panel: Panel, risks: Risks, outcomes: Sequence[Series], scores: Sequence[Floats], fitted: Sequence[FittedRisk]
) -> list[Floats]:
    """Return d for each outcome, (subjects, visits)."""
    chances = [risk.chance(scores) for risk in fitted]
    by_risk = [
        risk.hazard.gradients(risk.record.happened - risk.record.exposure * chance)
        for risk, chance in zip(fitted, chances, strict=True)
    ]
    gradients = np.sum(by_risk, axis=0)
    shifts = []
    for series, own, gradient in zip(outcomes, scores, gradients, strict=True):
        precision = _precision(own, ~panel.skip[:, series.places], risks)
        shifts.append(_times_covariance(gradient, np.isnan(panel.values[:, series.places]), precision))

    rise = (gradients * shifts).sum((0, 2))
    bend = np.zeros(len(rise))
    for risk, chance in zip(fitted, chances, strict=True):
        bend += (risk.record.exposure * chance * (1 - chance) * risk.hazard.of_scores(shifts) ** 2).sum(1)
    length = np.divide(rise, rise + bend, out=np.zeros(len(rise)), where=rise > 0)
    return [length[:, None] * shift for shift in shifts]


def with_shifts(draw: Draw, rows: Ints, to_impute: Bools, series: Series, scores: Floats, shifts: Floats) -> Draw:
    """Move one group's draw so that u moves by `shifts`. Each is divided by the slope of u on the draw's score."""
    moved = draw.scores.copy()
    for k, j in enumerate(draw.variables.tolist()):
        is_imputed = to_impute[rows, j]
        own = draw.scores[is_imputed, k]
        if j not in series.places or len(own) < FEWEST_CELLS or not np.ptp(own):
            continue
        cells = (rows[is_imputed], series.places.index(j))
        rise = np.mean((own - own.mean()) / own.std() * scores[cells])
        moved[is_imputed, k] += shifts[cells] * own.std() / max(rise, LEAST_RISE)
    return replace(draw, scores=moved)
