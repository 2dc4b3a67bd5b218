from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import ROOT, errors, fit_available, long, r_answers, real, rows, shared, study, trial

import gaussmi
from gaussmi.analysis.equations import weighted_rows, working_choice
from gaussmi.numerics.logistic import expit

both_studies = pytest.mark.parametrize("name", ["muscatine", "amenorrhea"])


@both_studies
@pytest.mark.parametrize("association", ["independence", "exchangeable", "ar1", "unstructured"])
def test_agrees_with_geepack(name, association):
    fit, theirs = fit_available(*real(name)[:2], association=association), r_answers()["gee"][name][association]
    assert fit.estimates == pytest.approx(theirs["estimate"], abs=1e-6)
    assert errors(fit) == pytest.approx(theirs["std_error"], abs=1e-6)


@both_studies
@pytest.mark.parametrize(("structure", "tolerance"), [("Independence", 1e-6), ("Exchangeable", 1e-3)])
def test_agrees_with_statsmodels(name, structure, tolerance):
    frame, formula, _ = real(name)
    fit = fit_available(frame, formula, association=structure.lower())
    working = getattr(sm.cov_struct, structure)()
    theirs = smf.gee(
        formula.replace("^", "**"), "id", frame.dropna(), family=sm.families.Binomial(), cov_struct=working
    ).fit()
    assert fit.estimates == pytest.approx(theirs.params.to_numpy(), abs=tolerance)
    assert errors(fit) == pytest.approx(theirs.bse.to_numpy(), abs=tolerance)


def test_model_based_errors_are_those_of_logistic_regression():
    frame = trial()
    fit = fit_available(frame, "y ~ arm * time", association="independence", errors="model")
    assert errors(fit) == pytest.approx(smf.logit("y ~ arm * time", frame).fit(disp=0).bse.to_numpy())


def test_saturated_log_odds_ratios_are_those_of_the_tables():
    frame = trial(n=500, missing=0)
    fit, wide = (
        fit_available(frame, "y ~ C(time)", association="log_or_unstructured"),
        frame.pivot(index="id", columns="time", values="y"),
    )
    counts = np.array([pd.crosstab(wide[a], wide[b]).to_numpy().ravel() for a, b in combinations(range(3), 2)])
    assert fit.estimates[3:] == pytest.approx(np.log(counts) @ [1, -1, -1, 1])
    assert errors(fit)[3:] == pytest.approx(np.sqrt((1 / counts).sum(1)))


def test_with_two_visits_the_two_odds_ratio_structures_coincide():
    frame = trial(visits=2)
    one, each = (
        fit_available(frame, "y ~ arm", association=f"log_or_{kind}") for kind in ("exchangeable", "unstructured")
    )
    assert one.estimates == pytest.approx(each.estimates)
    assert (one.terms[-1], each.terms[-1]) == ("log_or", "log_or[0,1]")


def ordinal_data(name):
    if name == "real":
        return pd.read_csv(shared("schizophrenia/schizophrenia.csv")).rename(
            columns={"imps79o": "y", "Week": "time", "TxDrug": "drug"}
        )
    wide = pd.read_csv(ROOT / "data" / "schizophrenia-simulated.csv")
    return long(wide.iloc[:, 2:].to_numpy(), [0, 1, 3, 6], drug=wide.drug)


@pytest.mark.parametrize("name", ["simulated", "real"])
@pytest.mark.parametrize(
    ("peer", "settings", "tolerance"),
    [("clm", {"association": "independence", "errors": "model"}, 1e-6), ("clmm", {"model": "mixed"}, 1e-3)],
)
def test_ordinal_models_agree_with_the_ordinal_package(name, peer, settings, tolerance):
    fit, theirs = (
        fit_available(ordinal_data(name), "y ~ sqrt(time) * drug", **settings),
        r_answers()["ordinal"][name][peer],
    )
    assert fit.estimates[:6] == pytest.approx(theirs["estimate"], abs=tolerance)
    # clm's errors come from the observed information, and a GEE's from the expected.
    assert errors(fit)[:6] == pytest.approx(theirs["std_error"], rel=0.03 if peer == "clm" else 1e-3)
    if peer == "clmm":
        assert (fit.estimates[6], fit.log_likelihood) == pytest.approx(
            (theirs["variance"], theirs["log_likelihood"]), abs=2e-3
        )


def test_ordinal_gee_recovers_a_known_global_odds_ratio_with_honest_errors():
    def sample(rng, n=400, ratio=5.0):
        u, t = rng.random((2, n))  # Plackett's copula, whose odds ratio is the same at every pair of cuts
        a = t * (1 - t)
        c = 2 * a * (u * ratio**2 + 1 - u) + ratio * (1 - 2 * a)
        d = np.sqrt(ratio * (ratio + 4 * a * u * (1 - u) * (1 - ratio) ** 2))
        v = (c - (1 - 2 * t) * d) / (2 * (ratio + a * (ratio - 1) ** 2))
        x = rng.integers(2, size=(n, 2))
        y = (np.column_stack([u, v])[..., None] > expit(np.array([-1, 0.3, 1.5]) - 0.8 * x[..., None])).sum(2)
        return long(y).assign(x=x.ravel())

    rng = np.random.default_rng(1)
    fits = [fit_available(sample(rng), "y ~ x", association="log_or_exchangeable") for _ in range(100)]
    estimates = np.array([fit.estimates for fit in fits])
    assert (np.abs(estimates.mean(0) - [0.8, -1, 0.3, 1.5, np.log(5)]) < 0.35 * estimates.std(0)).all()
    assert np.mean([errors(fit) for fit in fits], 0) == pytest.approx(estimates.std(0), rel=0.2)


def test_without_a_time_axis_it_is_logistic_regression_with_robust_errors():
    frame = trial(n=300, missing=0).pivot(index="id", columns="time", values="y").set_axis(list("abc"), axis=1)
    content = {
        "data": {"variables": list("abc")},
        "imputation": {"n_imputations": 2},
        "analyses": [{"formula": "a ~ b + c"}],
    }
    ours, theirs = (
        rows(gaussmi.analyze(content, data=frame), "available"),
        smf.logit("a ~ b + c", frame).fit(disp=0, cov_type="HC0"),
    )
    assert ours[["estimate", "std_error"]].to_numpy() == pytest.approx(np.column_stack([theirs.params, theirs.bse]))


@pytest.mark.parametrize(
    "settings", [{"association": "ar1"}, {"association": "log_or_unstructured"}, {"model": "mixed"}]
)
def test_neither_chunking_nor_units_change_a_fit(settings, monkeypatch):
    frame = trial().assign(x=lambda d: np.sin(d.id))
    whole = fit_available(frame, "y ~ x + I(x^2)", **settings)
    monkeypatch.setattr(weighted_rows, "SPAN", 40)
    chunked = fit_available(frame.assign(x=500 + frame.x), "y ~ x + I(x^2)", **settings)
    assert chunked.estimates[2:] == pytest.approx(whole.estimates[2:], abs=1e-5)
    assert errors(chunked)[2:] == pytest.approx(errors(whole)[2:], abs=1e-5)


@pytest.mark.parametrize(
    ("association", "code"),
    [("unstructured", "association_shrunk"), ("log_or_unstructured", "association_undetermined")],
)
def test_two_equal_visits_leave_the_coefficients_sound(association, code):
    y = trial(missing=0).y.to_numpy().reshape(-1, 3)
    fit = fit_available(long(y[:, [0, 0, 2]]), "y ~ 1", association=association)
    assert code in [event.code for event in fit.events]
    assert abs(expit(fit.estimates[:1]) - y[:, [0, 2]].mean()) < 0.03


@pytest.mark.parametrize("kind", ["binary", "score", "equal visits", "opposed visits"])
@pytest.mark.parametrize("settings", [{"errors": "model"}, {"errors": "small_sample"}])
def test_the_closed_form_of_an_exchangeable_correlation_is_the_general_solution(kind, settings, monkeypatch):
    rng = np.random.default_rng(5)
    y = trial(n=60, visits=6, missing=0).y.to_numpy().reshape(-1, 6)
    y = {
        "binary": y,
        "score": y + rng.standard_normal(y.shape),
        "equal visits": y[:, [0] * 6],
        "opposed visits": np.column_stack(
            [y[:, 0], 1 - y[:, 0], np.where(np.arange(60)[:, None] < 4, y[:, 2:], np.nan)]
        ),
    }[kind]
    frame = long(np.where(rng.random(y.shape) < 0.2, np.nan, y), arm=np.arange(60) % 2)
    settings = settings | {"association": "exchangeable", "model": "linear" if kind == "score" else "gee"}
    closed = fit_available(frame, "y ~ arm + time", **settings)
    monkeypatch.setattr(working_choice, "Exchangeable", working_choice.Correlation)
    general = fit_available(frame, "y ~ arm + time", **settings)
    assert closed.estimates == pytest.approx(general.estimates, abs=1e-7)
    assert closed.covariance == pytest.approx(general.covariance, abs=1e-7)
    assert closed.df_by_term == pytest.approx(general.df_by_term)
    assert closed.events == general.events
    assert ("association_shrunk" in [event.code for event in closed.events]) == kind.endswith("visits")


def test_an_aliased_term_is_refused_by_name():
    with pytest.raises(gaussmi.InputError, match="the term twice is constant, or follows from"):
        gaussmi.analyze(study(formula="y ~ arm + twice"), data=trial().assign(twice=lambda d: 2 * d.arm))
