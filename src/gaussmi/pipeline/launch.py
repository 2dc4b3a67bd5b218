"""Starting Snakemake on a plan, and finding out why it stopped."""

import json
import os
import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gaussmi.core.errors import InputError
from gaussmi.outputs.project import ROOT
from gaussmi.pipeline.engine import Engine, start
from gaussmi.pipeline.folder import adopt, claim, store_plan
from gaussmi.pipeline.job import FAILURES, MARK, WRITE_PROBLEMS, explain
from gaussmi.pipeline.ownership import check_folder
from gaussmi.pipeline.run_plan import RunPlan

# With these, Snakemake's own output is the point, and no result is promised.
INFORMATIVE = re.compile(
    r"-n\w*|-[SDlh]|--(dry-?run|dag|\w+graph|d3dag|[\w-]*summary|list[\w-]*|lint|report|help|version|touch|unlock|delete[\w-]*)(=.*)?"
)
# These would choose another study, folder or workflow than the one that was checked.
CONFLICTING = re.compile(
    r"(-[Cds].*|--(conf\w*|replace-workflow-config|directory|snakefile|workflow-profile|profile)(=.*)?)"
)


def only_informs(options: Sequence[str]) -> bool:
    return any(INFORMATIVE.fullmatch(option) for option in options)


class RunFailedError(RuntimeError):
    """The workflow stopped for a reason other than bad input."""


@dataclass(frozen=True)
class Execution:
    """Where and how jobs run. None of it changes a result."""

    cores: int | None = None
    profile: str = "local"
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        for option in filter(CONFLICTING.fullmatch, self.options):
            raise InputError(
                f"{option} cannot follow `--`, since gaussmi has already read the study. Put settings in the study "
                "file, and give --out and --profile before the `--`."
            )


def _profile(name: str) -> Path:
    shipped = ROOT / "workflow" / "profiles" / name
    folder = shipped if name.isalpha() and shipped.is_dir() else Path(name).resolve()
    if not folder.is_dir():
        raise InputError(f"--profile: '{name}' is not local, slurm or a folder with a Snakemake profile in it.")
    if name == "slurm" and not find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("--profile slurm needs Snakemake's Slurm plugin: pip install snakemake-executor-plugin-slurm")
    return folder


def _failure(folder: Path, log: list[str]) -> Exception:
    reports = [line.partition(MARK)[2] for line in log if MARK in line]
    reports += [path.read_text(encoding="utf-8") for path in sorted((folder / FAILURES).glob("*.json"))]
    if reports:
        first = json.JSONDecoder().raw_decode(reports[0])[0]
        if first["status"] == 2:
            return InputError(first["cause"])
        return RunFailedError(f"The job '{first['job']}' failed. {first['cause']}\nIts log is {folder / first['log']}")
    text = "\n".join(log)
    for number in WRITE_PROBLEMS:
        if os.strerror(number) in text:
            return RunFailedError(explain(OSError(number, "", str(folder))))
    if re.search(r"SIGKILL|exit status 137|OUT_OF_MEMORY", text):
        rule = re.search(r"Error in rule (\w+)", text)
        return RunFailedError(
            f"{f'The job {rule[1]!r}' if rule else 'A job'} was killed, perhaps for lack of memory. Run the same "
            "command again to carry on from there, with fewer --cores if it recurs."
        )
    return RunFailedError("Snakemake stopped. Its last lines were:\n" + "\n".join(line for line in log[-25:] if line))


def launch(engine: Engine, plan: RunPlan, folder: Path, execution: Execution, watch: Callable[[str], None]) -> None:
    """Bring the folder up to date with the plan, passing Snakemake's log to `watch` line by line.

    Raises InputError or RunFailedError with the cause.
    """
    profile = _profile(execution.profile)
    check_folder(folder, plan)
    lock = claim(folder)
    try:
        if not only_informs(execution.options):
            adopt(folder, plan)
        paths = {
            "--snakefile": ROOT / "Snakefile",
            "--configfile": store_plan(folder, plan).resolve(),
            "--directory": folder.resolve(),
            "--workflow-profile": profile,
        }
        arguments = [str(part) for pair in paths.items() for part in pair]
        arguments += ["--cores", str(execution.cores)] if execution.cores else []
        arguments += ["--nolock", "--rerun-incomplete", "--nocolor", *execution.options]
        tail = deque[str](maxlen=400)
        for line in map(str.rstrip, start(engine, arguments, is_local=execution.profile == "local")):
            tail.append(line)
            watch(line)
        if engine.returncode:
            raise _failure(folder, list(tail))
    finally:
        lock.release()
