"""What formulas and derived columns evaluate to on the simulated trial, against pandas and least squares."""

from functools import cache

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracle.simulated_trial import analyzed, assert_inference, planned_visits, table_of

import gaussmi

FRAME = planned_visits()
SCORES = FRAME.groupby("id").score
SAME_TERMS = {
    "x + I(x^2) + log(w)": "x + I(x**2) + np.log(w)",
    "sqrt(w) + exp(x) + I(x / w - 1)": "np.sqrt(w) + np.exp(x) + I(x / w - 1)",
    "C(dose) * x": "C(dose) * x",
    "0 + C(dose) + arm:x": "0 + C(dose) + arm:x",
}
EXPRESSIONS = {
    "-x^2 + 2 * w / 4 - 1": -(FRAME.x**2) + FRAME.w / 2 - 1,
    "min(x, 0) + 3 * max(x, 1) + abs(x - 1)": FRAME.x.clip(upper=0) + 3 * FRAME.x.clip(lower=1) + abs(FRAME.x - 1),
    "x + (w < 3) + 2 * (w <= 3) + 4 * (w == 2)": FRAME.x + (FRAME.w < 3) + 2 * (FRAME.w <= 3) + 4 * (FRAME.w == 2),
    "x + (w > 3) + 2 * (w >= 3) + 4 * (w != 2)": FRAME.x + (FRAME.w > 3) + 2 * (FRAME.w >= 3) + 4 * (FRAME.w != 2),
    "1 < w <= 3 and not arm == 1 || x > 1": (FRAME.w.between(2, 3) & (FRAME.arm == 0)) | (FRAME.x > 1),
    "lag(score) - 2 * lag(score, 2) + first(score)": SCORES.shift() - 2 * SCORES.shift(2) + SCORES.transform("first"),
}


@cache
def regressions():
    model = {"model": "linear", "visits": [3], "errors": "model"}
    return analyzed("score", {f"f{k}": model | {"formula": f"score ~ {terms}"} for k, terms in enumerate(SAME_TERMS)})


@cache
def derived():
    study = {
        "data": {"id": "id", "time": "time", "outcome": "score", "types": {"score": "continuous"}},
        "derive": {f"d{k}": text for k, text in enumerate(EXPRESSIONS)},
        "imputation": {"methods": ["fcs"], "n_imputations": 2},
    }
    return gaussmi.impute(study, data=FRAME).stacked().query("`.imp` == 0")


@pytest.mark.parametrize(("k", "terms"), list(enumerate(SAME_TERMS.values())))
def test_a_formula_gives_statsmodels_least_squares(k, terms):
    fit = smf.ols(f"score ~ {terms}", FRAME[FRAME.time == 3]).fit()
    assert_inference(table_of(regressions(), f"f{k}"), fit.params, fit.bse, fit.df_resid)


@pytest.mark.parametrize(("k", "text"), list(enumerate(EXPRESSIONS)))
def test_a_derived_column_is_its_expression(k, text):
    np.testing.assert_allclose(derived()[f"d{k}"].astype(float), EXPRESSIONS[text].astype(float), atol=1e-9)
