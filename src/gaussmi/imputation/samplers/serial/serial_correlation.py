"""The stationary law on which the serial model is centred, and drawing it with the scores' scale (Liu and Wu 1999).

In that law a subject's effect has a `share` of the unit variance, and the rest is an autoregression. For a visit that
comes `gap` after the one before, in units of the gaps' geometric mean,

    m_t = memory^(gap^fading),  sd_t^2 = (1 - share) (1 - m_t^2),  loading_t = sqrt(share) (1 - m_t) / sd_t

A fading of one forgets at a constant rate in time, and one of zero counts visits. Each visit's departures are added to
m_t, to the loading and to log sd_t.

Multiplying the scores, slopes, effects and cuts by one number g changes no observed value. Let S be the residuals'
sum of r'V^-1 r plus the sum of (parameter / its prior SD)^2, and N the count of the numbers that g multiplies. With g
and the subject effects integrated out,

    p(memory, share, fading) is proportional to  S^(-N/2) product |V|^(-1/2)

under their uniform priors. Given those three, g^2 = chi-square(N) / S.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, SerialSums
from gaussmi.imputation.samplers.serial.serial_state import LOADING, LOG_SD, MEMORY, SeriesState
from gaussmi.numerics.grid import FINE_GRID, on_grid
from gaussmi.numerics.logistic import expit, logit

LARGEST = 0.995  # of the share and the absolute memory, since V is singular at 1
# The Metropolis walk is in the point (atanh(memory / LARGEST), logit(share / LARGEST), logit(fading)).
N_STEPS = 4  # in each sweep; given the sums, they cost little
STEP_SD = 2.5  # over the root of a coordinate's information
STEP_SPREAD = 0.7  # the SD of the log of a random factor on each step, which spares tuning
FADING_SLOPE = 0.1  # about the most that a unit of logit(fading) moves m_t, for each unit of log gap
FURTHEST = 8  # that a coordinate goes, so that no parameter rounds to its limit


def _law(memory: Floats, share: Floats, fading: Floats, departures: Floats, log_gaps: Floats) -> SerialLaw:
    exponents = np.exp(fading[:, None] * log_gaps)
    of_visits = np.sign(memory[:, None]) * np.abs(memory[:, None]) ** exponents
    of_visits[:, 0] = 0
    sd = np.sqrt((1 - share[:, None]) * (1 - of_visits**2))
    loading = np.sqrt(share[:, None]) * (1 - of_visits) / sd
    of_visits[:, 1:] += departures[:, MEMORY, 1:]
    return SerialLaw(of_visits, sd * np.exp(departures[:, LOG_SD]), loading + departures[:, LOADING])


def law_of(state: SeriesState, log_gaps: Floats) -> SerialLaw:
    """Return the law of each chain's residuals. `log_gaps` has an element for each visit; the first is not used."""
    return _law(state.memory, state.share, state.fading, state.departures, log_gaps)


def _parameters(point: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the memory, the share and the fading."""
    return LARGEST * np.tanh(point[0]), LARGEST * expit(point[1]), expit(point[2])


def _step_sds(sums: SerialSums, log_gaps: Floats, *, has_autoregression: bool) -> Floats:
    """Return each coordinate's, (3, 1). One on which the law does not depend stays where it is."""
    spans = sums.spans
    of_fading = spans.n_at_visit @ (FADING_SLOPE * log_gaps) ** 2
    information = np.array([spans.n_cells, spans.n_subjects, of_fading])
    is_moved = np.array([has_autoregression, True, has_autoregression and log_gaps.any()])
    return np.asarray((is_moved * STEP_SD / np.sqrt(information + 1))[:, None])


def draw_correlation(
    state: SeriesState,
    sums: SerialSums,
    log_gaps: Floats,
    prior_squares: Floats,
    n_scaled: int,
    rng: np.random.Generator,
    *,
    has_autoregression: bool,
) -> Floats:
    """Put a new memory, share and fading in the state, and return each chain's g. `sums` are of the residuals."""

    def log_density_and_squares(point: Floats) -> tuple[Floats, Floats]:
        memory, share, fading = _parameters(point)
        law = _law(memory, share, fading, state.departures, log_gaps)
        squares = sums.products(law)[:, 0, 0] + prior_squares
        log_jacobian = np.log((LARGEST**2 - memory**2) * share * (LARGEST - share) * fading * (1 - fading))
        deviance = law.log_determinant(sums.spans) + n_scaled * np.log(squares)
        return log_jacobian - deviance / 2, squares

    n_chains = len(state.share)
    step_sds = _step_sds(sums, log_gaps, has_autoregression=has_autoregression)
    point = np.array([np.arctanh(state.memory / LARGEST), logit(state.share / LARGEST), logit(state.fading)])
    density, squares = log_density_and_squares(point)
    for _ in range(N_STEPS):
        step = step_sds * rng.standard_normal(point.shape)
        step *= np.exp(rng.normal(0, STEP_SPREAD, n_chains))
        trial = np.clip(on_grid(point + step), -FURTHEST, FURTHEST)
        trial_density, trial_squares = log_density_and_squares(trial)
        log_uniform = -rng.standard_exponential(n_chains)
        accepted = trial_density - density > log_uniform
        point[:, accepted] = trial[:, accepted]
        density[accepted] = trial_density[accepted]
        squares[accepted] = trial_squares[accepted]

    state.memory, state.share, state.fading = _parameters(point)
    return on_grid(np.sqrt(rng.chisquare(n_scaled, n_chains) / squares), FINE_GRID)
