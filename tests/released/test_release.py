"""What was written or stored with a release works today."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from support import cli

import gaussmi
from gaussmi.pipeline.store import load, load_records

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(HERE.glob("*.tar.xz")), ids=lambda path: path.name)
def stored(request, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_program_written_against_the_release_runs(tmp_path):
    done = subprocess.run([sys.executable, HERE / "program.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["study", "design"])
def test_a_released_folder_verifies_and_each_of_its_records_opens(stored, name):
    folder = stored / "results" / name
    assert "files match" in cli("verify", folder)
    paths = [folder / file for file in json.loads((folder / "manifest.json").read_text())["artifacts"]]
    records = [load(path) for path in paths if path.suffix == ".json"]
    records += [record for path in paths if path.suffix == ".npz" for _, record in load_records(path)]
    assert len(records) >= 4 and "$type" not in repr(records)


def test_released_results_hold_the_numbers_of_their_table(stored):
    table = pd.read_csv(stored / "results" / "study" / "pooled.csv")
    found = load(stored / "results" / "study" / "results.json").estimates()
    pd.testing.assert_frame_equal(pd.DataFrame(found.rows, columns=found.columns)[table.columns], table)


def test_a_run_carries_on_in_a_released_folder(stored):
    (stored / "results" / "study" / "latent" / "completed.csv").unlink()
    cli("run", "study.yaml", cwd=stored)
    assert "files match" in cli("verify", "results/study", cwd=stored)
    found = pd.read_csv(stored / "results" / "study" / "pooled.csv")
    pd.testing.assert_frame_equal(found, gaussmi.analyze(stored / "study.yaml").pooled)


def test_a_released_folder_loads_in_the_library(stored):
    folder = stored / "results" / "study"
    result, table = gaussmi.load(folder), pd.read_csv(folder / "pooled.csv")
    pd.testing.assert_frame_equal(result.pooled[table.columns], table)
    assert result.completed("latent").to_csv(index=False) == pd.read_csv(folder / "latent/completed.csv").to_csv(
        index=False
    )
    assert len(result.summary()) and "Methods paragraph" in result.report(stored / "new.html").read_text()
    assert gaussmi.pool(gaussmi.fit(result.imputations(), model="proportions")).estimate.notna().all()


def test_recomputing_a_released_folder_names_the_release_to_install(stored):
    assert "Install gaussmi 0.1.0" in cli("verify", "results/study", "--rerun", cwd=stored, status=1)
