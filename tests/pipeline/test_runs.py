"""Whole runs through Snakemake: what they write, and what they do again."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import termios
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT, cli, command, exact_csv, study, trial, write_study

import gaussmi
from gaussmi.core.atomic import sha256_of
from gaussmi.imputation.methods import METHODS
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

STUDY = study(m=3, imputation={"by": "arm"})
AFTER_FITS = {"pool", "report", "manifest"}


def jobs(output):
    """Return the stages that a run's progress lines name."""
    return re.findall(r"^\[ *\d+/\d+\] +\d+ s  (\w+)", output, re.MULTILINE)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "a folder with spaces"
    write_study(folder, trial(), STUDY)
    return folder, cli("run", "study.yaml", "--cores", 2, cwd=folder)


@pytest.fixture
def folder(original):
    """The finished run's folder, put back as it was after each test."""
    folder = original[0]
    shutil.copytree(folder, folder.parent / "saved")
    yield folder
    shutil.rmtree(folder)
    (folder.parent / "saved").rename(folder)


def rerun(folder, content):
    write_study(folder, trial(), content)
    return jobs(cli("run", "study.yaml", cwd=folder))


def test_each_stage_runs_and_the_manifest_records_it(original):
    folder, output = original
    stages = ["prepare", "moments", "tetrachoric", "gaussianize", "impute", "back_convert", "pool", "report"]
    assert [job for job in dict.fromkeys(jobs(output)) if job in stages] == stages
    results = folder / "results" / "study"
    manifest = json.loads((results / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"], manifest["study"]["imputation"]["by"]) == (1, 1, "arm")
    assert manifest["input"]["sha256"] == sha256_of(folder / "trial.csv")
    assert all(sha256_of(results / name) == one["sha256"] for name, one in manifest["artifacts"].items())
    fits = manifest["artifacts"]["latent/fits/main/0001-0003.json"]
    assert (
        "latent/imputed/0001-0003.npz" in fits["inputs"] and fits["settings"]["analysis"]["formula"] == "y ~ arm * time"
    )
    assert np.load(results / "latent" / "draws" / "0001-0003.npz")["imp_2/0/scores"].shape == (80, 3)


def test_a_second_run_does_nothing(folder):
    assert rerun(folder, STUDY) == []


def test_a_changed_association_and_formula_refit_without_imputing(folder):
    changed = STUDY | {"analyses": [{"formula": "y ~ arm + sqrt(time)", "association": "ar1"}]}
    assert set(rerun(folder, changed)) == {"prepare", "fit", *AFTER_FITS}
    expected = gaussmi.analyze(folder / "study.yaml").pooled
    pd.testing.assert_frame_equal(
        exact_csv(folder / "results" / "study" / "pooled.csv"),
        expected,
        check_exact=True,
    )


def planned(folder, *arguments, **options):
    """Return the rules that a dry run would run, with their counts."""
    output = cli("run", "study.yaml", *arguments, "--", "--dry-run", cwd=folder, **options)
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", output, re.MULTILINE)}


def test_more_imputations_run_only_the_new_blocks_and_a_scenario_samples_nothing(folder):
    scenario = {"name": "worse", "assumption": "delta", "delta": -1}
    write_study(folder, trial(), study(m=6, imputation={"by": "arm", "block_size": 3}, sensitivity=[scenario]))
    rules = planned(folder)
    assert (rules["impute"], rules["sensitivity"]) == (1, 2) and "pilot" not in rules


@pytest.mark.parametrize("change", [{"imputation": {"seed": 2}}, {"analyses": [{"formula": "y ~ I(arm * time) + x"}]}])
def test_a_new_seed_or_predictor_imputes_again(folder, change):
    write_study(
        folder, trial().assign(x=lambda d: d.id % 5) if "analyses" in change else trial(), overlay(STUDY, change)
    )
    assert {"pilot", "impute", "fit"} <= set(planned(folder))


def test_changed_data_impute_again_even_with_an_old_time_stamp(folder):
    frame = trial()
    frame.loc[0, "y"] = 1 - frame.y[0]
    write_study(folder, frame, STUDY)
    os.utime(folder / "trial.csv", (0, 0))
    assert {"prepare", "pilot", "impute", "fit"} <= set(planned(folder))


def test_the_wheel_holds_the_workflow_and_changed_source_reruns(folder, tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site packages")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site packages")}
    assert "muscatine.yaml" in cli("example", "muscatine", tmp_path / "copy", env=environment)
    with (tmp_path / "site packages" / "gaussmi" / "imputation" / "samplers" / "probit.py").open("a") as source:
        source.write("# changed\n")
    before = (folder / "results" / "study" / "pooled.csv").read_bytes()
    assert {"prepare", "pilot", "impute"} <= set(
        jobs(cli("run", "study.yaml", "--cores", 1, cwd=folder, env=environment))
    )
    assert (folder / "results" / "study" / "pooled.csv").read_bytes() == before


def test_plain_snakemake_does_the_same_run_and_leaks_no_default(folder):
    def snakemake(*arguments):
        line = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2", *arguments]
        return subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)

    assert "Nothing to be done" in snakemake("--configfile", "study.yaml").stderr
    refused = snakemake("--configfile", "study.yaml", "--config", "n_imputation=3")
    assert refused.returncode == 2 and "unknown key 'n_imputation'" in refused.stderr


def test_bad_input_exits_2_and_leaves_the_results_whole(folder):
    write_study(folder, trial().replace({"y": {1: "one"}}), study(data={"levels": [0, 1]}))
    assert re.search(r"trial\.csv, line \d+: 'y' holds 'one'", cli("run", "study.yaml", cwd=folder, status=2))
    write_study(folder, trial(), STUDY)
    assert "files match" in cli("verify", "results/study", cwd=folder)


def test_verify_names_what_changed_after_a_move(folder, tmp_path):
    moved = (folder / "results" / "study").rename(tmp_path / "moved")
    assert "0 to rounding" in cli("verify", moved, "--rerun")
    (moved / "latent" / "completed.csv").unlink()
    (moved / "pooled.csv").write_text((moved / "pooled.csv").read_text().replace("0.", "1.", 1))
    (folder / "trial.csv").write_text("other")
    lines = cli("verify", moved, status=1).splitlines()
    assert lines == [
        "missing: latent/completed.csv",
        "changed: pooled.csv",
        f"changed: the input file {folder / 'trial.csv'}",
    ]


def test_every_method_gives_the_same_numbers_in_the_pipeline_and_in_memory(tmp_path):
    content = study(METHODS, 2, None, imputation={"conditional": {"tolerance": 0.1}})
    path = write_study(tmp_path, trial().assign(id=lambda d: d.id.map("P{}".format)), content)
    cli("run", path, "--out", tmp_path / "out")
    result = gaussmi.analyze(path)
    pd.testing.assert_frame_equal(exact_csv(tmp_path / "out" / "pooled.csv"), result.pooled, check_exact=True)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out" / "events.csv", na_filter=False), result.events, check_dtype=False
    )
    for method in METHODS:
        pd.testing.assert_frame_equal(
            exact_csv(tmp_path / "out" / method / "completed.csv"),
            result.completed(method),
            check_exact=True,
        )


def test_exports_hold_the_same_rows_in_one_order_and_no_formula(tmp_path):
    frame = trial().sample(frac=1, random_state=1).assign(y=lambda d: d.y.map({0: "no", 1: "yes"}))
    frame["=1+1"] = frame.arm.map({0: "@SUM(A1)", 1: "drug 5%s"})
    output = {"completed": "parquet", "export": ["mice", "stata", "sas", "xlsx"], "figures": "pdf"}
    path = write_study(tmp_path, frame, study(["fcs"], 2, "y ~ `=1+1`", data={"covariates": []}, output=output))
    cli("run", path, "--out", tmp_path / "out")
    expected, files = gaussmi.analyze(path).completed(), tmp_path / "out" / "fcs"
    mice, sas, stata = (
        pd.read_csv(files / "export/mice.csv"),
        pd.read_csv(files / "export/sas.csv"),
        pd.read_stata(files / "export/stata.dta"),
    )
    for found in (mice, stata, pd.read_parquet(files / "completed.parquet")):
        assert found.y.astype(object).fillna("").tolist() == expected.y.astype(object).fillna("").tolist()
    assert (mice.groupby(".id")[["id", "time"]].nunique() == 1).all(axis=None)
    assert list(stata.columns) == ["imp", "row", "id", "time", "v_1_1", "y"]
    assert sas["_Imputation_"].unique().tolist() == [1, 2] and sas.y.tolist() == expected.y[480:].tolist()
    assert set(mice["'=1+1"]) == {"'@SUM(A1)", "drug 5%s"}
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "out" / "results.xlsx")["pooled"] for cell in row]
    assert "=1+1[T.drug 5%s]" in [cell.value for cell in cells] and "f" not in {cell.data_type for cell in cells}
    assert (tmp_path / "out" / "figures" / "forest-main.pdf").read_bytes().startswith(b"%PDF")


def test_a_trial_with_every_kind_of_rule_is_the_same_in_the_pipeline_in_memory_and_loaded(tmp_path):
    content = overlay(
        load_study(ROOT / "config/responder-trial.yaml").model_dump(), {"imputation": {"n_imputations": 3}}
    )
    content["analyses"].append({"name": "course", "formula": "responder ~ arm + week", "weighted": "lag(score)"})
    (tmp_path / "trial.yaml").write_text(json.dumps(content))
    output = cli("run", "trial.yaml", "--out", "out", "--export", "stata", "--export", "mice", cwd=tmp_path)
    assert "High dose v Placebo at week 12" in output
    result, loaded = gaussmi.analyze(content), gaussmi.load(tmp_path / "out")
    for name in ("pooled", "joint_tests", "tipping_points", "events"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    pd.testing.assert_frame_equal(loaded.completed("nri"), result.completed("nri"), check_exact=True)
    exported = pd.read_stata(tmp_path / "out/nri/export/stata.dta")
    np.testing.assert_array_equal(exported.responder, result.completed("nri").responder)
    assert "cannot imitate" in cli("simulate", "trial.yaml", cwd=tmp_path, status=2)


def test_a_terminal_gets_one_bar(folder):
    leader, follower = pty.openpty()
    termios.tcsetwinsize(follower, (24, 100))
    (folder / "results" / "study" / "pooled.csv").unlink()
    subprocess.run(command("run", "study.yaml"), cwd=folder, stderr=follower, stdout=subprocess.DEVNULL, check=True)
    shown = os.read(leader, 100_000).decode()
    assert " left" in shown and "%" in shown and not jobs(shown)
