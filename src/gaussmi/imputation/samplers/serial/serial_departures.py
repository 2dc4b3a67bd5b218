"""Drawing how each visit's memory, loading and log SD depart from the stationary law.

    departure_t = trend_1 q_1(t) + trend_2 q_2(t) + N(0, v),  with trends and a v for each of the three

Given the subject effects b, each visit is a regression of its own,

    r_t / sd_t = memory_t (r_t-1 / sd_t) + loading_t b + noise_t

So a visit with many subjects gets the spread and the correlations that they show, and one with few borrows them.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.serial.serial_effects import drawn_variance
from gaussmi.imputation.samplers.serial.serial_factor import FactorLaw
from gaussmi.imputation.samplers.serial.serial_moments import SerialLaw, Spans
from gaussmi.imputation.samplers.serial.serial_state import LOADING, LOG_SD, MEMORY, SeriesState
from gaussmi.numerics.canonical_normal import draw_independently, draw_jointly
from gaussmi.numerics.grid import on_grid

# A trend of degree d has these prior SDs, divided by 1 + d.
COEFFICIENT_TREND_SD = 0.4  # of the memory and the loading, which are seldom far outside (0, 1)
LOG_SD_TREND_SD = 1.0  # a spread that grows fivefold over the visits is then one prior SD
COMPOUNDING_VISITS = 10  # memories above one multiply up, so past this many visits their trend's SD falls as 1 / T
FURTHEST_LOG_SD = 5.0  # of a departure; at a visit where everyone has one value, the SD would fall for ever

BEFORE, EFFECT, NOW = range(3)  # the order of r_t-1, b and r_t in their cross-products


def _cross_products(spans: Spans, residuals: Floats, subject_effects: Floats) -> Floats:
    """Return those of (r_t-1, b, r_t) over the subjects whose span has visit t, (chains, visits, 3, 3)."""
    n_chains, n_subjects, n_visits = residuals.shape
    inside = spans.inside.T
    stack = np.zeros((n_chains, n_visits, 3, n_subjects))
    stack[:, :, NOW] = residuals.mT
    stack[:, 1:, BEFORE] = stack[:, :-1, NOW] * inside[1:]
    stack[:, :, EFFECT] = subject_effects[:, None] * inside
    return np.asarray(stack @ stack.mT)


def _coefficient_changes(
    law: SerialLaw, products: Floats, free: slice, from_trend: Floats, variances: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the change in each visit's memory and loading, or in the loading alone, as (chains, those, visits).

    For the regressors X and the prior precision D, it has the precision X'X + D and the linear term
    X'noise - D (departure - trend).
    """
    units = np.stack([1 / law.sd, np.ones_like(law.sd), 1 / law.sd], axis=2)
    scaled = products * units[..., None] * units[..., None, :]
    to_noise = np.stack([-law.memory, -law.loading, np.ones_like(law.sd)], axis=2)
    prior_precision = 1 / variances[:, free].mT  # (chains, 1, those)
    linear = (scaled @ to_noise[..., None])[:, :, free, 0] - prior_precision * from_trend[:, free].mT
    precision = scaled[:, :, free, free] + prior_precision[..., None] * np.eye(linear.shape[2])
    return on_grid(draw_jointly(precision, linear, rng)).mT


def _law_of_precision_factors(
    law: SerialLaw, products: Floats, spans: Spans, departures: Floats, from_trend: Floats, variance: Floats
) -> FactorLaw:
    """Return the law of the x that would multiply 1 / sd_t. The noise would be x u_t - loading_t b."""
    memory = law.memory
    squares = products[..., NOW, NOW] - 2 * memory * products[..., NOW, BEFORE]
    squares += memory**2 * products[..., BEFORE, BEFORE]
    with_effects = products[..., NOW, EFFECT] - memory * products[..., BEFORE, EFFECT]
    return FactorLaw(
        count=spans.n_at_visit,
        square=np.maximum(squares, 0) / law.sd**2,
        linear=law.loading * with_effects / law.sd,
        prior_mean=from_trend,
        prior_precision=1 / variance,
        least=departures - FURTHEST_LOG_SD,
        greatest=departures + FURTHEST_LOG_SD,
    )


def _trend_precisions(n_visits: int) -> Floats:
    """Return the prior's, (the three kinds of departure, degrees 1 and 2)."""
    of_memory = COEFFICIENT_TREND_SD * min(1, COMPOUNDING_VISITS / n_visits)
    sds = np.array([[of_memory], [COEFFICIENT_TREND_SD], [LOG_SD_TREND_SD]]) / (1 + np.array([1, 2]))
    return np.asarray(sds**-2)


def draw_departures(
    state: SeriesState,
    law: SerialLaw,
    spans: Spans,
    residuals: Floats,
    subject_effects: Floats,
    polynomials: Floats,
    kinds: slice,
    rng: np.random.Generator,
) -> None:
    """Draw these `kinds` of departure, with their trends. The others stay at zero. `polynomials` starts with q_0."""
    shapes = polynomials[:, 1:]
    n_visits = len(shapes)
    from_trend = state.departures - state.trends @ shapes.T
    variances = drawn_variance(from_trend, rng)
    products = _cross_products(spans, residuals, subject_effects)

    coefficients = slice(kinds.start, LOADING + 1)
    changes = np.zeros_like(state.departures)
    changes[:, coefficients] = _coefficient_changes(law, products, coefficients, from_trend, variances, rng)
    if kinds.stop > LOG_SD:
        # The first visit's new memory multiplies only zeros.
        law = SerialLaw(law.memory + changes[:, MEMORY], law.sd, law.loading + changes[:, LOADING])
        of_sds = (state.departures[:, LOG_SD], from_trend[:, LOG_SD], variances[:, LOG_SD])
        changes[:, LOG_SD] = -_law_of_precision_factors(law, products, spans, *of_sds).step(rng)
    state.departures += changes

    precision = n_visits / variances + _trend_precisions(n_visits)
    linear = state.departures @ shapes / variances
    state.trends[:, kinds] = draw_independently(precision[:, kinds], linear[:, kinds], rng)
