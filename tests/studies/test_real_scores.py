"""Four public files with skewed scores, against predictive mean matching in R's mice."""

import pytest
from support import said, shared

import gaussmi


def described(name, **settings):
    return {"name": name, "model": "proportions", "variables": [name], **settings}


def macular_oedema():
    windows = {0: [0, 0], 90: [60, 120], 180: [150, 210], 365: [300, 430], 730: [660, 800]}
    data = {"id": ["patID", "eye"], "time": "time", "outcome": "va", "windows": windows, "window_choice": "nearest"}
    return {
        "data": {"path": str(shared("scores/dme.rda")), "types": {"va": "continuous"}, **data},
        "derive": {"good": "va >= 70"},
        "analyses": [described("good", visits=[730])],
    }


def skin_cancer():
    data = {"id": "id", "time": "year", "outcome": "y", "covariates": ["trt", "exposure"], "bounds": {"y": [0, 100]}}
    return {
        "data": {
            "path": str(shared("scores/skin.dta")),
            "types": {"y": "continuous", "exposure": "continuous"},
            **data,
        },
        "derive": {"any": "y >= 1"},
        "analyses": [described("any", visits=[5], by="trt")],
    }


def alcohol_problems():
    data = {"id": "id", "time": "time", "outcome": "rapi", "covariates": ["gender"]}
    return {
        "data": {"path": str(shared("scores/rapi.csv")), "types": {"rapi": "continuous"}, **data},
        "derive": {"none": "rapi == 0", "many": "rapi >= 10"},
        "analyses": [described(name, visits=[24]) for name in ("rapi", "none", "many")],
    }


def acupuncture():
    data = {"id": "id", "time": "time", "outcome": "head", "covariates": ["treat", "head_base"]}
    return {
        "data": {"path": str(shared("scores/acupuncture.csv")), **data},
        "derive": {"better": "head <= 0.65 * head_base"},
        "analyses": [{"model": "cmh", "formula": "better ~ treat", "visits": [12]}],
    }


# The first two are means of 60 imputations by mice 3.15 at its defaults, on the wide table of these same studies.
MICE = {
    macular_oedema: {"proportion[good]": 0.5415},
    skin_cancer: {"proportion[any|trt=0]": 0.183, "proportion[any|trt=1]": 0.194},
    alcohol_problems: {"mean[rapi]": 5.96, "proportion[none]": 0.307, "proportion[many]": 0.171},
    acupuncture: {"risk_difference[treat=2 vs 1,time=12]": 0.214},
}


@pytest.mark.slow
@pytest.mark.parametrize("study", MICE)
def test_the_default_agrees_with_predictive_mean_matching(study):
    result = gaussmi.analyze(study())
    found = result.pooled[result.pooled.method == "latent"].set_index("term")
    for term, value in MICE[study].items():
        assert abs(found.estimate[term] - value) < 0.5 * found.std_error[term]
    assert not said(result, "imputation_biased")


@pytest.mark.slow
@pytest.mark.parametrize(("study", "name"), [(macular_oedema, "va"), (skin_cancer, "y")])
def test_the_bias_check_warns_if_they_are_imputed_as_normal(study, name):
    result = gaussmi.analyze(study() | {"imputation": {"scale": {name: "normal"}}})
    assert f"{name}: ranks" in said(result, "imputation_biased")
