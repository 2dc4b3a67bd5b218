"""Studies that come in several files, or with a row for each parameter. The data are simulated unless shared."""

import json

import numpy as np
import pandas as pd
import pytest
from support import cli, rows, said, shared, study, trial, write_study

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.study.loading import load_study


def whole():
    frame = trial().assign(age=lambda d: 20 + d.id * 7 % 50)
    frame.loc[frame.id > 150, "y"] = np.nan
    return frame


def parted(tmp_path, change=lambda subjects: subjects, **join):
    """Return the visits' frame, and a study that joins the subjects' file, which is in another order."""
    frame = whole()
    change(frame.drop_duplicates("id")[["id", "arm", "age"]][::-1]).to_csv(tmp_path / "subjects.csv", index=False)
    data = {"join": [{"path": tmp_path / "subjects.csv", **join}], "covariates": ["arm", "age"]}
    return frame.dropna()[["id", "time", "y"]], study(["fcs"], 3, data=data)


def test_joined_files_give_the_numbers_of_the_one_file(tmp_path):
    visits, content = parted(tmp_path, adds_subjects=True)
    found = gaussmi.analyze(content, data=visits)
    expected = gaussmi.analyze(study(["fcs"], 3, data={"covariates": ["arm", "age"]}), data=whole())
    pd.testing.assert_frame_equal(found.pooled, expected.pooled)
    assert "added 10 subjects" in said(found, "subjects_joined")


def test_further_subjects_are_counted_and_unmatched_ones_are_warned_of(tmp_path):
    visits, content = parted(tmp_path, lambda d: d[d.id != 3].assign(id=d.id.map("{:04}".format)))
    checked = gaussmi.check(content, data=visits.assign(arm=(visits.id + 1) % 2))
    assert "10 rows of subjects.csv matched nobody" in said(checked, "join_rows_unused")
    assert "no row for 1 value of id (3)" in said(checked, "join_unmatched")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: pd.concat([d, d[:1]]), "lines 2 and 162 both have id 160"),
        (lambda d: d.assign(id=d.id + 1000), "Name the columns to match in `key`"),
        (lambda d: d.assign(y=5), "'y' is '.' here and '5' in subjects.csv"),
        (lambda d: d.drop(columns="age"), "no column 'age', which data.covariates names"),
        (
            lambda d: d.assign(age=d.age.astype(object).mask(d.id == 9, "old")),
            "subjects.csv, line 153: 'age' holds 'old'",
        ),
    ],
)
def test_a_join_that_cannot_be_made_is_refused(change, words, tmp_path):
    visits, content = parted(tmp_path, change)
    with pytest.raises(gaussmi.InputError, match=words):
        gaussmi.check(content, data=visits)


def test_a_key_may_be_of_clusters_and_have_another_name_and_columns_settles_a_clash(tmp_path):
    pd.DataFrame({"code": range(8), "size": 10.5 * np.arange(8)}).to_csv(tmp_path / "sites.csv", index=False)
    join = {"path": tmp_path / "sites.csv", "key": {"site": "code"}, "columns": ["size"]}
    content = load_study(study(data={"join": join, "covariates": ["arm", "size"]}))
    dataset = read_dataset(content, trial().assign(site=lambda d: d.id % 8, size=1))
    np.testing.assert_array_equal(dataset["size"].values[:, 0], dataset.ids.astype(int) % 8 * 10.5)


@pytest.mark.slow
def test_a_joined_file_is_in_the_manifest_and_a_change_to_it_is_seen(tmp_path):
    visits, content = parted(tmp_path)
    content["data"]["join"] = ["subjects.csv"]
    path, out = write_study(tmp_path, visits, content), tmp_path / "out"
    cli("run", path, "--out", out)
    assert json.loads((out / "manifest.json").read_text())["joined"][0]["path"] == str(tmp_path / "subjects.csv")
    assert "byte for byte" in cli("verify", out, "--rerun")
    before = pd.read_csv(out / "pooled.csv").estimate
    parted(tmp_path, lambda d: d.assign(arm=1 - d.arm))
    assert "changed: the input file" in cli("verify", out, status=1)
    cli("run", path, "--out", out)
    assert not np.allclose(pd.read_csv(out / "pooled.csv").estimate, before)


def by_parameter():
    """Return a frame of two outcomes, and the same with a row for each, a day apart, among an unused parameter's."""
    frame = trial().assign(z=trial(seed=4).y, base=lambda d: d.id % 7 + 0.5)
    tall = frame.melt(["id", "time", "arm", "base"], var_name="PARAMCD", value_name="AVAL")
    tall = tall.assign(day=30 * tall.time + (tall.PARAMCD == "z"), base=tall.base + (tall.PARAMCD == "z"))
    return frame, pd.concat([tall, tall[:9].assign(PARAMCD="other", time=7)]).dropna().sample(frac=1, random_state=1)


@pytest.mark.parametrize("timing", [{}, {"time": "day", "windows": {k: [30 * k - 5, 30 * k + 5] for k in range(3)}}])
def test_spread_gives_each_parameter_its_column(timing):
    frame, tall = by_parameter()
    data = {"outcome": ["y", "z"], "covariates": ["arm", "base_y"]}
    spread = {"spread": {"names": "PARAMCD", "values": ["AVAL", "base"]}}
    found = read_dataset(load_study(study(formula=None, data=data | spread | timing)), tall)
    expected = read_dataset(load_study(study(formula=None, data=data)), frame.rename(columns={"base": "base_y"}))
    for name in ("y", "z", "base_y"):
        np.testing.assert_array_equal(found[name].values[found.id_order], expected[name].values[expected.id_order])


def test_spread_refuses_a_column_that_differs_by_parameter_and_a_repeated_parameter():
    data = {"outcome": ["y", "z"], "spread": {"names": "PARAMCD", "values": "AVAL"}}
    tall = by_parameter()[1]
    with pytest.raises(gaussmi.InputError, match=r"data.spread.values: \[AVAL, base\]"):
        gaussmi.check(study(formula=None, data=data | {"covariates": ["base"]}), data=tall)
    with pytest.raises(gaussmi.InputError, match="are both subject"):
        gaussmi.check(study(formula=None, data=data), data=pd.concat([tall, tall[tall.PARAMCD == "z"][:1]]))


def test_recode_replaces_words_and_empty_cells_and_can_swap():
    frame = whole().assign(age=lambda d: d.age.astype(str).mask(d.age > 60, "61 or Older").mask(d.id == 1))
    recode = {"age": {"61 or older": 61, "": 33}, "arm": {0: 1, 1: 0}}
    dataset = read_dataset(load_study(study(data={"covariates": ["arm", "age"], "recode": recode})), frame)
    subjects = whole().drop_duplicates("id")
    np.testing.assert_array_equal(dataset["age"].values[dataset.id_order, 0], [33, *subjects.age.clip(upper=61)[1:]])
    np.testing.assert_array_equal(dataset["arm"].values[dataset.id_order, 0], 1 - subjects.arm)
    with pytest.raises(gaussmi.InputError, match="'arm' never holds '7'"):
        gaussmi.check(study(data={"recode": {"arm": {7: 1}}}), data=frame)


def test_visits_can_leave_some_out():
    frame = trial(visits=4).assign(
        time=lambda d: d.time.map({0: "Week 10", 1: "Unscheduled", 2: "Week 2", 3: "Baseline"})
    )
    checked = gaussmi.check(study(formula=None, data={"visits": {"except": ["unscheduled"]}}), data=frame)
    assert checked.visits == ("Baseline", "Week 2", "Week 10")


def test_labels_that_differ_in_case_are_questioned_wherever_they_are_used():
    frame = trial().assign(
        site=lambda d: "site " + (d.id % 20).astype(str), why=lambda d: np.where(d.id % 3, "ae", "AE")
    )
    frame.loc[frame.id > 80, "site"] = frame.site.str.upper()
    fixed = {"name": "nri", "assumption": "fixed", "set": {"y": 0}, "where": {"why": ["ae"]}}
    result = gaussmi.analyze(study(m=2, data={"cluster": "site"}, sensitivity=[fixed]), data=frame)
    assert set(result.events["where"][result.events.code == "levels_alike"]) == {"site", "why"}
    assert result.imputations("nri")[0].y.sum() == frame.y.sum()


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("y == 1 AND arm == 1", "write and in lower case"),
        ("y = 1", "write == to test"),
        ("y <= 50% * arm", "write 0.5 for 50%"),
        ("arm == placebo", 'write it in quotes: "placebo"'),
        ("arm == high dose", 'as in "high dose"'),
        ("y == 1 or 2", "x == 1 or x == 2"),
        ("! y", "Write `not`"),
        ("! (y > 0)", "Write `not`"),
    ],
)
def test_a_slip_in_derive_gets_its_fix(text, fix, tmp_path):
    path = write_study(tmp_path, trial(), study())
    path.write_text(f"{path.read_text()}derive:\n  new: {text}\n")
    with pytest.raises(gaussmi.InputError, match=fix):
        gaussmi.check(path)


ADAM = {"id": "USUBJID", "time": "AVISITN", "arm": "TRT01P", "visits": [8, 16, 24]}


def test_the_cdisc_pilots_subjects_are_those_of_adsl():
    join = {"path": shared("trials/adsl.xpt"), "adds_subjects": True}
    data = {"path": shared("trials/adqscibc.xpt"), "outcome": "AVAL", "rows": {"ANL01FL": ["Y"], "DTYPE": [""]}}
    dataset = read_dataset(load_study({"data": ADAM | data | {"join": [join], "carry": ["DCREASCD"]}}))
    reason = dataset["DCREASCD"]
    assert (dataset.n_subjects, (reason.values == reason.levels.index("Adverse Event")).sum()) == (254, 92)
    assert "added 18 subjects" in " ".join(event.what for event in dataset.events)


def test_the_cdisc_pilots_primary_table_from_its_two_files():
    data = {
        "path": shared("trials/adadas.parquet"),
        "join": [{"path": shared("trials/adsl.xpt")}],
        "spread": {"names": "PARAMCD", "values": ["AVAL", "BASE"]},
        "outcome": "ACTOT",
        "rows": {"ANL01FL": ["Y"], "DTYPE": [""]},
        "where": {"EFFFL": ["Y"]},
        "types": {"SITEGR1": "nominal"},
        "missing": {"SITEGR1": []},
    }
    content = {
        "data": ADAM | data,
        "derive": {"change": "ACTOT - BASE_ACTOT"},
        "imputation": {"methods": ["fcs"], "n_imputations": 2, "bias_check": False},
        "analyses": [
            {"model": "linear", "formula": "change ~ TRT01P + SITEGR1 + BASE_ACTOT", "visits": [24], "errors": "model"}
        ],
        "sensitivity": [{"name": "locf", "assumption": "last_observation", "baseline": "BASE_ACTOT"}],
    }
    found = rows(gaussmi.analyze(content), "locf").filter(like="TRT01P", axis=0)[["estimate", "std_error"]]
    np.testing.assert_allclose(found, [[-1.0060, 0.8405], [-0.4668, 0.8180]], atol=5e-5)


@pytest.mark.slow
def test_depression_in_nhanes_from_its_two_files():
    items = [f"DPQ0{k}0" for k in range(1, 10)]
    data = {"path": shared("cohorts/DPQ_J.XPT"), "join": [shared("cohorts/DEMO_J.xpt")], "id": "SEQN"}
    data |= {"variables": items, "missing": {item: [7, 9] for item in items}}
    data |= {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    content = {
        "data": data,
        "derive": {"depressed": " + ".join(items) + " >= 10"},
        "imputation": {"n_imputations": 2, "bias_check": False, "latent": {"max_sweeps": 100}},
        "analyses": [{"model": "proportions", "variables": ["depressed"]}],
    }
    dataset = read_dataset(load_study(content))
    assert (dataset.n_subjects, dataset["depressed"].to_impute.sum()) == (5533, 465)
    found = rows(gaussmi.analyze(content), "available").iloc[0]
    assert (found.estimate, found.std_error) == (pytest.approx(0.08531, abs=5e-6), pytest.approx(0.005182, abs=5e-7))


def test_a_spread_visit_is_after_an_event_if_any_of_its_rows_is():
    tall = by_parameter()[1].assign(rescue=lambda d: np.where(d.id % 4, np.nan, 61))
    data = {"outcome": ["y", "z"], "spread": {"names": "PARAMCD", "values": "AVAL"}, "time": "day"}
    data["windows"] = {k: [30 * k - 5, 30 * k + 5] for k in range(3)}
    event = {"name": "rescue", "at": "rescue", "strategy": "hypothetical"}
    content = load_study(study(formula=None, data=data, intercurrent=[event]))
    first, second = (read_dataset(content, tall.sort_values("day", ascending=order)) for order in (True, False))
    np.testing.assert_array_equal(first["z"].values, second["z"].values)
    assert np.isnan(first["z"].values[first.ids.astype(int) % 4 == 0, 2]).all()


def test_joins_may_be_listed_in_any_order_and_match_on_recoded_keys(tmp_path):
    visits, content = parted(tmp_path, lambda d: d.assign(site=(d.id % 8).replace(7, 70)), adds_subjects=True)
    pd.DataFrame({"site": range(8), "size": 10.5 * np.arange(8)}).to_csv(tmp_path / "sites.csv", index=False)
    content["data"]["join"].insert(0, {"path": tmp_path / "sites.csv", "key": "site"})
    content["data"] |= {"covariates": ["arm", "size"], "recode": {"site": {70: 7}}}
    dataset = read_dataset(load_study(content), visits)
    np.testing.assert_array_equal(dataset["size"].values[:, 0], dataset.ids.astype(int) % 8 * 10.5)


def test_a_subject_whom_the_weights_file_lacks_can_be_given_zero(tmp_path):
    visits, content = parted(tmp_path, lambda d: d[d.id > 5].rename(columns={"age": "w"}))
    content["data"] |= {"covariates": [], "weights": "w", "recode": {"w": {"": 0}}}
    content["analyses"] = [{"model": "proportions"}]
    assert (read_dataset(load_study(content), visits).sampling.weight == 0).sum() == 5


def test_a_population_flag_under_rows_and_a_death_at_visit_99_are_warned_of():
    frame = trial().assign(itt=lambda d: 1 * (d.id > 9))
    assert "use data.where" in said(gaussmi.check(study(data={"rows": {"itt": [1]}}), data=frame), "rows_by_subject")
    frame = frame.astype({"y": object})
    frame.loc[(frame.id < 5) & (frame.time == 2), ["time", "y"]] = [99, "died"]
    checked = gaussmi.check(study(data={"terminal": ["died"], "visits": {"except": [99]}}), data=frame)
    assert "death of 4 subjects" in said(checked, "death_after_visits")
