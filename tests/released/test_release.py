"""What was written or stored with a release works today."""

import json
import subprocess
import sys
import tarfile
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from support import cli, said, study, trial

import gaussmi
from gaussmi.pipeline.finished_run import FinishedRun
from gaussmi.pipeline.store import load, load_records

HERE = Path(__file__).parent
PROGRAMS = {"0.1.0": "program.py", "0.2.0": "program_0_2_0.py"}
STUDIES = [
    ("0.1.0", "study"),
    ("0.1.0", "ordinal"),
    *(("0.2.0", name) for name in ("study", "plan", "ordinal", "clusters")),
]
SIMULATIONS = [("0.1.0", "design"), ("0.2.0", "design"), ("0.2.0", "lookalike")]
CARRIED_ON = [("0.1.0", "study"), ("0.2.0", "clusters")]  # a run is slow, so one folder stands for its release


@pytest.fixture
def stored(release, tmp_path):
    with tarfile.open(HERE / f"{release}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_every_archive_is_tested():
    releases = {path.name.removesuffix(".tar.xz") for path in HERE.glob("*.tar.xz")}
    assert releases == set(PROGRAMS) == set(dict(STUDIES)) == set(dict(CARRIED_ON))


@pytest.mark.parametrize("release", PROGRAMS)
def test_a_program_written_against_the_release_runs(release, tmp_path, request):
    folder = tmp_path if release == "0.1.0" else request.getfixturevalue("stored")  # the first wants an empty one
    done = subprocess.run([sys.executable, HERE / PROGRAMS[release]], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("release", "name"), STUDIES + SIMULATIONS)
def test_a_released_folder_verifies_and_each_of_its_records_opens(stored, name):
    folder = stored / "results" / name
    assert "files match" in cli("verify", folder)
    paths = [folder / file for file in json.loads((folder / "manifest.json").read_text())["artifacts"]]
    records = [load(path) for path in paths if path.suffix == ".json"]
    records += [record for path in paths if path.suffix == ".npz" for _, record in load_records(path)]
    assert len(records) >= (1 if name == "lookalike" else 4) and "$type" not in repr(records)


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_released_results_hold_the_numbers_of_their_table(stored, name):
    table = pd.read_csv(stored / "results" / name / "pooled.csv")
    found = FinishedRun(stored / "results" / name).results.estimates()
    pd.testing.assert_frame_equal(pd.DataFrame(found.rows, columns=found.columns)[table.columns], table)


@pytest.mark.parametrize(("release", "name"), CARRIED_ON)
def test_a_run_carries_on_in_a_released_folder(stored, name):
    folder = stored / "results" / name
    (folder / "latent" / "completed.csv").unlink()
    cli("run", f"{name}.yaml", cwd=stored)
    assert "files match" in cli("verify", folder)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "pooled.csv"), gaussmi.analyze(stored / f"{name}.yaml").pooled)


@pytest.mark.parametrize(("release", "name"), STUDIES)
def test_a_released_folder_loads_in_the_library(stored, name):
    folder = stored / "results" / name
    result, table = gaussmi.load(folder), pd.read_csv(folder / "pooled.csv")
    pd.testing.assert_frame_equal(result.pooled[table.columns], table)
    completed = pd.read_csv(StringIO(result.completed("latent").to_csv(index=False)))
    pd.testing.assert_frame_equal(completed, pd.read_csv(folder / "latent/completed.csv"), check_exact=True)
    assert len(result.summary()) and "Methods paragraph" in result.report(stored / "new.html").read_text()
    assert gaussmi.pool(gaussmi.fit(result.imputations(), model="proportions")).estimate.notna().all()


@pytest.mark.parametrize("release", ["0.1.0", pytest.param("0.2.0", marks=pytest.mark.slow)])
def test_recomputing_a_released_folder_names_the_release_to_install(stored, release):
    assert f"Install gaussmi {release}" in cli("verify", "results/study", "--rerun", cwd=stored, status=1)


def test_a_scenario_may_be_named_weighted_unless_an_analysis_is(tmp_path):
    scenario = {"name": "weighted", "assumption": "fixed", "set": {"y": 0}}
    result = gaussmi.analyze(study(["fcs"], 2, sensitivity=[scenario]), data=trial())
    assert "weighted GEE" not in result.report(tmp_path / "report.html").read_text()
    with pytest.raises(gaussmi.InputError, match="name of a method"):
        gaussmi.check(study(analysis={"weighted": "lag(y)"}, sensitivity=[scenario]), data=trial())


def test_an_explicit_null_for_by_keeps_the_later_meaning_with_a_warning(tmp_path):
    blank, absent = (gaussmi.analyze(study(["fcs"], 2, imputation=own), data=trial()) for own in ({"by": None}, {}))
    pd.testing.assert_frame_equal(blank.pooled, absent.pooled)
    assert "`by: false`" in said(blank, "by_is_null") and not said(absent, "by_is_null")
    (tmp_path / "design.yaml").write_text(
        "scenario:\n"
        "  population: {generator: park_park_shin, n_subjects: 99, means: [[0.6, 0.5], [0.6, 0.7]], correlation: 0.3}\n"
        "  missingness: [{kind: mcar, rates: [0.2]}]\n"
        "  imputation: {methods: [fcs], n_imputations: 2, by: null}\n"
        "  analyses: [{formula: y ~ arm}]\n"
    )
    assert "`by: false`" in cli("simulate", "design.yaml", "--replicates", 2, cwd=tmp_path)
