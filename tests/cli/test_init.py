"""`gaussmi init` and `check`."""

import numpy as np
import pytest
from support import ROOT, cli, shared, trial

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
    study, told = drafted(shared("trials/adqscibc.xpt"), tmp_path)
    dataset = read_dataset(study)
    assert "then: gaussmi run" in told and study.imputation.by == "TRTP"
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
    study, _ = drafted("files/site-code-read-as-number/data.rds", tmp_path)
    site = read_dataset(study)["POOLINV"]
    assert "999" in site.levels and not site.is_numeric and "THERAPY * " in study.analyses[0].formula


def test_a_guess_among_several_outcomes_is_not_offered_as_ready(tmp_path):
    trial().rename(columns={"y": "pain"}).assign(sleep=trial(seed=1).y).to_csv(tmp_path / "two.csv", index=False)
    told = drafted(tmp_path / "two.csv", tmp_path)[1]
    assert "any of pain, sleep" in told and "gaussmi run" not in told
