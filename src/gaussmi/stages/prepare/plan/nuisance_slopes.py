"""How large the slopes of a trial's baseline covariates are, learnt from the trial, for use as their prior.

Given the earlier visits, most covariates add little to a later one. Under a vague prior a small trial's model fits
their noise, and its imputations then lie further from the truth than they vary. Each visit t after the first gives a
least-squares regression of the outcome's normal score on its past and the predictors, whose slopes are taken to be

    b_kt ~ N(0, s_k^2),    s_k^2 = (tau^2 + sum_t E b_kt^2) / (1 + T),    tau^2 = (0.25^2 + sum_k s_k^2) / (1 + K)

for K covariates and T regressions. Iterating those two is EM. A covariate that matters gets a wide prior of its own.
See docs/specification/model.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.panel import Panel
from gaussmi.numerics.ranks import mid_ranks
from gaussmi.numerics.standardize import Standardizer

# Slopes are in residual SDs for one SD of the covariate. This is the guess before any are seen, worth one covariate.
USUAL_SLOPE = 0.25
# A prior is this many times the learnt scale, which is itself uncertain: too wide costs little, and too narrow biases.
MARGIN = 1.5
ITERATIONS = 50  # of EM, after which a scale moves in its third digit
LEAST_SPARE_ROWS = 5  # beyond a regression's coefficients, to show its residual variance
MOST_SUBJECTS = 5_000  # who are used; with so many, no prior matters


@dataclass(frozen=True)
class _Evidence:
    """One regression's likelihood of the K slopes b, which is proportional to exp(score'b - b' information b / 2)."""

    information: Floats
    score: Floats


def _normal_scores(values: Floats) -> Floats:
    """Return those of each visit, (subjects, visits), with NaN where it was missed."""
    return np.column_stack([ndtri(mid_ranks(column)) for column in values.T])


def _evidence(scores: Floats, nuisance: Floats, others: Floats) -> Iterator[_Evidence]:
    """Yield that of each visit after the first, from the subjects who were seen then and at the visit before."""
    filled = np.nan_to_num(scores)
    for visit in range(1, scores.shape[1]):
        rows = ~np.isnan(scores[:, visit - 1 : visit + 1]).any(1)
        past = np.column_stack([np.ones(len(scores)), filled[:, visit - 1], filled[:, :visit].mean(1), others])[rows]
        n_spare = int(rows.sum()) - past.shape[1] - nuisance.shape[1]
        if n_spare < LEAST_SPARE_ROWS or not np.ptp(scores[rows, visit]):
            continue
        both = np.column_stack([nuisance[rows], scores[rows, visit]])
        given_past = both - past @ np.linalg.lstsq(past, both, rcond=None)[0]
        x, y = given_past[:, :-1], given_past[:, -1]
        residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
        residual_sd = np.sqrt(residuals @ residuals / n_spare)
        # Levels hide part of the latent score: their own scores' SD is under 1, and a slope is flattened by as much.
        flattening = min(float(np.nanstd(scores[:, visit])), 1.0)
        if residual_sd > 0:
            yield _Evidence(flattening**2 * x.T @ x, flattening * x.T @ y / residual_sd)


def learnt_scales(evidence: Sequence[_Evidence], n_slopes: int) -> Floats:
    """Return each s_k."""
    variances = np.full(n_slopes, USUAL_SLOPE**2)
    for _ in range(ITERATIONS):
        squares = np.zeros(n_slopes)
        for one in evidence:
            covariance = np.linalg.inv(one.information + np.diag(1 / variances))
            squares += (covariance @ one.score) ** 2 + covariance.diagonal()
        common = (USUAL_SLOPE**2 + variances.sum()) / (1 + n_slopes)
        variances = (common + squares) / (1 + len(evidence))
    return np.asarray(np.sqrt(variances))


def prior_sds(panel: Panel, predictors: Floats, places: Ints) -> Floats | None:
    """Return the prior SD of the predictors at these places, for a unit of each; None if nothing shows it."""
    sample = slice(None, None, len(predictors) // MOST_SUBJECTS + 1)
    sds = predictors[:, places].std(0)
    nuisance = predictors[sample, places] / sds
    others = np.delete(predictors, places, axis=1)[sample]
    others = Standardizer.of(others)(others)[:, 1:]
    evidence: list[_Evidence] = []
    for series in (series for series in panel.series if series.is_outcome):
        evidence += _evidence(_normal_scores(panel.values[sample, series.places]), nuisance, others)
    return MARGIN * learnt_scales(evidence, len(places)) / sds if evidence else None
