"""Starting local jobs as forks of an interpreter that has already imported what they need.

Imports cost a small job several times its work. Each job still has a process of its own, and runs the script
that Snakemake wrote for it. It starts as usual where there is no fork, where it has its own environment, or where
Snakemake's internals are not as expected.
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
from contextlib import nullcontext
from multiprocessing.connection import wait
from pathlib import Path
from threading import Lock
from typing import Any

from gaussmi.pipeline.snakemake_internals import can_run_warm, is_plain_script

IMPORTED = [
    __name__,
    "snakemake.script",
    "psutil",
    "scipy.special",
    "gaussmi.pipeline.job",
    "gaussmi.pipeline.job_inputs",
    "gaussmi.imputation.samplers.probit.probit_imputer",
    "gaussmi.imputation.samplers.serial.serial_imputer",
    "gaussmi.imputation.samplers.chained.chained_imputer",
    "gaussmi.analysis.models.gee",
    "gaussmi.stages.pool",
]


def _run_script(path: str, folder: str) -> None:
    os.chdir(folder)
    sys.argv = [path]
    runpy.run_path(path, run_name="__main__")


def use_warm_interpreters() -> None:
    """Change how this process's Snakemake runs Python scripts."""
    if sys.platform != "linux":  # elsewhere, system libraries may not survive a fork
        return
    if not can_run_warm():
        return
    from multiprocessing import forkserver

    from snakemake.benchmark import benchmarked
    from snakemake.script import PythonScript

    context, usual = multiprocessing.get_context("forkserver"), PythonScript.execute_script
    context.set_forkserver_preload(IMPORTED)
    try:
        forkserver.ensure_running()
    except OSError:  # such as a temporary folder that cannot hold its socket
        return

    reaping = Lock()  # a start collects every finished child's status, which can be read only once

    def execute(script: Any, fname: str, edit: bool = False) -> None:
        if edit or not is_plain_script(script):
            usual(script, fname, edit)
            return
        process = context.Process(target=_run_script, args=(str(fname), str(Path.cwd())))
        with reaping:
            process.start()
        is_timed = script.bench_record is not None
        with benchmarked(process.pid, script.bench_record) if is_timed else nullcontext():
            wait([process.sentinel])
        with reaping:
            process.join()
        if process.exitcode:
            raise subprocess.CalledProcessError(process.exitcode, fname)

    PythonScript.execute_script = execute
