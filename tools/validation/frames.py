"""What the simulations share."""

import numpy as np
import pandas as pd

import gaussmi


def long(y, **columns):
    """Return a long frame of `y`, (subjects, visits), and of columns with one value for each subject."""
    n, visits = y.shape
    own = {name: np.repeat(values, visits) for name, values in columns.items()}
    return pd.DataFrame(
        {"id": np.repeat(np.arange(n), visits), "week": np.tile(range(visits), n), **own, "y": y.ravel()}
    )


def analyzed(frame, seed, analyses, data=(), imputation=(), **more):
    roles = {"id": "id", "time": "week", "outcome": "y", "covariates": ["arm"], **dict(data)}
    settings = {"n_imputations": 20, "seed": seed, "bias_check": False, **dict(imputation)}
    return gaussmi.analyze({"data": roles, "imputation": settings, "analyses": analyses, **more}, data=frame)


def row(label, result, term, truth, method="latent", analysis="main"):
    found = result.pooled.set_index(["method", "analysis", "term"]).loc[method, analysis, term]
    return label, found.estimate, found.std_error, found.conf_low, found.conf_high, found.p_value, truth


def test_row(label, result, term, method="latent"):
    p = result.joint_tests.set_index(["method", "term"]).p_value.get((method, term), 1.0)
    return label, np.nan, np.nan, np.nan, np.nan, p, np.nan
