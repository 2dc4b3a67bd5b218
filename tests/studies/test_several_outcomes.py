"""Endpoints that are made from several outcomes, and values carried forward. The data are simulated unless shared."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, cli, exact_csv, gap_in_sds, long, rows, said, shared, write_study

import gaussmi
from gaussmi.study.documents import overlay

M = 20
RATE = "probability[arm=1,time=2]"
OUTCOMES = ["y", "rating", "clear"]


def trial(n=600, seed=1):
    """Return the frames before and after deletion. The ill leave, and `rating` is also missed on its own."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    health = rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, 3)) - 0.25 * arm[:, None] * np.arange(3)
    full = {
        "y": np.round(20 + 5 * health + 2 * rng.normal(size=(n, 3))),
        "rating": 1.0 * np.digitize(health + 0.6 * rng.normal(size=(n, 3)), [-1, 0, 1]),
        "clear": 1.0 * (health + rng.normal(size=(n, 3)) < 0.5),
    }
    leaves = rng.random((n, 2)) < expit(-2.6 + 0.8 * full["rating"][:, :2])
    has_left = np.pad(np.logical_or.accumulate(leaves, axis=1), ((0, 0), (1, 0)))
    seen = {name: np.where(has_left, np.nan, values) for name, values in full.items()}
    seen["rating"][rng.random(n) < 0.15, 2] = np.nan
    return [long(own["y"], arm=arm).assign(**{k: v.ravel() for k, v in own.items()}) for own in (full, seen)]


def content(method="latent", m=M, **changes):
    base = {
        "data": {"id": "id", "time": "time", "outcome": OUTCOMES, "arm": "arm", "missing": []},
        "derive": {"responder": "y <= 20 and rating <= 1 and clear == 1"},
        "imputation": {"methods": [method], "n_imputations": m, "bias_check": False, "latent": {"max_sweeps": 200}},
        "analyses": [{"model": "cmh", "formula": "responder ~ arm", "visits": [2]}],
    }
    return overlay(base, changes)


def responds(frame):
    return (frame.y <= 20) & (frame.rating <= 1) & (frame.clear == 1)


def last_of_arm(frame):
    return frame[(frame.time == 2) & (frame.arm == 1)]


@pytest.mark.parametrize(
    ("method", "sampler"), [("latent", "unstructured"), ("latent", "serial"), ("fcs", None), ("dual", None)]
)
@pytest.mark.parametrize("skips_a_visit", [False, True], ids=["every visit", "one outcome unscheduled"])
def test_a_composite_is_that_of_the_data_before_deletion(method, sampler, skips_a_visit):
    full, seen = trial()
    if skips_a_visit:
        seen = seen.assign(clear=seen.clear.mask(seen.time == 1), y=seen.y.mask(seen.time == 0))
    result = gaussmi.analyze(content(method, imputation={method: {"sampler": sampler}}), data=seen)
    assert gap_in_sds(rows(result, method).loc[RATE], responds(last_of_arm(full)).mean(), M) < GAP_LIMIT
    assert result.imputations()[0][OUTCOMES].isna().sum().tolist() == [600 * skips_a_visit, 0, 600 * skips_a_visit]
    assert rows(result, "available").estimate[RATE] == pytest.approx(responds(last_of_arm(seen).dropna()).mean())


@pytest.mark.parametrize(
    "data", [{}, {"outcome": "y", "covariates": ["rating", "clear"]}], ids=["outcomes", "covariates"]
)
def test_non_responder_imputation_leaves_only_those_seen_to_respond(data):
    _, seen = trial(200)
    nri = {"name": "nri", "assumption": "fixed", "set": {"responder": 0}}
    result = gaussmi.analyze(content(m=2, data=data, sensitivity=[nri]), data=seen)
    assert rows(result, "nri").estimate[RATE] == pytest.approx(responds(last_of_arm(seen)).mean())


def test_fixed_leaves_alone_what_one_seen_part_settles():
    _, seen = trial(200)
    nri = {"name": "nri", "assumption": "fixed", "set": {"responder": 0}}
    result = gaussmi.analyze(content(m=2, derive={"responder": "y <= 20 or rating <= 1"}, sensitivity=[nri]), data=seen)
    last = last_of_arm(seen)
    assert rows(result, "nri").estimate[RATE] == pytest.approx(((last.y <= 20) | (last.rating <= 1)).mean())


def test_a_delta_moves_the_outcome_that_it_names_and_jump_to_reference_moves_them_all():
    _, seen = trial(2000)
    worse = {"name": "worse", "assumption": "delta", "outcome": "rating", "delta": 50}
    j2r = {"name": "j2r", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    result = gaussmi.analyze(content(m=2, sensitivity=[worse, j2r]), data=seen)
    at_random, shifted, jumped = (result.imputations(name)[0] for name in ("latent", "worse", "j2r"))
    assert (shifted.rating[seen.rating.isna()] == 3).all()
    assert shifted[["y", "clear"]].equals(at_random[["y", "clear"]])
    left = last_of_arm(seen).index[last_of_arm(seen).y.isna()]
    assert np.sign((jumped - at_random).loc[left, OUTCOMES].mean()).tolist() == [1, 1, -1]


def test_a_scenario_that_cannot_reach_the_endpoint_is_refused_and_one_that_half_does_is_warned_of():
    _, seen = trial(200)
    worse = {"name": "worse", "assumption": "delta", "delta": 5}
    with pytest.raises(gaussmi.InputError, match="Say which to shift"):
        gaussmi.check(content(sensitivity=[worse]), data=seen)
    released = content(data={"outcome": "y", "covariates": ["rating", "clear"]}, sensitivity=[worse])
    assert "also made from clear, rating" in said(gaussmi.check(released, data=seen), "scenario_passes_component")
    with pytest.raises(gaussmi.InputError, match="changes y, and so cannot reach the endpoint responder"):
        gaussmi.check(
            overlay(released, {"derive": {"responder": "rating <= 1"}, "data": {"types": {"y": "continuous"}}}),
            data=seen,
        )


def test_a_wide_file_gives_the_long_files_numbers():
    _, seen = trial(200)
    seen = seen.assign(clear=seen.clear.mask(seen.time == 1))
    wide = seen.pivot(index=["id", "arm"], columns="time", values=OUTCOMES).dropna(axis=1, how="all")
    nested = {name: {f"{name}{time}": time for own, time in wide if own == name} for name in OUTCOMES}
    flat = {column: time for own in nested.values() for column, time in own.items()}
    wide.columns = [f"{name}{time}" for name, time in wide]
    expected = gaussmi.analyze(content("fcs", 2), data=seen).pooled
    for columns in (nested, flat):
        found = gaussmi.analyze(content("fcs", 2, data={"columns": columns}), data=wide.reset_index()).pooled
        pd.testing.assert_frame_equal(found, expected)


def test_deaths_events_the_bias_check_the_report_and_the_exports_know_them_all(tmp_path):
    _, seen = trial(200)
    seen = seen.assign(rescue=np.where(seen.id % 9 == 0, 1, np.nan), clear=seen.clear.mask(seen.time == 0))
    is_dead = (seen.id % 20 == 1) & (seen.time == 2)
    seen.loc[is_dead, OUTCOMES] = [-1, np.nan, np.nan]
    changes = {
        "data": {"terminal": [-1]},
        "intercurrent": [{"name": "rescue", "at": "rescue", "strategy": "hypothetical"}],
        "imputation": {"bias_check": True},
        "output": {"export": ["mice", "docx"]},
    }
    cli("run", write_study(tmp_path, seen, content(m=4, **changes)), "--out", tmp_path / "out")
    stack = exact_csv(tmp_path / "out" / "latent" / "completed.csv")
    original, first = (stack[stack[".imp"] == k].reset_index() for k in (0, 1))
    assert first.loc[is_dead, OUTCOMES].isna().all().all()
    assert first.loc[~is_dead & (seen.time > 0), OUTCOMES].notna().all().all()
    assert original.loc[seen.rescue.notna() & (seen.time > 0), OUTCOMES].isna().all().all()
    assert RATE in exact_csv(tmp_path / "out" / "bias_check.csv").term.tolist()
    assert "rating missing" in (tmp_path / "out" / "report.html").read_text()
    assert "match the manifest" in cli("verify", tmp_path / "out")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"data": {"absorbing": [3]}}, "is for one outcome"), ({"imputation": {"methods": ["quasi"]}}, "cannot honour")],
)
def test_what_cannot_take_several_outcomes_says_so(changes, message):
    with pytest.raises(gaussmi.InputError, match=message):
        gaussmi.check(content(**changes), data=trial(100)[1])


def test_values_are_carried_forward_as_pandas_carries_them():
    _, seen = trial(200)
    seen.loc[seen.id == 5, OUTCOMES] = np.nan
    seen["base"] = 30 + seen.id % 7
    baseline = {"y": "base", "rating": 3, "clear": 0}
    carried = [
        {"name": name, "assumption": f"{name}_observation", "baseline": baseline} for name in ("last", "baseline")
    ]
    result = gaussmi.analyze(content(m=2, sensitivity=carried), data=seen)
    stand_ins = {"y": seen.base, "rating": 3, "clear": 0}
    last = seen.groupby("id")[OUTCOMES].ffill().fillna(stand_ins)
    assert np.array_equal(result.imputations("last")[1][OUTCOMES], last)
    assert np.array_equal(result.imputations("baseline")[1][OUTCOMES], seen[OUTCOMES].fillna(stand_ins))
    assert "understate the uncertainty" in repr(result)
    for scenario in carried:
        with pytest.raises(gaussmi.InputError, match="no baseline of 'y' to carry forward for 1 subject, such as 5"):
            gaussmi.check(content(sensitivity=[scenario | {"baseline": None}]), data=seen)


def antidepressant(outcome, **changes):
    data = {"path": str(shared("trials/antidepressant.csv")), "id": "PATIENT", "time": "VISIT", "outcome": outcome}
    data |= {"arm": "THERAPY", "levels": {"THERAPY": ["PLACEBO", "DRUG"]}, "covariates": ["BASVAL"]}
    return gaussmi.analyze({"data": data, "imputation": {"n_imputations": 100, "bias_check": False}} | changes)


def test_the_antidepressant_composite_is_that_of_mice():
    analysis = {"model": "cmh", "formula": "both ~ THERAPY", "visits": [7]}
    derive = {"both": "HAMDTL17 <= 0.5 * BASVAL and PGIIMP <= 2"}
    result = antidepressant(["HAMDTL17", "PGIIMP"], derive=derive, analyses=[analysis])
    assert rows(result, "available").estimate.iloc[:2].tolist() == pytest.approx([16 / 65, 20 / 64])
    row = rows(result, "latent").loc["risk_difference[THERAPY=DRUG vs PLACEBO,VISIT=7]"]
    assert row.estimate == pytest.approx(0.082, abs=0.02)
    assert row.std_error == pytest.approx(0.072, rel=0.06)


def test_the_antidepressant_trial_carried_forward_is_rs_least_squares():
    ancova = {"model": "linear", "formula": "change ~ THERAPY + BASVAL", "visits": [7], "errors": "model"}
    rates = {"name": "rates", "model": "cmh", "formula": "halved ~ THERAPY", "visits": [7]}
    carried = [
        {"name": name, "assumption": f"{name}_observation", "baseline": "BASVAL"} for name in ("last", "baseline")
    ]
    derive = {"change": "HAMDTL17 - BASVAL", "halved": "HAMDTL17 <= 0.5 * BASVAL"}
    result = antidepressant(
        "HAMDTL17", derive=derive, analyses=[ancova, rates], sensitivity=carried, imputation={"n_imputations": 2}
    )
    for name, effect, responders in (("last", [-2.5139, 1.0457], [24, 33]), ("baseline", [-2.1871, 0.9935], [20, 29])):
        assert (
            rows(result, name).loc["THERAPY[T.DRUG]", ["estimate", "std_error"]].astype(float).round(4).tolist()
            == effect
        )
        assert (rows(result, name, "rates").estimate.iloc[:2] * [88, 84]).tolist() == pytest.approx(responders)
