"""Timing gaussmi and its peers, and simulated trials to time them on."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psutil
import yaml

ROOT = Path(__file__).resolve().parents[1]


def seconds(work, times=1):
    """Return the median time of `work`."""
    durations = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return median(durations)


def in_r(job, path):
    line = ["Rscript", ROOT / "benchmarks" / "peers.R", job, path]
    return float(subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout.split()[-1])


def pipeline(study, folder):
    """Run a study into a new folder; return its seconds, and the most GiB that any one process held."""
    folder.mkdir()
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    line = [sys.executable, "-m", "gaussmi", "run", folder / "study.yaml", "--out", folder / "out"]
    start = time.perf_counter()
    with (folder / "progress.txt").open("w") as progress:
        process, peak = subprocess.Popen(line, stdout=progress, stderr=progress), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                top = psutil.Process(process.pid)
                peak = max(peak, *(one.memory_info().rss for one in (top, *top.children(recursive=True))))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise RuntimeError((folder / "progress.txt").read_text())
    return time.perf_counter() - start, peak / 2**30


def simulated_trial(path, n, visits, cuts=(0.2,)):
    """Write a long two-arm trial, in which about 40% drop out at random, and return its study."""
    rng = np.random.default_rng(1)
    arm, time = np.arange(n) % 2, np.arange(visits)
    scores = 0.5**0.5 * (rng.standard_normal((n, 1)) + rng.standard_normal((n, visits)))
    y = 1.0 * np.searchsorted(cuts, scores + 0.6 * arm[:, None] * time / visits)
    leaves = rng.random((n, visits - 1)) < (0.65 - 0.3 * y[:, :-1] / len(cuts)) / (visits - 1)
    y[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    columns = {"id": np.repeat(np.arange(n), visits), "time": np.tile(time, n), "arm": np.repeat(arm, visits)}
    pd.DataFrame(columns | {"y": pd.array(y.ravel(), dtype="Int8")}).to_csv(path, index=False)
    return {
        "data": {"path": str(path), "id": "id", "time": "time", "outcome": "y", "covariates": ["arm"]},
        "imputation": {"n_imputations": 20},
        "analyses": [{"formula": "y ~ arm * time"}],
    }
