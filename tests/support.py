"""Data, studies and commands that the tests share. Every data set made here is simulated."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.fit import fit_observed
from gaussmi.stages.prepare.analysis_parts import prepare_analysis
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
TABLE_V = "y ~ female + I(age - 12) + I((age - 12)^2)"
# A sound gap, in its own SDs, is Student's t on m - 1 df. One in 400 passes this at m = 20, and one in 150 at m = 10.
GAP_LIMIT = 3.5


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the checking data ../shared/data/{name} cannot be distributed, and are not here")
    return SHARED / name


def r_answers():
    return json.loads((ROOT / "tests" / "oracle" / "answers.json").read_text())


def real(name):
    """Return a real data set with the columns id, time and y, its formula, and its covariates."""
    if name == "muscatine":
        frame = pd.read_csv(ROOT / "data" / "muscatine.csv").rename(columns={"occasion": "time", "obese": "y"})
        return frame, TABLE_V, ["female", "age"]
    if name == "amenorrhea":
        frame = pd.read_csv(shared("amenorrhea/amenorrhea.csv"))
        return frame.rename(columns={"occasion": "time", "amenorrhea": "y"}), "y ~ dose * time", ["dose"]
    frame = pd.read_csv(shared("smoking/gruder_smoking.csv")).rename(columns={"quit": "y"})
    return frame, "y ~ group * time", ["group", "race", "tv", "manual"]


def long(outcomes, times=None, **subject_level):
    n, visits = outcomes.shape
    columns = {name: np.repeat(values, visits) for name, values in subject_level.items()}
    times = np.tile(range(visits) if times is None else times, n)
    return pd.DataFrame({"id": np.repeat(np.arange(1, n + 1), visits), "time": times, **columns, "y": outcomes.ravel()})


def normal_scores(rng, n, visits=3, effect=0.3, rho=0.6):
    """Return each subject's arm, and exchangeable scores whose mean rises over time in arm 1."""
    arm = np.arange(n) % 2
    noise = np.sqrt(rho) * rng.standard_normal((n, 1)) + np.sqrt(1 - rho) * rng.standard_normal((n, visits))
    return arm, noise + effect * arm[:, None] * np.arange(visits)


def trial(n=160, visits=3, cuts=(0.2,), missing=0.25, seed=0):
    """Return a long two-arm trial whose later visits are missing completely at random."""
    rng = np.random.default_rng(seed)
    arm, scores = normal_scores(rng, n, visits)
    y = np.searchsorted(cuts, scores).astype(float)
    y[:, 1:][rng.random((n, visits - 1)) < missing] = np.nan
    return long(y, arm=arm)


def study(methods=("latent",), m=5, formula="y ~ arm * time", analysis=None, **changes):
    """Return a study of `trial`; `changes` are merged into its sections."""
    base = {
        "data": {"id": "id", "time": "time", "outcome": "y", "covariates": ["arm"]},
        "imputation": {"methods": list(methods), "n_imputations": m, "bias_check": False},
        "analyses": [{"formula": formula, **(analysis or {})} if formula else {"model": "proportions"}],
    }
    return overlay(base, changes)


def rows(result, method, analysis=None):
    table = result.pooled if isinstance(result, gaussmi.Result) else result
    chosen = (table["method"] == method) & (table["analysis"] == (analysis or table["analysis"].iloc[0]))
    return table[chosen].set_index("term")


def gap_in_sds(found, full, m):
    """Return the largest gap between pooled rows (or one row) and the full data's estimates, in SDs of that gap.

    Given what was seen, the full data are one more imputation. So the gap has variance B (1 + 1/m), where B is the
    variance between imputations, and its SD is mc_error * sqrt(m + 1). The standard error is wider, since it also
    holds the sampling error that the two estimates share.
    """
    gap = np.abs(found.estimate - full)
    sd = found.mc_error * np.sqrt(m + 1)
    fitting_error = 1e-6  # all that is left in a term that no imputed value touches
    return np.max(np.asarray(gap / (sd + fitting_error)))


def imputed_cells(result, method, column="y"):
    """Return the imputed rows of the stacked completed data."""
    stack = result.completed(method)
    was_missing = stack.loc[(stack[".imp"] == 0) & stack[column].isna(), ".id"]
    return stack[(stack[".imp"] > 0) & stack[".id"].isin(was_missing)]


def fit_available(frame, formula, **settings):
    """Fit one model to a long frame's observed cells, with no imputation."""
    checked = load_study(study(formula=formula, analysis=settings, data={"covariates": []}))
    dataset, analysis = read_dataset(checked, frame), checked.analyses[0].plain()
    return fit_observed(analysis, prepare_analysis(analysis, dataset)[0], dataset)


def errors(fit):
    return np.sqrt(fit.covariance.diagonal())


def write_study(folder, frame, content, name="study"):
    folder.mkdir(parents=True, exist_ok=True)
    frame.to_csv(folder / "trial.csv", index=False)
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(overlay(content, {"data": {"path": "trial.csv"}})))
    return path


def command(*arguments):
    return [sys.executable, "-m", "gaussmi", *map(str, arguments)]


def cli(*arguments, cwd=None, status=0, **options):
    """Run gaussmi, check its exit status and that it shows no traceback, and return what it printed."""
    done = subprocess.run(command(*arguments), cwd=cwd, capture_output=True, text=True, check=False, **options)
    output = done.stdout + done.stderr
    assert done.returncode == status, output
    assert "Traceback" not in output
    return output


def case(name, file="study"):
    """Return the study of a folder in tests/cases, with the path of its data made absolute."""
    folder = ROOT / "tests" / "cases" / name
    content = yaml.safe_load((folder / f"{file}.yaml").read_text(encoding="utf-8"))
    return overlay(content, {"data": {"path": str(folder / content["data"]["path"])}})


def said(result, code):
    """Return the text of the events with this code."""
    return " ".join(result.events.what[result.events.code == code])


def exact_csv(path):
    """Read a CSV file to the last digit, which older pandas does only when asked."""
    with warnings.catch_warnings(action="ignore"):
        return pd.read_csv(path, float_precision="round_trip")
