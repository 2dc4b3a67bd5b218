"""A results folder in use: its lock, and its plan."""

import fcntl
import json
import os
import shutil
from pathlib import Path

from gaussmi.core.atomic import PARTIAL, write_text
from gaussmi.core.errors import InputError
from gaussmi.pipeline.run_plan import STAGED, STATE, RunPlan

FAILURES = Path(STATE, "failures")


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. --out names a folder.")


def claim(folder: Path) -> int:
    """Lock the folder and clear away a killed run's leavings; return the lock's file descriptor.

    The system releases the lock when the process ends, however it ends, so none is ever left behind.
    """
    check_folder(folder)
    (folder / STATE).mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / STATE / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"{folder}: another run is using this folder. Wait for it, or choose another with --out."
        ) from None
    shutil.rmtree(folder / FAILURES, ignore_errors=True)
    for partial in folder.rglob(f".*{PARTIAL}"):
        partial.unlink(missing_ok=True)
    return descriptor


def store_plan(folder: Path, plan: RunPlan) -> Path:
    """Make this the folder's plan, and drop what earlier ones staged. The caller holds the lock."""
    for staged in (folder / STAGED).glob("*"):
        if staged.name not in plan.staged.values():
            staged.unlink()
    path = folder / STATE / "plan.json"
    write_text(path, json.dumps({"plan": plan.to_json()}))
    return path
