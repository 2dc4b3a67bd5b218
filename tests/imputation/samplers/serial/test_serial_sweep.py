"""The serial sampler against its model, which is simulated here from its definition.

    score_it = x_it'slopes + visit_t + cluster_c(i) + subject_i + e_it
    subject_i ~ N(0, share),  e_i ~ AR(1) with correlation `memory` and variance 1 - share

    slopes ~ N(0, 1 / precision),  memory ~ U(-0.995, 0.995),  share ~ U(0, 0.995)
    visit and cluster effects ~ N(0, v), each kind with its own v ~ inverse gamma(1, 0.01)
    cuts: the one nearest the median is 0, and the others are N(0, 2.5^2) in order

A Markov series has no `memory`. Its mean has a term for the first visit and terms for the previous level, N(0, 1.5^2).
"""

from types import SimpleNamespace

import numpy as np
import pytest
from imputation.samplers.monte_carlo import assert_agree, moments_of, moments_of_chains, visit, weights_of
from scipy.special import ndtr, ndtri

from gaussmi.imputation.samplers.serial import serial_markov
from gaussmi.imputation.samplers.serial import serial_sweep as serial

LARGEST, CUT_SD, TRANSITION_SD = 0.995, 2.5, 1.5
EFFECT_SCALE = 0.01
WIDE_EFFECT_SCALE = 0.2  # at 0.01 a few subjects say nothing of the effects, and a fault in their likelihood is unseen
PRECISION = np.array([2.0, 4.0, 3.0])  # tight, so that draws from the prior often fit the data
COURSE = np.column_stack([np.ones(4), np.array([-3, -1, 1, 3]) / np.sqrt(5)])  # orthogonal, with mean square one
APART = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
_ = np.nan


def sampler_of(study, chains, rng, monkeypatch):
    """Return the series and its first state, whose fields are named as in `from_prior`."""
    if study.effect_scale != EFFECT_SCALE:
        monkeypatch.setattr(serial, "EFFECT_PRIOR_SCALE", study.effect_scale)
    kind = serial_markov.MarkovSampler if study.is_markov else serial.SeriesSampler
    variables = [visit(t, study.n_levels) for t in range(4)]
    series = kind(variables, study.values, study.cluster, rng)
    series.set_design(study.design[None], PRECISION, COURSE)
    return series, series.first_state(chains, len(PRECISION))


def study_of(values, n_levels, cluster=None, *, is_markov=False, effect_scale=WIDE_EFFECT_SCALE):
    values = np.array(values, dtype=float)
    covariate = np.random.default_rng(0).normal(size=(*values.shape, 1))
    design = np.concatenate([np.broadcast_to(COURSE, (len(values), 4, 2)), covariate], axis=2)
    return SimpleNamespace(
        values=values,
        n_levels=n_levels,
        cluster=None if cluster is None else np.array(cluster),
        is_markov=is_markov,
        effect_scale=effect_scale,
        design=design,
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
    def effects(number):
        variance = study.effect_scale / rng.standard_exponential((size, 1))
        return np.sqrt(variance) * rng.standard_normal((size, number))

    sd = PRECISION**-0.5
    if study.is_markov:
        sd = np.append(sd, [TRANSITION_SD] * (1 + transition_coding(study).shape[1]))
    cuts = np.empty((size, 0))
    if study.n_levels:
        anchor = np.abs(np.cumsum(level_shares(study))[:-1] - 0.5).argmin()
        sides = np.sign(np.arange(study.n_levels - 1) - anchor)
        cuts = np.sort(sides * np.abs(rng.normal(0, CUT_SD, (size, len(sides)))), axis=1)
    return SimpleNamespace(
        slopes=sd * rng.standard_normal((size, len(sd))),
        visits=effects(4),
        clusters=effects(0 if study.cluster is None else study.cluster.max() + 1),
        cuts=cuts,
        memory=rng.uniform(-LARGEST, LARGEST, size) * (not study.is_markov),
        share=rng.uniform(0, LARGEST, size),
    )


def fixed_part(study, theta):
    """Return x'slopes + visit + cluster, (draws, subjects, visits)."""
    mean = np.tensordot(theta.slopes[:, :3], study.design, (1, 2)) + theta.visits[:, None]
    return mean if study.cluster is None else mean + theta.clusters[:, study.cluster, None]


def transition(study, theta, scores, t):
    """Return what a Markov series adds to the mean at visit t, (draws, subjects)."""
    if t == 0:
        return np.tile(theta.slopes[:, 3:4], len(study.values))
    previous = (scores[..., t - 1, None] > theta.cuts[:, None]).sum(2)
    return np.take_along_axis(theta.slopes[:, 4:] @ transition_coding(study).T, previous, 1)


def simulated(study, theta, rng):
    """Return scores and their log importance weights.

    Each score is drawn given the earlier ones, within the interval of its observed level if it has one. The weight is
    the product of those intervals' probabilities (the simulator of Geweke, Hajivassiliou and Keane).
    """
    size, n = len(theta.share), len(study.values)
    share = theta.share[:, None, None]
    powers = np.vander(theta.memory, 4, increasing=True)
    root = np.linalg.cholesky(share + (1 - share) * powers[:, APART])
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
    # Each residual less its prediction from the visit before: a score out of step with its neighbour shows here.
    correlation = (theta.share + (1 - theta.share) * theta.memory)[:, None, None]
    residuals[..., 1:] = (residuals[..., 1:] - correlation * residuals[..., :-1]) / np.sqrt(1 - correlation**2)
    parts = [theta.slopes, theta.visits, theta.clusters, theta.cuts / 2, residuals.reshape(len(scores), -1) / 2]
    return np.column_stack([theta.memory, 2 * theta.share - 1, np.tanh(np.column_stack(parts))])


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
    study = study_of(SCORES, 0, cluster, effect_scale=effect_scale)
    series, state = sampler_of(study, chains, rng, monkeypatch)
    vars(state).update(vars(from_prior(study, chains, rng)))
    kept = []
    for _round in range(25):
        state.scores = simulated(study, state, rng)[0]
        series.sweep(state)
        kept.append(quantities(study, state, series.completed_scores(state)))

    theta = from_prior(study, 50_000, rng)
    assert_agree(moments_of_chains(kept), moments_of(quantities(study, theta, simulated(study, theta, rng)[0])))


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
    rng = np.random.default_rng(3)
    series, state = sampler_of(study, 200, rng, monkeypatch)
    kept = []
    for _sweep in range(100):
        series.sweep(state)
        kept.append(quantities(study, state, series.completed_scores(state)))
    burn_in = 30  # several autocorrelation times of the slowest quantity, a cut

    theta = from_prior(study, 100_000, rng)
    scores, log_weights = simulated(study, theta, rng)
    expected = moments_of(quantities(study, theta, scores), weights_of(log_weights))
    assert_agree(moments_of_chains(kept[burn_in:]), expected)
