"""The plan lists each automatic choice, and the key that it names does override it. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, gap_in_sds, imputed_cells, long, normal_scores, rows, said, study, trial

import gaussmi
from gaussmi.study.documents import overlay
from gaussmi.study.schema import Study

LINEAR = {"model": "linear"}


def scores(n=200, visits=3):
    """Return a trial of a whole-number score, with a skewed covariate that a fifth of the subjects lack."""
    rng = np.random.default_rng(0)
    arm, z = normal_scores(rng, n, visits)
    y = np.round(30 + 5 * z)
    y[:, 1:][rng.random((n, visits - 1)) < 0.2] = np.nan
    crp = np.where(rng.random(n) < 0.2, np.nan, np.exp(rng.standard_normal(n)))
    return long(y, arm=arm, crp=crp)


def plan(content, frame):
    return gaussmi.check(content, data=frame).plan.set_index("choice")


def with_key(content, key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    return overlay(content, value)


@pytest.mark.parametrize(
    ("content", "frame", "choice", "automatic", "given", "overridden"),
    [
        (study(), trial(400), "groups", "each level of arm", False, "everyone together"),
        (study(), trial(50), "groups", "everyone together", "arm", "each level of arm"),
        (study(), trial(60, 12), "sampler", "serial", "unstructured", "unstructured"),
        (study(["fcs"]), trial(), "sampler", "chained", "sequential", "sequential"),
        (study(["fcs"]), trial(50, cuts=(-1, 0, 1)), "ordinal predictors", "scores", "levels", "levels"),
        (study(analysis=LINEAR), scores(), "rounding of y", "to multiples of 1", {"y": 0}, "none"),
        (study(analysis=LINEAR), scores(), "scale of y", "normal", {"y": "log"}, "log"),
        (study(formula="y ~ arm + crp", analysis=LINEAR), scores(50), "scale of crp", "log", {"crp": "ranks"}, "ranks"),
        (study(["fcs"]), trial(), "predictors", "arm", ["1"], "none"),
    ],
)
def test_a_choices_key_overrides_it_and_moves_the_imputations(content, frame, choice, automatic, given, overridden):
    row = plan(content, frame).loc[choice]
    assert row.value.startswith(automatic)
    changed = with_key(content, row.key, given)
    assert plan(changed, frame).loc[choice].value.startswith(overridden)
    before, after = (gaussmi.impute(one, data=frame)[0] for one in (content, changed))
    assert not before.equals(after)


def test_every_choice_has_a_reason_and_a_key_of_the_study_file():
    scenario = {"name": "worse", "assumption": "delta", "delta": 2}
    content = study(["latent", "dual"], formula="y ~ arm * time + crp", analysis=LINEAR, sensitivity=[scenario])
    table = gaussmi.check(content, data=scores()).plan
    assert list(table.columns) == ["method", "choice", "value", "reason", "key"]
    assert set(table.method) == {"", "latent", "dual", "worse"}
    assert (table.reason != "").all()
    schema = Study.model_json_schema()
    known = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
    assert {part for key in table.key for part in key.split(".")} <= known


def test_the_check_and_the_report_show_the_plan(tmp_path):
    content = study(m=2, formula="y ~ arm + crp", analysis=LINEAR)
    checked = gaussmi.check(content, data=scores())
    page = gaussmi.analyze(content, data=scores()).report(tmp_path / "report.html").read_text()
    for row in checked.plan.itertuples():
        assert f"{row.choice}: {row.value}" in repr(checked)
        assert row.key in repr(checked) and row.key in page
    assert "The plan: automatic choices" in page


@pytest.mark.parametrize(
    ("imputation", "words"),
    [
        ({"methods": ["fcs"], "fcs": {"sampler": "chained"}}, "`chained` cannot honour .* Leave `sampler` out"),
        ({"latent": {"sampler": "chained"}}, "`latent` has no sampler 'chained'"),
        ({"latent": {"sampler": "serial", "correlation": "unstructured"}}, "name different samplers"),
        ({"scale": {"arm": "log"}}, "'arm' is not a continuous outcome or covariate"),
        ({"scale": {"centred": "log"}}, "not always positive"),
        ({"methods": ["quasi"]}, "`quasi` cannot honour a score as the outcome. Use latent, fcs or dual"),
    ],
)
def test_what_no_sampler_accepts_is_refused_with_the_remedy(imputation, words):
    frame = scores().assign(centred=lambda d: d.crp - 1)
    with pytest.raises(gaussmi.InputError, match=words):
        gaussmi.check(study(formula="y ~ arm + centred", analysis=LINEAR, imputation=imputation), data=frame)


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_imputed_values_are_multiples_of_the_step(method):
    frame = scores().assign(y=lambda d: d.y / 2)
    result = gaussmi.analyze(study([method], analysis=LINEAR, imputation={"step": {"y": 0.5}}), data=frame)
    assert set(imputed_cells(result, method).y % 1) == {0, 0.5}


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_a_scenario_acts_in_a_variables_own_units_though_it_is_modelled_in_logarithms(method):
    rng = np.random.default_rng(1)
    crp = np.exp(rng.standard_normal(200))
    is_missing = rng.random(200) < 0.3
    frame = pd.DataFrame({"crp": np.where(is_missing, np.nan, crp), "y": 1 * (rng.random(200) < expit(np.log(crp)))})
    content = {
        "data": {"variables": ["crp", "y"]},
        "imputation": {"methods": [method], "n_imputations": 2},
        "analyses": [{"model": "linear", "formula": "crp ~ 1"}, {"name": "second", "formula": "y ~ log(crp)"}],
        "sensitivity": [
            {"name": "ten", "assumption": "fixed", "set": {"crp": 10}},
            {"name": "plus", "assumption": "delta", "delta": 2, "visits": ["crp"]},
        ],
    }
    assert plan(content, frame).value["scale of crp"] == "log"
    result = gaussmi.analyze(content, data=frame)
    at_random, ten, plus = (result.imputations(name)[0].crp for name in (method, "ten", "plus"))
    assert (ten[is_missing] == 10).all()
    np.testing.assert_allclose(plus - at_random, 2 * is_missing, atol=1e-12)
    np.testing.assert_allclose(plus[~is_missing], crp[~is_missing], rtol=1e-12)


def test_a_described_subgroup_in_which_nobody_was_seen_leaves_the_others_their_own_effects():
    """The north has a higher rate than x explains. In the west, which is like the east, nobody was seen."""
    rng = np.random.default_rng(2)
    x = rng.standard_normal(3000)
    region = rng.choice(["east", "north", "west"], 3000)
    y = 1.0 * (rng.random(3000) < expit(x + 1.5 * (region == "north")))
    is_missing = (region == "west") | (rng.random(3000) < 0.4)
    content = {
        "data": {"variables": ["y", "x"]},
        "imputation": {"methods": ["fcs"], "n_imputations": 20},
        "analyses": [{"model": "proportions", "variables": ["y"], "by": "region"}],
    }
    result = gaussmi.analyze(
        content, data=pd.DataFrame({"y": np.where(is_missing, np.nan, y), "x": x, "region": region})
    )
    assert "C(region)[T.west]" in said(result, "subgroup_unseen")
    for name in ("east", "north", "west"):
        row = rows(result, "fcs").loc[f"proportion[y|region={name}]"]
        assert abs(gap_in_sds(row, y[region == name].mean(), 20)) < GAP_LIMIT
    assert rows(result, "fcs").std_error["proportion[y|region=west]"] < 0.05  # from the prior it would be about 0.3
