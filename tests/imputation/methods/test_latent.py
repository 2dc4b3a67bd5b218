import numpy as np
import pandas as pd
import pytest
from support import GAP_LIMIT, fit_available, gap_in_sds, imputed_cells, long, normal_scores, rows, study, trial

import gaussmi
from gaussmi.imputation.samplers.probit import probit_imputer
from gaussmi.numerics.logistic import expit


def drop_out(y, arm, rng, strength):
    """Delete at random, strongly by the last outcome, and in opposite directions in the two arms."""
    y, top = y.copy(), np.nanmax(y)
    for visit in range(1, y.shape[1]):
        leaves = rng.random(len(y)) < expit(-1 + strength * (2 * arm - 1) * (y[:, visit - 1] / top - 0.5))
        y[leaves | np.isnan(y[:, visit - 1]), visit] = np.nan
    return y


@pytest.mark.parametrize("cuts", [(0.0,), (-0.6, 0.2, 1.0)])
def test_recovers_a_truth_that_available_cases_miss(cuts):
    rng = np.random.default_rng(1)
    arm, scores = normal_scores(rng, 3000)
    full = np.searchsorted(cuts, scores).astype(float)
    truth = fit_available(long(full, arm=arm), "y ~ arm * time", association="independence")
    truth = truth.estimates[truth.terms.index("arm:time")]
    content = study(m=10, analysis={"association": "independence"}, imputation={"by": "arm"})
    result = gaussmi.analyze(content, data=long(drop_out(full, arm, rng, 3), arm=arm))
    ours, available = (rows(result, method).loc["arm:time"] for method in ("latent", "available"))
    assert gap_in_sds(ours, truth, 10) < GAP_LIMIT
    assert abs(available.estimate - truth) > 5 * available.std_error
    assert "selective_dropout" in set(result.events.code)


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_ordinal_outcome_with_incomplete_covariates_of_three_kinds(method):
    rng = np.random.default_rng(2)
    n = 1500
    arm, scores = normal_scores(rng, n)
    hidden = rng.standard_normal((3, n))
    covariates = {
        "size": 50 + 10 * hidden[0],
        "smoker": 1.0 * (hidden[1] > 0.3),
        "stage": np.searchsorted([-0.5, 0.5], hidden[2]) + 1.0,
    }
    full = np.searchsorted([-0.8, 0.2, 1.2], scores + 0.5 * hidden.sum(0)[:, None]).astype(float)
    formula = "y ~ arm * time + size + smoker + stage"
    truth = fit_available(long(full, arm=arm, **covariates), formula, association="independence")
    lost = {
        name: np.where(rng.random(n) < expit(-2.5 + full[:, 0]), np.nan, values) for name, values in covariates.items()
    }
    content = study([method], 10, formula, {"association": "independence"}, data={"covariates": ["arm", *lost]})
    result = gaussmi.analyze(content, data=long(drop_out(full, arm, rng, 2), arm=arm, **lost))
    assert gap_in_sds(rows(result, method), truth.estimates, 10) < GAP_LIMIT
    available = rows(result, "available")
    assert ((available.estimate - truth.estimates).abs() / available.std_error).max() > 3
    completed = result.completed().query("`.imp` > 0")
    assert set(completed.stage) == {1, 2, 3} and set(completed.smoker) == {0, 1}
    assert (completed.groupby([".imp", "id"])["size"].nunique() == 1).all()


def test_the_imputation_model_holds_what_a_formula_asks_about():
    rng = np.random.default_rng(3)
    x = rng.uniform(-2, 2, 1200)
    y = 1.0 * (x[:, None] ** 2 - 1.3 + rng.standard_normal((1200, 2)) > 0)
    y[::2, 1] = np.nan
    result = gaussmi.analyze(study(formula="y ~ I(x^2)", data={"covariates": []}), data=long(y, x=x))
    assert imputed_cells(result, "latent").query("abs(x) > 1.7").y.mean() > 0.9
    assert imputed_cells(result, "latent").query("abs(x) < 0.4").y.mean() < 0.2


def test_only_strongly_selective_dropout_asks_for_by():
    rng = np.random.default_rng(1)
    arm, scores = normal_scores(rng, 1000)
    for strength, expected in ((0.5, 0), (3, 1)):
        events = gaussmi.impute(
            study(["fcs"], 2, imputation={"by": False}),
            data=long(drop_out(1.0 * (scores > 0), arm, rng, strength), arm=arm),
        ).events
        assert events.what.str.contains("set imputation.by").sum() == expected


def test_a_chain_that_has_not_settled_is_a_warning():
    content = study(imputation={"latent": {"max_sweeps": 50}})
    events = gaussmi.analyze(content, data=trial(n=400, missing=0.85)).events
    assert events.query("code == 'chain_not_settled'").level.tolist() == ["warning"]


def test_a_sampled_pilot_gives_the_same_answer(monkeypatch):
    frame = trial(n=2400, cuts=(-0.5, 0.5))
    whole = rows(gaussmi.analyze(study(m=10), data=frame), "latent")
    monkeypatch.setattr(probit_imputer, "PILOT_SUBJECTS", 300)
    result = gaussmi.analyze(study(m=10), data=frame)
    assert "pilot_sampled" in set(result.events.code)
    assert ((rows(result, "latent").estimate - whole.estimate).abs() < 0.7 * whole.std_error).all()


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_an_incomplete_nominal_covariate_follows_its_predictors(method):
    frame = trial(n=300)
    frame["site"] = pd.Series(np.array(["north", "south", "west"])[frame.id % 3]).where(frame.id % 7 > 0)
    frame["hint"] = (frame.id % 3 == 2).astype(int)
    data = {"covariates": ["arm", "site", "hint"]}
    cells = imputed_cells(gaussmi.analyze(study([method], formula="y ~ site", data=data), data=frame), method, "site")
    assert ((cells.site == "west") == (cells.hint == 1)).mean() > 0.9
    assert set(cells.site) == {"north", "south", "west"}
