"""What a term is does not depend on what it is called, and a fit that must fail is not carried through."""

import numpy as np
import pytest
from support import fit_available, long, rows, study, trial

import gaussmi
from gaussmi.analysis.equations.sandwich import Sandwich
from gaussmi.analysis.models.quadrature import Likelihood
from gaussmi.analysis.regression.derived import TOO_FEW


def test_a_covariate_named_like_a_mean_has_log_odds():
    frame = trial().rename(columns={"arm": "mean_dose"})
    result = gaussmi.analyze(study(["fcs"], 2, "y ~ mean_dose", data={"covariates": ["mean_dose"]}), data=frame)
    assert rows(result, "fcs").scale["mean_dose"] == "log odds"


@pytest.mark.parametrize("settings", [{"errors": "sandwich"}, {"errors": "model"}, {"model": "mixed"}])
def test_a_fit_with_more_terms_than_subjects_fails_before_its_errors_are_sought(settings, monkeypatch):
    monkeypatch.setattr(Sandwich, "__init__", None)
    monkeypatch.setattr(Likelihood, "__init__", None)
    y = (np.arange(6)[:, None] + np.arange(8)) % 2
    assert fit_available(long(y.astype(float)), "y ~ C(time)", **settings).failure == TOO_FEW
