"""The second dropout is like the study's own, and is at random. All data are simulated."""

import numpy as np
import pytest
from scipy.special import expit
from support import long, normal_scores, study

from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.bias_check.second_dropout import SecondDropout
from gaussmi.stages.prepare.wide_table import build_panel
from gaussmi.study.loading import load_study

N = 20_000


def hidden_cells(content, frame, repeats=1):
    dataset = read_dataset(load_study(content), frame)
    panel = build_panel(dataset, None)
    dropout = SecondDropout(dataset, panel, "arm")
    uniforms = dropout.first_uniforms(np.random.default_rng(2))
    are_missing = np.isnan([dropout.thinned(uniforms, repeat).values for repeat in range(repeats)])
    return dataset, panel, are_missing & ~np.isnan(panel.values)


def binary_trial(chance_of_leaving, gaps=0.0):
    rng = np.random.default_rng(1)
    arm, scores = normal_scores(rng, N)
    y = 1.0 * (scores > 0)
    leaves = rng.random((N, 2)) < chance_of_leaving(y[:, :2], arm[:, None])
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    y[rng.random(N) < gaps, 0] = np.nan
    return long(y, arm=arm)


def test_those_still_in_leave_as_the_first_leavers_did():
    def chance(last, arm):
        return np.where(arm == 1, 0.05 + 0.3 * last, 0.25 - 0.15 * last)

    dataset, _, (hidden,) = hidden_cells(study(), binary_trial(chance))
    y, arm, hidden = dataset["y"].values, dataset["arm"].values[:, 0], hidden[:, -3:]
    assert not hidden[:, 0].any()
    assert (hidden[:, 2] | np.isnan(y[:, 2]))[hidden[:, 1]].all()
    for level in (0, 1):
        for last in (0, 1):
            members = (arm == level) & (y[:, 0] == last)
            for value in (0, 1):  # whatever the hidden value is
                assert hidden[members & (y[:, 1] == value), 1].mean() == pytest.approx(chance(last, level), abs=0.03)


def test_gaps_are_hidden_at_their_own_rate():
    dataset, _, (hidden,) = hidden_cells(study(), binary_trial(lambda last, arm: 0, gaps=0.2))
    assert hidden[~np.isnan(dataset["y"].values[:, 0]), -3].mean() == pytest.approx(0.2, abs=0.015)
    assert not hidden[:, -2:].any()


def test_no_more_than_half_is_hidden():
    dataset, _, (hidden,) = hidden_cells(study(), binary_trial(lambda last, arm: 0.55))
    assert hidden[~np.isnan(dataset["y"].values[:, 2]), -1].mean() == pytest.approx(0.5, abs=0.03)


def test_over_the_repeats_each_subject_is_hidden_about_equally_often():
    dataset, _, hidden = hidden_cells(study(), binary_trial(lambda last, arm: 0.2), repeats=12)
    times = hidden[:, ~np.isnan(dataset["y"].values[:, 2]), -1].sum(0)
    assert times.mean() == pytest.approx(12 * 0.36, abs=0.2)
    assert times.var() < 12 * 0.36 * 0.64 / 4  # the binomial variance, of which the formula keeps a quarter


def test_with_no_time_axis_values_are_hidden_by_the_observed_variables():
    rng = np.random.default_rng(1)
    arm, x = np.arange(N) % 2, 1.0 * (rng.random(N) < 0.5)
    y = np.where(rng.random(N) < expit(-2 + 2 * x), np.nan, rng.standard_normal(N))
    frame = long(y[:, None], arm=arm, x=x).drop(columns=["id", "time"])
    content = {"data": {"variables": ["y"], "covariates": ["arm", "x"]}}
    dataset, _, (hidden,) = hidden_cells(content, frame)
    is_seen, x = ~np.isnan(dataset["y"].values[:, 0]), dataset["x"].values[:, 0]
    assert [hidden[is_seen & (x == level), -1].mean() for level in (0, 1)] == pytest.approx([0.119, 0.5], abs=0.025)


def test_a_covariate_of_the_cluster_is_hidden_for_whole_clusters():
    rng = np.random.default_rng(1)
    school = np.arange(2000) // 10
    of_school = np.where(rng.random(200) < 0.3, np.nan, rng.standard_normal(200))
    frame = long(1.0 * (rng.random((2000, 3)) < 0.5), arm=school % 2, school=school, ses=of_school[school])
    dataset, panel, (hidden,) = hidden_cells(study(data={"cluster": "school", "covariates": ["arm", "ses"]}), frame)
    place = [variable.column for variable in panel.variables].index("ses")
    assert set(np.bincount(dataset.sampling.unit, hidden[:, place])) == {0, 10}


def test_who_is_hidden_does_not_follow_the_studys_own_gaps():
    """Here those with a gap are high at the last visit, so to spare them would be to hide the low values."""
    rng = np.random.default_rng(1)
    y = 1.0 * (rng.random((N, 3)) < 0.5)
    leaves = rng.random(N) < 0.3
    y[~leaves & (rng.random(N) < 0.6 * y[:, 2]), 1] = np.nan
    y[leaves, 2] = np.nan
    dataset, _, (hidden,) = hidden_cells(study(), long(y, arm=np.arange(N) % 2))
    last = dataset["y"].values[:, 2]
    assert hidden[last == 1, -1].mean() == pytest.approx(hidden[last == 0, -1].mean(), abs=0.025)
