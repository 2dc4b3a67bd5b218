"""The bias check against the data before deletion, with the bad model forced in the study. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import cli, exact_csv, long, normal_scores, rows, said, study, trial, write_study

import gaussmi
from gaussmi.core.term import Term
from gaussmi.stages.bias_check.drift import Bias, bias_of
from gaussmi.stages.bias_check.verdict import verdict_of
from gaussmi.stages.bias_check.watched_terms import Readings

N = 3000
RATE = "probability[arm=1,time=2]"


def score_trial(shape, selection=0.7):
    """Return the scores before deletion, and the trial, in which those who score highly leave."""
    rng = np.random.default_rng(1)
    arm, z = normal_scores(rng, N)
    y = shape(z)
    seen = y.copy()
    seen[:, 1:][np.logical_or.accumulate(rng.random((N, 2)) < expit(-1.6 + selection * z[:, :2]), axis=1)] = np.nan
    return y[arm == 1], long(seen, arm=arm)


def responders(method="latent", analysis=None, **imputation):
    return study(
        [method],
        48,
        "low ~ arm",
        analysis or {"model": "cmh", "visits": [2]},
        derive={"low": "y <= 0.5"},
        imputation={"bias_check": True, "scale": {"y": "normal"}, **imputation},
    )


@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_a_skewed_score_imputed_as_normal_is_warned_of_with_its_true_bias(method):
    full, frame = score_trial(np.exp, selection=0)
    result = gaussmi.analyze(responders(method), data=frame)
    pooled, check = rows(result, method).loc[RATE], rows(result.bias_check, method).loc[RATE]
    error = pooled.estimate - (full[:, 2] <= 0.5).mean()
    assert error > 2 * pooled.std_error
    assert check.bias == pytest.approx(error, rel=0.4)
    assert check.bias_in_se == pytest.approx(check.bias / pooled.std_error, rel=0.05)
    assert "too high by about" in said(result, "imputation_biased")
    assert "percentage points" in said(result, "imputation_biased")
    assert "imputation.scale: {y: ranks}" in said(result, "imputation_biased")
    assert "The bias check failed" in repr(result)


def test_it_is_warned_of_too_where_the_leavers_are_unlike_those_who_stay():
    """Those who stay then have a shorter tail, which the model fits better. So the size is understated."""
    full, frame = score_trial(np.exp)
    result = gaussmi.analyze(responders(), data=frame)
    error = rows(result, "latent").estimate[RATE] - (full[:, 2] <= 0.5).mean()
    assert 0 < rows(result.bias_check, "latent").bias[RATE] < error
    assert said(result, "imputation_biased")


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_a_model_that_fits_passes_and_no_imputation_changes(method):
    _, frame = score_trial(lambda z: z)
    result = gaussmi.analyze(responders(method), data=frame)
    assert result.bias_check.bias_in_se.abs().max() < 0.7
    assert not (result.events.level == "warning").any()
    assert "moves no main result" in repr(result)
    unchecked = gaussmi.analyze(responders(method, bias_check=False), data=frame)
    pd.testing.assert_frame_equal(result.pooled, unchecked.pooled)
    assert unchecked.bias_check.empty
    assert "not checked" in repr(unchecked)


@pytest.mark.parametrize("sampler", ["unstructured", pytest.param("serial", marks=pytest.mark.slow)])
def test_one_model_for_arms_that_differ_is_warned_of_with_by_as_the_remedy(sampler):
    rng = np.random.default_rng(1)
    arm = np.arange(N) % 2
    share = np.where(arm == 1, 0.9, 0.05)[:, None]
    y = np.sqrt(share) * rng.standard_normal((N, 1)) + np.sqrt(1 - share) * rng.standard_normal((N, 3))
    y[rng.random(N) < expit(-0.8 + 1.5 * y[:, 1]), 2] = np.nan
    imputation = {"bias_check": True, "by": False, "latent": {"sampler": sampler}}
    content = study(m=16, formula="y ~ arm", analysis={"model": "linear", "visits": [2]}, imputation=imputation)
    result = gaussmi.analyze(content, data=long(y, arm=arm))
    biases = rows(result.bias_check, "latent").bias
    assert biases["mean[y|arm=0]"] > 0.04  # the true means are 0, and the pooled slope is too steep for this arm
    assert biases["mean[y|arm=1]"] < -0.04
    assert "imputation.by: arm" in said(result, "imputation_biased")


@pytest.mark.parametrize(("selection", "level"), [(0, "note"), (1.5, "warning")])
def test_a_check_that_cannot_tell_warns_only_if_dropout_is_selective(selection, level, monkeypatch):
    monkeypatch.setattr("gaussmi.stages.bias_check.verdict.GREATEST_NOISE", 0)
    events = gaussmi.analyze(responders("fcs"), data=score_trial(lambda z: z, selection)[1]).events
    assert events.level[events.code == "bias_unclear"].tolist() == [level]


def test_with_little_missing_it_says_so_and_imputes_nothing_more():
    result = gaussmi.analyze(study(["fcs"], imputation={"bias_check": True}), data=trial(400, missing=0.02))
    assert result.bias_check.empty
    assert "no bias check was needed" in repr(result)


def test_the_bias_and_its_error_follow_their_formulas():
    original = Readings(np.array([[1.0], [3.0]]), np.array([[6.0], [6.0]]))  # B = 2, and T = 6 + 3
    repeats = [Readings(np.array([[low], [low + 4.0]]), np.ones((2, 1))) for low in (1.0, 3.0)]  # B' = 8
    found = bias_of("main", Term("mean", "mean"), "outcome units", 0, original, repeats, factor=1.5)
    error = 1.5 * np.sqrt(2 / 2 + 8 / 4 + 6 / 8)
    assert (found.bias, found.bias_in_se, found.mc_error) == pytest.approx((3, 1, error))
    assert found.noise_in_se == pytest.approx(np.sqrt(error**2 + 1.5**2 * 6 / 20) / 3)


def test_repeats_that_differ_by_more_than_expected_widen_the_error():
    original = Readings(np.array([[1.0], [3.0]]), np.array([[6.0], [6.0]]))
    repeats = [Readings(np.array([[low], [low + 4.0]]), np.ones((2, 1))) for low in (-3.0, 7.0)]  # S = 50
    found = bias_of("main", Term("mean", "mean"), "outcome units", 0, original, repeats, factor=1.5)
    assert found.mc_error == pytest.approx(1.5 * np.sqrt(2 / 2 + 50 / 2))


def test_a_ratio_drifts_on_the_log_scale():
    original = Readings(np.full((2, 1), 2.0), np.full((2, 1), 0.04))  # the SE of its logarithm is 0.1
    repeats = [Readings(np.full((2, 1), 2.2), np.ones((2, 1)))]
    found = bias_of("main", Term("win_odds", "ratio"), "ratio", 0, original, repeats, factor=2)
    assert (found.bias, found.bias_in_se) == pytest.approx((2 - 2 / 1.1**2, 20 * np.log(1.1)))


@pytest.mark.parametrize(
    ("size", "noise", "verdict"),
    [(0.9, 0.1, "sound"), (-1.1, 0.1, "biased"), (1.5, 0.9, "unclear"), (0.1, 0.9, "unclear"), (np.nan, 0, "unclear")],
)
def test_a_bias_matters_beyond_a_standard_error_and_beyond_its_noise(size, noise, verdict):
    assert verdict_of([Bias("main", Term("mean", "mean"), "outcome units", size, size, noise, noise, noise)]) == verdict


def test_the_pipeline_gives_the_librarys_figures_and_caches_them(tmp_path):
    content = study(["latent", "round_naive"], imputation={"bias_check": True})
    path = write_study(tmp_path, trial(), content)
    cli("run", path, "--out", tmp_path / "out")
    table = exact_csv(tmp_path / "out" / "bias_check.csv")
    assert list(table) == ["method", "analysis", "term", "bias", "bias_in_se", "mc_error"]
    assert set(table.method) == {"latent"}
    pd.testing.assert_frame_equal(table, gaussmi.analyze(path, cores=2).bias_check)
    pd.testing.assert_frame_equal(table, gaussmi.load(tmp_path / "out").bias_check)
    assert "cannot see data missing not at random" in (tmp_path / "out" / "report.html").read_text()

    write_study(tmp_path, trial(), content | {"sensitivity": [{"name": "worse", "assumption": "delta", "delta": 1}]})
    assert "bias_check:" not in cli("run", path, "--out", tmp_path / "out")
