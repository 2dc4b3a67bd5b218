"""Score intervals and one-sided tests, against printed values, statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.stats.proportion import proportion_confint
from support import long, rows, said, shared, study, trial

import gaussmi
from gaussmi.analysis.pooling.score_intervals import restricted_rates

DIFFERENCE = "risk_difference[arm=1 vs 0]"


def two_arms(x1, n1, x0, n0, **analysis):
    frame = pd.DataFrame({"arm": [1] * n1 + [0] * n0, "y": np.r_[np.arange(n1) < x1, np.arange(n0) < x0].astype(int)})
    content = {
        "data": {"variables": ["y"], "arm": "arm"},
        "imputation": {"n_imputations": 2},
        "analyses": [{"model": "cmh", "formula": "y ~ arm", **analysis}],
    }
    return gaussmi.analyze(content, data=frame)


@pytest.mark.parametrize(
    ("counts", "limits", "decimals"),
    [
        ((36, 154, 12, 77), (-0.0361, 0.1775), 4),  # SAS, printed in CAMIS
        ((10, 10, 0, 20), (0.7156, 1), 4),  # WUSS 2016, paper 127
        ((4, 40, 0, 40), (0.00695, 0.23155), 5),
    ],
)
def test_miettinen_and_nurminens_interval_is_the_printed_one(counts, limits, decimals):
    result = two_arms(*counts, interval="score")
    for method in ("available", "latent"):
        row = rows(result, method).loc[DIFFERENCE]
        assert (round(row.conf_low, decimals), round(row.conf_high, decimals)) == limits
    assert not said(result, "wald_sparse")


def test_its_test_against_a_margin_agrees_with_the_interval():
    result = two_arms(36, 154, 12, 77, interval="score", test={"measure": "risk_difference", "above": -0.036})
    row = rows(result, "latent").loc[DIFFERENCE]
    assert round(row.p_value, 5) == 0.02506
    assert (row.confidence, row.null_value, row.alternative) == (0.95, -0.036, "above")
    assert "Non-inferiority is not shown" in repr(result)
    assert rows(result, "latent").loc["risk_ratio[arm=1 vs 0]", ["null_value", "alternative"]].tolist() == [
        1,
        "two-sided",
    ]
    assert "Non-inferiority is shown" in repr(
        two_arms(
            36, 154, 12, 77, interval="score", confidence=0.9, test={"measure": "risk_difference", "above": -0.036}
        )
    )


def test_the_stratified_interval_on_the_cdisc_pilot():
    frame = pd.read_csv(shared("trials/adcibc.csv")).query("TRTPN != 54 and AGEGR1 != '>80'")
    frame = frame.assign(female=1 * (frame.SEX == "F"), placebo=1 * (frame.TRTPN == 0))
    analysis = {"model": "cmh", "formula": "female ~ placebo", "strata": ["AGEGR1"], "interval": "score"}
    result = gaussmi.analyze({"data": {"variables": ["female"]}, "analyses": [analysis]}, data=frame)
    row = rows(result, "available").loc["risk_difference[placebo=1 vs 0]"]
    assert (round(row.conf_low, 4), round(row.conf_high, 4)) == (-0.1418, 0.2282)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.integers(1, 60), st.integers(1, 60), st.floats(0, 1), st.floats(0, 1), st.floats(-0.95, 0.95))
def test_the_restricted_rates_are_the_likeliest(n0, n1, share0, share1, difference):
    n, events = np.array([n0, n1]), np.round([n0 * share0, n1 * share1])

    def deviance(rate):
        return -stats.binom.logpmf(events, n, np.clip([rate, rate + difference], 1e-13, 1 - 1e-13)).sum()

    best = optimize.minimize_scalar(deviance, bounds=(max(0, -difference), min(1, 1 - difference)), method="bounded")
    assert deviance(restricted_rates(1.0 * n[None], events[None], difference)[0, 0]) <= best.fun + 1e-5


def test_a_rate_of_zero_has_wilsons_interval_unasked_and_sparse_counts_are_warned_of():
    wilson = proportion_confint(0, 40, method="wilson")
    for analysis in ({}, {"model": "gee", "marginal": {"group": "arm"}}):
        result = two_arms(4, 40, 0, 40, **analysis)
        row = rows(result, "latent").loc["probability[arm=0]"]
        assert (row.conf_low, row.conf_high) == pytest.approx(wilson, abs=0.008 if analysis else 1e-9)
        assert "interval: score" in said(result, "wald_sparse")


def test_a_pooled_proportion_has_lott_and_reiters_interval():
    content = study(m=10, formula=None, analyses=[{"model": "proportions", "interval": "score", "confidence": 0.9}])
    result = gaussmi.analyze(content, data=trial(n=60, cuts=(1.2,)))
    rates = np.array([frame.y[frame.time == 2].mean() for frame in result.imputations()])
    r = 1.1 * rates.var(ddof=1) / (rates * (1 - rates) / 60).mean()
    k = stats.t.ppf(0.95, 9 * (1 + 1 / r) ** 2) ** 2 * (1 + r) / 60
    limits = np.sort(np.roots([1 + k, -2 * rates.mean() - k, rates.mean() ** 2]))
    assert rows(result, "latent").loc["proportion[2]", ["conf_low", "conf_high"]].tolist() == pytest.approx(limits)


@pytest.mark.parametrize(("measure", "side", "margin"), [("risk_ratio", "below", 2.5), ("risk_difference", "above", 0)])
def test_a_wald_test_is_one_tail_on_the_pooling_scale(measure, side, margin):
    analysis = {"marginal": {"group": "arm"}, "confidence": 0.8, "test": {"measure": measure, side: margin}}
    content = study(analysis=analysis)
    row = rows(gaussmi.analyze(content, data=trial()), "latent").loc[f"{measure}[arm=1 vs 0,time=2]"]
    estimate, error, null = row.estimate, row.std_error, margin
    if measure == "risk_ratio":
        estimate, error, null = np.log(estimate), error / estimate, np.log(margin)
    assert row.p_value == pytest.approx(
        (stats.t.sf if side == "above" else stats.t.cdf)((estimate - null) / error, row.df)
    )
    high = estimate + stats.t.ppf(0.9, row.df) * error
    assert row.conf_high == pytest.approx(np.exp(high) if measure == "risk_ratio" else high)
    by_steps = gaussmi.pool(gaussmi.fit(gaussmi.impute(content, data=trial()), "y ~ arm * time", **analysis))
    assert by_steps.set_index("term").p_value[row.name] == pytest.approx(row.p_value)


def test_the_tipping_point_is_judged_against_the_margin():
    rng = np.random.default_rng(1)
    y = 1.0 * (rng.random((400, 2)) < 0.85)
    y[:60, 1] = np.nan
    test = {"measure": "risk_difference", "above": -0.12}
    term = "risk_difference[arm=1 vs 0,time=1]"
    grid = {"name": "grid", "assumption": "tipping_point", "group": "arm", "term": term, "rates": {1: [0, 1], 0: [1]}}
    analysis = {"model": "cmh", "visits": [1], "interval": "score", "test": test}
    frame = long(y, arm=np.arange(400) % 2)
    result = gaussmi.analyze(study(formula="y ~ arm", analysis=analysis, sensitivity=[grid]), data=frame)
    seen = frame[frame.time == 1].groupby("arm").y.sum().astype(int)
    for point in result.tipping_points.itertuples():
        counted = two_arms(seen[1] + int(30 * point.rate_1), 200, seen[0] + 30, 200, interval="score", test=test)
        assert point.p_value == pytest.approx(rows(counted, "available").p_value[DIFFERENCE])
    assert "non-inferiority of arm 1 v arm 0 at time 1 changes at 1 of the 2" in repr(result)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"test": {"measure": "win_odds", "above": 1}}, "has no 'win_odds'"),
        ({"test": {"measure": "risk_difference", "above": -10}}, "10 percentage points are 0.1"),
        ({"test": {"measure": "odds_ratio", "below": 0}}, "above 0"),
        ({"test": {"measure": "odds_ratio"}}, "one of `above` and `below`"),
        ({"confidence": 95}, "90% is 0.9"),
        ({"model": "gee", "interval": "score"}, "Use model: cmh"),
    ],
)
def test_a_margin_or_level_that_cannot_be_is_refused(analysis, message):
    with pytest.raises(gaussmi.InputError, match=message):
        two_arms(10, 40, 12, 40, **analysis)


def test_one_imputed_failure_does_not_decide_the_interval_when_all_who_were_seen_respond():
    """Nine of 60 are missing in each arm, so the limit should be near that of 51 against 51, whatever the seed."""
    rng = np.random.default_rng(0)
    y = np.column_stack([rng.random(120) < 0.6, rng.random(120) < 0.8, np.ones(120)])
    y[:18, 2] = np.nan
    analysis = {"model": "cmh", "visits": [2], "interval": "score"}
    for seed in range(4):
        content = study(m=50, formula="y ~ arm", analysis=analysis, imputation={"seed": seed}, data={"levels": [0, 1]})
        result = gaussmi.analyze(content, data=long(y, arm=np.arange(120) % 2))
        imputed, available = (rows(result, method).conf_low.iloc[2] for method in ("latent", "available"))
        assert imputed == pytest.approx(available, abs=0.025)


def test_a_ratio_is_not_tested_as_if_it_had_a_score_interval():
    analysis = {"model": "cmh", "interval": "score", "test": {"measure": "risk_ratio", "above": 0.9}}
    with pytest.raises(gaussmi.InputError, match="would rest on a Wald interval"):
        gaussmi.check(study(formula="y ~ arm", analysis=analysis))
