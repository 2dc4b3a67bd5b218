"""A Snakemake process that loads while the study is being checked, and then waits for its arguments.

Loading Snakemake takes as long as planning does, so the two are done side by side. The process ends, with its
jobs, when its standard input is closed, which the system does if gaussmi is killed.
"""

import _thread
import gc
import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

Engine = subprocess.Popen[str]
CANCELLING = 10  # seconds that Snakemake gets to cancel a cluster's jobs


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
        yield process


def start(engine: Engine, arguments: list[str], *, is_local: bool) -> Iterator[str]:
    """Give the engine its command line, and yield its log until it has finished."""
    assert engine.stdin and engine.stderr
    with suppress(OSError):  # if it has died, its log says why
        print(json.dumps([arguments, is_local]), file=engine.stdin, flush=True)
    try:
        yield from engine.stderr
    finally:  # the folder's lock must outlast the jobs, also after an interruption
        with suppress(subprocess.TimeoutExpired):
            engine.wait(0 if sys.exc_info()[0] else 30)
        with suppress(OSError):
            engine.stdin.close()
        engine.wait()


def _listen(orders: list[str], has_orders: threading.Event) -> None:
    line = b""
    while part := os.read(0, 65536):
        line += part
        if line.endswith(b"\n"):
            orders.append(line.decode())
            has_orders.set()
    if orders:
        import psutil

        if not json.loads(orders[0])[1]:
            _thread.interrupt_main()
            time.sleep(CANCELLING)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
    os._exit(1)


def _serve() -> None:
    orders, has_orders = list[str](), threading.Event()
    threading.Thread(target=_listen, args=(orders, has_orders), daemon=True).start()
    gc.disable()
    cli = import_module("snakemake.cli")
    gc.freeze()  # spares the collector, and the exit, a walk through every module
    gc.enable()
    from gaussmi.pipeline.warm_jobs import use_warm_interpreters

    use_warm_interpreters()
    has_orders.wait()
    sys.argv = ["snakemake", *json.loads(orders[0])[0]]
    try:
        cli.main()
    finally:  # the benchmark of a very short job leaves a timer behind, and the exit would wait a second for it
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


if __name__ == "__main__":
    _serve()
