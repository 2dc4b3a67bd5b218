"""The whole serial sampler, from a problem to its draws, against a posterior that is integrated here.

A score, less its observed mean, is unit * z with the prior 1 / unit, and z ~ N(0, V) over all cells:

    V = X D X' + (same visit) visit effects + (same cluster) cluster effects + (same subject) residuals

X holds each whitened predictor times orthogonal polynomials in time, up to quadratic. A term of degree k has the prior
SD 3 / (1 + k) for the intercept, and otherwise 1 / (1 + k), shrunk by sqrt(4 / predictors) past four besides the arm. A
time-varying term has the SD 1. The residuals are those of serial_model.py.
"""

from dataclasses import replace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import (
    Estimate,
    assert_agree,
    mean_of,
    moments_of,
    problem_of,
    visit,
    weights_of,
)
from imputation.samplers.serial.serial_model import (
    COURSE,
    TIMES,
    cluster_covariances,
    law_by_visit,
    law_from_prior,
    root_of_covariance,
)

from gaussmi.core.panel import Variable
from gaussmi.core.scale import Scale
from gaussmi.imputation.imputer import fill_missing
from gaussmi.imputation.samplers.serial.serial_chains import SerialChains

MEANS_SCALE, EFFECT_SCALE = 0.5, 0.01
_ = np.nan


def draws_of(problem, size, sweeps, rng):
    """Return the chains' draws. Halfway they are stored and taken up again, as they are after a pilot."""
    chains = SerialChains(problem, size, rng)
    for sweep in range(sweeps):
        if sweep == sweeps // 2:
            chains = SerialChains(problem, chains.position, rng)
        chains.sweep()
    return chains.draws()


def design_and_prior(problem):
    """Return the first series' design, (subjects, visits, terms), and its slopes' prior precision."""
    chains = SerialChains(problem, 1, np.random.default_rng(0))
    return chains.samplers[0].design[0], chains.design.precision


def whitened(columns):
    """Return an intercept and the columns made orthogonal in turn, each with mean square one."""
    return np.linalg.qr(np.column_stack([np.ones(len(columns)), columns]))[0] * np.sqrt(len(columns))


def covariance_of_regression(covariates, varying, n_of_arm=0):
    """Return X D X' over the cells, subject by subject. The arm's predictors come first."""
    n, visits, _terms = varying.shape
    polynomials = whitened(np.vander(np.arange(visits), 3, increasing=True)[:, 1:])
    slope_sd = min(1, np.sqrt(4 / (covariates.shape[1] - n_of_arm)))
    columns = list(whitened(varying.reshape(n * visits, -1)).T[1:])
    for a, predictor in enumerate(whitened(covariates).T):
        sd = 3 if a == 0 else 1 if a <= n_of_arm else slope_sd
        columns += [np.kron(predictor, polynomials[:, k]) * sd / (1 + k) for k in range(3)]
    return np.transpose(columns) @ columns


@pytest.mark.parametrize("n_covariates", [1, 3, 6])
def test_the_regressions_prior_is_the_stated_one_in_any_order_of_the_predictors(n_covariates):
    rng, arm = np.random.default_rng(1), np.arange(12) % 3
    covariates = np.column_stack([arm == 1, arm == 2, rng.normal(size=(12, n_covariates))])
    varying = rng.normal(size=(12, 6, 2))
    for written in (covariates, covariates[:, ::-1], rng.permutation(covariates, axis=1)):
        values = rng.normal(size=(12, 6))
        problem = problem_of([visit(t) for t in range(6)], values, written, time_varying=varying, arm=arm)
        design, precision = design_and_prior(problem)
        flat = design.reshape(72, -1)
        assert flat / precision @ flat.T == pytest.approx(covariance_of_regression(covariates, varying, 2))
        of_arm = design[:, 0, 1:3]  # which have the arm's own variance of visit effects
        assert of_arm == pytest.approx(of_arm[arm])


def test_imputations_and_their_normal_model_match_the_integrated_posterior():
    """Given V, the observed y has the density |V|^(-1/2) (y'V^-1 y)^(-n/2), and unit^2 = y'V^-1 y / chi-square(n).

    The parameters of V are drawn from their prior and weighted by that density.
    """
    rng, size = np.random.default_rng(2), 20_000
    values = np.array([[5, 6, 8, 9], [2, _, 3, 5], [7, 9, _, _], [_, 4, 4, _], [6, 5, 7, 9], [_, _, _, _]])
    covariates, varying = np.array([[3.0], [1], [4], [1], [2], [5]]), rng.normal(size=(6, 4, 1))
    cluster = np.array([4, 2, 4, 2, 9, 9])
    roles = {"cluster": cluster, "time_varying": varying, "visit_times": TIMES}
    problem = problem_of([visit(t) for t in range(4)], values, covariates, **roles)
    lost, centre = np.isnan(values).ravel(), np.nanmean(values)
    found = []
    for draw in draws_of(problem, 1500, 50, rng):
        covariance = draw.extras["covariance"]
        mean = np.column_stack([np.ones(6), covariates]) @ draw.extras["coefficients"] + draw.extras["offset"]
        residuals = (draw.scores - mean).ravel()
        found.append([*draw.scores.ravel()[lost] - centre, *covariance[0, :3], *residuals[[0, 7, 11, 22]]])

    of_visits = MEANS_SCALE / rng.standard_exponential((size, 1, 1))
    of_slope = EFFECT_SCALE / rng.standard_exponential((size, 1, 1))
    of_clusters = cluster_covariances(size, 2, EFFECT_SCALE, rng)
    subject, time = np.divmod(np.arange(24), 4)
    own_root = root_of_covariance(*law_by_visit(law_from_prior(size, EFFECT_SCALE, rng)))
    own = own_root @ own_root.mT
    within = own[:, time[:, None], time] * (subject[:, None] == subject)
    x, level_and_trend = whitened(covariates)[subject, 1], COURSE[time, :2]
    total = within + covariance_of_regression(covariates, varying)
    total += (of_visits + of_slope * np.outer(x, x)) * (time[:, None] == time)
    total += (level_and_trend @ of_clusters @ level_and_trend.T) * (cluster[subject, None] == cluster[subject])

    # With the observed cells first, the Cholesky factor gives both their density and the others' draw.
    order, n = np.argsort(lost, kind="stable"), (~lost).sum()
    root = np.linalg.cholesky(total[:, order[:, None], order])
    white = np.linalg.solve(root[:, :n, :n], (values.ravel()[~lost] - centre)[:, None])
    squares = (white**2).sum(1, keepdims=True)
    log_weights = -np.log(root.diagonal(0, 1, 2)[:, :n]).sum(1) - n / 2 * np.log(squares.ravel())
    unit = np.sqrt(squares / rng.chisquare(n, squares.shape))
    scores = (root @ np.concatenate([white, unit * rng.standard_normal((size, 24 - n, 1))], 1))[:, np.argsort(order)]
    # The residuals given the scores are N(W V^-1 scores, unit^2 (W - W V^-1 W)), for W within subjects.
    chosen = [0, 7, 11, 22]
    gain = np.linalg.solve(total, within[..., chosen]).mT
    left = np.linalg.cholesky(within[:, chosen][..., chosen] - gain @ within[..., chosen])
    residuals = gain @ scores + unit * left @ rng.standard_normal((size, 4, 1))
    expected = np.column_stack([scores[:, lost, 0], (unit**2 * own)[:, 0, :3], residuals[..., 0]])

    spread = np.nanstd(values)  # tanh bounds the long tails
    assert_agree(
        moments_of(np.tanh(np.divide(found, spread))), moments_of(np.tanh(expected / spread), weights_of(log_weights))
    )


@pytest.mark.parametrize("n_levels", [0, 6])
def test_a_draw_holds_each_observed_value_even_from_chains_that_saw_more(n_levels):
    """Hiding the high values moves the mean, the SD and the median cut. The first visit is the same for everyone."""
    rng = np.random.default_rng(6)
    values = rng.integers(0, 6, (30, 5)).astype(float)
    values[:, 0] = 2
    thinned = np.where(values > 3, _, values)
    variables = [visit(t, n_levels) for t in range(5)]
    first, second = (problem_of(variables, own, time_varying=np.empty((30, 5, 0))) for own in (values, thinned))
    chains = SerialChains(second, SerialChains(first, 3, rng).position, rng)
    chains.sweep()
    is_seen = ~np.isnan(thinned)
    for draw in chains.draws():
        found = (draw.scores[..., None] > draw.cuts).sum(2) if n_levels else draw.scores
        assert found[is_seen] == pytest.approx(thinned[is_seen])
        assert not n_levels or draw.extras["covariance"].diagonal() == pytest.approx(1)


def test_an_incomplete_covariate_is_drawn_given_its_subjects_series():
    """For x ~ N(0, 1) and y = x 1 + e with e ~ N(0, V), x given y is N(v 1'V^-1 y, v) with 1 / v = 1 + 1'V^-1 1.

    The parameters are estimated, so each is taken from the draw itself.
    """
    rng = np.random.default_rng(3)
    x = rng.normal(size=150)
    y = x[:, None] + 0.6 * rng.normal(size=(150, 1)) + 0.8 * rng.normal(size=(150, 4))
    x[:10] = _
    variables = [Variable("x", "x", None, "continuous", 0, False), *(visit(t) for t in range(4))]
    roles = {"incomplete_covariates": (0,), "recipes": (("input", 0),), "time_varying": np.empty((150, 4, 0))}
    problem = problem_of(variables, np.column_stack([x, y]), np.nan_to_num(x)[:, None], **roles)
    problem = replace(problem, scales=(Scale(),) * len(variables))
    standardized = []
    for draw in draws_of(problem, 100, 36, rng):
        drawn = fill_missing(problem, draw)[:, 0]
        intercepts, slopes = draw.extras["coefficients"]
        weights = np.linalg.solve(draw.extras["covariance"], slopes)
        precision = 1 / drawn.var() + weights @ slopes
        mean = (drawn.mean() / drawn.var() + (y[:10] - intercepts) @ weights) / precision
        standardized.append((drawn[:10] - mean) * np.sqrt(precision))
    z = np.array(standardized)
    found = np.column_stack([z.mean(1), (z * y[:10].mean(1)).mean(1), (z**2).mean(1) - 1])
    assert_agree(mean_of(found), Estimate(0.0))


def test_another_series_enters_at_the_same_and_the_neighbouring_visits_and_by_its_level():
    rng = np.random.default_rng(4)
    values = rng.normal(size=(5, 8))
    variables = [Variable(f"{name}{t}", name, t, "continuous", 0, True) for name in "yz" for t in range(4)]
    design, precision = design_and_prior(problem_of(variables, values, time_varying=np.empty((5, 4, 0))))

    other = (values[:, 4:] - values[:, 4:].mean()) / values[:, 4:].std()
    level = other.mean(1, keepdims=True)  # which also stands in beyond the ends
    before, after = np.hstack([level, other[:, :-1]]), np.hstack([other[:, 1:], level])
    assert design[..., -4:] == pytest.approx(np.stack([before, other, after, np.tile(level, 4)], axis=2))
    assert precision[-4:] == pytest.approx(1)


def test_two_series_keep_their_link_where_both_are_missing():
    """Their correlation is 0.8 at each visit, which the imputed cells must share with the observed ones."""
    rng = np.random.default_rng(5)
    first = rng.normal(size=(300, 4))
    second = 0.8 * first + 0.6 * rng.normal(size=(300, 4))
    values = np.hstack([first, second])
    values[:10, [1, 7]] = values[:10, [5, 3]] = _  # a gap and a dropout in both
    variables = [Variable(f"{name}{t}", name, t, "continuous", 0, True) for name in "yz" for t in range(4)]
    problem = problem_of(variables, values, time_varying=np.empty((300, 4, 0)))
    completed = np.array([fill_missing(problem, draw) for draw in draws_of(problem, 20, 36, rng)])
    differences = completed[:, :10, [5, 7]] - 0.8 * completed[:, :10, [1, 3]]
    observed = (second - 0.8 * first)[10:].ravel()
    assert_agree(mean_of((differences**2).mean((1, 2))), mean_of(observed**2))
