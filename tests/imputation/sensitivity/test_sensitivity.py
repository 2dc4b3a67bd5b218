import numpy as np
import pandas as pd
import pytest
from support import GAP_LIMIT, fit_available, gap_in_sds, imputed_cells, long, normal_scores, rows, study, trial

import gaussmi
from gaussmi.numerics.logistic import expit

ASSUMPTIONS = ["jump_to_reference", "copy_reference", "copy_increments"]
both_outcomes = pytest.mark.parametrize("cuts", [(0.2,), (-0.5, 0.3, 1)])


def delta(name, shift, **keys):
    return {
        "name": name,
        "assumption": "delta",
        "delta": shift,
        **({"group": "arm"} if isinstance(shift, dict) else {}),
        **keys,
    }


def based(assumption):
    return {"name": assumption, "assumption": assumption, "group": "arm", "reference": 0}


@both_outcomes
@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_delta_runs_steadily_from_all_failures_through_mar(method, cuts):
    frame, shifts = trial(cuts=cuts), [-2, -1, 0, 1, 2]
    scenarios = [delta("failures", -1000), *(delta(f"d{shift}", {1: shift}) for shift in shifts)]
    result = gaussmi.analyze(study([method], 3, sensitivity=scenarios), data=frame)
    pd.testing.assert_frame_equal(
        rows(result, "d0").drop(columns="method"), rows(result, method).drop(columns="method"), check_exact=True
    )
    assert rows(result, "failures").estimate.to_numpy() == pytest.approx(
        fit_available(frame.fillna(0), "y ~ arm * time").estimates
    )
    assert (np.diff([rows(result, f"d{shift}").estimate["arm:time"] for shift in shifts]) > 0).all()


def test_a_delta_touches_only_its_group_and_visit():
    scenarios = [delta("nested", {1: {2: -50}}), delta("listed", {1: -50}, visits=[2])]
    result = gaussmi.analyze(study(["fcs"], sensitivity=scenarios), data=trial())
    expected = result.completed("fcs")
    expected.loc[imputed_cells(result, "fcs").query("arm == 1 and time == 2").index, "y"] = 0
    for name in ("nested", "listed"):
        pd.testing.assert_frame_equal(result.completed(name), expected)


def recovers(full, missing, arm, content, name):
    """Return the gaps of the scenario, and then of its base method, from the full-data estimate, in their own SDs."""
    formula, term = "y ~ arm * C(time)", f"arm:C(time)[T.{full.shape[1] - 1}]"
    truth = fit_available(long(full, arm=arm), formula, association="independence")
    content["analyses"] = [{"formula": formula, "association": "independence"}]
    result = gaussmi.analyze(content, data=long(np.where(missing, np.nan, full), arm=arm))
    found = (rows(result, method).loc[term] for method in (name, content["imputation"]["methods"][0]))
    m = content["imputation"]["n_imputations"]
    return [gap_in_sds(row, truth.estimates[truth.terms.index(term)], m) for row in found]


@both_outcomes
@pytest.mark.parametrize(
    ("assumption", "by"),
    [("delta", "arm"), ("jump_to_reference", "arm"), ("jump_to_reference", None), ("copy_increments", "arm")],
)
def test_the_true_assumption_recovers_the_full_data_estimate_and_mar_does_not(assumption, by, cuts):
    rng = np.random.default_rng(1)
    arm, scores = normal_scores(rng, 2400, effect=0.7)
    first_missed = rng.choice([1, 2, 3], (2400, 1), p=[0.3, 0.3, 0.4])
    missing, benefit = np.arange(3) >= first_missed, 0.7 * np.arange(3)
    loss = {"delta": 1.0, "jump_to_reference": benefit, "copy_increments": benefit - benefit[first_missed - 1]}[
        assumption
    ]
    full = np.searchsorted(cuts, scores - loss * missing * arm[:, None]).astype(float)
    scenario = delta("delta", {1: -1}) if assumption == "delta" else based(assumption)
    matching, at_random = recovers(
        full, missing, arm, study(m=10, imputation={"by": by}, sensitivity=[scenario]), assumption
    )
    assert matching < GAP_LIMIT < at_random


def test_a_log_odds_delta_recovers_the_full_data_estimate():
    rng = np.random.default_rng(1)
    arm, first, gone = np.arange(6000) % 2, rng.random(6000) < 0.5, rng.random(6000) < 0.4
    second = rng.random(6000) < expit(-1 + 1.5 * first + arm - 1.5 * gone * arm)
    content = study(["fcs"], 10, sensitivity=[delta("delta", {1: -1.5})])
    matching, at_random = recovers(
        1.0 * np.column_stack([first, second]), gone[:, None] & [False, True], arm, content, "delta"
    )
    assert matching < GAP_LIMIT < at_random


@both_outcomes
@pytest.mark.parametrize("by", [None, "arm"])
def test_reference_based_options_change_only_the_other_arms_dropouts(by, cuts):
    frame = trial(n=300, visits=4, cuts=cuts).assign(age=lambda d: d.id % 7 + 0.5)
    content = study(
        formula="y ~ arm * time + arm:age", imputation={"by": by}, sensitivity=list(map(based, ASSUMPTIONS))
    )
    result = gaussmi.analyze(content, data=frame)
    dropped = frame.y.isna()[::-1].groupby(frame.id).cummin()[::-1] & (frame.arm == 1)
    for assumption in ASSUMPTIONS:
        change = (result.completed(assumption).y - result.completed("latent").y).to_numpy().reshape(6, -1)[1:]
        assert not change[:, ~dropped].any() and change[:, dropped].mean() < 0
    effects = [rows(result, name).estimate["arm:time"] for name in ("jump_to_reference", "copy_reference", "latent")]
    assert effects == sorted(effects)


@pytest.mark.parametrize("term", ["arm:time", "risk_ratio[arm=1 vs 0,time=2]"])
def test_each_point_of_a_grid_is_the_delta_scenario_with_those_shifts(term):
    grid = {
        "name": "grid",
        "assumption": "tipping_point",
        "group": "arm",
        "term": term,
        "deltas": {1: {"min": -2, "max": 0, "steps": 3}, 0: [1.5, 0]},
    }
    content = study(analysis={"marginal": {"group": "arm"}}, sensitivity=[grid, delta("corner", {1: -2, 0: 1.5})])
    result = gaussmi.analyze(content, data=trial())
    points, columns = (
        result.tipping_points.set_index(["delta_1", "delta_2"]),
        ["estimate", "std_error", "df", "p_value"],
    )
    for shifts, method in (((0, 0), "latent"), ((-2, 1.5), "corner")):
        assert points.loc[shifts, columns].tolist() == pytest.approx(rows(result, method).loc[term, columns].tolist())
    assert points.loc[(-2, 1.5), ["rate_1", "rate_2"]].tolist() == pytest.approx(
        imputed_cells(result, "corner").groupby("arm").y.mean()[[1, 0]].tolist()
    )


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (delta("d", {2: 1}), "'arm' has no value '2'"),
        (delta("d", 1, visits=[9]), "'time' has no value '9'"),
        (delta("latent", 1), "is the name of a method"),
        (
            {"name": "t", "assumption": "tipping_point", "group": "arm", "term": "arm:tim", "deltas": {0: [0], 1: [0]}},
            "Did you mean 'arm:time'",
        ),
    ],
)
def test_a_bad_scenario_is_refused(scenario, cause):
    with pytest.raises(gaussmi.InputError, match=cause):
        gaussmi.analyze(study(sensitivity=[scenario]), data=trial())


def test_a_predictor_that_follows_from_the_arm_cannot_hide_it_from_the_reference():
    frame = trial().assign(treated=lambda d: d.arm, arm=lambda d: d.arm * (1 + d.id // 2 % 2))
    content = study(
        formula="y ~ treated * time", data={"covariates": ["treated", "arm"]}, sensitivity=[based("jump_to_reference")]
    )
    result = gaussmi.analyze(content | {"imputation": {"by": False, "n_imputations": 10}}, data=frame)
    at_random, jumped = (rows(result, name).estimate["treated:time"] for name in result.pooled.method.unique()[1:])
    assert jumped < at_random - 0.03
