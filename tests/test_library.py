"""The steps for notebooks, and `gaussmi init` and `check`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import ROOT, cli, rows, shared, study, trial

import gaussmi
from gaussmi.drafting.writing import write_draft
from gaussmi.study.loading import load_study


def test_the_three_steps_equal_analyze_and_write_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imputations = gaussmi.impute(study(), data=trial())
    pooled = gaussmi.pool(gaussmi.fit(imputations, "y ~ arm * time")).set_index("term")
    pd.testing.assert_frame_equal(pooled, rows(gaussmi.analyze(study(), data=trial()), "latent")[pooled.columns])
    assert len(imputations) == 5 and not list(tmp_path.iterdir())
    with pytest.raises(gaussmi.InputError, match="'age' was not in the imputation"):
        gaussmi.fit(imputations, "y ~ age")


def test_statsmodels_results_are_pooled_like_our_own():
    imputations = gaussmi.impute(study(["fcs"]), data=trial())
    theirs = [smf.gee("y ~ arm * time", "id", frame, family=sm.families.Binomial()).fit() for frame in imputations]
    ours = gaussmi.fit(imputations, "y ~ arm * time", association="independence")
    pd.testing.assert_frame_equal(gaussmi.pool(theirs), gaussmi.pool(ours), rtol=1e-5)
    linear = gaussmi.pool(smf.ols("y ~ arm", frame).fit() for frame in imputations)
    assert linear.estimate[1] == pytest.approx(
        np.mean([frame.groupby("arm").y.mean().diff()[1] for frame in imputations])
    )


@pytest.mark.filterwarnings("ignore")
def test_a_separated_statsmodels_fit_is_not_pooled():
    frame = trial(missing=0).assign(y=lambda d: d.y * (1 - d.arm))
    pooled = gaussmi.pool([smf.glm("y ~ arm", frame, family=sm.families.Binomial()).fit()] * 2)
    assert pooled.estimate.isna().all() and "separation" in pooled.attrs["events"][0]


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
