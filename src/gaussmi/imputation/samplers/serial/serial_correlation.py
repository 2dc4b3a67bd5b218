"""Drawing the serial model's memory and share, and the scale of its scores (Liu and Wu 1999).

Multiplying the scores, slopes, effects and cuts by one number g changes no observed value. Let S be the residuals'
sum of e'V^-1 e plus the sum of (parameter / its prior SD)^2, and N the count of the numbers that g multiplies. With g
and the subject effects integrated out,

    p(memory, share) is proportional to  S^(-N/2) product |V|^(-1/2)

under their uniform priors. Given those two, g^2 = chi-square(N) / S.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_moments import SerialSums
from gaussmi.imputation.samplers.serial.serial_state import SeriesState
from gaussmi.numerics.grid import FINE_GRID, on_grid
from gaussmi.numerics.logistic import expit, logit

LARGEST = 0.995  # of the share and the absolute memory, since V is singular at 1
# The Metropolis walk is in the point (atanh(memory / LARGEST), logit(share / LARGEST)).
N_STEPS = 4  # in each sweep; given the sums, they cost little
STEP_SD = 2.5  # over the root of the cells for the memory, and of the subjects for the share
STEP_SPREAD = 0.7  # the SD of the log of a random factor on each step, which spares tuning
FURTHEST = 8  # that a coordinate goes, so that neither parameter rounds to its limit


def _memory_and_share(point: Floats) -> tuple[Floats, Floats]:
    return LARGEST * np.tanh(point[0]), LARGEST * expit(point[1])


def _log_density(point: Floats, sums: SerialSums, prior_squares: Floats, n_scaled: int) -> tuple[Floats, Floats]:
    """Return the log density at each chain's point, (2, chains), and its S."""
    memory, share = _memory_and_share(point)
    squares = sums.products(memory, share)[:, 0, 0] + prior_squares
    log_jacobian = np.log((LARGEST**2 - memory**2) * share * (LARGEST - share))
    deviance = sums.spans.log_determinant(memory, share) + n_scaled * np.log(squares)
    return log_jacobian - deviance / 2, squares


def draw_correlation(
    state: SeriesState,
    sums: SerialSums,
    prior_squares: Floats,
    n_scaled: int,
    rng: np.random.Generator,
    *,
    has_autoregression: bool,
) -> Floats:
    """Put a new memory and share in the state, and return each chain's g. `sums` are those of the residuals."""
    n_chains = len(state.share)
    memory_step = STEP_SD / np.sqrt(sums.spans.n_cells + 1) if has_autoregression else 0.0
    share_step = STEP_SD / np.sqrt(sums.spans.n_subjects + 1)
    step_sds = np.array([[memory_step], [share_step]])

    point = np.array([np.arctanh(state.memory / LARGEST), logit(state.share / LARGEST)])
    density, squares = _log_density(point, sums, prior_squares, n_scaled)
    for _ in range(N_STEPS):
        step = step_sds * rng.standard_normal(point.shape)
        step *= np.exp(rng.normal(0, STEP_SPREAD, n_chains))
        trial = np.clip(on_grid(point + step), -FURTHEST, FURTHEST)
        trial_density, trial_squares = _log_density(trial, sums, prior_squares, n_scaled)
        log_uniform = -rng.standard_exponential(n_chains)
        accepted = trial_density - density > log_uniform
        point[:, accepted] = trial[:, accepted]
        density[accepted] = trial_density[accepted]
        squares[accepted] = trial_squares[accepted]

    state.memory, state.share = _memory_and_share(point)
    return on_grid(np.sqrt(rng.chisquare(n_scaled, n_chains) / squares), FINE_GRID)
