"""Surveys and clusters on the simulated trial, against the survey package and clubSandwich."""

from functools import cache

import numpy as np
import pytest
from oracle.simulated_trial import analyzed, assert_estimates, assert_inference, model_of, r_answer, table_of

SURVEY = {"weights": "w", "strata": "region", "cluster": "school"}
AT_END = {"model": "proportions", "visits": [3]}
SUBGROUP = {"where": {"x": {"min": 0.5}}}
STRUCTURES = ("independence", "exchangeable")
ERRORS = ("sandwich", "small_sample")
N_SCHOOLS = 16


def course(outcome):
    formula = f"{outcome} ~ arm + time + x + arm:time"
    return {"model": model_of(outcome), "formula": formula, "association": "independence"}


@cache
def survey(outcome):
    analyses = {
        "y": {
            "proportion": AT_END,
            "by_arm": AT_END | {"by": "arm"},
            "correlation": {"model": "correlations", "visits": [0, 3]},
            "logistic": course("y"),
            "subgroup_proportion": AT_END | SUBGROUP,
            "subgroup_logistic": course("y") | SUBGROUP,
        },
        "score": {"mean": AT_END, "linear": course("score")},
        "grade": {"levels": AT_END},
    }
    return analyzed(outcome, analyses[outcome], **SURVEY)


@cache
def clustered(outcome):
    last = {"model": model_of(outcome), "formula": f"{outcome} ~ arm + x", "visits": [3]}
    analyses = {f"{s} {e}": last | {"association": s, "errors": e} for s in STRUCTURES for e in ERRORS}
    return analyzed(outcome, analyses | {"visits": course(outcome) | {"errors": "small_sample"}}, cluster="school")


@pytest.mark.parametrize(("outcome", "name"), [("y", "logistic"), ("score", "linear"), ("score", "mean")])
def test_inference_is_the_survey_packages_on_units_minus_strata(outcome, name):
    assert_inference(table_of(survey(outcome), name), **r_answer("survey", name), df=r_answer("survey", "df"))


@pytest.mark.parametrize(
    ("outcome", "name"),
    [
        ("grade", "levels"),
        *(("y", name) for name in ("proportion", "correlation", "by_arm", "subgroup_proportion", "subgroup_logistic")),
    ],
)
def test_descriptions_and_subgroups_have_the_survey_packages_errors(outcome, name):
    assert_estimates(table_of(survey(outcome), name), **r_answer("survey", name))


def test_a_proportions_interval_is_svyciprops_on_the_logit():
    row = table_of(survey("y"), "proportion").iloc[0]
    np.testing.assert_allclose([row.conf_low, row.conf_high], r_answer("survey", "interval"), rtol=1e-6)


@pytest.mark.parametrize("outcome", ["y", "score"])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("errors", ERRORS)
def test_one_visit_in_clusters_is_least_squares_on_the_whitened_clusters(outcome, structure, errors):
    expected = {"df": N_SCHOOLS - 2} | r_answer("clusters", outcome, structure, errors)
    assert_inference(table_of(clustered(outcome), f"{structure} {errors}"), **expected)


def test_several_visits_in_clusters_have_clubsandwichs_correction():
    assert_inference(table_of(clustered("score"), "visits"), **r_answer("clusters", "visits"))
