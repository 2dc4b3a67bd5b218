"""Studies with little or nothing missing whose errors are easy to get wrong. The data are simulated unless shared."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.stats.contingency_tables import StratifiedTable
from support import long, rows, said, shared, study

import gaussmi
from gaussmi.analysis.models.win_odds import _win_probability


def one_row_each(frame, analysis, derive=None, **data):
    content = {"data": {"variables": ["y"], **data}, "imputation": {"n_imputations": 2}, "analyses": [analysis]}
    return gaussmi.analyze(content | {"derive": derive or {}}, data=frame)


@pytest.mark.parametrize(("n1", "n0", "treated_chances"), [(2, 3, (0.2, 0.3, 0.5)), (1, 3, (0.5, 0.3, 0.2))])
def test_a_strata_win_variance_is_unbiased_over_every_possible_sample(n1, n0, treated_chances):
    chances = np.array([treated_chances] * n1 + [(0.5, 0.3, 0.2)] * n0)
    samples = np.array(list(product(range(3), repeat=n1 + n0)))
    weights = chances[np.arange(n1 + n0), samples].prod(1)
    wins, variances = np.array([_win_probability(sample[:n1], sample[n1:]) for sample in samples]).T
    assert weights @ variances == pytest.approx(weights @ wins**2 - (weights @ wins) ** 2)


def test_win_odds_over_150_small_sites():
    y = np.random.default_rng(1).standard_normal(600).round(4)
    frame = pd.DataFrame({"site": [f"s{k // 4}" for k in range(600)], "arm": np.arange(600) % 2, "y": y})
    result = one_row_each(frame, {"model": "win_odds", "formula": "y ~ arm", "strata": ["site"]})
    assert rows(result, "available").iloc[0][["estimate", "std_error"]].tolist() == pytest.approx(
        [1.128, 0.121], abs=5e-4
    )


def test_ties_and_thresholds_are_those_of_whole_tenths():
    rng = np.random.default_rng(1)
    arm, base = np.repeat([0, 1], 100), rng.integers(65, 100, 200)
    change = rng.normal(-2 - 0.5 * arm, 2).round()
    frame = pd.DataFrame({"arm": arm, "base": base / 10, "y": (base + change) / 10})
    derive = {"change": "y - base", "a": "y - base <= -0.3", "b": "y - base + 0.3 <= 0"}
    sign = np.sign(change[arm == 1][:, None] - change[arm == 0]).mean()
    wins = one_row_each(frame, {"model": "win_odds", "formula": "change ~ arm"}, derive)
    assert rows(wins, "available").estimate.item() == pytest.approx((1 + sign) / (1 - sign))
    rates = one_row_each(frame, {"model": "proportions", "variables": ["a", "b"]}, derive)
    assert rows(rates, "available").estimate.tolist() == pytest.approx([(change <= -3).mean()] * 2)


def test_a_stratum_with_one_arm_has_no_weight_and_a_warning():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"arm": np.arange(200) % 2, "site": rng.integers(1, 6, 200), "y": rng.integers(0, 2, 200)})
    frame.loc[[1, 3], "site"] = 6
    result = one_row_each(frame, {"model": "cmh", "formula": "y ~ arm", "strata": ["site"]})
    tables = StratifiedTable([pd.crosstab(own.arm, own.y) for site, own in frame.groupby("site") if site < 6])
    row = rows(result, "available").loc["odds_ratio[arm=1 vs 0]"]
    assert (row.conf_low, row.conf_high) == pytest.approx(tables.oddsratio_pooled_confint())
    assert "2 subjects were left out" in said(result, "stratum_one_arm")
    with pytest.raises(gaussmi.InputError, match="every stratum has only one level"):
        one_row_each(frame.assign(site=frame.arm), {"model": "win_odds", "formula": "y ~ arm", "strata": ["site"]})


@pytest.mark.parametrize(("n_clusters", "formula"), [(2, "y ~ arm + age"), (3, "y ~ arm + size")])
def test_arms_are_not_compared_if_no_cluster_is_to_spare(n_clusters, formula):
    rng = np.random.default_rng(1)
    hospital = np.arange(300) % n_clusters
    frame = pd.DataFrame({"hospital": hospital, "arm": hospital % 2, "size": 10.5 * hospital})
    frame = frame.assign(age=rng.normal(size=300), y=rng.integers(0, 2, 300))
    with pytest.raises(gaussmi.InputError, match="nothing is left to show how much clusters differ"):
        one_row_each(frame, {"formula": formula}, cluster="hospital", arm="arm")
    within = one_row_each(frame.assign(arm=rng.integers(0, 2, 300)), {"formula": "y ~ arm"}, cluster="hospital")
    assert rows(within, "available").std_error["arm"] > 0


def survey():
    rng = np.random.default_rng(1)
    stratum, psu = np.arange(1, 16).repeat(80), np.tile(np.repeat([1, 2], 40), 15)
    y = 1 * (rng.logistic(size=1200) + rng.normal(-0.7, 0.5, 30).repeat(40) > 0)
    rng.random(1200), rng.integers(0, 2, 1200)
    columns = {"stratum": stratum, "psu": psu, "w": np.exp(rng.normal(7, 0.6, 1200)).round(), "y": y}
    return pd.DataFrame(columns | {"region": np.where(stratum <= 3, "north", "south")})


DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}


def test_a_surveys_subgroup_has_its_own_degrees_of_freedom():
    found = rows(one_row_each(survey(), {"model": "proportions", "by": "region"}, **DESIGN), "available")
    assert found.df.tolist() == [3, 12]
    # R's survey package: svyciprop(method = "xlogit") on the subset.
    assert found.iloc[0][["conf_low", "conf_high"]].tolist() == pytest.approx([0.238, 0.500], abs=5e-4)
    weightless = survey().assign(w=lambda d: d.w * ((d.stratum > 1) | (d.psu > 1)))
    assert rows(one_row_each(weightless, {"formula": "y ~ 1"}, **DESIGN), "available").df.item() == 14


def test_a_lone_unit_is_measured_from_the_mean_of_all_if_the_study_says_so():
    frame = survey().query("stratum > 1 or psu > 1")
    with pytest.raises(gaussmi.InputError, match="lone_units: centre"):
        one_row_each(frame, {"model": "proportions"}, **DESIGN)
    row = rows(one_row_each(frame, {"model": "proportions"}, **DESIGN, lone_units="centre"), "available").iloc[0]
    parts = frame.w * (frame.y - np.average(frame.y, weights=frame.w)) / frame.w.sum()
    totals = parts.groupby([frame.stratum, frame.psu]).sum()
    variance = totals[1].item() ** 2 + (totals.drop(1).groupby("stratum").diff().dropna() ** 2).sum()
    assert (row.std_error, row.df) == pytest.approx((np.sqrt(variance), 14))
    with pytest.raises(gaussmi.InputError, match="give them a weight of zero"):
        one_row_each(survey().assign(w=lambda d: d.w.mask(d.index < 3)), {"model": "proportions"}, **DESIGN)


def test_an_unstructured_linear_model_gives_each_visit_its_own_variance():
    lag = np.abs(np.subtract.outer(range(4), range(4)))
    y = np.random.default_rng(1).multivariate_normal(np.zeros(4), 0.7**lag, 400) * [3, 4, 5, 6]
    arm = np.arange(400) % 2
    analysis = {"model": "linear", "errors": "model", "marginal": {"group": "arm", "visit": "all"}}

    def fitted(association):
        settings = analysis | {"association": association}
        return gaussmi.analyze(study(formula="y ~ arm * C(time)", analysis=settings), data=long(y, arm=arm))

    result = fitted("unstructured")
    for visit in range(4):
        error = rows(result, "available").std_error[f"mean_difference[arm=1 vs 0,time={visit}]"]
        assert error == pytest.approx(sm.OLS(y[:, visit], sm.add_constant(arm)).fit().bse[1], rel=1e-6)
    assert not said(result, "one_variance")
    assert "association: unstructured" in said(fitted("ar1"), "one_variance")


def test_on_the_antidepressant_trial_it_is_near_the_mixed_model():
    data = {"path": str(shared("trials/antidepressant.csv")), "id": "PATIENT", "time": "VISIT", "outcome": "CHANGE"}
    analysis = {"model": "linear", "association": "unstructured", "errors": "model", "marginal": {"group": "THERAPY"}}
    analysis["formula"] = "CHANGE ~ (THERAPY + BASVAL) * C(VISIT) + GENDER"
    result = gaussmi.analyze({"data": data, "imputation": {"bias_check": False}, "analyses": [analysis]})
    for method in ("available", "latent"):
        assert rows(result, method).std_error.iloc[-1] == pytest.approx(1.116, rel=0.05)


@pytest.mark.parametrize("association", ["independence", "exchangeable"])
def test_weighted_gee_keeps_what_a_separated_cell_leaves_finite(association):
    rng = np.random.default_rng(3)
    arm = np.arange(400) % 2
    y = 1.0 * (rng.normal(size=(400, 1)) + rng.normal(size=(400, 3)) > 0.3)
    y[arm == 0, 0] = 0
    y[rng.random(400) < expit(-1.5 + y[:, 1]), 2] = np.nan
    analysis = {"weighted": "lag(y) * arm", "association": association, "marginal": {"group": "arm"}}
    found = rows(
        gaussmi.analyze(study(formula="y ~ arm * C(time)", analysis=analysis), data=long(y, arm=arm)), "weighted"
    )
    # With a saturated model of staying, each arm's rate is that within each previous level, averaged over them.
    rates = pd.Series(y[:, 2]).groupby([arm, y[:, 1]]).transform("mean").groupby(arm).mean()
    row = found.loc["risk_difference[arm=1 vs 0,time=2]"]
    assert row.estimate == pytest.approx(rates[1] - rates[0], abs=1e-6 if association == "independence" else 0.005)
    assert row.std_error == pytest.approx(0.055, abs=0.005)
    assert np.isnan(found.estimate["Intercept"])
