"""Kills, failed writes and concurrent runs."""

import os
import resource
import signal
import subprocess
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import yaml
from support import cli, command, study, trial, write_study

from gaussmi.core.atomic import replacing
from gaussmi.pipeline.folder import claim


def started(*arguments):
    return subprocess.Popen(
        command(*arguments), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, start_new_session=True
    )


def running_job(process, rule):
    """Wait until a job of this rule has been announced, and return the run's newest process."""
    assert any(f" s  {rule}" in line for line in process.stderr), f"the run ended before {rule}"
    while True:
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
            if jobs := [child for child in children if process.pid not in (child.ppid(), child.parent().ppid())]:
                return max(jobs, key=psutil.Process.create_time)
        assert process.poll() is None


def kill_at(rule, *arguments):
    with started(*arguments) as process:
        running_job(process, rule)
        os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    path = write_study(folder, trial(n=3000), study(m=6))
    cli("run", path, "--out", folder / "out")
    return path, (folder / "out" / "manifest.json").read_bytes()


def test_after_kills_at_several_stages_the_same_command_gives_the_same_bytes(clean, tmp_path):
    path, manifest = clean
    run = ("run", path, "--out", tmp_path, "--cores", 1)
    for rule in ("pilot", "impute"):
        kill_at(rule, *run)
    with started(*run) as process:
        running_job(process, "report").kill()
        assert "was killed" in process.stderr.read()
    assert process.returncode == 1
    with started(*run) as process:
        job = running_job(process, "report")
        process.kill()  # gaussmi alone, as `kill` would
    assert psutil.wait_procs([job], 20)[1] == [] or job.status() == psutil.STATUS_ZOMBIE
    cli(*run)
    assert (tmp_path / "manifest.json").read_bytes() == manifest
    assert "files match" in cli("verify", tmp_path)


def test_a_failed_write_names_its_cause_and_leaves_no_partial_file(clean, tmp_path):
    path, manifest = clean
    output = cli(
        "run",
        path,
        "--out",
        tmp_path,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (800_000, 800_000)),
    )
    assert "The job" in output and "larger than the system allows" in output
    assert [file.name for file in (tmp_path / "latent").iterdir() if "completed" in file.name] == []
    cli("run", path, "--out", tmp_path)
    assert (tmp_path / "manifest.json").read_bytes() == manifest


@pytest.mark.parametrize(("option", "cause"), [("ro", "the folder is read-only"), ("size=200k", "the disk is full")])
def test_a_read_only_folder_and_a_full_disk(clean, tmp_path, option, cause):
    mounted = ["unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o {option} none "$0" && exec "$@"', tmp_path]
    if os.uname().sysname != "Linux" or subprocess.run([*mounted, "true"], check=False, capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a private file system")
    done = subprocess.run(
        [*mounted, *command("run", clean[0], "--out", tmp_path)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1 and cause in done.stderr and "Traceback" not in done.stderr


def test_a_write_that_fails_keeps_the_old_file(tmp_path):
    (tmp_path / "pooled.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "pooled.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_in_use_is_refused(clean, tmp_path):
    with started("run", clean[0], "--out", tmp_path) as first:
        running_job(first, "pilot")
        os.killpg(first.pid, signal.SIGSTOP)
        try:
            assert "another run is using this folder" in cli("run", clean[0], "--out", tmp_path, status=2)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    claim(tmp_path).release()


def test_a_failed_job_shows_its_cause(tmp_path):
    content = study(["conditional"], 2, imputation={"conditional": {"tolerance": 1e-8, "max_attempts": 40}})
    assert "tolerance cannot be met" in cli("run", write_study(tmp_path, trial(), content), cwd=tmp_path, status=2)


def test_an_interrupted_simulation_resumes_to_the_same_table(tmp_path):
    scenario = {
        "population": {"generator": "bahadur", "n_subjects": 200, "means": [[0.5, 0.4]], "correlation": 0.3},
        "missingness": [{"kind": "mar", "rates": [0.3], "slope": 1}],
        "imputation": {"methods": ["fcs"], "n_imputations": 3},
        "analyses": [{"formula": "y ~ time"}],
    }
    for name, block_size in (("whole", 6), ("interrupted", 3)):
        (tmp_path / f"{name}.yaml").write_text(
            yaml.safe_dump({"name": "design", "block_size": block_size, "scenario": scenario})
        )

    def simulate(name):
        return "simulate", tmp_path / f"{name}.yaml", "--replicates", 6, "--out", tmp_path / name, "--cores", 1

    cli(*simulate("whole"))
    with started(*simulate("interrupted")) as process:
        assert any(line.startswith("[3/") for line in process.stderr)
        os.killpg(process.pid, signal.SIGKILL)
    assert cli(*simulate("interrupted")).count("replicate:") == 1
    assert (tmp_path / "whole" / "measures.csv").read_bytes() == (
        tmp_path / "interrupted" / "measures.csv"
    ).read_bytes()
    assert (
        pd.read_csv(tmp_path / "whole" / "measures.csv")[["replicates", "failed", "warned"]].to_numpy().tolist()
        == [[6, 0, 0]] * 4
    )
