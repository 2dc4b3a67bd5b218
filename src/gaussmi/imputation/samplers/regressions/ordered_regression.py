"""The proportional-odds regression, which with two levels is the logistic one.

    logit P(Y <= c) = eta_c = threshold_c - x'beta

With F the logistic function, and gap_c = threshold_c - threshold_(c-1), the probability of a level factors:

    P(Y = c) = F(eta_c) - F(eta_(c-1)) = F(eta_c) (1 - F(eta_(c-1))) (1 - exp(-gap_c))

So the likelihood is that of a binary regression at each threshold, on the subjects at the two levels beside it, times
a term in each gap. A vector of parameters has the thresholds, and then the slopes.
"""

from typing import NamedTuple

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.samplers.regressions.coefficient_priors import INTERCEPT_PRECISION, SLOPE_PRECISION
from gaussmi.imputation.samplers.regressions.normal_approximation import draw_near_mode, posterior_mode
from gaussmi.numerics.logistic import expit, logit

GAP_PSEUDO_COUNT = 0.5  # subjects added to each gap's term, which keeps the thresholds around an empty level apart
START_PSEUDO_COUNT = 0.5  # subjects added to each level, so that the first thresholds are finite and distinct
LARGEST_LOG_ODDS = 500  # of a candidate, so that its exponential does not overflow
LEAST_TAIL = 1e-15  # so that a probability has a finite logit
ABOVE_THRESHOLD = 1e-9  # a score on a threshold would be cut to the level below


class OrderedDraw(NamedTuple):
    thresholds: Floats  # (chains, levels - 1)
    slopes: Floats  # (chains, predictors)
    mode: Floats  # of both; the next sweep's search starts here


class OrderedPosterior:
    """The posterior of each chain's thresholds and slopes.

    Draws are made of the *free* parameters: the threshold nearest the median, the logarithms of the gaps, and the
    slopes. Any values of those give thresholds that are in order. Counted from an end instead, the errors of the normal
    approximation in its sparse levels would pass to the well determined thresholds.
    """

    def __init__(self, design: Floats, counts: Floats, penalty: Floats | None = None):
        """`penalty` is added to the prior precision of the first slopes."""
        self.design = design
        self.counts = counts
        self.n_cuts = counts.shape[2] - 1
        self.n_slopes = design.shape[2]
        cumulative = np.cumsum(counts.sum((0, 1)))
        self.middle = int(np.abs(cumulative[:-1] - cumulative[-1] / 2).argmin())
        # The successes and trials of the binary regression at each threshold, (chains, rows, thresholds).
        self.just_below = counts[..., :-1]
        self.beside = counts[..., :-1] + counts[..., 1:]
        self.in_gaps = counts[..., 1:-1].sum(1) + GAP_PSEUDO_COUNT  # (chains, gaps)
        self.prior_information = np.diag([INTERCEPT_PRECISION] * self.n_cuts + [SLOPE_PRECISION] * self.n_slopes)
        if penalty is not None:
            penalized = slice(self.n_cuts, self.n_cuts + len(penalty))
            self.prior_information[penalized, penalized] += penalty
        self.to_gaps = np.diff(np.eye(self.n_cuts), axis=0)  # gaps = to_gaps @ thresholds

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the information of the log posterior at `point`, (chains, parameters)."""
        design = self.design
        n_cuts = self.n_cuts
        thresholds = point[:, :n_cuts]
        probability = expit(thresholds[:, None] - design @ point[:, n_cuts:, None])
        expected = self.beside * probability
        residual = self.just_below - expected
        weight = expected * (1 - probability)

        for_slopes = -(residual.sum(2)[:, None] @ design)[:, 0]
        gradient = np.concatenate([residual.sum(1), for_slopes], axis=1)
        information = np.zeros((len(point), *self.prior_information.shape))
        cut = np.arange(n_cuts)
        information[:, cut, cut] = weight.sum(1)
        information[:, :n_cuts, n_cuts:] = -weight.mT @ design
        information[:, n_cuts:, :n_cuts] = information[:, :n_cuts, n_cuts:].mT
        information[:, n_cuts:, n_cuts:] = (design * weight.sum(2, keepdims=True)).mT @ design

        if n_cuts > 1:
            # n log(1 - exp(-gap)) has the derivatives n r and -n r (1 + r), where r = 1 / (exp(gap) - 1).
            r = 1 / np.expm1(np.diff(thresholds))
            gap_gradient = self.in_gaps * r
            gap_information = gap_gradient * (1 + r)
            gradient[:, :n_cuts] += gap_gradient @ self.to_gaps
            information[:, :n_cuts, :n_cuts] += self.to_gaps.T * gap_information[:, None] @ self.to_gaps
        return gradient - point @ self.prior_information, information + self.prior_information

    def mode(self, start: Floats | None) -> tuple[Floats, Floats]:
        """Return the mode and its covariance. With no `start`, the search begins at the levels' shares."""
        if start is None:
            cumulative = np.cumsum(self.counts.sum(1) + START_PSEUDO_COUNT, axis=1)
            thresholds = logit(cumulative[:, :-1] / cumulative[:, -1:])
            start = np.pad(thresholds, ((0, 0), (0, self.n_slopes)))
        return posterior_mode(self.derivatives, start, self.n_cuts)

    def as_free(self, mode: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the mode as free parameters, and their covariance by the delta method."""
        n_cuts = self.n_cuts
        if n_cuts == 1:
            return mode, covariance
        gaps = np.diff(mode[:, :n_cuts])
        free = mode.copy()
        free[:, 0] = mode[:, self.middle]
        free[:, 1:n_cuts] = np.log(gaps)
        jacobian = np.tile(np.eye(n_cuts + self.n_slopes), (len(mode), 1, 1))
        jacobian[:, 0, :n_cuts] = np.arange(n_cuts) == self.middle
        jacobian[:, 1:n_cuts, :n_cuts] = self.to_gaps / gaps[..., None]
        return free, jacobian @ covariance @ jacobian.mT

    def from_free(self, free: Floats) -> Floats:
        """Return the thresholds and slopes that free parameters stand for."""
        gaps = np.exp(free[..., 1 : self.n_cuts])
        point = free.copy()
        point[..., 0] -= gaps[..., : self.middle].sum(-1)
        point[..., 1 : self.n_cuts] = point[..., :1] + np.cumsum(gaps, axis=-1)
        return point

    def log_density(self, free: Floats) -> Floats:
        """Return the log posterior of free parameters, (candidates, chains, parameters), up to a constant."""
        point = self.from_free(free)
        slopes = point[..., self.n_cuts :]
        predictor = slopes.transpose(1, 0, 2) @ self.design.mT  # (chains, candidates, rows)

        # A subject counts at two thresholds at most, so only the occupied cells are evaluated.
        chain, row, cut = np.nonzero(self.beside)
        eta = point[:, chain, cut] - predictor[chain, :, row].T  # (candidates, cells)
        log_normalizer = np.log(1 + np.exp(np.minimum(eta, LARGEST_LOG_ODDS)))
        of_cells = self.just_below[chain, row, cut] * eta - self.beside[chain, row, cut] * log_normalizer
        is_in_chain = chain[:, None] == np.arange(len(self.beside))
        of_regressions = of_cells @ is_in_chain

        log_gaps = free[..., 1 : self.n_cuts]  # whose sum is also the log Jacobian of `from_free`
        of_gaps = (self.in_gaps * np.log(-np.expm1(-np.exp(log_gaps))) + log_gaps).sum(-1)
        log_prior = -(point @ self.prior_information * point).sum(-1) / 2
        return np.asarray(of_regressions + of_gaps + log_prior)


def draw_ordered(
    design: Floats, counts: Floats, start: Floats | None, rng: np.random.Generator, penalty: Floats | None = None
) -> OrderedDraw:
    """Draw each chain's thresholds and slopes. `start` is an earlier draw's mode, if there is one."""
    posterior = OrderedPosterior(design, counts, penalty)
    mode, covariance = posterior.mode(start)
    free_mode, free_covariance = posterior.as_free(mode, covariance)
    drawn = posterior.from_free(draw_near_mode(free_mode, free_covariance, posterior.log_density, rng))
    return OrderedDraw(drawn[:, : posterior.n_cuts], drawn[:, posterior.n_cuts :], mode)


def ordered_mode(design: Floats, levels: Floats, n_levels: int) -> Floats:
    """Return the thresholds and slopes at the posterior mode, for one design of (subjects, predictors)."""
    counts = (levels[:, None] == np.arange(n_levels)).astype(float)
    mode, _ = OrderedPosterior(design[None], counts[None]).mode(None)
    return np.asarray(mode[0])


def scores_within_levels(predictor: Floats, thresholds: Floats, levels: Floats, rng: np.random.Generator) -> Floats:
    """Draw x'beta plus a logistic error, given the level that it is cut to, by inverting the distribution function."""
    edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
    lower = edges[levels.astype(int)]
    upper = edges[levels.astype(int) + 1]
    quantile = rng.uniform(expit(lower - predictor), expit(upper - predictor))
    scores = predictor + logit(np.clip(quantile, LEAST_TAIL, 1 - LEAST_TAIL))
    return np.asarray(np.clip(scores, lower + ABOVE_THRESHOLD, upper))
