"""A Snakemake process that loads while the study is being checked, and then reads its arguments.

Loading Snakemake takes as long as planning does, so the two are done side by side. The process ends, with its jobs,
if gaussmi is interrupted or killed.

Standard input is read once, by the main thread and after the imports, and no job inherits it. On Windows, a thread
that waits on a pipe can block the loading of a library (CPython issue 78961).
"""

import _thread
import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

Engine = subprocess.Popen[str]
CANCELLING = 10  # seconds that Snakemake gets to cancel a cluster's jobs
EXITING = 30  # seconds that it gets to exit, once its log has ended
WATCHING = 0.05  # seconds between two looks at whether gaussmi is still there


def _kill_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def _end(engine: Engine) -> None:
    """Kill the engine and its jobs, unless it has finished."""
    if engine.poll() is None:
        _kill_descendants(engine.pid)
        engine.kill()
        engine.wait()


@contextmanager
def waiting_engine() -> Iterator[Engine]:
    """Start the process, and end it after the block."""
    environment = {name: value for name, value in os.environ.items() if name != "SNAKEMAKE_PROFILE"}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        env=environment | {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"},
    ) as process:
        try:
            yield process
        finally:
            _end(process)


def start(engine: Engine, arguments: list[str], *, is_local: bool) -> Iterator[str]:
    """Give the engine its command line, and yield its log until it has finished."""
    assert engine.stdin and engine.stderr
    with suppress(OSError), engine.stdin:  # if it has died, its log says why
        print(json.dumps([arguments, is_local, os.getpid()]), file=engine.stdin)
    try:
        yield from engine.stderr
        with suppress(subprocess.TimeoutExpired):
            engine.wait(EXITING)
    finally:  # the folder's lock must outlast the jobs, also after an interruption
        if not is_local and os.name != "nt" and engine.poll() is None:
            engine.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                engine.wait(CANCELLING)
        _end(engine)


def _end_with(launcher: int, *, is_local: bool) -> None:
    from gaussmi.pipeline.lifetime import has_ended

    def watch() -> None:
        while not has_ended(launcher):
            time.sleep(WATCHING)
        if not is_local:
            _thread.interrupt_main()
            time.sleep(CANCELLING)
        _kill_descendants(os.getpid())
        os._exit(1)

    import_module("psutil")  # so that the thread loads nothing
    threading.Thread(target=watch, daemon=True).start()


def _serve() -> None:
    orders = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    gc.disable()
    cli = import_module("snakemake.cli")
    gc.freeze()  # spares the collector, and the exit, a walk through every module
    gc.enable()
    from gaussmi.pipeline.warm_jobs import use_warm_interpreters

    use_warm_interpreters()
    with open(orders, encoding="utf-8") as pipe:  # noqa: PTH123
        line = pipe.readline()
    if not line:  # gaussmi was killed before it had a plan
        return
    arguments, is_local, launcher = json.loads(line)
    _end_with(launcher, is_local=is_local)
    sys.argv = ["snakemake", *arguments]
    try:
        cli.main()
    finally:  # the benchmark of a very short job leaves a timer behind, and the exit would wait a second for it
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


if __name__ == "__main__":
    _serve()
