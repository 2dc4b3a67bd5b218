"""`gaussmi init` and `check`."""

import os
import select
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cli, command, said, shared, study, trial

import gaussmi
from gaussmi.cli.init.conventions import Guesser
from gaussmi.cli.init.draft import write_draft
from gaussmi.intake.formats.request import Request
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.intake.read_file import read_file
from gaussmi.study.loading import load_study


@pytest.mark.parametrize(
    ("file", "roles", "covariates"),
    [
        ("amenorrhea/amenorrhea.csv", ("id", "occasion", "amenorrhea", "dose"), []),
        ("smoking/gruder_smoking.csv", ("id", "time", "quit", "group"), []),
        ("muscatine/muscatine_wide.csv", ("id", "visit", "obese", False), []),
        ("muscatine/muscatine.sas7bdat", ("ID", "OCCASION", "Y", False), []),
        ("scores/acupuncture.csv", ("id", "time", "head", "treat"), ["head_base"]),
        (ROOT / "data" / "muscatine.csv", ("id", "occasion", "obese", False), []),
        (ROOT / "data" / "schizophrenia-simulated.csv", ("id", "visit", "week", "drug"), []),
    ],
)
def test_init_writes_the_roles_that_it_is_sure_of_and_no_other_covariate(file, roles, covariates, tmp_path):
    assert "then: gaussmi run" in write_draft(shared(file), tmp_path / "draft.yaml", None, {})
    data = load_study(tmp_path / "draft.yaml").data
    assert ((data.id, data.time, data.outcome, data.arm), data.covariates) == (roles, covariates)


AWKWARD = {
    "drafts/mental.rda": {"id": "id", "time": "visit", "outcome": "Y.t", "arm": "treat"},
    "drafts/ecg.dta": {"id": "id", "time": "period", "outcome": "y", "arm": "trt"},
    "drafts/opt.rda": {"id": "PID", "time": "visit", "outcome": "PD.avg", "arm": "Group"},
    "drafts/aids.rda": {"id": "patient", "time": "obstime", "outcome": "CD4", "arm": "drug"},
    "drafts/thaieduc.sav": {"id": "none", "time": "none", "outcome": "REPEAT", "arm": "none"},
    "scores/dme.rda": {"id": "patID", "time": "time", "outcome": "va", "arm": "none"},
    "cohorts/DPQ_J.XPT": {"id": "SEQN", "time": "none", "outcome": "DPQ", "arm": "none"},
}


@pytest.mark.parametrize("file", AWKWARD)
def test_the_right_role_is_among_the_first_three_and_a_sure_one_is_right(file):
    guess = Guesser(shared(file), read_file(shared(file), Request())).guess({})
    for role, right in AWKWARD[file].items():
        choice = guess.choices[role]
        assert right in choice.candidates[: 1 if choice.is_sure else 3]


def test_the_answers_give_the_study_that_the_owner_would_write(tmp_path):
    def draft(file):
        told = write_draft(shared(file), tmp_path / f"{Path(file).stem}.yaml", None, AWKWARD[file])
        return load_study(tmp_path / f"{Path(file).stem}.yaml"), told

    assert draft("drafts/mental.rda")[0].analyses[0].formula == "Y ~ treat * C(visit)"
    assert draft("drafts/ecg.dta")[0].analyses[0].formula == "y ~ trt + C(period)"
    data = draft("drafts/opt.rda")[0].data
    assert (list(data.columns), data.covariates, data.weights) == (["V3.PD.avg", "V5.PD.avg"], ["BL.PD.avg"], None)
    assert "death may record deaths" in draft("drafts/aids.rda")[1]
    assert "cluster: SCHOOLID" in draft("drafts/thaieduc.sav")[1]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no pseudo-terminal of this kind")
def test_in_a_terminal_init_asks_and_enter_takes_the_first(tmp_path):
    frame = trial().rename(columns={"y": "pain", "arm": "regimen"}).assign(sleep=trial(seed=1).y)
    frame.to_csv(tmp_path / "two.csv", index=False)
    ours, theirs = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process, shown = subprocess.Popen(command("init", "two.csv"), cwd=tmp_path, **streams), ""
    try:
        for number, reply in enumerate(["", "", "slep", "2", "regimen"], 1):
            while shown.count("[1]:") < number:
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 4096).decode()
            os.write(ours, f"{reply}\n".encode())
        assert process.wait(120) == 0
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)
    assert "1. pain: " in shown and "2. sleep: " in shown and "Did you mean 'sleep'" in shown
    data = load_study(tmp_path / "two.yaml").data
    assert (data.id, data.time, data.outcome, data.arm) == ("id", "time", "sleep", "regimen")


def test_init_copes_with_a_messy_file_and_check_shows_what_was_read(tmp_path):
    frame = trial(cuts=(-0.5, 0.5)).assign(age=lambda d: np.where(d.id == 3, 999, 30 + d.id / 4))
    frame["y"], frame["time"] = (
        frame.y.map({0: "None", 1: "Mild", 2: "Severe"}),
        frame.time.map({0: "Week 2", 1: "Week 10", 2: "Week 20"}),
    )
    frame.columns = ["Patient no", "Visit", "Study arm", "Pain: level", "Age #"]
    frame.to_csv(tmp_path / "my trial.csv", sep=";", decimal=",", index=False)
    assert "levels: [None, Mild, Severe]" in cli("init", "my trial.csv", cwd=tmp_path)
    assert '["Age #"]' in (tmp_path / "my trial.yaml").read_text()
    shown = cli("check", "my trial.yaml", cwd=tmp_path)
    for line in (
        "Subjects: 160",
        "Week 2, Week 10, Week 20",
        "Pain: level: ordinal; levels None (",
        "O O .",
    ):
        assert line in shown
    assert "would be overwritten" in cli("init", "my trial.csv", cwd=tmp_path, status=2)


def test_init_keeps_an_untidy_long_file_long_and_says_what_to_mend(tmp_path):
    trial().assign(time=lambda d: d.time.mask(d.index == 4)).to_csv(tmp_path / "blank.csv", index=False)
    told = write_draft(tmp_path / "blank.csv", tmp_path / "blank.yaml", None, {})
    assert "needs an edit" in told and "line 6: 'time' is empty" in told


def drafted(file, tmp_path, **given):
    told = write_draft(ROOT / "tests" / "cases" / file, tmp_path / "draft.yaml", None, given)
    return load_study(tmp_path / "draft.yaml"), told


FLAGS = {
    "redcap-id-time-swapped": {"outcome": "q3"},
    "rdata-matrix-column": {"outcome": "SOFA", "time": "day"},
    "survey-panel": {"outcome": "happy"},
}


def test_init_drafts_an_adam_file_as_submitted(tmp_path):
    draft, told = drafted(shared("trials/adqscibc.xpt"), tmp_path)
    dataset = read_dataset(draft)
    assert "then: gaussmi run" in told and draft.data.join[0].path.endswith("adsl.xpt")
    assert (dataset.n_subjects, (~dataset["AVAL"].to_impute).sum()) == (254, 537)
    assert dataset[draft.data.arm].levels == ("Placebo", "Xanomeline Low Dose", "Xanomeline High Dose")


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("files/adam-anl01fl-no-row-filter/data.csv", {"outcome": "AVAL", "time": "AVISITN"}),
        ("files/redcap-id-time-swapped/data.csv", {"id": "study_id", "time": "redcap_event_name", "outcome": "q3"}),
        ("files/ids-repeat-across-sites/data.csv", {"id": ["site", "id"], "outcome": "y"}),
        ("files/init-unused-list-column/data.rda", {"outcome": "y"}),
        ("files/rdata-matrix-column/data.RData", {"outcome": "SOFA"}),
        ("files/wide-score-init/data.csv", {"outcome": "visual", "types": {"visual": "continuous"}}),
        ("cohorts/survey-panel/data.csv", {"weights": "wtpannr123", "cluster": "vpsu"}),
    ],
)
def test_init_drafts_what_the_owner_would_write(file, expected, tmp_path):
    data = drafted(file, tmp_path, **FLAGS.get(file.split("/")[1], {}))[0].data
    assert {key: getattr(data, key) for key in expected} == expected


WITH_SITE = {"covariates": ["POOLINV"]}


def test_a_site_code_is_no_slope_and_999_is_a_site(tmp_path):
    draft, _ = drafted("files/site-code-read-as-number/data.rds", tmp_path, outcome="SCORE")
    site = read_dataset(draft.model_copy(update={"data": draft.data.model_copy(update=WITH_SITE)}))["POOLINV"]
    assert "999" in site.levels and not site.is_numeric and "THERAPY * " in draft.analyses[0].formula


def test_a_guess_among_several_outcomes_is_not_offered_as_ready(tmp_path):
    trial().rename(columns={"y": "pain"}).assign(sleep=trial(seed=1).y).to_csv(tmp_path / "two.csv", index=False)
    told = write_draft(tmp_path / "two.csv", tmp_path / "draft.yaml", None, {})
    assert "any of pain, sleep" in told and "gaussmi run" not in told
    with pytest.raises(gaussmi.InputError, match="`outcome` is required"):
        load_study(tmp_path / "draft.yaml")
    assert drafted(tmp_path / "two.csv", tmp_path, outcome="sleep")[0].data.outcome == "sleep"
    with pytest.raises(gaussmi.InputError, match="would be overwritten"):
        drafted(tmp_path / "two.csv", tmp_path, outcome="pain")


def test_a_birth_weight_is_no_sampling_weight(tmp_path):
    trial().assign(birthweight=lambda d: 2500 + 9 * d.id).to_csv(tmp_path / "babies.csv", index=False)
    assert drafted(tmp_path / "babies.csv", tmp_path)[0].data.weights is None
    assert "# weights: birthweight" in (tmp_path / "draft.yaml").read_text()


def test_an_average_of_adam_readings_is_observed(tmp_path):
    frame = trial(missing=0).rename(columns={"id": "USUBJID", "y": "AVAL", "arm": "TRTP", "time": "AVISITN"})
    frame = frame.assign(
        ANL01FL="Y", DTYPE=np.select([frame.index % 4 == 0, frame.index == 5], ["AVERAGE", "LOCF"], "")
    )
    readings = frame[frame.DTYPE == "AVERAGE"].assign(ANL01FL="", DTYPE="")
    pd.concat([frame, readings, readings]).to_csv(tmp_path / "adam.csv", index=False)
    assert read_dataset(drafted(tmp_path / "adam.csv", tmp_path)[0])["AVAL"].to_impute.sum() == 1


def test_redcaps_lettered_events_are_visits_and_an_unfilled_checkbox_is_missing(tmp_path):
    events = ["baseline_arm_1", "follow_up_arm_1", "follow_up_arm_1b", "follow_up_arm_1c"]
    frame = trial(visits=4)
    columns = {"record_id": frame.id, "redcap_event_name": frame.time.map(dict(enumerate(events)))}
    columns |= {"intake_complete": 0, "symptom___1": frame.y.fillna(0), "symptoms_complete": 2 * frame.y.notna()}
    pd.DataFrame(columns).to_csv(tmp_path / "redcap.csv", index=False)
    draft, _ = drafted(tmp_path / "redcap.csv", tmp_path)
    dataset = read_dataset(draft)
    assert (dataset.n_subjects, dataset.n_visits, draft.data.arm) == (160, 4, False)
    assert dataset["symptom___1"].to_impute.sum() == frame.y.isna().sum()
    as_exported = draft.model_dump(exclude_unset=True, exclude={"data": {"rows"}})
    assert "{symptoms_complete: [2]}" in said(gaussmi.check(as_exported), "checkbox_unfilled")


def test_a_wide_files_times_are_put_in_one_unit_and_its_baseline_is_found(tmp_path):
    rng, names = np.random.default_rng(0), ("bdi_bl", "bdi_1y", "bdi_3m", "bdi_6wk")
    frame = pd.DataFrame(rng.integers(0, 40, (90, 4)), columns=names).assign(id=range(90))
    frame.to_csv(tmp_path / "wide.csv", index=False)
    draft, _ = drafted(tmp_path / "wide.csv", tmp_path)
    assert (draft.data.time, draft.data.columns) == ("week", {"bdi_6wk": "6", "bdi_3m": "13", "bdi_1y": "52"})
    assert "0.5 * bdi_bl" in (tmp_path / "draft.yaml").read_text()
    frame.assign(bdi_post=frame.bdi_3m + 1).to_csv(tmp_path / "post.csv", index=False)
    assert "bdi_post may be further visits" in write_draft(tmp_path / "post.csv", tmp_path / "post.yaml", None, {})


def test_an_adam_draft_keeps_everyone_and_only_the_planned_visits(tmp_path):
    frame = trial(visits=4, missing=0).rename(columns={"id": "USUBJID", "y": "AVAL", "arm": "TRTP"})
    frame["AVISITN"] = frame.time.map({0: 2, 1: 3, 2: 4, 3: 99})
    frame["AVISIT"] = frame.time.map({0: "Baseline", 1: "Week 2", 2: "Week 8", 3: "End of Treatment"})
    frame["BASE"], frame["ABLFL"] = frame.groupby("USUBJID").AVAL.transform("first"), np.where(frame.time, "", "Y")
    frame["DTYPE"] = np.where((frame.USUBJID < 9) & (frame.time > 0), "LOCF", "")
    frame.drop(columns="time").to_csv(tmp_path / "adam.csv", index=False)
    dataset = read_dataset(drafted(tmp_path / "adam.csv", tmp_path)[0])
    assert (dataset.n_subjects, dataset.time.levels, dataset["AVAL"].to_impute.sum()) == (160, ("Week 2", "Week 8"), 16)


def test_visits_in_several_units_are_in_order():
    frame = trial().assign(time=lambda d: d.time.map({0: "Baseline", 1: "6 weeks", 2: "3 months"})).sort_values("time")
    assert gaussmi.check(study(formula=None), data=frame).visits == ("Baseline", "6 weeks", "3 months")


def test_a_word_in_a_score_is_drafted_as_missing_with_a_doubt(tmp_path):
    frame = trial().assign(y=lambda d: (d.id * (d.time + 3) % 37).astype(str).mask(d.y.isna(), "ND"))
    frame.to_csv(tmp_path / "score.csv", index=False)
    draft, told = drafted(tmp_path / "score.csv", tmp_path)
    assert draft.data.missing == {"y": ["ND"]} and "not ready" in told
