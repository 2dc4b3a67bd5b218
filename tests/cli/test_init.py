"""`gaussmi init` and `check`."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cli, shared, study, trial

import gaussmi
from gaussmi.cli.init.draft import write_draft
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.study.loading import load_study


@pytest.mark.parametrize(
    ("file", "roles", "covariates"),
    [
        ("amenorrhea/amenorrhea.csv", ("id", "occasion", "amenorrhea"), ["dose"]),
        ("amenorrhea/amenorrhea-data.txt", ("V1", "V3", "V4"), ["V2"]),
        ("smoking/gruder_smoking.csv", ("id", "time", "quit"), ["group", "race", "tv", "manual"]),
        ("muscatine/muscatine_wide.csv", ("id", "visit", "obese"), ["gender", "base_age"]),
        ("muscatine/muscatine.sas7bdat", ("ID", "OCCASION", "Y"), ["GENDER", "BASEAGE"]),
        (ROOT / "data" / "muscatine.csv", ("id", "occasion", "obese"), ["female", "base_age"]),
        (ROOT / "data" / "schizophrenia-simulated.csv", ("id", "visit", "week"), ["drug"]),
        (ROOT / "data" / "nychanes-reconstructed.csv", ("id", None, None), ["private"]),
    ],
)
def test_init_guesses_the_roles(file, roles, covariates, tmp_path):
    assert "then: gaussmi run" in write_draft(shared(file), tmp_path / "draft.yaml", None, {})
    data = load_study(tmp_path / "draft.yaml").data
    assert ((data.id, data.time, data.outcome), data.covariates) == (roles, covariates)


def test_init_copes_with_a_messy_file_and_check_shows_what_was_read(tmp_path):
    frame = trial(cuts=(-0.5, 0.5)).assign(age=lambda d: np.where(d.id == 3, 999, 30 + d.id / 4))
    frame["y"], frame["time"] = (
        frame.y.map({0: "None", 1: "Mild", 2: "Severe"}),
        frame.time.map({0: "Week 2", 1: "Week 10", 2: "Week 20"}),
    )
    frame.columns = ["Patient no", "Visit", "Study arm", "Pain: level", "Age #"]
    frame.to_csv(tmp_path / "my trial.csv", sep=";", decimal=",", index=False)
    assert "levels: [None, Mild, Severe]" in cli("init", "my trial.csv", cwd=tmp_path)
    shown = cli("check", "my trial.yaml", cwd=tmp_path)
    for line in (
        "Subjects: 160",
        "Week 2, Week 10, Week 20",
        "Pain: level: ordinal; levels None (",
        "from 30.25 to 70; 1 to impute",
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


def test_init_drafts_an_adam_file_as_submitted(tmp_path):
    draft, told = drafted(shared("trials/adqscibc.xpt"), tmp_path)
    dataset = read_dataset(draft)
    assert "then: gaussmi run" in told and draft.imputation.by == "TRTP"
    assert (dataset.n_subjects, (~dataset["AVAL"].to_impute).sum()) == (236, 537)
    assert dataset["TRTP"].levels == ("Placebo", "Xanomeline Low Dose", "Xanomeline High Dose")


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("files/adam-anl01fl-no-row-filter/data.csv", {"outcome": "AVAL", "time": "AVISITN"}),
        ("files/redcap-id-time-swapped/data.csv", {"id": "study_id", "time": "redcap_event_name", "outcome": "q3"}),
        ("files/ids-repeat-across-sites/data.csv", {"id": ["site", "id"], "outcome": "y"}),
        ("files/init-unused-list-column/data.rda", {"outcome": "y"}),
        ("files/rdata-matrix-column/data.RData", {"outcome": "SOFA"}),
        ("files/wide-score-init/data.csv", {"outcome": "visual", "types": {"visual": "continuous"}}),
        ("cohorts/survey-panel/data.csv", {"weights": "wtpannr123", "cluster": "vpsu", "at_baseline": ["race"]}),
    ],
)
def test_init_drafts_what_the_owner_would_write(file, expected, tmp_path):
    data = drafted(file, tmp_path)[0].data
    assert {key: getattr(data, key) for key in expected} == expected


def test_a_site_code_is_no_slope_and_999_is_a_site(tmp_path):
    draft, _ = drafted("files/site-code-read-as-number/data.rds", tmp_path)
    site = read_dataset(draft)["POOLINV"]
    assert "999" in site.levels and not site.is_numeric and "THERAPY * " in draft.analyses[0].formula


def test_a_guess_among_several_outcomes_is_not_offered_as_ready(tmp_path):
    trial().rename(columns={"y": "pain"}).assign(sleep=trial(seed=1).y).to_csv(tmp_path / "two.csv", index=False)
    told = drafted(tmp_path / "two.csv", tmp_path)[1]
    assert "any of pain, sleep" in told and "gaussmi run" not in told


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
