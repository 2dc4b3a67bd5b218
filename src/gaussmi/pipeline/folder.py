"""A results folder in use: its lock, and its plan."""

import json
import shutil
import warnings
from pathlib import Path
from typing import Any

from gaussmi.core.atomic import write_text
from gaussmi.core.errors import InputError
from gaussmi.pipeline.job import FAILURES
from gaussmi.pipeline.ownership import check_folder, remove_outdated
from gaussmi.pipeline.run_plan import STAGED, STATE, RunPlan


def claim(folder: Path) -> Any:
    """Lock the folder, and return the lock. The system releases it when the process ends, however it ends."""
    with warnings.catch_warnings(action="ignore"):  # of a system with no locks of its own
        from filelock import FileLock, Timeout

    (folder / STATE).mkdir(parents=True, exist_ok=True)
    lock = FileLock((folder / STATE / "lock").resolve(), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{folder}: another run is using this folder. Wait for it, or choose another with --out."
        ) from None
    return lock


def adopt(folder: Path, plan: RunPlan) -> None:
    """Make this the folder's plan, and remove what earlier ones left. The caller holds the lock."""
    check_folder(folder, plan)
    shutil.rmtree(folder / FAILURES, ignore_errors=True)
    remove_outdated(folder, plan)
    for staged in (folder / STAGED).glob("*"):
        if staged.name not in plan.staged.values():
            staged.unlink()
    store_plan(folder, plan)


def store_plan(folder: Path, plan: RunPlan) -> Path:
    path = folder / STATE / "plan.json"
    write_text(path, json.dumps({"plan": plan.to_json()}))
    return path
