"""Whole studies under the serial model, judged against their data before deletion. All data are simulated."""

import numpy as np
import pytest
from studies.long_series import (
    before_and_after,
    effect_that_stops,
    effect_that_wanes,
    noise,
    skewed_score,
    spread_that_grows,
)
from support import GAP_LIMIT, gap_in_sds, long, rows, said, study

import gaussmi

M = 20
TOGETHER = {"by": False, "latent": {"sampler": "serial"}}


def at_visit(visit, **changes):
    """Return a study of the arms' means at one visit."""
    return study(m=M, formula="y ~ arm", analysis={"model": "linear", "visits": [visit]}, **changes)


def imputed_and_full(content, full, seen):
    return rows(gaussmi.analyze(content, data=seen), "latent"), rows(gaussmi.analyze(content, data=full), "available")


def test_an_effect_that_stops_is_not_smoothed_away():
    full, seen = effect_that_stops(np.random.default_rng(0), 1000)
    analysis = {"model": "linear", "visits": [10, 11]}
    content = study(m=M, formula="y ~ arm * C(time)", analysis=analysis, imputation=TOGETHER)
    found, truth = imputed_and_full(content, full, seen)
    assert gap_in_sds(found, truth.estimate, M) < GAP_LIMIT


@pytest.mark.parametrize("covariates", [["age", "sex", "arm"], ["arm", "age", "sex"]])
def test_the_effect_is_right_in_any_order_of_the_covariates(covariates):
    full, seen = effect_that_wanes(np.random.default_rng(0), 1000)
    found, truth = imputed_and_full(at_visit(11, data={"covariates": covariates}, imputation=TOGETHER), full, seen)
    assert gap_in_sds(found, truth.estimate, M) < GAP_LIMIT


def test_a_spread_that_grows_is_kept_and_so_are_a_responder_rate_and_its_error():
    full, seen = spread_that_grows(np.random.default_rng(0), 2000)
    analysis = {"model": "cmh", "visits": [72]}
    changes = {"derive": {"lost": "y <= -10"}, "imputation": {"latent": {"sampler": "serial"}}}
    result = gaussmi.analyze(study(m=M, formula="lost ~ arm", analysis=analysis, **changes), data=seen)
    truth = rows(gaussmi.analyze(study(formula="lost ~ arm", analysis=analysis, **changes), data=full), "available")
    rates = truth.index.str.match("probability|risk_difference")
    assert gap_in_sds(rows(result, "latent")[rates], truth.estimate[rates], M) < GAP_LIMIT
    # Imputing recovers some of what was lost, so the error lies between those of all the data and of what was seen.
    errors = [table.std_error[rates].sum() for table in (truth, rows(result, "latent"), rows(result, "available"))]
    assert errors == sorted(errors)
    spreads = result.completed("latent").query("`.imp` > 0").groupby(["arm", "time"]).y.std()
    assert spreads.to_numpy() == pytest.approx(full.groupby(["arm", "time"]).y.std().to_numpy(), rel=0.04)


def test_the_memory_fades_with_the_time_between_visits():
    """Visits come in pairs a day apart, every fortnight. So few subjects could not show each visit's own memory."""
    rng, n = np.random.default_rng(0), 30
    days = (14 * np.arange(15)[:, None] + [0, 1]).ravel()
    y = noise(rng, n, days, share=0.1, memory=0.9)
    is_lost = rng.random(y.shape) < 0.3
    seen = long(np.where(is_lost, np.nan, y), days, arm=np.arange(n) % 2)
    completed = np.reshape([one.y for one in gaussmi.impute(at_visit(1), data=seen)], (M, n, -1))

    is_imputed = is_lost[:, 1:] | is_lost[:, :-1]
    for gap in (1, 13):
        steps = is_imputed & (np.diff(days) == gap)
        # An arm's mean step rests on k seen ones. An imputed step holds that mean's error, and its draw's.
        k = n / 2 * 0.7**2
        variance = 2 * 0.9 * (1 - 0.9**gap) * (1 + 2 / k)
        assert np.diff(completed)[:, steps].std() == pytest.approx(np.sqrt(variance), rel=0.15)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([0, 1, 4], "as the visits' labels give it"),
        (["Baseline", "Day 3", "Week 4"], "as the visits' labels give it"),
        (["V1", "V2", "V3"], "taken to be equal"),
    ],
)
def test_the_plan_says_whether_the_visits_have_times(labels, expected):
    rng = np.random.default_rng(0)
    seen = before_and_after(rng, noise(rng, 40, np.arange(3)), labels, -2, 0, arm=np.arange(40) % 2)[1]
    content = study(formula="y ~ arm", analysis={"model": "linear"}, imputation=TOGETHER)
    assert gaussmi.check(content, data=seen).plan.set_index("choice").value["time between visits"] == expected


def sampler_for(n, visits, *, cuts=None, arms=2, **imputation):
    rng = np.random.default_rng(0)
    y = noise(rng, n, np.arange(visits))
    y = y if cuts is None else 1.0 * np.searchsorted(cuts, y)
    seen = before_and_after(rng, y, range(visits), -4, 0, arm=np.arange(n) % arms)[1]
    content = study(formula="y ~ arm", analysis={"model": "linear" if cuts is None else "gee"}, imputation=imputation)
    return gaussmi.check(content, data=seen).plan.set_index("choice").value["sampler"].split()[0]


@pytest.mark.parametrize(
    ("least_unstructured", "visits", "others"),
    [(80, 10, {}), (200, 25, {}), (150, 10, {"cuts": [0]}), (120, 10, {"arms": 3, "by": "arm"})],
)
def test_the_serial_model_serves_when_the_subjects_are_few_for_the_visits(least_unstructured, visits, others):
    assert sampler_for(least_unstructured, visits, **others) == "unstructured"
    assert sampler_for(least_unstructured - 1, visits, **others) == "serial"


@pytest.mark.parametrize(("trial", "n", "visit"), [(effect_that_stops, 104, 10), (spread_that_grows, 80, 72)])
def test_the_two_models_agree_where_one_more_subject_would_switch_them(trial, n, visit):
    """With 100 imputations each, Monte Carlo error alone parts them by under a tenth of a standard error."""
    seen = trial(np.random.default_rng(0), n)[1]

    def effect_by(sampler):
        content = at_visit(visit, imputation={"n_imputations": 100, "latent": {"sampler": sampler}})
        return rows(gaussmi.analyze(content, data=seen), "latent").loc["arm"]

    serial, unstructured = effect_by("serial"), effect_by("unstructured")
    assert abs(serial.estimate - unstructured.estimate) < unstructured.std_error / 3
    assert serial.std_error == pytest.approx(unstructured.std_error, rel=0.1)


def rates_at_most(limits, visit, **changes):
    """Return a study of each arm's share at or below each limit, at one visit."""
    derive = {f"at_most_{k}": f"y <= {limit}" for k, limit in enumerate(limits)}
    analyses = [{"name": name, "model": "cmh", "formula": f"{name} ~ arm", "visits": [visit]} for name in derive]
    return study(m=M, analyses=analyses, derive=derive, **changes)


def largest_gap_in_rates(result, full, content):
    truth = gaussmi.analyze(content, data=full)
    gaps = []
    for name in content["derive"]:
        found = rows(result, "latent", name).filter(like="probability", axis=0)
        gaps.append(gap_in_sds(found, rows(truth, "available", name).estimate[found.index], M))
    return max(gaps)


@pytest.mark.parametrize("by", [False, pytest.param("arm", marks=pytest.mark.slow)])
def test_a_long_skewed_series_is_imputed_by_its_ranks(by):
    full, seen = skewed_score(np.random.default_rng(0), 500)
    content = rates_at_most([0, 3, 15], 15, imputation=TOGETHER | {"by": by})
    result = gaussmi.analyze(content, data=seen)
    assert "by its ranks" in said(result, "scale_chosen") and not said(result, "chain_not_settled")
    assert result.imputations()[0].y.isin(seen.y).all()
    assert largest_gap_in_rates(result, full, content) < GAP_LIMIT


def test_a_change_of_zero_at_baseline_is_no_donor():
    rng = np.random.default_rng(0)
    y = np.exp(noise(rng, 60, np.arange(26))) - 1
    y[:, 0] = 0
    seen = before_and_after(rng, y, range(26), -3.5, 0, arm=np.arange(60) % 2)[1]
    for completed in gaussmi.impute(at_visit(25, imputation={"scale": {"y": "ranks"}, "n_imputations": 5}), data=seen):
        assert ((completed.y == 0) == (completed.time == 0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("by", [False, "arm"])
def test_scenarios_on_a_long_skewed_series(by):
    """Leaving is completely at random. So those who jump are like the reference arm, and a delta is in the units."""
    rng = np.random.default_rng(1)
    full = skewed_score(rng, 600)[0]
    is_lost = (full.time > 7) & (rng.random(601) < 0.5)[full.id]
    jump = {"name": "jump", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    delta = {"name": "worse", "assumption": "delta", "delta": 2}
    content = at_visit(15, imputation=TOGETHER | {"by": by}, sensitivity=[jump, delta])
    result = gaussmi.analyze(content, data=full.assign(y=full.y.mask(is_lost)))

    def imputed(method):
        return np.array([one.y[is_lost & (full.time == 15) & (full.arm == 1)] for one in result.imputations(method)])

    reference = full.y[~is_lost & (full.time == 15) & (full.arm == 0)]  # the model cannot know those who left
    for limit in (0, 3, 15):  # a rate among 150 subjects has a standard error of 0.04 at most
        assert (imputed("jump") <= limit).mean() == pytest.approx((reference <= limit).mean(), abs=0.08)
    assert imputed("worse") - imputed("latent") == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["ranks", "normal"])
def test_the_bias_check_tells_the_right_scale_of_a_long_series_from_the_wrong_one(scale):
    seen = skewed_score(np.random.default_rng(0), 500)[1]
    content = rates_at_most([1], 15, imputation=TOGETHER | {"scale": {"y": scale}, "bias_check": True})
    result = gaussmi.analyze(content, data=seen)
    assert result.bias_check.bias_in_se.notna().all()
    assert bool(said(result, "imputation_biased")) == (scale == "normal")


def test_the_completed_data_show_how_much_a_growing_effect_differs_by_centre():
    rng, visits = np.random.default_rng(0), np.arange(5)
    arm, centre = np.arange(1200) % 2, np.arange(1200) // 20
    own = 0.5 * rng.normal(size=60)[centre] + arm * rng.normal(size=60)[centre]
    y = noise(rng, 1200, visits, share=0.1, memory=0.2) + own[:, None] * visits / 4
    full, seen = before_and_after(rng, y, visits, -1.7, 0, arm=arm, centre=centre)
    found, truth = imputed_and_full(at_visit(4, data={"cluster": "centre"}, imputation=TOGETHER), full, seen)
    assert gap_in_sds(found, truth.estimate, M) < GAP_LIMIT
    within_imputations = found.std_error * np.sqrt(1 - found["lambda"])
    assert within_imputations["arm"] == pytest.approx(truth.std_error["arm"], rel=0.12)
