"""Which column is the arm, and when numbers are a factor. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support import long, rows, said, study

import gaussmi
from gaussmi.cli.init.draft import write_draft

MARGINAL = {"model": "linear", "visits": [1], "errors": "model", "marginal": {"group": "treat"}}


def three_arms(n=300, missing=0.0):
    """Only the middle arm works."""
    rng = np.random.default_rng(1)
    treat = 1 + np.arange(n) % 3
    y = rng.normal(size=(n, 1)) + rng.normal(size=(n, 2)) - 2 * (treat[:, None] == 2) * np.arange(2)
    y[rng.random(n) < missing, 1] = np.nan
    others = {name: rng.integers(0, 2, n) for name in ("prior_therapy", "regimen", "arm")}
    return long(y, treat=treat, **others)


def scored(formula="y ~ treat", analysis=MARGINAL, m=2, **data):
    return study(["fcs"], m, formula, analysis, data={"covariates": [], "types": {"y": "continuous"}} | data)


def chosen(formula, analysis=None, **data):
    """Return the arm, and the codes of the events about it."""
    checked = gaussmi.check(scored(formula, {"model": "linear"} | (analysis or {}), **data), data=three_arms(60))
    codes = [code for code in checked.events.code if code.startswith("arm_")]
    return checked.plan.set_index("choice").value["arm"], codes


@pytest.mark.parametrize(
    ("terms", "analysis", "expected"),
    [
        (["regimen", "prior_therapy * time"], {"marginal": {"group": "regimen"}}, ("regimen", [])),
        (["regimen * time", "prior_therapy"], None, ("regimen", [])),
        (["regimen", "time"], None, ("regimen", [])),
        (["arm", "prior_therapy"], None, ("arm", ["arm_by_name"])),
        (["arm * time", "regimen * time", "treat"], None, ("arm", ["arm_by_name"])),
        (["regimen", "prior_therapy"], None, ("none", ["arm_unclear"])),
        (["arm", "regimen * time"], None, ("regimen", ["arm_unclear"])),
    ],
)
def test_the_arm_follows_from_the_analyses_in_any_order_of_the_terms(terms, analysis, expected):
    for ordered in (terms, terms[::-1]):
        assert chosen(f"y ~ {' + '.join(ordered)}", analysis) == expected


def test_a_declared_arm_prevails_and_a_study_may_have_none():
    assert chosen("y ~ arm * time", arm="regimen") == ("regimen", [])
    assert chosen("y ~ regimen + prior_therapy", arm=False) == ("none", [])


@pytest.mark.parametrize("how", ["data.arm", "the file"])
def test_three_arms_coded_as_numbers_are_compared_as_by_least_squares(how):
    frame = three_arms()
    last = frame[frame.time == 1].groupby("treat").y
    if how == "the file":
        frame["treat"] = pd.Categorical(frame.treat)
    result = gaussmi.analyze(scored(**({"arm": "treat"} if how == "data.arm" else {})), data=frame)
    found = rows(result, "fcs").loc["treat[T.2]"]
    assert found.estimate == pytest.approx(last.mean()[2] - last.mean()[1])
    assert found.std_error == pytest.approx(np.sqrt(last.var().mean() * 2 / 100))
    assert not said(result, "group_as_slope")


def test_a_files_factor_keeps_its_reference_and_stays_a_number_in_arithmetic():
    frame = three_arms(60).assign(treat=lambda d: pd.Categorical(d.treat, [3, 1, 2]))
    assert "treat[T.1]" in rows(gaussmi.analyze(scored(), data=frame), "fcs").index
    assert "I(treat - 1)" in rows(gaussmi.analyze(scored("y ~ I(treat - 1)"), data=frame), "fcs").index


def test_a_group_that_enters_as_a_slope_is_warned_of_and_worded_as_a_trend():
    result = gaussmi.analyze(scored(), data=three_arms(60))
    assert "data.arm: treat" in said(result, "group_as_slope")
    assert "on a trend in treat" in str(result)


def test_numbered_arms_that_are_imputed_together_each_have_their_own_effect():
    wins = scored(analysis={"model": "win_odds", "visits": [1]}, m=10)
    wins["imputation"]["by"] = False
    term = "win_odds[treat=2 vs 1,time=1]"
    full = rows(gaussmi.analyze(wins, data=three_arms(900)), "available").loc[term]
    found = rows(gaussmi.analyze(wins, data=three_arms(900, missing=0.4)), "fcs").loc[term]
    assert abs(found.estimate - full.estimate) < 2 * full.std_error


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.treat.mask(d.id == 7), r"'treat' is missing for 1 subject \(7\)"),
        (lambda d: d.treat.mask((d.id == 7) & (d.time == 1), 3), "'treat' changes within subject 7"),
        (lambda d: 1, "every subject has the same"),
    ],
)
def test_an_arm_must_be_one_known_value_for_each_subject(change, message):
    with pytest.raises(gaussmi.InputError, match=message):
        gaussmi.check(scored(arm="treat"), data=three_arms(60).assign(treat=change))


def test_an_undeclared_arm_with_missing_values_is_warned_of():
    frame = three_arms(60).assign(arm=lambda d: d.arm.mask(d.id == 7))
    assert said(gaussmi.check(scored("y ~ arm", {"model": "linear"}), data=frame), "arm_incomplete")


def test_a_draft_declares_the_arm(tmp_path):
    three_arms(60)[["id", "time", "treat", "y"]].to_csv(tmp_path / "trial.csv", index=False)
    write_draft(tmp_path / "trial.csv", tmp_path / "study.yaml", None, {})
    assert yaml.safe_load((tmp_path / "study.yaml").read_text())["data"]["arm"] == "treat"
