"""Each automatic choice about an analysis is a row of the plan."""

from varied_analyses import MARGINAL, varied_study, varied_trial

from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.stages.prepare.plan.analysis_choices import analysis_choices
from gaussmi.study.loading import load_study


def chosen(frame=None, **settings):
    study = load_study(varied_study([{"formula": "responder ~ arm", **settings}]))
    analysis = study.analyses[0].plain()
    parts, _ = prepare_analysis(analysis, read_dataset(study, varied_trial() if frame is None else frame), "arm")
    return {row.choice.removeprefix("analysis a0"): row.value for row in analysis_choices(analysis, parts)}


def test_defaults_that_hold_are_listed():
    assert chosen(marginal=MARGINAL) == {
        ": standard errors": "sandwich",
        ": working association": "exchangeable",
        ": terms from Firth's fit": "none",
        ": reference group": "arm = control",
        ": visit of the comparison": "time 2",
    }


def test_what_the_study_sets_is_no_automatic_choice():
    marginal = {**MARGINAL, "reference": "control", "visit": 1}
    assert chosen(model="linear", errors="model", association="ar1", marginal=marginal) == {}


def test_a_transition_model_loses_its_association_and_its_first_visit():
    found = chosen(formula="responder ~ arm + lag(responder)")
    assert found[": working association"] == "independence"
    assert found[": visits that only predict"] == "0"


def test_subgroups_that_differ_have_rows_of_their_own():
    frame = varied_trial()
    frame["sex"] = 1 * (frame.id <= 24)
    found = chosen(frame, by="sex")
    assert found[", sex=0: standard errors"] == "sandwich"
    assert found[", sex=1: standard errors"] == "small_sample"
    assert found[": working association"] == "exchangeable"


def test_a_separated_effect_is_named():
    frame = varied_trial()
    frame.loc[(frame.arm == "low [x]") & (frame.time == 2) & frame.y.notna(), "y"] = 0
    penalized = chosen(frame, formula="responder ~ arm * C(time)")[": terms from Firth's fit"]
    assert "arm[T.low [x]]:C(time)[T.2]" in penalized


def test_the_other_models_have_their_choices():
    assert list(chosen(model="mixed")) == [": quadrature points"]
    assert list(chosen(model="cmh")) == [": reference group", ": intervals"]
    assert chosen(formula="y ~ arm")[": working association"] == "log_or_exchangeable"
