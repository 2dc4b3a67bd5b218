import numpy as np
import pandas as pd
import pytest
from support import errors, fit_available, long, r_answers, real, rows, shared, study, trial

import gaussmi
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models.quadrature import Likelihood
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.loading import load_study


def test_all_437_patients_give_mixors_estimates():
    frame = pd.read_csv(shared("schizophrenia/schizophrenia.csv")).rename(columns={"imps79o": "y", "Week": "time"})
    fit = fit_available(frame, "y ~ SqrtWeek * TxDrug", model="mixed", random="1 + SqrtWeek")
    assert fit.estimates[:6] == pytest.approx([-0.882, 0.058, -1.695, -7.319, 3.901 - 7.319, 6.507 - 7.319], abs=0.005)
    assert fit.estimates[6:] == pytest.approx([6.998, -1.509, 2.009], abs=0.005)
    assert fit.log_likelihood == pytest.approx(-1662.74, abs=0.01)
    assert errors(fit)[:4] == pytest.approx([0.218, 0.391, 0.252, 0.472], abs=0.001)


@pytest.mark.parametrize("name", ["amenorrhea", "simulated_sd_4"])
def test_random_intercepts_agree_with_glmer(name):
    theirs = r_answers()["glmer"][name]
    if name == "amenorrhea":
        frame, formula, _ = real(name)
    else:
        frame = long(np.array(list(theirs["y"]), dtype=float).reshape(300, 6), arm=np.repeat([0, 1], 150))
        formula = "y ~ arm + time"
        assert 3.5 < theirs["variance"] ** 0.5 < 4.5
    fit = fit_available(frame, formula, model="mixed")
    assert fit.estimates[:-1] == pytest.approx(theirs["estimate"], abs=1e-3)
    assert errors(fit)[:-1] == pytest.approx(theirs["std_error"], rel=5e-3)
    assert fit.estimates[-1] == pytest.approx(theirs["variance"], rel=1e-3)
    assert fit.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-3)


def test_analytic_derivatives_match_finite_differences():
    checked = load_study(study(analysis={"model": "mixed", "random": "1 + time"}))
    dataset = read_dataset(checked, trial(cuts=(-0.5, 0.5)))
    table = Table(prepare(checked, dataset).designs["main"][0].design, dataset["y"].values[None])
    likelihood = Likelihood(table, 0)
    point = np.concatenate([table.root @ [0.2, 0.1, 0.3, -1, 1], [1.2, 0.3, 0.6]])
    here, nudges = likelihood(point, 31), 1e-4 * np.eye(8)
    pairs = [(likelihood(point + nudge, 31), likelihood(point - nudge, 31)) for nudge in nudges]
    assert here.gradient == pytest.approx([(up.value - down.value) / 2e-4 for up, down in pairs], abs=1e-3)
    assert here.information == pytest.approx(
        np.array([(down.gradient - up.gradient) / 2e-4 for up, down in pairs]), abs=1e-2
    )


@pytest.mark.parametrize("random", ["1", "1 + time"])
def test_a_variance_at_zero_gives_a_result_and_an_event(random):
    rng = np.random.default_rng(1)
    y = rng.permuted(np.tile([0.0, 0, 1, 1, 2, 2], (80, 1)), axis=1)  # subjects less alike than chance
    y[rng.random(y.shape) < 0.1] = np.nan
    content = study(["fcs"], formula="y ~ arm", analysis={"model": "mixed", "random": random})
    result = gaussmi.analyze(content, data=long(y, arm=np.arange(80) % 2))
    assert rows(result, "fcs").estimate["var[Intercept]"] < 0.1
    assert rows(result, "fcs").std_error["arm"] == pytest.approx(0.18, abs=0.03)
    assert set(result.events.query("code == 'variance_at_zero'").method) == {"available", "fcs"}


def test_an_unbounded_variance_is_a_failed_fit():
    y = np.repeat(np.arange(60.0)[:, None] % 2, 4, axis=1)
    assert "constant within every subject" in fit_available(long(y), "y ~ 1", model="mixed").failure
