"""One sweep of the multivariate probit model's Gibbs sampler, for several chains at a time.

1. Each column of scores in turn: Z_ij given the rest is normal, truncated to the interval of its level if it has one.
   A column with free cuts first moves them, by probit_cuts, and a sparse one its coefficients, by sparse_columns.
2. B and R given the scores, by parameter expansion.

A binary or ordinal column has unit variance and one cut fixed at zero. A continuous one keeps a free variance.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.probit.probit_cuts import move_cuts
from gaussmi.imputation.samplers.probit.probit_model import CUT_PRIOR_SD
from gaussmi.imputation.samplers.probit.probit_parameters import ConjugateRegressions
from gaussmi.imputation.samplers.probit.probit_state import ProbitState, standardized_intervals
from gaussmi.imputation.samplers.probit.sparse_columns import move_coefficients
from gaussmi.numerics.grid import FINE_GRID, on_grid
from gaussmi.numerics.truncated import draw_below, draw_between

NARROW_LEVELS = 6  # with this many, an untruncated draw so seldom lands in its interval that it is not tried


# Both of these try one untruncated draw, which is exact if it lands in the observed interval and is all that a
# missing cell needs. Only the misses pay for the inverse of the distribution function.
def _draw_with_signs(mean: Floats, signs: Floats, rng: np.random.Generator) -> Floats:
    """Draw N(mean, 1), (chains, subjects), with each subject's sign: -1, 1, or 0 for either."""
    scores = rng.standard_normal(mean.shape)
    scores += mean
    missed = np.flatnonzero(scores * signs < 0)
    centre = mean.ravel()[missed]
    sign = signs[missed % len(signs)]
    np.put(scores, missed, centre - sign * draw_below(sign * centre, rng))
    return scores


def _draw_in_intervals(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Draw a standard normal in each interval."""
    noise = rng.standard_normal(lower.shape)
    missed = np.flatnonzero((noise < lower) | (noise > upper))
    np.put(noise, missed, draw_between(lower.ravel()[missed], upper.ravel()[missed], rng))
    return noise


class ProbitSampler:
    """Advances a state.

    `steps` has a block diagonal matrix for each column with a Metropolis step: the root for its cuts, which has a row
    for each level beyond two, and then that for its coefficients if it is sparse.
    """

    def __init__(self, state: ProbitState, steps: dict[int, Floats], rng: np.random.Generator):
        self.state = state
        self.steps = steps
        self.rng = rng
        model = state.model
        self.conjugate = ConjugateRegressions(model.prior, state.sizes, model.n_levels, model.penalties)
        self.with_several_gaps = np.flatnonzero(state.is_continuous_gap.sum(0) > 1)
        has_draws = state.is_discrete | state.is_continuous_gap.any(1)
        self.drawn_columns: list[int] = np.flatnonzero(has_draws & (state.sizes > 0)).tolist()
        # For a binary column the edges (0, 1), (1, 2) and (0, 2) give the signs -1, 1 and 0.
        self.signs = [1.0 * (below + above - 2) for below, above in state.known_edges]

    def sweep(self) -> None:
        """Draw every score, then the coefficients and the covariance."""
        self.draw_scores()
        self._draw_parameters()

    def draw_scores(self) -> None:
        """Draw each column in turn from its conditional distribution given the others."""
        state = self.state
        residuals = state.residuals()
        if len(self.with_several_gaps):
            self._shift_gaps_together(residuals)
        for j in self.drawn_columns:
            scores = state.scores[:, j, : state.sizes[j]]
            drawn, mean_shift = self._drawn_column(j, residuals)
            if j + 1 < state.n_columns:  # only the later columns' residuals are read again
                size = state.sizes[j + 1]
                weights = state.regressions[:, j + 1 :, state.p + j, None]
                change = (drawn - scores - mean_shift)[:, None, :size] * weights
                change *= state.in_span[j + 1 :, :size]
                residuals[:, j + 1 :, :size] += change
            scores[:] = drawn

    def _drawn_column(self, j: int, residuals: Floats) -> tuple[Floats, Floats | float]:
        """Return new scores for column j, and what a Metropolis step in its coefficients added to their mean."""
        state = self.state
        mean, sd = state.conditional(j, residuals)
        if not state.is_discrete[j]:
            size = state.sizes[j]
            drawn = mean + sd * self.rng.standard_normal(mean.shape)
            return np.where(state.is_continuous_gap[j, :size], drawn, state.scores[:, j, :size]), 0.0
        n_distances = state.model.n_levels[j] - 2
        root = self.steps.get(j, np.empty((0, 0)))
        mean_shift: Floats | float = 0.0
        if len(root) > n_distances:
            mean_shift = move_coefficients(state, j, mean, sd, root[n_distances:, n_distances:], self.rng)
            mean += mean_shift
        if not n_distances and not len(state.maybe_absorbed[j]):
            return sd * _draw_with_signs(mean / sd, self.signs[j], self.rng), mean_shift
        if n_distances and len(root):
            lower, upper = move_cuts(state, j, mean, sd, root[:n_distances, :n_distances], self.rng)
        else:
            lower, upper = standardized_intervals(state.edge_numbers(j), state.cuts[:, j], mean, sd)
        if n_distances >= NARROW_LEVELS - 2:
            return mean + sd * draw_between(lower, upper, self.rng), mean_shift
        return mean + sd * _draw_in_intervals(lower, upper, self.rng), mean_shift

    def _shift_gaps_together(self, residuals: Floats) -> None:
        """Move all of a subject's continuous gaps by one amount: if they are alike, each alone can barely move.

        An amount t adds t d to the residuals e, so t ~ N(-d'e / d'd, 1 / d'd).
        """
        state = self.state
        subjects = self.with_several_gaps
        is_gap = state.is_continuous_gap[:, subjects]
        direction = (state.regressions[..., state.p :] @ is_gap) * state.in_span[:, subjects]
        precision = (direction**2).sum(1, keepdims=True)
        amount = self.rng.standard_normal(precision.shape) / np.sqrt(precision)
        amount -= (direction * residuals[..., subjects]).sum(1, keepdims=True) / precision
        state.scores[..., subjects] += amount * is_gap
        residuals[..., subjects] += amount * direction

    def _draw_parameters(self) -> None:
        """Draw B and R by parameter expansion (Talhouk, Doucet and Murphy 2012).

        Each discrete column gets a working SD from its prior given R: d_j^2 = (R^-1)_jj / chi-square(columns + 1). So
        scaled, the scores follow conjugate regressions. The new covariance's SDs s_j are then divided out again, which
        leaves the column's scores and cuts multiplied by d_j / s_j.
        """
        state = self.state
        p = state.p
        chi_square = self.rng.chisquare(state.n_columns + 1, (state.n_chains, state.n_columns))
        inverse_diagonal = (state.regressions[..., p:] ** 2).sum(1)
        working_sd = np.where(state.is_discrete, np.sqrt(inverse_diagonal / chi_square), 1)
        units = np.ones(state.stack.shape[:2])
        units[:, p:] = working_sd
        regressions = self.conjugate.draw(state.stack, state.regressions, units, self.rng)

        variances = (np.linalg.inv(regressions[..., p:]) ** 2).sum(2)
        new_sd = np.where(state.is_discrete, np.sqrt(variances), 1)
        regressions[..., p:] *= new_sd[:, None]
        ratio = working_sd / new_sd
        if state.is_free_cut.any():
            log_ratio = self._log_ratio_of_rescaled_cuts(ratio)
            refused = log_ratio < -self.rng.standard_exponential(state.n_chains)
            regressions[refused] = state.regressions[refused]
            ratio[refused] = 1

        ratio = on_grid(ratio, FINE_GRID)[..., None]
        state.cuts *= ratio
        state.stack[:, p:] *= ratio
        state.regressions = on_grid(regressions)

    def _log_ratio_of_rescaled_cuts(self, ratio: Floats) -> Floats:
        """Return each chain's Metropolis log ratio: the free cuts' Jacobian and prior, which the conjugate draw omits.

        It is the sum, over the columns with free cuts, of log(ratio) - their mean square (ratio^2 - 1) / (2 * 2.5^2).
        The prior cancels all but one power of the Jacobian, so the draw is seldom refused however many cuts there are.
        """
        is_free = self.state.is_free_cut
        n_free = is_free.sum(1)
        mean_squares = (np.where(is_free, self.state.cuts, 0) ** 2).sum(2) / np.maximum(n_free, 1)
        of_columns = np.log(ratio) - mean_squares * (ratio**2 - 1) / (2 * CUT_PRIOR_SD**2)
        return np.asarray(of_columns[:, n_free > 0].sum(1))
