"""A Snakemake process that loads while the study is being checked, and then waits for its arguments.

Loading Snakemake takes as long as planning does, so the two are done side by side.
"""

import ctypes
import gc
import json
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

PR_SET_PDEATHSIG = 1
Engine = subprocess.Popen[str]


@contextmanager
def waiting_engine() -> Iterator[Engine]:
    """Start the process. If it is never given arguments, it is ended."""
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True, errors="replace"
    ) as process:
        try:
            yield process
        finally:
            if process.stdin and not process.stdin.closed:
                process.kill()


def start(engine: Engine, arguments: list[str]) -> Iterator[str]:
    """Give the engine its command line, and yield its log until it has finished."""
    assert engine.stdin and engine.stderr
    with suppress(BrokenPipeError), engine.stdin:  # if it has died, its log says why
        engine.stdin.write(json.dumps(arguments))
    yield from engine.stderr
    engine.wait()


def _serve() -> None:
    if sys.platform == "linux":  # end with gaussmi if that is killed, since the folder's lock goes with it
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    gc.disable()
    cli = import_module("snakemake.cli")
    gc.freeze()  # spares the collector, and the exit, a walk through every module
    gc.enable()
    if arguments := sys.stdin.read():
        sys.argv = ["snakemake", *json.loads(arguments)]
        cli.main()


if __name__ == "__main__":
    _serve()
