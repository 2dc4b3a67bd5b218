"""A survey's weights and strata must predict in the imputation (Reiter, Raghunathan and Kinney 2006).

Here the design alone links the outcome to non-response, and no analysis or covariate names it. An imputation that
leaves it out gives the non-respondents the respondents' outcomes, and misses the full data's sum(w y) / sum(w).
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, gap_in_sds, rows

import gaussmi

N, M = 2000, 20


def survey(informative, kind):
    """Return a survey whose `informative` feature raises both the outcome and the chance that it is missing."""
    rng = np.random.default_rng(1)
    log_weight = 0.6 * rng.standard_normal(N)
    stratum = rng.integers(0, 3, N)
    # The strata's effects are not in the order of their codes, so no slope can stand in for them.
    feature = log_weight / 0.6 if informative == "weights" else np.array([0, 1.2, -1.2])[stratum]
    x = rng.standard_normal(N)
    score = 0.8 * feature + 0.4 * x + rng.standard_normal(N)
    full = score if kind == "score" else 1.0 * (score > 0)
    lost = rng.random(N) < expit(feature - 0.7)
    return pd.DataFrame({"y": np.where(lost, np.nan, full), "x": x, "w": np.exp(log_weight), "stratum": stratum}), full


@pytest.mark.parametrize("kind", ["binary", "score"])
@pytest.mark.parametrize("informative", ["weights", "strata"])
def test_the_weighted_mean_is_the_full_datas(informative, kind):
    frame, full = survey(informative, kind)
    methods = ["latent", "fcs", "dual"]
    content = {
        "data": {"variables": ["y"], "covariates": ["x"], "weights": "w", "strata": "stratum"},
        "imputation": {"methods": methods, "n_imputations": M},
        "analyses": [{"model": "linear", "formula": "y ~ 1"} if kind == "score" else {"model": "proportions"}],
    }
    result = gaussmi.analyze(content, data=frame)
    truth = np.average(full, weights=frame.w)
    gaps = {method: gap_in_sds(rows(result, method), truth, M) for method in methods}
    assert [method for method in methods if not gaps[method] < GAP_LIMIT] == []
    available = rows(result, "available").iloc[0]
    assert truth - available.estimate > GAP_LIMIT * available.std_error  # so the test has power
