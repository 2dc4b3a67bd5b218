"""Each scenario's imputations against the distribution that defines it (Carpenter, Roger and Kenward 2013).

A treated subject's scores are split at dropout into a past (1) and a future (2). Every assumption says

    future | past ~ N(level + S21 S11^-1 (past - centre), S22 - S21 S11^-1 S12)

    assumption          S          centre      level
    missing at random   own        own         own
    delta               own        own         own + delta
    jump_to_reference   reference  own         reference
    copy_reference      reference  reference   reference
    copy_increments     reference  own         reference + (own - reference) at the last visit seen

A binary outcome is 1 where its score is positive, and the past's scores keep their own arm's distribution.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import multivariate_normal
from support import GAP_LIMIT, gap_in_sds, long, study

import gaussmi

N, M = 4000, 20
REFERENCE_BASED = ["jump_to_reference", "copy_reference", "copy_increments"]
DELTA = np.array([0, -0.5, -1.0])  # by visit; it grows, so that a shift at the wrong visit shows
SCENARIOS = [
    *({"name": name, "assumption": name, "group": "arm", "reference": 0} for name in REFERENCE_BASED),
    {"name": "delta", "assumption": "delta", "group": "arm", "delta": {1: {1: DELTA[1], 2: DELTA[2]}}},
]

# The arms are apart at every visit and by a different amount, or two of the assumptions would coincide.
REFERENCE_MEAN = np.array([-0.4, -0.1, -0.5])
TREATED_MEAN = np.array([0.4, 0.4, 0.7])
REFERENCE_CORRELATION = np.array([[1, 0.7, 0.5], [0.7, 1, 0.7], [0.5, 0.7, 1]])
TREATED_CORRELATION = np.array([[1, 0.2, 0.3], [0.2, 1, 0.1], [0.3, 0.1, 1]])
REFERENCE_SD = np.array([1.0, 1.2, 1.5])
TREATED_SD = np.array([1.4, 0.8, 0.9])


@dataclass(frozen=True)
class Trial:
    """A simulated trial, its true covariances, and its results."""

    y: np.ndarray  # (subjects, visits)
    arm: np.ndarray
    reference_covariance: np.ndarray
    treated_covariance: np.ndarray
    result: gaussmi.Result

    def leavers(self, seen):
        """Return which subjects were treated, and left after `seen` visits."""
        return (self.arm == 1) & (np.isfinite(self.y).sum(1) == seen)

    def completed(self, name):
        """Return the completed outcomes, (imputations, subjects, visits)."""
        return np.array([frame.y.to_numpy(float).reshape(self.y.shape) for frame in self.result.imputations(name)])


def simulate(*, by, is_binary):
    """Arms that are imputed apart differ in covariance. Imputed together, they share one, as that model assumes."""
    rng = np.random.default_rng(1)
    reference, treated = REFERENCE_CORRELATION, TREATED_CORRELATION
    if not is_binary:
        reference = reference * np.outer(REFERENCE_SD, REFERENCE_SD)
        treated = treated * np.outer(TREATED_SD, TREATED_SD)
    if not by:
        treated = reference
    arm = np.arange(N) % 2
    y = np.where(
        arm[:, None] == 1,
        rng.multivariate_normal(TREATED_MEAN, treated, N, method="cholesky"),
        rng.multivariate_normal(REFERENCE_MEAN, reference, N, method="cholesky"),
    )
    if is_binary:
        y = 1.0 * (y > 0)
    for visit in (1, 2):
        chance = np.where(y[:, visit - 1] > 0, 0.2, 0.35)  # at random, given the last outcome
        y[rng.random(N) < chance, visit:] = np.nan
    analysis = {"model": "proportions"} if is_binary else {"model": "linear", "formula": "y ~ arm", "visits": [2]}
    content = study(m=M, analyses=[analysis], imputation={"by": by}, sensitivity=SCENARIOS)
    return Trial(y, arm, reference, treated, gaussmi.analyze(content, data=long(y, arm=arm)))


@pytest.fixture(scope="module", params=["arm", False], ids=["by arm", "together"])
def score_trial(request):
    return simulate(by=request.param, is_binary=False)


@pytest.fixture(scope="module", params=["arm", False], ids=["by arm", "together"])
def binary_trial(request):
    return simulate(by=request.param, is_binary=True)


def future_given_past(trial, name, seen):
    """Return the intercepts, slopes and residual covariance of the regression in the table above."""
    covariance = trial.reference_covariance if name in REFERENCE_BASED else trial.treated_covariance
    centre = REFERENCE_MEAN if name == "copy_reference" else TREATED_MEAN
    level = {
        "latent": TREATED_MEAN,
        "delta": TREATED_MEAN + DELTA,
        "jump_to_reference": REFERENCE_MEAN,
        "copy_reference": REFERENCE_MEAN,
        "copy_increments": REFERENCE_MEAN + (TREATED_MEAN - REFERENCE_MEAN)[seen - 1],
    }[name]
    slopes = covariance[seen:, :seen] @ np.linalg.inv(covariance[:seen, :seen])
    intercepts = level[seen:] - slopes @ centre[:seen]
    residual = covariance[seen:, seen:] - slopes @ covariance[:seen, seen:]
    return intercepts, slopes, residual


def pooled(statistics):
    """Return the mean and Monte Carlo error of statistics, (imputations, statistics).

    A closed form lacks the noise that full data would have, so `gap_in_sds` errs a little on the lenient side here.
    """
    statistics = np.asarray(statistics)
    return pd.DataFrame({"estimate": statistics.mean(0), "mc_error": statistics.std(0, ddof=1) / np.sqrt(M)})


@pytest.mark.parametrize("name", ["latent", "delta", *REFERENCE_BASED])
def test_a_score_has_the_conditional_means_and_covariances(score_trial, name):
    completed = score_trial.completed(name)
    for seen in (1, 2):
        leavers = score_trial.leavers(seen)
        design = np.column_stack([np.ones(leavers.sum()), score_trial.y[leavers, :seen]])
        futures = completed[:, leavers, seen:]
        coefficients = np.linalg.pinv(design) @ futures
        residuals = futures - design @ coefficients
        covariances = residuals.mT @ residuals / (len(design) - design.shape[1])

        intercepts, slopes, residual = future_given_past(score_trial, name, seen)
        expected = np.vstack([intercepts, slopes.T])
        assert gap_in_sds(pooled(coefficients.reshape(M, -1)), expected.ravel(), M) < GAP_LIMIT
        assert gap_in_sds(pooled(covariances.reshape(M, -1)), residual.ravel(), M) < GAP_LIMIT


def chance_of(pattern, mean, covariance):
    """Return the probability that normal scores are positive just where `pattern` is 1."""
    flip = 1 - 2 * np.array(pattern)
    flipped = multivariate_normal(flip * mean, covariance * np.outer(flip, flip), seed=0, abseps=1e-4)
    return flipped.cdf(np.zeros(len(flip)))


@pytest.mark.parametrize("name", ["latent", "delta", *REFERENCE_BASED])
def test_a_binary_outcome_has_the_chance_of_each_future_given_each_past(binary_trial, name):
    completed = binary_trial.completed(name)
    for seen in (1, 2):
        intercepts, slopes, residual = future_given_past(binary_trial, name, seen)
        past_mean = TREATED_MEAN[:seen]
        past_covariance = binary_trial.treated_covariance[:seen, :seen]
        across = slopes @ past_covariance
        mean = np.concatenate([past_mean, intercepts + slopes @ past_mean])
        covariance = np.block([[past_covariance, across.T], [across, across @ slopes.T + residual]])

        futures = list(product((0, 1), repeat=3 - seen))
        for past in product((0, 1), repeat=seen):
            members = binary_trial.leavers(seen) & (binary_trial.y[:, :seen] == past).all(1)
            shares = np.column_stack([(completed[:, members, seen:] == one).all(2).mean(1) for one in futures])
            joint = np.array([chance_of((*past, *one), mean, covariance) for one in futures])
            assert gap_in_sds(pooled(shares), joint / joint.sum(), M) < GAP_LIMIT


@pytest.mark.parametrize("method", ["fcs", "dual"])
def test_a_chained_methods_delta_is_added_to_the_log_odds(method):
    rng = np.random.default_rng(2)
    arm = np.arange(N) % 2
    first = rng.integers(0, 2, N)
    chance = np.array([[0.3, 0.6], [0.5, 0.8]])  # of a response, by arm and first outcome
    shifts = [0.7, -1.2]  # by arm
    second = 1.0 * (rng.random(N) < chance[arm, first])
    lost = rng.random(N) < 0.3 + 0.2 * first
    frame = long(np.column_stack([first, np.where(lost, np.nan, second)]), arm=arm)
    scenario = {"name": "delta", "assumption": "delta", "group": "arm", "delta": dict(enumerate(shifts))}
    result = gaussmi.analyze(study([method], M, formula=None, sensitivity=[scenario]), data=frame)

    imputed = np.array([one.y[one.time == 1].to_numpy(float) for one in result.imputations("delta")])
    for group, before in product((0, 1), repeat=2):
        shares = imputed[:, lost & (arm == group) & (first == before)].mean(1, keepdims=True)
        expected = expit(logit(chance[group, before]) + shifts[group])
        assert gap_in_sds(pooled(shares), expected, M) < GAP_LIMIT


@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_a_scores_delta_moves_each_imputed_value_by_exactly_that_much(method):
    rng = np.random.default_rng(3)
    arm = np.arange(120) % 2
    y = 50 + 10 * rng.standard_normal((120, 3))  # far from unit scale, so that a shift in SDs would show
    y[:, 1:][rng.random((120, 2)) < 0.3] = np.nan
    content = study([method], 2, analysis={"model": "linear"}, sensitivity=SCENARIOS[-1:])
    result = gaussmi.analyze(content, data=long(y, arm=arm))
    expected = np.isnan(y) * arm[:, None] * DELTA
    for shifted, at_random in zip(result.imputations("delta"), result.imputations(method), strict=True):
        np.testing.assert_allclose(shifted.y - at_random.y, expected.ravel(), atol=1e-9)
