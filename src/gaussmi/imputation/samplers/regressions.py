"""Posterior draws for the regressions of chained equations, several chains at a time.

Designs are (chains or 1, rows, predictors), standardized and with no intercept. Discrete responses are
counts, (chains, rows, levels). Weak normal priors keep every draw finite under separation.
"""

from collections.abc import Callable

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.panel import Variable
from gaussmi.numerics.logistic import expit, logit

SLOPE_PRECISION = 2.5**-2
INTERCEPT_PRECISION = 5.0**-2
GAP_PSEUDO_COUNT = 0.5  # keeps the thresholds around an empty level apart
SKEWED_ABOVE = 0.7  # the posterior SD past which a normal approximation needs correcting
CANDIDATES = 32

Derivatives = Callable[[Floats], tuple[Floats, Floats]]
LogDensity = Callable[[Floats], Floats]


def _mode(derivatives: Derivatives, start: Floats, n_ordered: int = 0) -> tuple[Floats, Floats]:
    """Return the posterior mode and its covariance by damped Newton steps."""
    point, last, climb = start, np.zeros_like(start), np.zeros(len(start))
    for _ in range(100):
        gradient, information = derivatives(point)
        covariance = np.linalg.inv(information)
        step = (covariance @ gradient[..., None])[..., 0]
        damping = np.maximum(np.abs(step).max(1), 1)
        if n_ordered > 1:
            closing = -np.diff(step[:, :n_ordered]) / np.diff(point[:, :n_ordered])
            damping = np.maximum(damping, 2 * closing.max(1))
        # On a logistic tail a step can leap past the mode and back for ever. Such a step is half undone.
        overshot = (last * gradient).sum(1) < -np.maximum(climb / 2, 0.1)
        taken = np.where(overshot[:, None], -last / 2, step / damping[:, None])
        point, last = point + taken, np.where(overshot[:, None], last / 2, taken)
        climb = np.where(overshot, climb / 2, (taken * gradient).sum(1))
        # Within a third of an SD of the mode, the step just taken leaves a negligible error.
        if (step * gradient).sum(1).max() < 0.1 and damping.max() == 1 and not overshot.any():
            break
    return point, covariance


def _draw(mode: Floats, covariance: Floats, log_density: LogDensity, rng: np.random.Generator) -> Floats:
    """Draw from the normal approximation, corrected by importance resampling where the data are sparse."""
    root = np.linalg.cholesky(covariance)
    if covariance.diagonal(0, 1, 2).max() < SKEWED_ABOVE**2:
        return np.asarray(mode + (root @ rng.standard_normal((*mode.shape, 1)))[..., 0])
    noise = rng.standard_normal((CANDIDATES, *mode.shape))
    candidates = mode + (root @ noise[..., None])[..., 0]
    parts = np.array_split(candidates, 2)  # bounds the memory of many rows
    log_weights = np.concatenate([log_density(part) for part in parts]) + (noise**2).sum(2) / 2
    chosen = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(0)
    return np.asarray(candidates[chosen, np.arange(len(mode))])


def draw_ordered(
    design: Floats, counts: Floats, start: Floats | None, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return thresholds, slopes and the mode of logit P(Y <= c) = threshold_c - x'beta.

    The probability of a level factors into two logistic terms and one in the gap between its thresholds,
    so the model is a binary regression at each threshold, on the levels just below and above it.
    """
    n_cuts, p = counts.shape[2] - 1, design.shape[2]
    below, near = counts[..., :-1], counts[..., :-1] + counts[..., 1:]
    inner = counts[..., 1:-1].sum(1) + GAP_PSEUDO_COUNT
    precision = np.array([INTERCEPT_PRECISION] * n_cuts + [SLOPE_PRECISION] * p)
    differences, cut = np.diff(np.eye(n_cuts), axis=0), np.arange(n_cuts)
    prior_information = np.diag(precision)

    def predictor(point: Floats) -> Floats:
        return np.asarray(point[..., None, :n_cuts] - design @ point[..., n_cuts:, None])

    def derivatives(point: Floats) -> tuple[Floats, Floats]:
        probability = expit(predictor(point))
        expected = near * probability
        residual, weight = below - expected, expected * (1 - probability)
        gradient = np.concatenate([residual.sum(1), -(residual.sum(2)[:, None] @ design)[:, 0]], axis=1)
        information = np.zeros((len(point), n_cuts + p, n_cuts + p))
        information[:, cut, cut] = weight.sum(1)
        information[:, :n_cuts, n_cuts:] = -weight.mT @ design
        information[:, n_cuts:, :n_cuts] = information[:, :n_cuts, n_cuts:].mT
        information[:, n_cuts:, n_cuts:] = (design * weight.sum(2, keepdims=True)).mT @ design
        if n_cuts > 1:
            odds = 1 / np.expm1(np.diff(point[:, :n_cuts]))
            gradient[:, :n_cuts] += inner * odds @ differences
            information[:, :n_cuts, :n_cuts] += differences.T * (inner * odds * (1 + odds))[:, None] @ differences
        return gradient - precision * point, information + prior_information

    # Draws are made of the first threshold and the log gaps, so that the thresholds stay in order.
    def natural(free: Floats) -> Floats:
        point = free.copy()
        point[..., 1:n_cuts] = free[..., :1] + np.cumsum(np.exp(free[..., 1:n_cuts]), axis=-1)
        return point

    def log_density(free: Floats) -> Floats:
        point, log_gaps = natural(free), free[..., 1:n_cuts]
        # Each row counts at two thresholds at most, so only those cells are evaluated.
        chain, row, at = np.nonzero(near)
        eta = point[:, chain, at] - (point[..., n_cuts:].transpose(1, 0, 2) @ design.mT)[chain, :, row].T
        cells = below[chain, row, at] * eta - near[chain, row, at] * np.log(1 + np.exp(np.minimum(eta, 500)))
        likelihood = cells @ (chain[:, None] == np.arange(len(near)))
        gaps = (inner * np.log(-np.expm1(-np.exp(log_gaps))) + log_gaps).sum(-1)
        return np.asarray(likelihood + gaps - point**2 @ precision / 2)

    if start is None:
        cumulative = np.cumsum(counts.sum(1) + 0.5, axis=1)
        start = np.pad(logit(cumulative[:, :-1] / cumulative[:, -1:]), ((0, 0), (0, p)))
    mode, covariance = _mode(derivatives, start, n_cuts)
    free = mode.copy()
    if n_cuts > 1:
        gaps = np.diff(mode[:, :n_cuts])
        jacobian = np.tile(np.eye(n_cuts + p), (len(mode), 1, 1))
        jacobian[:, 1:n_cuts, :n_cuts] = differences / gaps[..., None]
        free[:, 1:n_cuts], covariance = np.log(gaps), jacobian @ covariance @ jacobian.mT
    drawn = natural(_draw(free, covariance, log_density, rng))
    return drawn[:, :n_cuts], drawn[:, n_cuts:], mode


def ordered_mode(design: Floats, levels: Floats, n_levels: int) -> Floats:
    """Return the thresholds and slopes at the posterior mode, for a design of one row per subject."""
    counts = 1.0 * (levels[None, :, None] == np.arange(n_levels))
    return np.asarray(draw_ordered(design[None], counts, None, np.random.default_rng(0))[2][0])


def nominal_log_probabilities(design: Floats, coefficients: Floats) -> Floats:
    """Return each row's log probability of every level; `coefficients` is (..., levels - 1, 1 + predictors)."""
    eta = coefficients[..., None, :, 0] + design @ coefficients[..., 1:].mT
    eta = np.concatenate([np.zeros_like(eta[..., :1]), eta], axis=-1)
    eta -= eta.max(-1, keepdims=True)
    return np.asarray(eta - np.log(np.exp(eta).sum(-1, keepdims=True)))


def draw_nominal(
    predictors: Floats, counts: Floats, start: Floats | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the coefficients of every level against the first, and the mode."""
    chains, _, n_levels = counts.shape
    design = np.pad(predictors, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    p, totals = design.shape[2], counts.sum(2, keepdims=True)
    precision = np.tile([INTERCEPT_PRECISION] + [SLOPE_PRECISION] * (p - 1), n_levels - 1)

    def log_probabilities(point: Floats) -> Floats:
        return nominal_log_probabilities(predictors, point.reshape(*point.shape[:-1], n_levels - 1, p))

    def derivatives(point: Floats) -> tuple[Floats, Floats]:
        probability = np.exp(log_probabilities(point))[..., 1:]
        gradient = ((counts[..., 1:] - totals * probability).mT @ design).reshape(chains, -1)
        spread = (probability[..., None] * design[:, :, None]).reshape(chains, -1, len(precision))
        information = -(spread * totals).mT @ spread
        for level in range(n_levels - 1):
            block = slice(level * p, (level + 1) * p)
            information[:, block, block] += (spread[..., block] * totals).mT @ design
        return gradient - precision * point, information + np.diag(precision)

    def log_density(point: Floats) -> Floats:
        return np.asarray((counts * log_probabilities(point)).sum((-2, -1)) - point**2 @ precision / 2)

    mode, covariance = _mode(derivatives, np.zeros((chains, len(precision))) if start is None else start)
    return _draw(mode, covariance, log_density, rng).reshape(chains, n_levels - 1, p), mode


def draw_linear(
    design: Floats, response: Floats, used: Bools | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return an intercept and slopes, and the residual SD, (chains, 1), from the `used` rows."""
    x = np.pad(design, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    x, y = (x, response) if used is None else (x[:, used], response[:, used])
    (n, p), y = x.shape[1:], y[..., None]
    inverse = np.linalg.inv(x.mT @ x + SLOPE_PRECISION * np.eye(p))
    estimate = inverse @ (x.mT @ y)
    residual = ((y - x @ estimate) ** 2).sum((1, 2)) + 1e-10
    # The slopes' prior speaks to the variance only if the rows cannot: it would swamp a close fit.
    if n < p + 5:
        residual += SLOPE_PRECISION * (estimate**2).sum((1, 2)) + 0.01
    sd = np.sqrt(residual / rng.chisquare(max(n - p, 3), len(estimate)))[:, None]
    noise = (np.linalg.cholesky(inverse) @ rng.standard_normal(estimate.shape))[..., 0]
    return estimate[..., 0] + sd * noise, sd


def level_coding(variable: Variable, observed: Floats, *, as_score: bool) -> Floats:
    """Return what each level of a variable is as a predictor: centred dummies, or one score."""
    levels = np.arange(variable.n_levels)
    counts = np.bincount(observed[~np.isnan(observed)].astype(int), minlength=len(levels)) + 0.5
    coding: Floats
    if variable.kind == "nominal":
        coding = 2.0 * np.eye(len(levels))[:, 1:]
    elif as_score:
        coding = 2.0 * levels[:, None] / np.sqrt(levels[-1])
    else:
        coding = 2.0 * (levels[:, None] > levels[:-1])
    return np.asarray(coding - counts @ coding / counts.sum())
