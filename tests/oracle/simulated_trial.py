"""The simulated trial that make_simulated_trial.R wrote, R's answers on it, and how a table is compared with them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import gaussmi

HERE = Path(__file__).parent
N_SUBJECTS = 160


def r_answer(*keys):
    answer = json.loads((HERE / "simulated_trial.json").read_text())
    for key in keys:
        answer = answer[key]
    return answer


def planned_visits():
    """Return a row for each subject and time, with a score, its binary form `y` and its ordinal form `grade`."""
    frame = pd.wide_to_long(pd.read_csv(HERE / "simulated_trial.csv"), "score", i="id", j="time")
    frame = frame.sort_index().reset_index()
    frame["y"] = np.where(frame.score.isna(), np.nan, frame.score > 0)
    frame["grade"] = np.where(frame.score.isna(), np.nan, np.searchsorted([-1, 0, 1.5], frame.score))
    return frame


def analyzed(outcome, analyses, *, frame=None, m=2, **data):
    """Run the analyses, a mapping from their names. Two imputations serve where only available cases are read."""
    study = {
        "data": {"id": "id", "time": "time", "outcome": outcome, **data},
        "imputation": {"methods": ["latent" if "cluster" in data else "fcs"], "n_imputations": m, "by": False},
        "analyses": [{"name": name, **analysis} for name, analysis in analyses.items()],
    }
    if outcome == "score":
        study["data"]["types"] = {"score": "continuous"}
    study["imputation"] |= {"latent": {"max_sweeps": 100}} if "cluster" in data else {}
    return gaussmi.analyze(study, data=planned_visits() if frame is None else frame)


def model_of(outcome):
    return "linear" if outcome == "score" else "gee"


def table_of(result, analysis, method="available"):
    pooled = result.pooled
    return pooled[(pooled.analysis == analysis) & (pooled.method == method)].set_index("term")


def joint_test(result, analysis, term, method="available"):
    tests = result.joint_tests
    return tests[(tests.analysis == analysis) & (tests.method == method) & (tests.term == term)].iloc[0]


def adjusted_df(complete_df):
    """Return Barnard and Rubin's (1999) degrees of freedom when no information is missing: v (v + 1) / (v + 3)."""
    return complete_df * (complete_df + 1) / (complete_df + 3)


def assert_estimates(table, estimate, std_error, *, tolerance=1e-6):
    np.testing.assert_allclose(table.estimate, estimate, rtol=tolerance, atol=tolerance / 10)
    np.testing.assert_allclose(table.std_error, std_error, rtol=tolerance)


def assert_inference(table, estimate, std_error, df, *, tolerance=1e-6):
    """Check estimates and errors, and the t interval and two-sided test that follow from them."""
    estimate, std_error = np.asarray(estimate), np.asarray(std_error)
    assert_estimates(table, estimate, std_error, tolerance=tolerance)
    np.testing.assert_allclose(table.df, df, rtol=tolerance)
    reach = stats.t.ppf(0.975, df) * std_error
    np.testing.assert_allclose(table.conf_low, estimate - reach, atol=10 * tolerance)
    np.testing.assert_allclose(table.conf_high, estimate + reach, atol=10 * tolerance)
    np.testing.assert_allclose(table.p_value, 2 * stats.t.sf(abs(estimate) / std_error, df), atol=10 * tolerance)
