"""A trial's analysis plan: scores, derived endpoints, parts, the named analyses, events and scenarios by reason."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import mannwhitneyu
from statsmodels.stats.contingency_tables import StratifiedTable
from support import GAP_LIMIT, case, gap_in_sds, long, normal_scores, rows, said, shared, study, trial

import gaussmi
from gaussmi.study.documents import overlay

RESPONDER = {"responder": "y <= 0.9 * base"}
PRIMARY = {"formula": "responder ~ arm + base", "visits": [3], "marginal": {"group": "arm"}}
DIFFERENCE = "risk_difference[arm=1 vs 0,time=3]"


def scores(n=300, seed=0, missing=0.25):
    """Return a simulated trial of a score at times 1 to 3, with its baseline, sex, and a time of some event."""
    rng = np.random.default_rng(seed)
    arm, z = normal_scores(rng, n, 4, effect=-0.2)
    y = 20 + 4 * z[:, 1:]
    y[rng.random((n, 1)) < missing * np.array([0, 0.5, 1])] = np.nan
    event = np.where(rng.random(n) < 0.3, rng.integers(2, 4, n), np.nan)
    return long(y, [1, 2, 3], arm=arm, base=20 + 4 * z[:, 0], sex=rng.choice(["F", "M"], n), event=event)


def run(frame=None, methods=("latent",), m=5, analyses=(PRIMARY,), **changes):
    content = study(methods, m, derive=RESPONDER, analyses=list(analyses))
    return gaussmi.analyze(overlay(content, changes), data=scores() if frame is None else frame)


def numbers(result, method, term, analysis=None):
    return rows(result, method, analysis).loc[term, ["estimate", "std_error"]].tolist()


def test_the_antidepressant_trial_gives_rbmis_effects():
    reference = {"group": "THERAPY", "reference": "PLACEBO"}
    assumptions = ("jump_to_reference", "copy_reference", "copy_increments")
    data = {"id": "PATIENT", "time": "VISIT", "outcome": "HAMDTL17", "levels": {"THERAPY": ["PLACEBO", "DRUG"]}}
    ancova = {"model": "linear", "formula": "change ~ THERAPY + BASVAL + GENDER", "errors": "model"}
    content = {
        "data": {"path": str(shared("trials/antidepressant_data.rda")), **data},
        "derive": {"change": "HAMDTL17 - BASVAL", "responder": "HAMDTL17 <= 0.5 * BASVAL"},
        "imputation": {"by": False, "n_imputations": 1000},
        "analyses": [
            {"name": "ancova", "visits": [7], **ancova},
            {"name": "responders", "visits": [7], "formula": "responder ~ THERAPY", "model": "cmh"},
        ],
        "sensitivity": [{"name": name, "assumption": name, **reference} for name in assumptions],
    }
    result, printed = gaussmi.analyze(content), [(-2.830, 1.123), (-2.148, 1.135), (-2.394, 1.112), (-2.479, 1.112)]
    for method, (effect, error) in zip(("latent", *assumptions), printed, strict=True):
        found = numbers(result, method, "THERAPY[T.DRUG]")
        assert found[0] == pytest.approx(effect, abs=0.08) and found[1] == pytest.approx(error, rel=0.04)
    difference = numbers(result, "latent", "risk_difference[THERAPY=DRUG vs PLACEBO,VISIT=7]", "responders")
    assert difference[0] == pytest.approx(0.141, abs=0.02)


def test_cmh_gives_the_printed_values():
    frame = pd.read_csv(shared("trials/adcibc.csv")).query("TRTPN != 54 and AGEGR1 != '>80'")
    levels = {"TRTP": ["Xanomeline High Dose", "Placebo"], "SEX": ["M", "F"]}
    analyses = [
        {"name": "sex", "model": "cmh", "formula": "SEX ~ TRTP", "strata": ["AGEGR1"]},
        {"name": "scores", "model": "cmh", "formula": "AVAL ~ TRTP", "strata": ["SEX"]},
    ]
    result = gaussmi.analyze(
        {"data": {"variables": ["SEX", "AVAL"], "levels": levels}, "analyses": analyses}, data=frame
    )
    tests, found = result.joint_tests.query("method == 'available'"), rows(result, "available")
    assert tests.statistic.round(4).tolist() == [0.2166, 1.7487]
    where = "[TRTP=Placebo vs Xanomeline High Dose]"
    assert found.loc[f"risk_difference{where}", ["estimate", "std_error"]].astype(float).round(4).tolist() == [
        0.0448,
        0.0958,
    ]
    assert found.loc[f"odds_ratio{where}", ["estimate", "conf_low", "conf_high"]].astype(float).round(4).tolist() == [
        1.1938,
        0.5671,
        2.513,
    ]


def test_win_odds_give_the_printed_value():
    data = {
        "path": str(shared("trials/actt1_ordinal.csv")),
        "variables": ["GROUP"],
        "levels": {"TRTP": ["Placebo", "Active"]},
    }
    found = rows(
        gaussmi.analyze({"data": data, "analyses": [{"model": "win_odds", "formula": "GROUP ~ TRTP"}]}), "available"
    )
    assert round(found.estimate.item(), 7) == 1.3173641
    assert found[["conf_low", "conf_high"]].round(2).to_numpy().tolist() == [[1.15, 1.51]]


def test_the_named_analyses_agree_with_statsmodels_and_scipy_in_three_arms():
    frame = scores().assign(arm=lambda d: d.id % 3)
    analyses = [
        {"name": "ancova", "model": "linear", "formula": "y ~ C(arm) + base", "visits": [3], "errors": "model"},
        {
            "name": "course",
            "model": "linear",
            "formula": "y ~ C(arm) + time",
            "errors": "sandwich",
            "association": "independence",
        },
        {"name": "cmh", "model": "cmh", "formula": "responder ~ arm", "strata": ["sex"], "visits": [3]},
        {"name": "wins", "model": "win_odds", "formula": "y ~ arm", "visits": [3]},
    ]
    result, last = run(frame, analyses=analyses), frame.query("time == 3").dropna(subset="y")
    ols, found = smf.ols("y ~ C(arm) + base", last).fit(), rows(result, "available", "ancova")
    np.testing.assert_allclose(found[["estimate", "std_error", "p_value"]].T, [ols.params, ols.bse, ols.pvalues], 1e-7)
    gee = smf.gee("y ~ C(arm) + time", "id", frame.dropna(subset="y")).fit()
    np.testing.assert_allclose(
        rows(result, "available", "course")[["estimate", "std_error"]].T, [gee.params, gee.bse], 1e-6
    )
    two = last[last.arm != 1]
    table = StratifiedTable([pd.crosstab(d.arm, d.y <= 0.9 * d.base).to_numpy() for _, d in two.groupby("sex")])
    expected = [table.oddsratio_pooled, table.oddsratio_pooled * table.logodds_pooled_se]
    assert numbers(result, "available", "odds_ratio[arm=2 vs 0,time=3]", "cmh") == pytest.approx(expected)
    tests = result.joint_tests.set_index(["method", "term"])
    assert dict(tests.p_value.items())["available", "cmh[arm=2 vs 0,time=3]"] == pytest.approx(
        table.test_null_odds().pvalue
    )
    assert dict(tests.df1.items())["latent", "cmh[arm,time=3]"] == 2
    a, b = two.y[two.arm == 2], two.y[two.arm == 0]
    wins = mannwhitneyu(a, b).statistic
    assert numbers(result, "available", "win_odds[arm=2 vs 0,time=3]", "wins")[0] == pytest.approx(
        wins / (a.size * b.size - wins)
    )


def test_the_common_odds_ratio_with_no_covariate_is_the_coefficients():
    content = study(formula="y ~ arm", analysis={"visits": [2], "marginal": {"group": "arm"}})
    result = gaussmi.analyze(content, data=trial(cuts=(-1, 0, 1)))
    (slope, error), ratio = (numbers(result, "latent", term) for term in ("arm", "odds_ratio[arm=1 vs 0,time=2]"))
    assert ratio == pytest.approx([np.exp(slope), np.exp(slope) * error])


@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_a_score_stays_in_bounds_is_shifted_in_its_units_and_carries_to_what_is_derived(method):
    frame = scores().assign(y=lambda d: d.y.clip(12, 28))
    delta = {"name": "worse", "assumption": "delta", "group": "arm", "delta": {1: 3}, "where": {"sex": ["F"]}}
    result = run(frame, [method], data={"bounds": {"y": [12, 28]}}, sensitivity=[delta])
    plain, worse = (result.imputations(name)[2] for name in (method, "worse"))
    assert plain.y.between(12, 28).all() and (worse.responder == (worse.y <= 0.9 * worse.base)).all()
    moved, inside = frame.y.isna() & (frame.arm == 1) & (frame.sex == "F"), plain.y.between(12.01, 25)
    np.testing.assert_allclose((worse.y - plain.y)[inside], 3 * moved[inside], atol=1e-9)


def test_the_language_of_derive():
    frame = trial(cuts=(-0.5, 0.5)).assign(y=lambda d: d.y.map({0: "none", 1: "mild", 2: "severe"}))
    derive = {
        "lasting": "ill and lag(ill)",
        "ill": 'y >= "mild"',
        "same": "y == first(y)",
        "z": "not arm or 1 < time <= 2",
    }
    done = gaussmi.impute(study(data={"levels": ["none", "mild", "severe"]}, derive=derive), data=frame)[0]
    ill, later = done.y != "none", done.time > 0
    assert (done.lasting == (ill & ill.shift(fill_value=False)))[later].all() and done.lasting[
        ~later & ill
    ].isna().all()
    assert (done.same == (done.y == done.groupby("id").y.transform("first"))).all()
    assert (done.z == ((done.arm == 0) | (done.time == 2))).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"derive": {"a": "b + 1", "b": "a + y"}}, "cycle"),
        ({"derive": {"a": "__import__('os')"}}, "not available"),
        ({"derive": {"a": "y / arm"}}, "not a finite number for subject"),
        ({"derive": {"a": "sex > 1"}}, "holds labels"),
        ({"data": {"bounds": {"y": [15, 60]}}}, "outside them"),
        ({"imputation": {"methods": ["quasi"]}}, "Use latent, fcs or dual"),
        ({"data": {"types": {"y": "continuous"}}, "analyses": [{"formula": "y ~ arm"}]}, "Use model: linear"),
        ({"analyses": [{"formula": "responder ~ arm", "where": {"time": [3]}}]}, "Use `visits`"),
        ({"intercurrent": [{"name": "e", "at": "early", "strategy": "hypothetical"}]}, "before baseline"),
        ({"intercurrent": [{"name": "e", "at": "left", "strategy": "treatment_policy"}]}, "too few retrieved"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(changes, words):
    frame = scores().assign(early=lambda d: d.event - 4)
    frame["left"] = frame.time.where(frame.y.isna()).groupby(frame.id).transform("min")
    with pytest.raises(gaussmi.InputError, match=words):
        run(frame, **changes)


def test_a_subgroup_keeps_its_own_effect_of_an_arm_with_five_levels():
    rng = np.random.default_rng(1)
    arm, sex = np.array(list("ABCDE"))[np.arange(1000) % 5], np.arange(1000) % 2
    y = rng.normal(size=(1000, 2)) + 2 * ((arm == "E") & (sex == 1))[:, None] * [0, 1]
    full = long(y, arm=arm, sex=sex)
    analysis = {"model": "linear", "visits": [1], "by": "sex"}
    content = study(["latent", "fcs"], 10, "y ~ arm", analysis, imputation={"by": False})
    result = gaussmi.analyze(content, data=full.assign(y=full.y.mask((full.time == 1) & (rng.random(2000) < 0.5))))
    truth = y[(arm == "E") & (sex == 1), 1].mean() - y[(arm == "A") & (sex == 1), 1].mean()
    for method in ("latent", "fcs"):
        assert gap_in_sds(rows(result, method).loc["arm[T.E]|sex=1"], truth, 10) < GAP_LIMIT


def test_each_subgroup_keeps_its_own_effect_through_the_imputation():
    full = scores(1200, missing=0).assign(y=lambda d: d.y + 4 * d.arm * (d.sex == "F") * (d.time == 3))
    frame = full.assign(y=full.y.mask((full.time == 3) & (full.id % 10 < 6)))
    ancova = {"model": "linear", "formula": "y ~ arm + base", "visits": [3]}
    analyses = [ancova | {"by": "sex"}, ancova | {"name": "women", "where": {"sex": ["F"]}}]
    result = run(frame, m=20, analyses=analyses, imputation={"by": False})
    found = rows(result, "latent").loc[["arm|sex=F", "arm|sex=M"]]
    before = [smf.ols("y ~ arm + base", full[(full.time == 3) & (full.sex == sex)]).fit().params.arm for sex in "FM"]
    assert gap_in_sds(found, before, 20) < GAP_LIMIT
    assert found.estimate["arm|sex=F"] == pytest.approx(rows(result, "latent", "women").estimate["arm"])


def test_the_earliest_event_decides_and_what_follows_it_teaches_nothing():
    frame = scores().assign(switch=lambda d: np.where(d.id % 4 == 0, 2.5, np.nan))
    events = [
        {"name": "switch", "at": "switch", "strategy": "hypothetical"},
        {"name": "rescue", "at": "event", "strategy": "composite", "set": {"responder": 0}},
    ]
    after = frame.time >= frame[["event", "switch"]].min(axis=1)
    rescued = after & ~(frame.switch < frame.event.fillna(9))
    result, other = (run(d, intercurrent=events) for d in (frame, frame.assign(y=frame.y - 9 * after)))
    for done in (result.completed().query("`.imp` == 0"), result.imputations()[0]):
        assert (done.responder[rescued] == 0).all() and not (done.y == frame.y)[after].any()
    assert result.imputations()[0].responder[after & ~rescued].mean() > 0.2
    a, b = (rows(one, "available").estimate for one in (result, other))
    np.testing.assert_allclose(a, b)
    assert numbers(result, "latent", DIFFERENCE) == pytest.approx(numbers(other, "latent", DIFFERENCE), abs=0.03)


@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_a_treatment_policy_imputes_from_the_retrieved_dropouts(method):
    full = scores(1500, missing=0).assign(y=lambda d: d.y + 6 * d.arm * (d.time >= d.event))
    frame = full.assign(y=full.y.mask((full.time >= full.event) & (full.id % 3 > 0)))
    events = [{"name": "stopped", "at": "event", "strategy": "treatment_policy"}]
    result = run(frame, [method], 20, [{"model": "linear", "formula": "y ~ arm", "visits": [3]}], intercurrent=events)
    truth = full.query("time == 3").groupby("arm").y.mean().diff()[1]
    assert gap_in_sds(rows(result, method).loc["arm"], truth, 20) < GAP_LIMIT


def test_non_responder_imputation_and_a_grid_of_rates_meet_at_zero():
    grid = {"group": "arm", "term": DIFFERENCE, "rates": {0: [0, 1], 1: [0, 0.5]}}
    scenarios = [
        {"name": "nri", "assumption": "fixed", "set": {"responder": 0}},
        {"name": "grid", "assumption": "tipping_point", **grid},
    ]
    result = run(analyses=[PRIMARY | {"formula": "responder ~ arm"}], m=20, sensitivity=scenarios)
    last = scores().query("time == 3").assign(seen=lambda d: d.y <= 0.9 * d.base, lost=lambda d: d.y.isna())
    shares, points = last.groupby("arm")[["seen", "lost"]].mean(), result.tipping_points
    assert numbers(result, "nri", DIFFERENCE)[0] == pytest.approx(shares.seen.diff()[1])
    expected = shares.seen.diff()[1] + points.rate_2 * shares.lost[1] - points.rate_1 * shares.lost[0]
    np.testing.assert_allclose(points.estimate, expected, atol=0.002)


def test_jump_to_reference_for_one_reason():
    assert rows(gaussmi.analyze(case("trials/j2r-by-reason")), "j2r").estimate["proportion[12|arm=1]"] == pytest.approx(
        0.764, abs=0.02
    )


def test_one_visit_is_fitted_and_all_inform_the_imputation():
    content = overlay(case("trials/last-visit-only"), {"data": {"visits": None}})
    content["analyses"][0]["visits"] = [12]
    content["imputation"]["n_imputations"] = 200  # with half the information missing, 20 leave the error 8% uncertain
    estimate, error = numbers(gaussmi.analyze(content), "latent", "arm")
    # mice's polr gives 2.03 (0.251), but it does not draw its coefficients, so its error is too small.
    assert estimate == pytest.approx(2.03, abs=0.15) and 0.251 < error < 0.305


def test_a_condition_may_be_the_response():
    content = case("trials/responder-from-ordinal")
    content["analyses"][0]["contrasts"] = {"last": {"arm": 1, "arm:C(week)[T.12]": 1}}
    assert numbers(gaussmi.analyze(content), "latent", "contrast[last]") == pytest.approx([1.47, 0.34], abs=0.12)
    result = gaussmi.analyze(overlay(case("trials/responder-from-score"), {"imputation": {"n_imputations": 3}}))
    assert said(result, "outcome_is_score") and rows(result, "latent").estimate.notna().all()


RESCUE = {"name": "rescue", "at": "event", "strategy": "composite", "set": {"responder": 0}}


def test_a_scenario_leaves_a_missing_baseline_alone():
    frame = scores().assign(y=lambda d: d.y.mask((d.id % 5 == 0) & (d.time == 1)))
    worst = [
        {"name": "worst", "assumption": "fixed", "set": {"y": 50}},
        {"name": "up", "assumption": "delta", "delta": 9},
    ]
    result = run(frame, derive={"responder": "y <= 0.9 * first(y)"}, sensitivity=worst)
    at_random, first = result.imputations()[0], frame.time == 1
    for name in ("worst", "up"):
        done = result.imputations(name)[0]
        assert done.y[first].equals(at_random.y[first]) and done.responder.sum() < at_random.responder.sum()
    assert said(result, "baseline_spared")


def test_event_times_in_another_unit_and_a_composite_event_that_is_passed_over_are_warned_of():
    assert said(run(scores().assign(event=lambda d: 7 * d.event), intercurrent=[RESCUE]), "event_after_last_visit")
    switch = {"name": "switch", "at": "switch", "strategy": "hypothetical"}
    result = run(scores().assign(switch=lambda d: np.where(d.id % 4, np.nan, 1.5)), intercurrent=[switch, RESCUE])
    assert said(result, "composite_passed_over") and not said(result, "event_after_last_visit")


def test_an_event_may_be_given_by_the_files_own_visit_labels():
    frame, labels = scores(), {1: "Start", 2: "Middle", 3: "End"}
    named = frame.assign(time=frame.time.map(labels), event=frame.event.map(labels))
    result = run(named, intercurrent=[RESCUE], data={"visits": {label: time for time, label in labels.items()}})
    expected = numbers(run(frame, intercurrent=[RESCUE]), "available", DIFFERENCE)
    assert numbers(result, "available", DIFFERENCE) == pytest.approx(expected)


def test_nobody_is_absorbed_before_an_event_that_they_went_on_to_have():
    frame = scores(missing=0).assign(y=lambda d: np.digitize(d.y, [17, 21]) * 1.0)
    frame["y"] = frame.y.mask((frame.y == 2).groupby(frame.id).cummax(), 2)
    frame["event"] = np.where(frame.id % 3, np.nan, 3)
    frame["y"] = frame.y.mask(frame.event == 3)
    analyses, events = [{"model": "proportions"}], [RESCUE | {"set": {"y": 1}}]
    result = run(frame, analyses=analyses, intercurrent=events, data={"absorbing": [2], "covariates": ["arm"]})
    assert all(done.y[frame.event == 3].max() == 1 for done in result.imputations())


def test_a_covariate_that_repeats_an_incomplete_first_visit_is_named():
    frame = scores().assign(y=lambda d: d.y.mask((d.id % 9 == 0) & (d.time == 1)))
    frame["base"] = frame.groupby("id").y.transform(lambda own: own.iloc[0])
    assert said(run(frame, ["fcs"]), "baseline_twice") and not said(run(methods=["fcs"]), "baseline_twice")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"analyses": [PRIMARY | {"by": "arm"}]}, "nothing to compare"),
        ({"data": {"bounds": {"y": [0, 52]}}, "intercurrent": [RESCUE | {"set": {"y": 99}}]}, "outside data.bounds"),
        ({"data": {"cluster": "site"}, "analyses": [PRIMARY | {"by": "site"}]}, "all in one cluster"),
        (
            {"data": {"cluster": "site"}, "analyses": [{"model": "proportions", "by": "site"}]},
            "site = a are all in one",
        ),
    ],
)
def test_a_plan_that_cannot_give_a_right_number_is_refused(changes, words):
    with pytest.raises(gaussmi.InputError, match=words):
        run(scores().assign(site=lambda d: np.array(list("abcde"))[d.id % 5]), **changes)
