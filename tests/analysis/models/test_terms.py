"""What a term is does not depend on what it is called, and a fit that must fail is not carried through."""

import numpy as np
import pytest
from support import fit_available, long, rows, study, trial

import gaussmi
from gaussmi.analysis.equations.sandwich import Sandwich
from gaussmi.analysis.models.quadrature import Likelihood
from gaussmi.analysis.regression.derived import TOO_FEW
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.fit import fit_completed
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.study.loading import load_study


def test_a_covariate_named_like_a_mean_has_log_odds():
    frame = trial().rename(columns={"arm": "mean_dose"})
    result = gaussmi.analyze(study(["fcs"], 2, "y ~ mean_dose", data={"covariates": ["mean_dose"]}), data=frame)
    assert rows(result, "fcs").scale["mean_dose"] == "log odds"


def test_imputed_covariates_that_a_term_cannot_take_fail_their_own_fits_with_one_message():
    frame = trial(missing=0)
    frame["dose"] = frame.id / 10
    checked = load_study(study(formula="y ~ log(dose)", data={"covariates": ["dose"]}))
    dataset = read_dataset(checked, frame)
    analysis = checked.analyses[0].plain()
    parts, _ = prepare_analysis(analysis, dataset)
    completed = [dataset.with_values({"dose": dataset["dose"].values - shift}) for shift in (0, 1, 1, 2, 0)]
    fits = list(fit_completed(analysis, parts, dataset, completed))
    why = "with imputed covariates, the term log(dose) is not a finite number; transform it in the data instead"
    assert [fit.failure for fit in fits] == ["", why, why, why, ""]
    assert np.array_equal(fits[0].estimates, fits[-1].estimates)


@pytest.mark.parametrize("settings", [{"errors": "sandwich"}, {"errors": "model"}, {"model": "mixed"}])
def test_a_fit_with_more_terms_than_subjects_fails_before_its_errors_are_sought(settings, monkeypatch):
    monkeypatch.setattr(Sandwich, "__init__", None)
    monkeypatch.setattr(Likelihood, "__init__", None)
    y = (np.arange(6)[:, None] + np.arange(8)) % 2
    assert fit_available(long(y.astype(float)), "y ~ C(time)", **settings).failure == TOO_FEW
