"""Work in forks of a process that has imported the libraries, but not gaussmi, so that each may plant a mutant."""

import os
import resource
import signal
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import get_context
from typing import Any

LIBRARIES = (
    *("formulaic", "hypothesis.strategies", "jinja2", "pandas", "pyarrow.parquet", "pydantic.main", "pytest"),
    *("scipy.optimize", "scipy.stats", "statsmodels.formula.api", "threadpoolctl", "tqdm.auto", "yaml"),
)
MEMORY = 6 * 2**30  # bytes of address space: several times a test's, and a mutant that asks for more fails at once
WAITING = 10  # times the CPU limit, on the clock: for a process that hangs without computing


@dataclass(frozen=True)
class Stopped:
    """The work gave no answer."""

    why: str
    ran_out_of_time: bool = False


def warm_up() -> None:
    for library in LIBRARIES:
        import_module(library)


def in_fork(work: Callable[[], Any], seconds: float) -> Any:
    """Return what `work` returns, or Stopped. The limit is on CPU time, so a busy machine changes no verdict."""
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def child() -> None:
        silence = os.open(os.devnull, os.O_WRONLY)
        os.dup2(silence, 1)
        os.dup2(silence, 2)
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        signal.setitimer(signal.ITIMER_REAL, WAITING * seconds)
        try:
            sender.send(work())
        except Exception:
            sender.send(Stopped(traceback.format_exc()))

    process = context.Process(target=child)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        return Stopped(f"exit code {process.exitcode}", -process.exitcode in (signal.SIGPROF, signal.SIGALRM))
    finally:
        process.kill()
        process.join()
        receiver.close()
