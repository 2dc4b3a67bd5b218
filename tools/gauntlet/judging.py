"""Judging one study, with a limit on its time. A crash is a fault like any other."""

import signal
import traceback
import warnings
from time import process_time

from gauntlet.bias import judge_bias
from gauntlet.small_study import judge_small_study
from gauntlet.verdicts import Fault, Verdict

PATIENCE = 300  # seconds of processor time, for each size
JUDGES = {"large": judge_bias, "small": judge_small_study}


def _give_up(*_):
    raise TimeoutError(f"no answer in {PATIENCE} s")


def judge(case, sizes=tuple(JUDGES)):
    verdict = Verdict(case.blueprint.seed, case.traits)
    began = process_time()
    signal.signal(signal.SIGPROF, _give_up)
    for size in sizes:
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                JUDGES[size](case, verdict)
        except Exception:
            verdict.faults.append(Fault("crash", f"in the {size} study: {traceback.format_exc(limit=-3)}"))
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    verdict.seconds = process_time() - began
    return verdict
