"""Surveys, clusters, weighted GEE and long series."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, ROOT, case, gap_in_sds, long, rows, said, shared, study, trial

import gaussmi
from gaussmi.study.documents import overlay

PANEL = ROOT / "tests/cases/cohorts/survey-panel/data.csv"
SURVEYS = {
    "simulated": (PANEL, "y", "firstid", "vpsu", 1, "wtpannr123", "vstrat", "vpsu"),
    "nhanes": ("cohorts/nhanes_2009.csv", "HI_CHOL", "RIAGENDR", "race", 4, "WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
    "nyc": ("nychanes/nychanes_2013_14.csv", "hepb_core_ab", "SPAGE", "GENDER", 2, "CAPI_WT", "BOROSTRATUM", "PSUNEST"),
}


def numbers(result, method, analysis=None):
    return rows(result, method, analysis)[["estimate", "std_error"]].to_numpy()


@pytest.mark.parametrize("name", SURVEYS)
def test_available_cases_equal_the_survey_package(name):
    file, y, x, group, level, *design = SURVEYS[name]
    frame = pd.read_csv(shared(file))
    if name == "simulated":
        frame = frame[frame.wave == 2].assign(
            y=lambda d: (d.happy > 1).astype(float).mask(d.happy.isna()), vstrat=lambda d: d.vstrat % 7
        )
    formula, where = {"formula": f"{y} ~ {x}"}, {"where": {group: [level]}}
    analyses = {"mean": {"model": "proportions"}, "gee": formula, "linear": formula | {"model": "linear"}}
    analyses |= {f"subgroup_{key}": analyses[key] | where for key in ("mean", "gee")}
    content = {
        "data": {"variables": [y], **dict(zip(("weights", "strata", "cluster"), design, strict=True))},
        "imputation": {"n_imputations": 2},
        "analyses": [{"name": key, **analysis} for key, analysis in analyses.items()],
    }
    result = gaussmi.analyze(content, data=frame)
    answers = json.loads((ROOT / "tests/oracle/survey.json").read_text())[name]
    for key in analyses:
        np.testing.assert_allclose(numbers(result, "available", key), answers[key], atol=1e-7, rtol=1e-6)
        df = answers["subgroup_df" if key.startswith("subgroup") else "df"]
        assert rows(result, "available", key).df.to_numpy() == pytest.approx(max(df, 1))


def test_the_imputed_prevalence_in_nhanes():
    design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    data = {"variables": ["HI_CHOL"], "covariates": ["race", "agecat", "RIAGENDR"], "types": {"race": "nominal"}}
    content = {"data": {"path": str(shared("cohorts/nhanes_2009.csv")), **data, **design}}
    found = numbers(gaussmi.analyze(content | {"imputation": {"n_imputations": 20}}), "latent")
    assert found[0] == pytest.approx([0.1096, 0.0054], abs=0.002)


def test_marginal_effects_of_a_saturated_model_are_the_weighted_proportions():
    frame = trial(missing=0).assign(w=lambda d: 1 + d.id % 5, psu=lambda d: d.id % 13)
    analyses = [
        {"name": "model", "formula": "y ~ arm", "visits": [2], "marginal": {"group": "arm"}},
        {"name": "plain", "model": "proportions", "visits": [2], "by": "arm"},
    ]
    result = gaussmi.analyze(study(data={"weights": "w", "cluster": "psu"}, analyses=analyses), data=frame)
    np.testing.assert_allclose(numbers(result, "available", "model")[2:4], numbers(result, "available", "plain"), 1e-6)


@pytest.mark.parametrize(
    ("column", "changes", "words"),
    [
        (lambda d: d.id.where(d.id != 5), {"data": {"weights": "x"}}, "missing for 1 subject, such as 5"),
        (lambda d: d.id - 2, {"data": {"weights": "x"}}, "cannot be negative"),
        (lambda d: d.time + 1, {"data": {"weights": "x"}}, "varies within subject"),
        (lambda d: d.id == 5, {"data": {"strata": "x"}}, "has one unit"),
        (lambda d: d.index // 10, {"data": {"cluster": "x"}}, "cannot be in two clusters"),
        (lambda d: d.id % 9, {"data": {"cluster": "x"}, "methods": ["fcs"]}, "Use latent"),
        (lambda d: d.id, {"data": {"weights": "x"}, "methods": ["quasi"]}, "Use latent, fcs or dual"),
        (lambda d: d.id, {"data": {"weights": "x"}, "analysis": {"model": "mixed"}}, "Use gee or linear"),
        (lambda d: d.id, {"analysis": {"cluster": "x"}}, "set data.cluster"),
    ],
)
def test_a_design_that_cannot_be_honoured_is_refused(column, changes, words):
    with pytest.raises(gaussmi.InputError, match=words):
        gaussmi.analyze(study(**changes), data=trial().assign(x=column))


@pytest.mark.parametrize(("errors", "expected"), [("sandwich", 0.54121), ("small_sample", 0.59612)])
def test_a_stepped_wedge_trial_equals_geecrt(errors, expected):
    data = {"path": str(shared("cohorts/geecrt_swcrt_small.csv")), "variables": ["y_bin"], "cluster": "id"}
    analyses = [{"formula": "y_bin ~ C(period) + treatment", "errors": errors}]
    found = rows(gaussmi.analyze({"data": data, "analyses": analyses}), "available").loc["treatment"]
    # geeCRT estimates the correlation by equations of its own, and ours is by moments.
    assert [found.estimate, found.std_error] == pytest.approx([-0.98203, expected], abs=1e-3)


def test_imputed_subjects_share_their_clusters_effect():
    rng = np.random.default_rng(1)
    cluster = np.arange(900) % 30
    effect = rng.normal(size=30)
    y = 1.0 * (effect[cluster, None] + rng.normal(size=(900, 2)) > 0)
    y[600:] = np.nan
    frame = long(y, arm=cluster % 2, school=cluster)
    result = gaussmi.analyze(study(m=20, data={"cluster": "school"}), data=frame)
    imputed = result.completed().query("`.imp` > 0 and id > 600").groupby("school").y.mean()
    assert np.polyfit(frame.groupby("school").y.mean(), imputed, 1)[0] == pytest.approx(0.92, abs=0.1)
    assert "Few clusters carry" in said(result, "small_sample_errors") and rows(result, "latent").df.max() < 30


def test_weighted_gee_on_the_amenorrhea_data():
    frame = pd.read_csv(shared("amenorrhea/amenorrhea.csv")).rename(columns={"amenorrhea": "y"})
    analysis = {"formula": "y ~ dose * (t + I(t^2))", "weighted": "C(t) + lag(y) * dose"}
    content = study(["fcs"], 2, analysis=analysis, data={"time": "t", "covariates": ["dose"]})
    found = numbers(gaussmi.analyze(content, data=frame.assign(t=frame.occasion - 1)), "weighted")
    expected = [[-1.4965, 0.106, 0.5379, -0.0037, 0.4092, -0.1264], [0.1072, 0.1491, 0.1334, 0.0405, 0.1903, 0.0577]]
    np.testing.assert_allclose(found.T, expected, atol=1e-3)


@pytest.mark.parametrize("cuts", [(0.2,), (-0.5, 0.6)])
def test_weighting_undoes_dropout_that_depends_on_the_last_outcome(cuts):
    full, rng = trial(12_000, cuts=cuts, missing=0), np.random.default_rng(2)
    leaves = (rng.random(len(full)) < expit(2 * (full.y.shift() > 0) - 2)) & (full.time > 0)
    frame = full.assign(y=full.y.mask(leaves.groupby(full.id).cumsum() > 0))
    analysis = {"association": "independence" if len(cuts) > 1 else "exchangeable", "marginal": {"group": "arm"}}
    truth = rows(gaussmi.analyze(study(["fcs"], 2, analysis=analysis), data=full), "available").estimate
    result = gaussmi.analyze(study(["fcs"], 2, analysis=analysis | {"weighted": "C(lag(y))"}), data=frame)
    found = rows(result, "weighted")
    assert (abs(found.estimate - truth) < 2.5 * found.std_error).all() and "range from 1 to" in said(
        result, "weight_range"
    )
    assert len(cuts) == 1 or abs(rows(result, "available").estimate - truth).time > 0.2


def test_weighted_gee_says_what_it_does_with_gaps():
    result = gaussmi.analyze(study(["fcs"], 2, analysis={"weighted": "lag(y)"}), data=trial())
    assert "seen after a gap" in said(result, "gaps_censored")


def series(n=80, visits=40, cuts=(0.3,), seed=0):
    """Return complete scores with a subject effect and an autoregression, cut if asked, and what is deleted."""
    rng, arm = np.random.default_rng(seed), np.arange(n) % 2
    noise = rng.normal(size=(n, visits))
    for visit in range(1, visits):
        noise[:, visit] = 0.6 * noise[:, visit - 1] + 0.8 * noise[:, visit]
    scores = 0.6 * rng.normal(size=(n, 1)) + 0.8 * noise + arm[:, None] * np.linspace(0, 1, visits)
    lost = (rng.random((n, visits)) < 0.25) | (np.arange(visits) > rng.integers(visits // 2, 2 * visits, (n, 1)))
    return long(np.searchsorted(cuts, scores) * 1.0 if cuts else 10 + 3 * scores, arm=arm), lost.ravel()


@pytest.mark.parametrize("cuts", [(0.3,), (-0.6, 0.2, 1.2), ()])
def test_the_serial_model_keeps_the_course_and_the_memory(cuts):
    full, lost = series(cuts=cuts)
    model = {"model": "gee" if cuts else "linear", "association": "independence"}
    analyses = [{"formula": "y ~ arm * time", **model}, {"name": "memory", "formula": "y ~ lag(y)", **model}]
    for analysis in analyses:
        content = study(m=20, analyses=[analysis])
        result, truth = (gaussmi.analyze(content, data=frame) for frame in (full.assign(y=full.y.mask(lost)), full))
        assert said(result, "serial_chosen") and not said(result, "chain_not_settled")
        assert gap_in_sds(rows(result, "latent"), rows(truth, "available").estimate, 20) < GAP_LIMIT


def test_the_serial_model_takes_absorbing_levels_covariates_and_scenarios():
    full, lost = series(visits=14, cuts=(0, 2.2))
    y = full.y.mask((full.y == 2).groupby(full.id).cumsum() > 0, 2)
    frame = full.assign(y=y.mask(lost), age=(full.id * 7 % 31).mask(full.id < 9))
    reference = {"name": "j2r", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    scenarios = [reference, {"name": "delta", "assumption": "delta", "delta": -1}]
    content = study(m=10, data={"absorbing": [2], "covariates": ["arm", "age"]}, sensitivity=scenarios)
    result = gaussmi.analyze(content, data=frame)
    means = {}
    for method in ("latent", "j2r", "delta"):
        done = result.completed(method).query("`.imp` > 0")
        assert ((done.y == 2).astype(int).groupby([done[".imp"], done.id]).diff() < 0).sum() == 0
        means[method] = done.query("arm == 1 and time == 13").y.mean()
    assert max(means["j2r"], means["delta"]) < means["latent"] - 0.03 and done.age.notna().all()


def test_a_lag_is_recomputed_after_imputation_and_the_first_day_only_predicts():
    with pytest.raises(gaussmi.InputError, match=r"write lag\(\)"):
        gaussmi.analyze(case("cohorts/lagged-covariate"))
    analyses = [{"formula": "illness ~ lag(stress) + stress", "association": "independence"}]
    result = gaussmi.analyze(
        case("cohorts/lagged-covariate") | {"analyses": analyses, "imputation": {"n_imputations": 3}}
    )
    done = result.imputations()[0]
    assert done["lag(stress)"].equals(done.groupby("id").stress.shift()) and said(result, "visit_only_predicts")
    assert rows(result, "latent").estimate.notna().all()


def test_many_occasions_for_few_subjects():
    result = gaussmi.analyze(overlay(case("cohorts/ema-many-occasions"), {"imputation": {"n_imputations": 3}}))
    assert said(result, "serial_chosen") and not said(result, "chain_not_settled")
    with pytest.raises(gaussmi.InputError, match="correlation: serial"):
        gaussmi.analyze(study(["fcs"]), data=series(10, 120)[0])


def test_two_series_that_are_missing_together_keep_their_link():
    rng = np.random.default_rng(3)
    stress = rng.standard_normal((60, 30))
    y = np.roll(stress, 1, axis=1) + 0.7 * rng.standard_normal(stress.shape)
    full = long(y, range(30)).assign(stress=stress.ravel())
    frame = full.copy()
    frame.loc[rng.random(len(frame)) < 0.4, ["y", "stress"]] = np.nan
    content = study(["latent"], 10, analyses=[{"model": "linear", "formula": "y ~ lag(stress)"}])
    content["data"] |= {"covariates": [], "types": {"y": "continuous"}}
    slope = rows(gaussmi.analyze(content, data=frame), "latent").loc["lag(stress)"]
    before = rows(gaussmi.analyze(content, data=full), "available").estimate["lag(stress)"]
    assert gap_in_sds(slope, before, 10) < GAP_LIMIT
    assert slope.std_error < 0.035
