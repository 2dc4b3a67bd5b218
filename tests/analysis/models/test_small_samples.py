"""Corrected errors, Firth's penalty, fits at their limit, and the errors of marginal effects."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import ttest_ind
from support import ROOT, errors, fit_available, long, normal_scores, rows, said, shared, study, trial

import gaussmi
from gaussmi.analysis.pooling.terms import pool_fits
from gaussmi.analysis.regression.separation import solve
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.study.loading import load_study

R = json.loads((ROOT / "tests" / "oracle" / "small_sample.json").read_text())
R_TERMS = [
    "Intercept",
    "arm",
    *(f"C(time)[T.{k}]" for k in (1, 2, 3)),
    "x",
    *(f"arm:C(time)[T.{k}]" for k in (1, 2, 3)),
]
PLAIN = {"association": "independence"}


def one_row_each(frame, formula, variables, **analysis):
    content = {"data": {"variables": variables}, "imputation": {"methods": "fcs", "n_imputations": 2}}
    return rows(gaussmi.analyze(content | {"analyses": [{"formula": formula, **analysis}]}, data=frame), "available")


def test_the_correction_is_clubsandwichs_and_is_chosen_for_a_small_arm():
    result = gaussmi.analyze(study(["fcs"], 2, "y ~ arm * C(time) + x", PLAIN), data=pd.DataFrame(R["data"]))
    table = rows(result, "available").loc[R_TERMS]
    for column in ("std_error", "df", "p_value"):
        assert table[column].tolist() == pytest.approx(R[column], rel=1e-6)
    test = result.joint_tests.set_index(["method", "term"]).loc["available", "arm:C(time)"]
    assert [test.statistic, test.df2, test.p_value] == pytest.approx(R["joint"], rel=1e-6)
    assert "Few subjects carry" in said(result, "small_sample_errors")


def test_a_large_balanced_trial_keeps_the_plain_sandwich():
    frame = trial(400)
    assert errors(fit_available(frame, "y ~ arm * time")) == pytest.approx(
        errors(fit_available(frame, "y ~ arm * time", errors="sandwich"))
    )


@pytest.mark.parametrize("cuts", [(0.2,), (-0.5, 0.5)])
def test_a_true_null_is_seldom_rejected_with_arms_of_8_and_72(cuts):
    rng, rejected = np.random.default_rng(3), []
    for _ in range(120):
        y = np.searchsorted(cuts, normal_scores(rng, 80, 4, effect=0)[1])
        table = pool_fits([fit_available(long(y, arm=np.arange(80) < 8), "y ~ arm * time")]).table
        rejected += list(table[[-4, -6] if len(cuts) > 1 else [1, 3], 5] < 0.05)
    assert np.mean(rejected) < 0.08


def test_firth_is_brglm2s():
    fit = fit_available(pd.DataFrame(R["data"]), "y ~ arm * C(time) + x", penalty="firth")
    assert [fit.estimates[fit.terms.index(term)] for term in R_TERMS] == pytest.approx(R["firth"], abs=1e-6)


def test_ordinal_firth_maximizes_the_likelihood_times_jeffreys_prior():
    arm, y = np.repeat([0, 1], 8), np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2])

    def levels(b):
        return -np.diff(expit(b[0] * arm[:, None] - b[1:]), prepend=1, append=0)

    def objective(b):
        slopes = np.array([(levels(b + step) - levels(b - step)) / 2e-5 for step in 1e-5 * np.eye(3)])
        information = np.einsum("aik,bik->ab", slopes / levels(b), slopes)
        return -np.log(levels(b)[np.arange(16), y]).sum() - np.linalg.slogdet(information)[1] / 2

    best = minimize(objective, [2, 0, 2], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
    assert fit_available(long(y[:, None], arm=arm), "y ~ arm", penalty="firth").estimates == pytest.approx(
        best, abs=1e-4
    )


def test_firth_gives_the_printed_value_for_the_lung_data():
    frame = pd.read_csv(shared("trials/lung.csv")).dropna(subset=["wt.loss", "ph.ecog", "meal.cal"])
    frame["lost"] = 1 * (frame["wt.loss"] > 0)
    table = one_row_each(frame, "lost ~ age + sex + ph.ecog + meal.cal", ["lost"], penalty="firth", errors="model")
    assert table.loc["sex", ["estimate", "std_error"]].tolist() == pytest.approx([-0.8455619, 0.3685394], abs=1e-4)


def test_marginal_errors_are_the_printed_ones():
    frame = pd.read_csv(shared("trials/beeca_trial01.csv")).dropna(subset="aval")
    for kind, printed in (("sandwich", 0.0608836), ("model", 0.06071641)):
        table = one_row_each(frame, "aval ~ trtp + bl_cov", ["aval"], marginal={"group": "trtp"}, errors=kind)
        row = table.loc["risk_difference[trtp=1 vs 0]"]
        assert (row.estimate, row.std_error) == (
            pytest.approx(-0.06836399, abs=1e-7),
            pytest.approx(printed, rel=0.005),
        )


def test_a_marginal_probability_has_the_variance_of_the_mean_that_it_is():
    rng = np.random.default_rng(4)
    arm, x = np.arange(4000) % 2, rng.normal(size=4000)
    y = 1 * (rng.random(4000) < expit(3 * x))
    fit = fit_available(long(y[:, None], arm=arm, x=x), "y ~ arm + x", marginal={"group": "arm"})
    p = expit(3 * x)
    expected = np.sqrt((p * (1 - p)).mean() / 2000 + p.var() / 4000)
    assert errors(fit)[fit.terms.index("probability[arm=0,time=0]")] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("settings", [{}, {"model": "mixed"}, {"association": "log_or_exchangeable"}])
@pytest.mark.parametrize("cuts", [(0.2,), (-0.5, 0.5)])
def test_a_constant_baseline_leaves_what_the_later_visits_give(settings, cuts):
    frame = trial(200, 4, cuts)
    frame.loc[frame.time == 0, "y"] = 0
    whole, later = (
        fit_available(f, "y ~ arm * C(time)", marginal={"group": "arm"}, **settings)
        for f in (frame, frame[frame.time > 0])
    )
    a, b = (next(k for k, term in enumerate(fit.terms) if term.startswith("risk_d")) for fit in (whole, later))
    assert (whole.estimates[a], errors(whole)[a]) == pytest.approx((later.estimates[b], errors(later)[b]), rel=1e-3)
    assert "arm" in whole.separated
    assert whole.estimates[next(k for k, term in enumerate(whole.terms) if term.startswith("probability"))] == 0


def test_an_effect_that_is_infinite_in_some_imputations_is_penalized_in_all():
    frame = trial(120, cuts=(0.9,))
    frame.loc[(frame.arm == 0) & (frame.time == 2) & frame.y.notna(), "y"] = 0
    result = gaussmi.analyze(
        study(m=10, formula="y ~ arm * C(time)", analysis={"marginal": {"group": "arm"}}), data=frame
    )
    odds_ratio = "odds_ratio[arm=1 vs 0,time=2]"
    assert np.isnan(rows(result, "available").estimate[odds_ratio])
    assert rows(result, "available").estimate["probability[arm=0,time=2]"] == 0
    assert 3 < rows(result, "latent").conf_low[odds_ratio] < rows(result, "latent").estimate[odds_ratio] < 500
    assert odds_ratio in said(result, "firth_used")
    assert "where arm = 0 at time 2 it is always 0" in said(result, "separation")


def test_a_stored_product_with_a_covariate_is_switched_and_an_unknown_function_is_refused():
    frame = trial(200).assign(x=np.random.default_rng(1).normal(size=200).repeat(3))
    frame = frame.assign(product=frame.arm * frame.x, dose=frame.arm * (frame.id % 7 + 0.5))
    spelled, stored = (
        fit_available(frame, f"y ~ arm + x + {term}", marginal={"group": "arm"}) for term in ("arm:x", "product")
    )
    assert stored.estimates == pytest.approx(spelled.estimates)
    with pytest.raises(gaussmi.InputError, match="'dose' depends on 'arm'"):
        fit_available(frame, "y ~ arm + dose", marginal={"group": "arm"})


def test_the_penalty_refuses_a_working_association():
    with pytest.raises(gaussmi.InputError, match="needs association: independence"):
        fit_available(trial(), "y ~ arm", penalty="firth", association="ar1")


@pytest.mark.parametrize("association", ["independence", "exchangeable"])
def test_with_more_terms_than_subjects_each_visits_comparison_is_welchs(association):
    arm, scores = normal_scores(np.random.default_rng(3), 14, visits=10)
    settings = {"model": "linear", "association": association}
    fit = fit_available(long(scores, arm=arm), "y ~ 0 + C(time) + C(time):arm", **settings)
    welch = ttest_ind(scores[arm == 1], scores[arm == 0], equal_var=False)
    assert (fit.estimates / errors(fit))[10:] == pytest.approx(welch.statistic)
    assert fit.df_by_term[10:] == pytest.approx(12)


@pytest.mark.parametrize(
    "settings", [{"errors": "sandwich"}, {"errors": "model"}, {"model": "mixed"}, {"weighted": "time"}]
)
def test_with_more_terms_than_subjects_only_corrected_errors_are_given(settings):
    arm, scores = normal_scores(np.random.default_rng(3), 20, visits=11, effect=0)
    frame = long(1.0 * (scores > 0), arm=arm).assign(y=lambda d: d.y.mask((d.id < 5) & (d.time > 2 * d.id)))
    result = gaussmi.analyze(study(["fcs"], 2, "y ~ arm * C(time)", settings), data=frame)
    assert rows(result, "weighted" if "weighted" in settings else "available").estimate.isna().all()
    assert "errors: small_sample" in said(result, "fit_failed")


def test_a_term_for_each_subject_leaves_nothing_to_compare_them_with():
    _, scores = normal_scores(np.random.default_rng(3), 2, visits=10)
    assert "only 2 usable" in fit_available(long(scores, arm=[0, 1]), "y ~ arm + time", model="linear").failure


@pytest.mark.parametrize("cuts", [(0.2,), (-0.5, 0.5)])
def test_degrees_of_freedom_are_the_same_many_at_a_time(cuts):
    frame = trial(40, cuts=cuts).assign(x=lambda d: np.sin(d.id), lone=lambda d: 1.0 * (d.id == 2))
    frame.loc[frame.id == 2, "y"] = [0, len(cuts), 0]
    checked = load_study(study(formula="y ~ arm * time + x + lone"))
    dataset, analysis = read_dataset(checked, frame), checked.analyses[0].plain()
    design = prepare_analysis(analysis, dataset)[0][0].design
    ((_, solved),) = solve(analysis, design, dataset["y"].values[None])
    width = len(design.mean_terms)
    gradients = np.vstack([np.eye(width), np.random.default_rng(0).standard_normal((3, width)), np.zeros(width)])
    singly = [solved.leverages.degrees_of_freedom(row[None, None]).item() for row in gradients]
    assert solved.leverages.alone.any()
    assert solved.leverages.degrees_of_freedom(gradients[:, None]) == pytest.approx(singly)


def test_a_risk_difference_is_given_when_a_covariate_separates_one_arm():
    rng = np.random.default_rng(2)
    arm, age = np.arange(60) % 2, rng.uniform(-1, 1, 60)
    y = np.where(arm, age > 0.2, rng.random(60) < 0.5) * 1.0
    frame = pd.DataFrame({"arm": arm, "age": age, "y": np.where(rng.random(60) < 0.25, np.nan, y)})
    content = {"data": {"variables": ["y"]}, "imputation": {"methods": "fcs", "n_imputations": 10}}
    analysis = {"formula": "y ~ arm * age", "marginal": {"group": "arm"}}
    default, firth = (
        rows(gaussmi.analyze(content | {"analyses": [one]}, data=frame), "fcs").filter(regex="^(risk|prob)", axis=0)
        for one in (analysis, analysis | {"penalty": "firth"})
    )
    assert default.estimate.tolist() == pytest.approx(firth.estimate.tolist())
    difference = default.loc["risk_difference[arm=1 vs 0]"]
    assert difference.conf_low < 0.4 - 0.5 < difference.conf_high


@pytest.mark.parametrize("visits", [[2], [0, 1, 2]])
def test_the_joint_df_of_many_sites_is_the_same_by_either_route(visits, monkeypatch):
    frame = trial(n=120, missing=0).assign(site=lambda d: (d.id // 2 % 28).where(d.id > 1, 28).map("s{}".format))
    settings = {"model": "linear", "visits": visits, "errors": "small_sample"}
    by_rows = fit_available(frame, "y ~ arm + site", **settings).block_df["site"]
    monkeypatch.setattr("gaussmi.analysis.equations.leverages.EXACT_SIZE", 10**6)
    assert by_rows == pytest.approx(fit_available(frame, "y ~ arm + site", **settings).block_df["site"], rel=1e-8)
