"""Drawing the parameters of a logistic regression from the normal approximation to their posterior.

    theta = mode + L z,   z ~ N(0, I),   L L' = the inverse of the information at the mode

Where the posterior is wide it is also skewed, and one tail is long. Several candidates are then drawn with Student's t
in place of z. One is taken with a chance proportional to posterior(theta) / t(theta), which is importance resampling.
"""

from collections.abc import Callable

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.numerics.categorical import draw_option

MOST_STEPS = 100  # a safeguard: from the last sweep's mode, one or two are usual
LONGEST_STEP = 1  # in log odds; further off, the quadratic approximation of a logistic likelihood fails
# Of step' information step. Within a third of an SD of the mode, the step just taken leaves a negligible error.
CLOSE_ENOUGH = 0.1
LEAST_OVERSHOOT = 0.1  # in log density; a smaller fall is left to the next step
SKEWED_ABOVE = 0.7  # the posterior SD, in log odds, past which a normal approximation needs correcting
CANDIDATES = 32  # each costs one evaluation of the likelihood
CANDIDATE_DF = 4  # normal candidates seldom reach the long tail of a separated posterior
GREATEST_STRETCH = 10  # of a candidate's z; one so far out has no weight, and further out its exponential overflows

# From parameters, (chains, parameters), to the gradient and the information of the log posterior.
Derivatives = Callable[[Floats], tuple[Floats, Floats]]
# From parameters, (candidates, chains, parameters), to the log posterior up to a constant.
LogDensity = Callable[[Floats], Floats]


def _damping(step: Floats, point: Floats, n_thresholds: int) -> Floats:
    """Return what each chain's step is divided by, so that it is short and no gap between thresholds is over halved."""
    damping = np.maximum(np.abs(step).max(1) / LONGEST_STEP, 1)
    if n_thresholds > 1:
        share_of_gap_lost = -np.diff(step[:, :n_thresholds]) / np.diff(point[:, :n_thresholds])
        damping = np.maximum(damping, 2 * share_of_gap_lost.max(1))
    return np.asarray(damping)


def posterior_mode(derivatives: Derivatives, start: Floats, n_thresholds: int = 0) -> tuple[Floats, Floats]:
    """Return each chain's mode, and the inverse information before the last step, by damped Newton steps.

    The first `n_thresholds` parameters are kept in order. Unlike the analysis's Newton loops, this one runs in every
    sweep and only centres a draw: so it never evaluates the likelihood, and it stops at a third of an SD.
    """
    point = start
    last_step = np.zeros_like(start)
    slope_before = np.zeros(len(start))  # of the log density along the last step, where that step began
    for _ in range(MOST_STEPS):
        gradient, information = derivatives(point)
        covariance = np.linalg.inv(information)
        newton_step = (covariance @ gradient[..., None])[..., 0]
        damping = _damping(newton_step, point, n_thresholds)

        # On a logistic tail a step can leap past the mode and back for ever. Such a step is half undone.
        slope_after = (last_step * gradient).sum(1)
        overshot = slope_after < -np.maximum(slope_before / 2, LEAST_OVERSHOOT)
        step = np.where(overshot[:, None], -last_step / 2, newton_step / damping[:, None])
        point = point + step
        last_step = np.where(overshot[:, None], last_step / 2, step)
        slope_before = np.where(overshot, slope_before / 2, (step * gradient).sum(1))

        squared_distance = (newton_step * gradient).sum(1)
        if squared_distance.max() < CLOSE_ENOUGH and damping.max() == 1 and not overshot.any():
            break
    return point, covariance


def draw_near_mode(mode: Floats, covariance: Floats, log_density: LogDensity, rng: np.random.Generator) -> Floats:
    """Return a draw for each chain, (chains, parameters). If any chain's posterior is wide, all are resampled."""
    root = np.linalg.cholesky(covariance)
    variances = covariance.diagonal(0, 1, 2)
    if variances.max() < SKEWED_ABOVE**2:
        noise = rng.standard_normal((*mode.shape, 1))
        return np.asarray(mode + (root @ noise)[..., 0])

    n_chains, n_parameters = mode.shape
    stretch = np.sqrt(CANDIDATE_DF / rng.chisquare(CANDIDATE_DF, (CANDIDATES, n_chains, 1)))
    noise = rng.standard_normal((CANDIDATES, *mode.shape)) * np.minimum(stretch, GREATEST_STRETCH)
    candidates = mode + (root @ noise[..., None])[..., 0]
    halves = np.array_split(candidates, 2)  # bounds the memory of many rows
    log_posterior = np.concatenate([log_density(half) for half in halves])
    log_t = -(CANDIDATE_DF + n_parameters) / 2 * np.log1p((noise**2).sum(2) / CANDIDATE_DF)
    chosen = draw_option(log_posterior - log_t, 0, rng)
    return np.asarray(candidates[chosen, np.arange(n_chains)])
