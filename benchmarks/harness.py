"""Timing gaussmi and its peers, and simulated trials to time them on."""

import subprocess
import sys
import time
import tracemalloc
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


def peak_megabytes(work):
    """Return what this process holds now, plus the most that `work` allocates at once."""
    held = psutil.Process().memory_info().rss
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (held + peak) / 1e6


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


def _scores_with_dropout(rng, n, visits, outcomes):
    """Return the long frame's id, time and arm, and correlated scores for each row, NaN once a third have left."""
    arm, time = np.arange(n) % 2, np.arange(visits)
    health = rng.standard_normal((n, 1, 1)) + 0.6 * rng.standard_normal((n, visits, 1))
    own = 0.6 * rng.standard_normal((n, 1, outcomes)) + 0.7 * rng.standard_normal((n, visits, outcomes))
    scores = (health + own) / 1.5 - 0.4 * (arm[:, None] * time / visits)[..., None]
    leaves = rng.random((n, visits - 1)) < (0.25 + 0.3 * (scores[:, :-1, 0] > 0)) / (visits - 1)
    scores[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    columns = {"id": np.repeat(np.arange(n), visits), "time": np.tile(time, n), "arm": np.repeat(arm, visits)}
    return pd.DataFrame(columns), scores.reshape(-1, outcomes).T


def seven_outcomes(path):
    """Write a trial with four scores and three ratings of five levels, and return the study of a composite of them."""
    frame, scores = _scores_with_dropout(np.random.default_rng(1), 600, 6, 7)
    for k, score in enumerate(scores, 1):
        frame[f"y{k}"] = np.round(20 + 5 * score) if k < 5 else np.clip(np.round(2 + 1.2 * score), 0, 4)
    frame.to_csv(path, index=False)
    return {
        "data": {"path": str(path), "id": "id", "time": "time", "outcome": list(frame)[3:], "arm": "arm"},
        "derive": {"responder": "y1 <= 20 and y2 <= 22 and y5 <= 2"},
        "imputation": {"n_imputations": 20, "bias_check": False},
        "analyses": [{"formula": "responder ~ arm", "visits": [5]}],
    }


def multicentre_trial(path, n, sites, m):
    """Write a trial of a score at four visits, and return a study that adjusts its responders for the site."""
    rng = np.random.default_rng(1)
    frame, (score,) = _scores_with_dropout(rng, n, 4, 1)
    base = np.round(rng.normal(26, 4, n))[frame.id]
    site = (frame.id // 2 % sites).map("Site {}".format)
    frame.assign(base=base, site=site, y=np.round(0.6 * base + 5 * score)).to_csv(path, index=False)
    return {
        "data": {"path": str(path), "id": "id", "time": "time", "outcome": "y", "covariates": ["arm", "base"]},
        "derive": {"responder": "y <= 0.55 * base"},
        "imputation": {"n_imputations": m, "bias_check": False},
        "analyses": [{"formula": "responder ~ arm + base + site", "visits": [3], "marginal": {"group": "arm"}}],
    }
