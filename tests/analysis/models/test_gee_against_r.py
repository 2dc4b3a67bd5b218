"""GEE on the simulated trial, against geepack, clubSandwich and brglm2."""

from functools import cache

import numpy as np
import pytest
from oracle.simulated_trial import (
    N_SUBJECTS,
    adjusted_df,
    analyzed,
    assert_inference,
    joint_test,
    model_of,
    planned_visits,
    r_answer,
    table_of,
)

STRUCTURES = ("independence", "exchangeable", "ar1", "unstructured")
DF = adjusted_df(N_SUBJECTS - 5)
CONTRAST = {"mixture": {"C(dose)[T.1]": -1, "C(dose)[T.2]": 1, "time": 2}}

# geepack gives an unstructured score one variance at every visit. Here the spread grows, so that is no standard.
sound_structures = pytest.mark.parametrize(
    ("outcome", "structure"), [*(("y", one) for one in STRUCTURES), *(("score", one) for one in STRUCTURES[:3])]
)


@cache
def fitted(outcome):
    course = {"model": model_of(outcome), "formula": f"{outcome} ~ arm + time + x + arm:time"}
    doses = course | {"formula": f"{outcome} ~ C(dose) + time + x", "errors": "small_sample", "contrasts": CONTRAST}
    analyses = {}
    for structure in STRUCTURES:
        for errors in ("sandwich", "model"):
            analyses[f"{structure} {errors}"] = course | {"association": structure, "errors": errors}
    for structure in r_answer("cr2", outcome):
        analyses[f"{structure} corrected"] = doses | {"association": structure}
    for errors in ("sandwich", "model") if outcome == "y" else ():
        analyses[f"firth {errors}"] = course | {"penalty": "firth", "errors": errors}
    return analyzed(outcome, analyses)


@sound_structures
def test_robust_inference_is_geepacks(outcome, structure):
    table = table_of(fitted(outcome), f"{structure} sandwich")
    assert_inference(table, **r_answer("gee", outcome, structure, "sandwich"), df=DF)


@sound_structures
def test_model_based_inference_is_geepacks(outcome, structure):
    table = table_of(fitted(outcome), f"{structure} model")
    assert_inference(table, **r_answer("gee", outcome, structure, "model"), df=DF)


@pytest.mark.parametrize(
    ("outcome", "structure"), [("y", "independence"), ("score", "independence"), ("score", "exchangeable")]
)
def test_corrected_inference_is_clubsandwichs(outcome, structure):
    answer, name = r_answer("cr2", outcome, structure), f"{structure} corrected"
    table = table_of(fitted(outcome), name)
    assert_inference(table[:5], **answer["terms"])
    assert_inference(table.loc[["contrast[mixture]"]], **answer["contrast"])
    test = joint_test(fitted(outcome), name, "C(dose)")
    np.testing.assert_allclose([test.statistic, test.df2, test.p_value], answer["joint"], rtol=1e-6)


@pytest.mark.parametrize("errors", ["sandwich", "model"])
def test_penalized_inference_is_brglm2s(errors):
    assert_inference(table_of(fitted("y"), f"firth {errors}"), **r_answer("firth", errors), df=DF)


def test_an_unstructured_score_with_a_mean_for_each_visit_and_nothing_missing_has_the_sample_means():
    frame = planned_visits().groupby("id").filter(lambda rows: rows.score.notna().all())
    analysis = {
        "model": "linear",
        "formula": "score ~ 0 + C(time)",
        "association": "unstructured",
        "errors": "sandwich",
    }
    table, visits = table_of(analyzed("score", {"main": analysis}, frame=frame), "main"), frame.groupby("time").score
    assert_inference(table, visits.mean(), visits.sem(ddof=0), adjusted_df(frame.id.nunique() - 4))
