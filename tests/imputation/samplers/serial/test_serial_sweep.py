"""The serial sampler against its model, which is simulated here from its definition.

    score_it = x_it'slopes + visit effects + cluster effects + r_it,  with the residuals r of serial_model.py

    slopes ~ N(0, 1 / precision)
    the visit effects of the intercept, of the arm and of the others ~ N(0, v), each kind with its own v
    a cluster's level and trend, and the same times the arm ~ N(0, C), with C ~ inverse Wishart(5, 0.02 I)
    v ~ inverse gamma(1, 0.01), but 0.5 for the intercept's and the arm's visits; the others divide their 0.01
    cuts: the one nearest the median is 0, and the others are N(0, 2.5^2) in order

A Markov series has no `memory`. Its mean has a term for the first visit and terms for the previous level, N(0, 1.5^2).
"""

from types import SimpleNamespace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import assert_agree, moments_of, moments_of_chains, visit, weights_of
from imputation.samplers.serial.serial_model import (
    COURSE,
    LOG_GAPS,
    cluster_covariances,
    law_by_visit,
    law_from_prior,
    root_of_covariance,
    shrunk,
)
from scipy.special import ndtr, ndtri

from gaussmi.imputation.samplers.serial import serial_effects, serial_markov
from gaussmi.imputation.samplers.serial import serial_sweep as serial
from gaussmi.imputation.samplers.serial.serial_cuts import move_cuts
from gaussmi.imputation.samplers.serial.serial_design import Layout

CUT_SD, TRANSITION_SD = 2.5, 1.5
MEANS_SCALE, EFFECT_SCALE = 0.5, 0.01
WIDE_EFFECT_SCALE = 0.1  # at 0.01 a few subjects say nothing of the effects, and a fault in their likelihood is unseen
_ = np.nan


def sampler_of(study, chains, rng, monkeypatch):
    """Return the series and its first state, whose fields are named as in `from_prior`."""
    if study.effect_scale != EFFECT_SCALE:
        monkeypatch.setattr(serial_effects, "EFFECT_PRIOR_SCALE", study.effect_scale)
    kind = serial_markov.MarkovSampler if study.is_markov else serial.SeriesSampler
    variables = [visit(t, study.n_levels) for t in range(4)]
    n_predictors = study.predictors.shape[1]
    layout = Layout(COURSE, LOG_GAPS, n_predictors, int(n_predictors > 1), study.cluster, has_arm_by_cluster=True)
    series = kind(variables, study.values, layout, rng)
    series.set_design(study.design[None], study.precision)
    return series, series.first_state(chains, len(study.precision))


def study_of(values, n_levels, cluster=None, *, n_predictors=1, is_markov=False, effect_scale=WIDE_EFFECT_SCALE):
    """The predictors are the intercept, then the arm, and then others."""
    values = np.array(values, dtype=float)
    rng = np.random.default_rng(0)
    predictors = np.column_stack([np.ones(len(values)), rng.normal(size=(len(values), n_predictors - 1))])
    courses = [predictors[:, None] * polynomial[:, None] for polynomial in COURSE.T]
    design = np.concatenate([*courses, rng.normal(size=(*values.shape, 1))], axis=2)
    return SimpleNamespace(
        values=values,
        n_levels=n_levels,
        cluster=None if cluster is None else np.array(cluster),
        is_markov=is_markov,
        effect_scale=effect_scale,
        predictors=predictors,
        design=design,
        precision=2.0 + 2 * np.arange(design.shape[2]),  # tight, so that draws from the prior often fit the data
    )


def level_shares(study):
    counts = np.array([(study.values == level).sum() + 0.5 for level in range(study.n_levels)])
    return counts / counts.sum()


def transition_coding(study):
    """Return the previous level as predictors, centred: a step at each cut, or past five levels half the level."""
    levels = np.arange(study.n_levels)[:, None]
    coding = np.tri(study.n_levels, study.n_levels - 1, -1) if study.n_levels <= 5 else levels / 2
    return coding - level_shares(study) @ coding


def from_prior(study, size, rng):
    n_predictors = study.predictors.shape[1]
    visits = shrunk((size, min(n_predictors, 2), 4), MEANS_SCALE, rng)
    if (n_others := n_predictors - 2) > 0:
        of_others = shrunk((size, 4 * n_others), study.effect_scale / n_others, rng)
        visits = np.concatenate([visits, of_others.reshape(size, n_others, 4)], axis=1)
    clusters = np.empty((size, 0, 0))
    if study.cluster is not None:
        root = np.linalg.cholesky(cluster_covariances(size, 2 * min(n_predictors, 2), study.effect_scale, rng))
        clusters = root @ rng.standard_normal((*root.shape[:2], study.cluster.max() + 1))
    law = law_from_prior(size, study.effect_scale, rng, is_markov=study.is_markov, is_binary=study.n_levels == 2)
    sd = study.precision**-0.5
    if study.is_markov:
        sd = np.append(sd, [TRANSITION_SD] * (1 + transition_coding(study).shape[1]))
    cuts = np.empty((size, 0))
    if study.n_levels:
        anchor = np.abs(np.cumsum(level_shares(study))[:-1] - 0.5).argmin()
        sides = np.sign(np.arange(study.n_levels - 1) - anchor)
        cuts = np.sort(sides * np.abs(rng.normal(0, CUT_SD, (size, len(sides)))), axis=1)
    return SimpleNamespace(
        slopes=sd * rng.standard_normal((size, len(sd))),
        visits=visits,
        clusters=clusters,
        cuts=cuts,
        **vars(law),
    )


def fixed_part(study, theta):
    """Return x'slopes + visit effects + cluster effects, (draws, subjects, visits)."""
    mean = np.tensordot(theta.slopes[:, : len(study.precision)], study.design, (1, 2)) + study.predictors @ theta.visits
    for term in range(theta.clusters.shape[1]):
        predictor, degree = divmod(term, 2)
        mean += theta.clusters[:, term, study.cluster, None] * np.outer(
            study.predictors[:, predictor], COURSE[:, degree]
        )
    return mean


def transition(study, theta, scores, t):
    """Return what a Markov series adds to the mean at visit t, (draws, subjects)."""
    slopes = theta.slopes[:, len(study.precision) :]
    if t == 0:
        return np.tile(slopes[:, :1], len(study.values))
    previous = (scores[..., t - 1, None] > theta.cuts[:, None]).sum(2)
    return np.take_along_axis(slopes[:, 1:] @ transition_coding(study).T, previous, 1)


def simulated(study, theta, rng):
    """Return scores and their log importance weights.

    Each score is drawn given the earlier ones, within the interval of its observed level if it has one. The weight is
    the product of those intervals' probabilities (the simulator of Geweke, Hajivassiliou and Keane).
    """
    size, n = len(theta.share), len(study.values)
    root = root_of_covariance(*law_by_visit(theta))
    mean = fixed_part(study, theta)
    edges = np.pad(theta.cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    scores, log_weights = np.empty_like(mean), np.zeros(size)
    for t, observed in enumerate(study.values.T):
        centre, sd = mean[..., t].copy(), root[:, t, t, None]
        if study.is_markov:
            centre += transition(study, theta, scores, t)
        noise = rng.standard_normal((size, n))
        for i in np.flatnonzero(~np.isnan(observed)) if study.n_levels else ():
            level = int(observed[i])
            low, high = ndtr((edges[:, level : level + 2] - centre[:, i, None]) / sd).T
            noise[:, i] = ndtri(np.clip(rng.uniform(low, high), 1e-15, 1 - 1e-15))
            log_weights += np.log(high - low + 1e-300)
        scores[..., t] = centre + sd * noise
        mean += noise[..., None] * root[:, None, :, t]
    return scores, log_weights


def quantities(study, theta, scores):
    """Return the parameters and the residuals, bounded by tanh since the effects' prior has no variance."""
    residuals = scores - fixed_part(study, theta)
    if study.is_markov:
        residuals -= np.stack([transition(study, theta, scores, t) for t in range(4)], axis=2)
    # Each residual's standardized error of prediction: a score out of step with its neighbours or its law shows here.
    errors = np.linalg.solve(root_of_covariance(*law_by_visit(theta)), residuals.mT)
    parts = [theta.slopes, theta.visits, theta.clusters, theta.departures, theta.trends, theta.cuts / 2]
    parts += [errors / 2, errors**2 / 2, theta.clusters @ theta.clusters.mT]
    bounded = np.tanh(np.column_stack([part.reshape(len(scores), -1) for part in parts]))
    fading = 2 * theta.fading - 1
    return np.column_stack([theta.memory, 2 * theta.share - 1, fading * (not study.is_markov), bounded])


# Complete; two gaps in a row; a first visit missed, and dropout; seen once; one gap; never seen.
SCORES = [[1, 2, 3, 4], [2, _, _, 1], [_, 3, 1, _], [4, _, _, _], [0, 1, _, 2], [_, _, _, _]]


@pytest.mark.parametrize(
    ("cluster", "effect_scale"),
    [(None, WIDE_EFFECT_SCALE), ([0, 1, 0, 2, 1, 2], WIDE_EFFECT_SCALE), ([0, 1, 0, 2, 1, 2], EFFECT_SCALE)],
    ids=["alone", "clusters", "the usual prior"],
)
def test_sweeps_alternated_with_fresh_scores_keep_the_prior(cluster, effect_scale, monkeypatch):
    """Geweke's (2004) test. A continuous series' data are its state's scores, so each chain can have its own."""
    rng, chains = np.random.default_rng(1), 2000
    study = study_of(SCORES, 0, cluster, n_predictors=4 if cluster is None else 2, effect_scale=effect_scale)
    series, state = sampler_of(study, chains, rng, monkeypatch)
    vars(state).update(vars(from_prior(study, chains, rng)))
    kept = []
    for _round in range(25):
        state.scores = simulated(study, state, rng)[0]
        series.sweep(state)
        kept.append(quantities(study, state, series.completed_scores(state)))

    theta = from_prior(study, 50_000, rng)
    assert_agree(moments_of_chains(kept), moments_of(quantities(study, theta, simulated(study, theta, rng)[0])))


def test_moving_many_cuts_keeps_the_prior(monkeypatch):
    """The step reads the levels from the scores, so each chain can have its own data. Some levels are then empty."""
    rng, chains = np.random.default_rng(4), 20_000
    study = study_of(SCORES, 7)
    unseen = SimpleNamespace(**vars(study) | {"values": np.full((6, 4), _)})
    series, state = sampler_of(study, chains, rng, monkeypatch)

    def of_cuts(theta, scores):
        errors = np.linalg.solve(root_of_covariance(*law_by_visit(theta)), (scores - fixed_part(study, theta)).mT)
        return np.tanh(np.column_stack([np.diff(theta.cuts), (errors.mT / 2)[:, series.spans.is_inside]]))

    vars(state).update(vars(from_prior(study, chains, rng)))
    state.scores = simulated(unseen, state, rng)[0]
    levels, distances = state.levels(state.scores), np.diff(state.cuts)
    residuals = (state.scores - series.mean(state)) * series.spans.inside
    for _step in range(3):
        move_cuts(series.data, state, series.law(state), residuals, rng)

    assert (state.levels(state.scores) == levels)[:, series.spans.is_inside].all()
    assert (np.abs(np.diff(state.cuts) - distances) > 1e-6).mean() > 0.9
    theta = from_prior(study, 2 * chains, rng)
    assert_agree(moments_of(of_cuts(state, state.scores)), moments_of(of_cuts(theta, simulated(unseen, theta, rng)[0])))


def test_a_sweep_rescales_the_scores_and_leaves_the_observed_values(monkeypatch):
    study = study_of(SCORES, 0)
    series, state = sampler_of(study, 3, np.random.default_rng(2), monkeypatch)
    for _sweep in range(5):
        series.sweep(state)
    seen = ~np.isnan(study.values)
    for completed in series.imputed_scores(state):
        assert completed[seen] == pytest.approx(study.values[seen])


# So few cells that draws from the prior can be weighted into the posterior.
BINARY = [[1, 1, 1, _], [0, _, _, 1], [_, 0, 0, _]]
THREE_LEVELS = [[0, 1, 1, _], [2, _, _, 1], [_, 1, _, _]]
FOUR_LEVELS = [[1, 1, 2, _], [3, _, 2, _], [_, 0, _, _]]  # the middle cut is the one held at zero
SIX_LEVELS = [[2, _, 3, _], [3, 2, _, _]]
STUDIES = {
    "binary in clusters": study_of(BINARY, 2, [0, 1, 1]),
    "ordinal": study_of(FOUR_LEVELS, 4),
    "Markov binary in clusters": study_of(BINARY, 2, [0, 1, 1], is_markov=True),
    "Markov ordinal": study_of(THREE_LEVELS, 3, is_markov=True),
    "Markov with one slope for many levels": study_of(SIX_LEVELS, 6, is_markov=True),
}


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_posterior_of_a_discrete_series_matches_importance_sampling(study, monkeypatch):
    """The chains start from that posterior. With so few cells it has the long tail of the variances' prior, which a
    chain from elsewhere takes hundreds of sweeps to fill. They must keep to it, and forget where in it they started.
    """
    rng, chains = np.random.default_rng(3), 200
    theta = from_prior(study, 50_000 * min(study.n_levels, 4), rng)  # more levels make the weights less even
    scores, log_weights = simulated(study, theta, rng)
    weights = weights_of(log_weights)
    posterior = quantities(study, theta, scores)

    series, state = sampler_of(study, chains, rng, monkeypatch)
    starts = rng.choice(len(weights), chains, p=weights / weights.sum())
    vars(state).update({name: draws[starts] for name, draws in vars(theta).items()}, scores=scores[starts])
    kept = []
    for _sweep in range(100):
        series.sweep(state)
        kept.append(quantities(study, state, series.completed_scores(state)))

    time_to_drift = 30  # several autocorrelation times of the slowest quantity, a cut
    assert_agree(moments_of_chains(kept[time_to_drift:]), moments_of(posterior, weights))
    distance_moved = ((kept[-1] - posterior[starts]) ** 2).mean(0)  # twice the variance, between independent draws
    assert (distance_moved >= kept[-1].var(0)).all()
