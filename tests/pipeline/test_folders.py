"""A results folder holds one study's results, and never costs the user a file."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys

import pytest
from support import ROOT, cli, command, study, trial, write_study

from gaussmi.pipeline.run_plan import path_names
from gaussmi.pipeline.study_run import plan_study
from gaussmi.study.loading import load_study

SMALL = study(["fcs"], 2)
GRID = {"name": "grid", "assumption": "tipping_point", "group": "arm", "term": "arm", "deltas": {0: [0], 1: [0, 1]}}
FULLER = study(["fcs"], 2, sensitivity=[GRID], output={"export": ["mice", "xlsx"]})
OWN = {"notes.txt": "mine", "figures/mine.png": "mine", "fcs/.draft.partial": "mine", "logs/lab.log": "mine"}


def contents(folder):
    """Return every file but those that record how a run went."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    passing = (".gaussmi", ".snakemake", "benchmarks", "logs")
    return {p.as_posix(): (folder / p).read_bytes() for p in paths if p.parts[0] not in passing or p.as_posix() in OWN}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def snakemake(*arguments, cwd):
    line = [sys.executable, "-m", "snakemake", "--cores", "2", *arguments]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", ["report.html", "events.csv", "figures/forest-main.svg", "fcs"])
def test_a_file_in_the_way_is_refused_before_anything_is_touched(tmp_path, name):
    write_study(tmp_path, trial(), SMALL)
    put(tmp_path, OWN | {name: "mine"} if name != "fcs" else {name: "mine"})
    before = sorted(tmp_path.rglob("*"))
    assert name in cli("run", "study.yaml", "--out", ".", cwd=tmp_path, status=2)
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / name).read_text() == "mine"


def test_plain_snakemake_refuses_too(tmp_path):
    write_study(tmp_path, trial(), SMALL)
    put(tmp_path, {"results/study/pooled.csv": "mine"})
    done = snakemake("-s", ROOT / "Snakefile", "--configfile", "study.yaml", cwd=tmp_path)
    assert done.returncode == 2 and (tmp_path / "results/study/pooled.csv").read_text() == "mine"


@pytest.mark.parametrize("seed", [3])
def test_after_random_edits_kills_and_copies_a_run_gives_the_bytes_of_a_fresh_one(tmp_path, seed):
    rng, out = random.Random(seed), tmp_path / "out"
    frame, content = trial(), FULLER
    path = write_study(tmp_path, frame, content)
    put(out, OWN)
    cli("run", path, "--out", out)
    manifest = json.loads((out / "manifest.json").read_text())
    planned = set(plan_study(load_study(path), out).outputs())
    assert {name for name in manifest["artifacts"] if not name.startswith("figures/")} == planned - {"manifest.json"}
    steps = ["data", "study", "damage", "copy", "kill", "kill"]
    for step in rng.sample(steps, len(steps)):
        if step == "data":
            frame = trial(seed=rng.randrange(100))
        elif step == "study":
            content = SMALL
        elif step == "damage":
            made = [name for name in manifest["artifacts"] if (out / name).exists() and "fits" in name] or [
                "pooled.csv"
            ]
            put(out, {rng.choice(made): "damaged"} if (out / made[0]).exists() else {})
        elif step == "copy":
            out = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copy)
        else:
            line = command("run", write_study(tmp_path, frame, content), "--out", out)
            with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
                for _ in range(rng.randrange(1, 12)):
                    process.stderr.readline()
                os.killpg(process.pid, rng.choice([signal.SIGKILL, signal.SIGINT, signal.SIGTERM]))
    write_study(tmp_path, frame, content)
    cli("run", path, "--out", out)
    cli("run", path, "--out", tmp_path / "fresh")
    put(tmp_path / "fresh", OWN)
    assert contents(out) == contents(tmp_path / "fresh")


def test_run_repairs_and_verify_names_a_changed_input_though_an_old_copy_is_near(tmp_path):
    path, out = write_study(tmp_path / "data", trial(), SMALL), tmp_path / "out"
    (tmp_path / "prof").mkdir()
    (tmp_path / "prof" / "config.yaml").write_text("executor: slurm")
    cli("run", path, "--out", out, env=os.environ | {"SNAKEMAKE_PROFILE": str(tmp_path / "prof")})
    before = contents(out)
    shutil.rmtree(out / ".gaussmi")  # as when only the visible files are copied
    put(out, {"pooled.csv": "edited"})
    (out / "figures" / "forest-main.svg").unlink()
    cli("run", path, "--out", out)
    assert contents(out) == before
    shutil.copy(tmp_path / "data" / "trial.csv", tmp_path)
    write_study(tmp_path / "data", trial(seed=1), SMALL)
    assert f"changed: the input file {tmp_path / 'data' / 'trial.csv'}" in cli("verify", out, status=1)


def test_config_after_the_dashes_is_refused(tmp_path):
    path = write_study(tmp_path, trial(), SMALL)
    assert "cannot follow" in cli("run", path, "--", "--config", "seed=7", cwd=tmp_path, status=2)


def test_the_workflow_is_a_module_with_its_own_config(tmp_path):
    write_study(tmp_path, trial(), SMALL)
    lines = [
        "module mi:",
        f"    snakefile: {str(ROOT / 'workflow' / 'Snakefile')!r}",
        "    config: {'study': 'study.yaml'}",
        "    prefix: 'mi'",
        "use rule * from mi as mi_*",
        "rule mine:",
        "    default_target: True",
        "    input: rules.mi_all.input",
    ]
    (tmp_path / "Snakefile").write_text("\n".join(lines))
    done = snakemake(cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "arm:time" in (tmp_path / "mi" / "pooled.csv").read_text() and not (tmp_path / "results").exists()
    assert "files match" in cli("verify", tmp_path / "mi")


def test_names_stay_apart_on_a_system_that_ignores_case_and_are_legal_on_windows():
    parts = path_names(["Main", "main", "Latent", "con", "a:b"], ["latent"]).values()
    assert len({"latent", "con", *map(str.casefold, parts)}) == 7 and not any(":" in part for part in parts)


def test_a_system_with_no_fcntl_and_a_narrow_console(tmp_path):
    path = write_study(tmp_path, trial().assign(arm=lambda d: d.arm.map({0: "<65", 1: "≥65"})), SMALL)
    start = [sys.executable, "-c", "import sys; sys.modules['fcntl'] = None; from gaussmi.cli import main; main()"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for arguments, status in ((["check", path], 0), (["check", "nosuch.yaml"], 2), (["run", path], 0)):
        done = subprocess.run([*start, *arguments], cwd=tmp_path, env=environment, capture_output=True, check=False)
        assert done.returncode == status and b"Traceback" not in done.stderr, done.stderr
