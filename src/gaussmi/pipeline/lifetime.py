"""Ending a job when its run has ended, however that came about, so that it can never write over a later run."""

import os
import platform
import threading
import time
from contextlib import suppress
from pathlib import Path

from gaussmi.core.atomic import write_text
from gaussmi.pipeline.run_plan import STATE

OWNER = Path(STATE, "owner")
INTERVAL = 0.1  # seconds
ELSEWHERE = ("SLURM_JOB_ID", "APPTAINER_CONTAINER", "SINGULARITY_CONTAINER")  # where process ids mean nothing


def declare_owner(folder: Path) -> None:
    """Note that this process now runs the folder's jobs."""
    write_text(folder / OWNER, f"{platform.node()}\n{os.getpid()}\n{time.time_ns()}")


def has_ended(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _watch(path: Path, owner: str) -> None:
    host, pid, _ = owner.split("\n")
    is_local = host == platform.node() and not any(name in os.environ for name in ELSEWHERE)
    while True:
        time.sleep(INTERVAL)
        with suppress(OSError):
            if (is_local and has_ended(int(pid))) or path.read_text(encoding="utf-8") != owner:
                os._exit(1)


def end_with_the_run() -> None:
    """In a job: stop as soon as the folder's owner has died, or has been followed by another."""
    with suppress(OSError):
        threading.Thread(target=_watch, args=(OWNER.resolve(), OWNER.read_text(encoding="utf-8")), daemon=True).start()
