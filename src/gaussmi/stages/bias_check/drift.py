"""From the drift of an estimate to its bias, and the Monte Carlo error of that.

    drift = mean of the N estimates after a second dropout - mean of the m estimates of the study
    bias  = f drift,   f = the values that the study lacks / those that a repeat hides, on average

With B and B' the variances between imputations before and after a second dropout, and R repeats whose means
have the variance S,

    variance of the drift = B / m + the greater of   B' / N + (B' - B) / (4 R)   and   S / R

(B' - B) / R is the luck of who is hidden. Spreading that evenly over the repeats leaves about a quarter of it. That is
a large-sample result: where a term rests on a few subjects, the repeats differ by more, and S shows it.

No number of repeats removes the sample's own chance: those who are often hidden differ a little from what even a right
model predicts. So the *noise* that a bias must exceed is the root of the variance above plus (B' - B) / 20, times f.
A ratio is taken on the log scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.term import Term
from gaussmi.stages.bias_check.watched_terms import Readings

LUCK_LEFT = 0.25
# Measured on 67 random studies with sound models. Without it, their biases over their noise had an SD of 1.3.
SAMPLES_OWN_CHANCE = 0.05
LEAST_SOUND = 0.75  # of the fits; a mean over fewer would be selected on the outcome


@dataclass(frozen=True)
class Bias:
    """Of one term. All the numbers are NaN if it could not be measured."""

    analysis: str
    term: Term
    scale: str  # as in pooled.csv
    bias: float  # the estimate less what complete data would give, in the term's own units
    bias_in_se: float
    mc_error: float  # of `bias`
    mc_error_in_se: float
    noise_in_se: float  # the Monte Carlo error, with the sample's own chance


def _mean_of_sound(values: Floats) -> float:
    is_sound = np.isfinite(values)
    return float(values[is_sound].mean()) if is_sound.mean() >= LEAST_SOUND else np.nan


def _between(estimates: Floats) -> float:
    sound = estimates[np.isfinite(estimates)]
    return float(sound.var(ddof=1)) if len(sound) > 1 else np.nan


def _on_working_scale(readings: Readings, k: int, term: Term) -> tuple[Floats, Floats]:
    estimates = readings.estimates[:, k]
    variances = readings.variances[:, k]
    if term.kind != "ratio":
        return estimates, variances
    positive = np.where(estimates > 0, estimates, np.nan)
    return np.log(positive), variances / positive**2


def bias_of(
    analysis: str, term: Term, scale: str, k: int, original: Readings, repeats: Sequence[Readings], factor: float
) -> Bias:
    """Return the bias of the k-th watched term. `factor` is f."""
    estimates, variances = _on_working_scale(original, k, term)
    again = np.array([_on_working_scale(repeat, k, term)[0] for repeat in repeats])  # (repeats, imputations)
    m = len(estimates)
    estimate = _mean_of_sound(estimates)
    between = _between(estimates)
    total_variance = _mean_of_sound(variances) + (1 + 1 / m) * between
    standard_error = np.sqrt(total_variance) if total_variance > 0 else np.nan

    between_again = max(_mean_of_sound(np.array([_between(repeat) for repeat in again])), between)
    luck = LUCK_LEFT * (between_again - between) / len(repeats)
    bias = factor * (_mean_of_sound(again.ravel()) - estimate)
    expected_variance = between_again / again.size + luck
    seen_variance = _between(np.array([_mean_of_sound(repeat) for repeat in again])) / len(repeats)
    error = factor * np.sqrt(between / m + np.fmax(expected_variance, seen_variance))
    noise = np.sqrt(error**2 + factor**2 * SAMPLES_OWN_CHANCE * (between_again - between))

    own_bias, own_error = bias, error
    if term.kind == "ratio":
        with np.errstate(over="ignore"):
            corrected = np.exp(estimate - bias)
        own_bias = np.exp(estimate) - corrected
        own_error = corrected * error
    numbers = np.array([own_bias, bias / standard_error, own_error, error / standard_error, noise / standard_error])
    return Bias(analysis, term, scale, *(numbers if np.isfinite(numbers).all() else np.full(5, np.nan)).tolist())
