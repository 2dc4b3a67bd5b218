"""Ordinary studies whose right answers are known from their full data, from R, or from another spelling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from support import GAP_LIMIT, case, gap_in_sds, imputed_cells, long, normal_scores, rows, said, study, trial

import gaussmi
from gaussmi.study.documents import overlay

GENERAL = ["latent", "fcs", "dual"]
LAST_DIFFERENCE = "risk_difference[arm=1 vs 0,week=12]"
BY_VISIT = {"formula": "y ~ arm * C(time)", "analysis": {"marginal": {"group": "arm"}}}


def run(name, **changes):
    return gaussmi.analyze(overlay(case(f"numbers/{name}"), changes))


def leaving(y, chance, rng):
    y = y.astype(float)
    for j in range(1, y.shape[1]):
        y[np.isnan(y[:, j - 1]) | (rng.random(len(y)) < chance(y[:, j - 1])), j] = np.nan
    return y


def test_a_baseline_with_no_responder_is_named_and_spares_the_last_visit():
    result = run("baseline-all-zero")
    seen = rows(result, "available")[["estimate", "std_error"]]
    assert seen.loc[["contrast[week 12]", LAST_DIFFERENCE]].to_numpy().ravel() == pytest.approx(
        [1.179, 0.414, 0.281, 0.094], abs=1e-3
    )
    assert rows(result, "latent").estimate[LAST_DIFFERENCE] == pytest.approx(0.287, abs=0.03)  # mice
    assert "at week 0 it is always 0" in said(result, "separation")
    assert "data.visits" in said(result, "separation")


def test_sites_with_a_constant_outcome_blank_their_own_terms_alone():
    analysis = case("numbers/site-without-events")["analyses"][0] | {"errors": "sandwich"}
    result = run("site-without-events", analyses=[analysis])
    seen = rows(result, "available").loc[["arm", "arm:week"], ["estimate", "std_error"]]
    assert seen.to_numpy().ravel() == pytest.approx([-0.2213, 0.3524, 0.1085, 0.0434], abs=1e-4)  # geeglm
    assert rows(result, "fcs").query("estimate.isna()").index.tolist() == ["site[T.S12]", "site[T.S14]"]


def test_small_sites_with_no_effect_show_none():
    result = run("small-sites-joint-test")
    assert result.joint_tests.p_value.min() > 0.2
    assert rows(result, "available").p_value["site[T.S13]"] > 0.05


def test_a_stored_product_gives_the_same_margins():
    result = run("marginal-product-column")
    stored, spelled = (rows(result, "available", name).estimate[LAST_DIFFERENCE] for name in ("main", "same_model"))
    assert stored == pytest.approx(spelled) == pytest.approx(0.3821, abs=1e-4)  # from geeglm's coefficients


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("baseline-regressed-on-itself", "baseline_in_response", "data.visits: [4, 8, 12]"),
        ("numeric-arm-reference", "levels_without_factor", "Write C(arm)"),
        ("outcome-never-changes", "fit_failed", "constant within every subject"),
        ("death-is-top-level", "level_never_left", "data.absorbing: [dead]"),
        ("p-value-monte-carlo-error", "p_value_borderline", "arm:week"),
    ],
)
def test_the_message_names_the_cause_and_the_remedy(name, code, words):
    assert words in said(run(name), code)


def test_the_p_values_monte_carlo_error_is_its_spread_over_seeds():
    tables = [
        rows(run("p-value-monte-carlo-error", imputation={"seed": seed}), "fcs").loc["arm:week"] for seed in range(15)
    ]
    assert np.mean([row.p_mc_error for row in tables]) == pytest.approx(
        np.std([row.p_value for row in tables]), rel=0.4
    )


def test_a_grid_that_has_tipped_everywhere_is_not_called_robust():
    assert "already changed at the smallest shifts" in repr(run("tipping-says-robust"))


def test_cluster_robust_fits_count_their_clusters():
    fits = [
        smf.logit("y ~ arm", x.astype(float)).fit(cov_type="cluster", cov_kwds={"groups": x.id.astype(int)}, disp=0)
        for x in gaussmi.impute(case("numbers/cluster-robust-df"))
    ]
    assert gaussmi.pool(fits).df.tolist() == gaussmi.pool(fits, complete_df=28).df.tolist()


@pytest.mark.parametrize("method", GENERAL)
def test_closely_correlated_covariates_keep_their_effect(method):
    result = run("varying-covariate-shrunk", imputation={"methods": [method], "n_imputations": 10})
    assert gap_in_sds(rows(result, method).loc["wt"], -0.897, 10) < GAP_LIMIT  # before deletion


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_a_positive_covariate_stays_positive(method):
    result = run("log-of-incomplete-covariate", imputation={"methods": [method]})
    assert imputed_cells(result, method, "crp").crp.min() > 0
    assert rows(result, method).estimate[["arm:week", "log(crp)"]].tolist() == pytest.approx([0.092, 0.047], abs=0.04)


def test_latent_takes_an_incomplete_nominal_covariate_under_jump_to_reference():
    result = run("nominal-covariate-j2r")
    found = [rows(result, name).estimate[LAST_DIFFERENCE] for name in ("latent", "j2r")]
    assert found == pytest.approx([0.30, 0.22], abs=0.035)  # with the two regions restored


@pytest.mark.parametrize("method", GENERAL)
def test_an_incomplete_covariate_keeps_its_curve_its_dummies_and_their_products(method):
    rng, n = np.random.default_rng(5), 1500
    x, site, arm = rng.normal(size=n), rng.integers(1, 4, n).astype(float), np.arange(n) % 2
    full = 1.0 * (rng.random((n, 2)) < expit(0.8 * x * x + 1.5 * (site == 2) * arm - 1.3)[:, None])
    content = study(
        [method], 10, "y ~ I(x*x) + C(site) * arm", {"association": "independence"}, imputation={"by": False}
    )
    before = rows(gaussmi.analyze(content, data=long(full, arm=arm, x=x, site=site)), method)
    x, site = (np.where(rng.random(n) < 0.25, np.nan, column) for column in (x, site))
    result = gaussmi.analyze(content, data=long(leaving(full, lambda _: 0.5, rng), arm=arm, x=x, site=site))
    assert gap_in_sds(rows(result, method), before.estimate, 10) < GAP_LIMIT
    assert not said(result, "term_not_in_imputation")


@pytest.mark.parametrize("method", GENERAL)
def test_the_dead_stay_dead_under_every_scenario(method):
    scenario = {"name": "better", "assumption": "delta", "delta": -3}
    changes = {"data": {"absorbing": ["dead"]}, "imputation": {"methods": [method], "n_imputations": 10}}
    result = run("death-is-top-level", sensitivity=[scenario], **changes)
    dead = rows(result, method).loc[[f"proportion[28=dead|arm={arm}]" for arm in (0, 1)]]
    assert (dead.estimate >= [28 / 120 - 1e-9, 24 / 120 - 1e-9]).all()
    assert gap_in_sds(dead, [0.233, 0.208], 10) < GAP_LIMIT  # before deletion
    for frame in (*result.imputations(method), *result.imputations("better")):
        assert ((frame.y == "dead").astype(int).groupby(frame.id).diff().dropna() >= 0).all()


def test_an_absorbing_level_that_is_left_or_in_the_middle_is_refused():
    with pytest.raises(gaussmi.InputError, match=r"subject \d+ has '0' after '1'"):
        gaussmi.analyze(study(data={"absorbing": [1]}), data=trial())
    with pytest.raises(gaussmi.InputError, match="lowest and the highest"):
        gaussmi.analyze(study(data={"absorbing": [1]}), data=trial(cuts=(0, 1)))
    with pytest.raises(gaussmi.InputError, match="`quasi` cannot honour"):
        run("death-is-top-level", data={"absorbing": ["dead"]}, imputation={"methods": ["quasi"]})


@pytest.mark.parametrize("method", GENERAL)
def test_results_after_deaths_are_those_of_the_living(method):
    rng, n = np.random.default_rng(6), 6000
    (arm, scores), x = normal_scores(rng, n, 3, rho=0.7), rng.normal(size=n)
    full = leaving(scores + x[:, None] > 0.3, lambda y: np.where(y == 1, 0.4, 0.03), rng)
    y = np.where(np.isnan(full), -1, full + leaving(0 * scores, lambda _: 0.2, rng))
    content = study([method], formula="y ~ arm * C(time) + x", analysis=BY_VISIT["analysis"], data={"terminal": [-1]})
    result = gaussmi.analyze(content, data=long(y, arm=arm, x=x))
    average = rows(result, method).estimate[[f"probability[arm={k},time=2]" for k in (0, 1)]].mean()
    assert average == pytest.approx(np.nanmean(full[:, 2]), abs=0.018)  # three SDs of the deletion


def test_copy_reference_does_not_leak_the_benefit_through_a_time_varying_covariate():
    rng = np.random.default_rng(7)
    arm, scores = normal_scores(rng, 2000, effect=0.5, rho=0.4)
    frame = long(leaving(scores > 0.4, lambda _: 0.25, rng), arm=arm)
    frame["score"] = scores.ravel() + 0.6 * rng.normal(size=6000) + 0 * frame.y
    scenario = {"name": "cr", "assumption": "copy_reference", "group": "arm", "reference": 0}
    results = [
        gaussmi.analyze(study(m=10, data={"covariates": names}, sensitivity=[scenario], **BY_VISIT), data=frame)
        for names in (["arm", "score"], ["arm"])
    ]
    with_score, without = (rows(result, "cr").estimate["risk_difference[arm=1 vs 0,time=2]"] for result in results)
    assert with_score == pytest.approx(without, abs=0.025)


def test_a_death_outside_the_reference_arm_alone_does_not_bar_a_reference_based_scenario():
    rng = np.random.default_rng(7)
    arm, scores = normal_scores(rng, 400, effect=0.5)
    frame = long(leaving(scores > 0.4, lambda _: 0.25, rng), arm=arm)
    scenario = {"name": "j2r", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    content = study(m=30, data={"terminal": [-1]}, imputation={"by": False}, sensitivity=[scenario], **BY_VISIT)
    with_death, without = (
        rows(gaussmi.analyze(content, data=one), "j2r").estimate["risk_difference[arm=1 vs 0,time=2]"]
        for one in (frame.assign(y=frame.y.mask((frame.id == 2) & (frame.time == 2), -1)), frame)
    )
    assert with_death == pytest.approx(without, abs=0.025)


def test_large_arms_are_imputed_apart_unless_the_study_opts_out():
    chosen, given, together = (
        gaussmi.analyze(study(["fcs"], imputation={"by": by}), data=trial(300)) for by in (None, "arm", False)
    )
    pd.testing.assert_frame_equal(chosen.pooled, given.pooled)
    assert "imputation.by: false" in said(chosen, "by_chosen")
    assert not together.pooled.equals(given.pooled)
    assert "imputed together" in said(gaussmi.analyze(study(["fcs"]), data=trial(50)), "by_not_chosen")


@pytest.mark.parametrize("method", ["unrounded", "latent", "fcs"])
def test_describing_the_imputed_subjects_apart_does_not_change_their_imputations(method):
    rng = np.random.default_rng(4)
    x = rng.normal(size=4000)
    y, lost = 1.0 * (rng.random(4000) < expit(1.4 * x)), rng.random(4000) < expit(0.3 - 0.5 * x)
    content = {
        "data": {"variables": ["y", "x"]},
        "imputation": {"methods": [method], "n_imputations": 20},
        "analyses": [{"model": "proportions", "variables": ["y"], "by": "lost"}],
    }
    result = gaussmi.analyze(content, data=pd.DataFrame({"y": np.where(lost, np.nan, y), "x": x, "lost": 1 * lost}))
    assert gap_in_sds(rows(result, method).loc["proportion[y|lost=1]"], y[lost].mean(), 20) < GAP_LIMIT
