"""A simulated trial with awkward labels, and analyses of it that between them have every kind of term."""

import numpy as np
from support import long, normal_scores

MARGINAL = {"group": "arm"}
ANALYSES = [
    {"formula": "responder ~ arm * time + I(age - 50)", "contrasts": {"a: b [c]": {"time": 2}}},
    {"formula": "responder ~ arm * C(time) + sex", "association": "log_or_unstructured", "marginal": MARGINAL},
    {"formula": "responder ~ 0 + site + I(age^2) + sqrt(time):arm", "association": "log_or_exchangeable"},
    {"formula": "responder ~ arm + lag(responder) + log(age):sex + I(age * time)"},
    {"formula": "responder ~ arm * time", "by": "sex", "marginal": {**MARGINAL, "reference": "high: 2 vs 1"}},
    {"formula": "responder ~ arm + time", "model": "mixed", "random": "1 + time", "quadrature_points": 5},
    {"formula": "y ~ arm + poly(age, 2) * sex", "association": "unstructured", "marginal": {**MARGINAL, "visit": 1}},
    {"formula": "y ~ arm * bs(age, df=4) + poly(time, 2, raw=True)", "model": "linear", "marginal": MARGINAL},
    {"formula": "y ~ C(sex):C(time) + age", "model": "linear", "visits": [1, 2], "where": {"site": ["a", "b,c"]}},
    {"formula": "responder ~ arm", "model": "cmh", "strata": ["sex"]},
    {"formula": "y ~ C(arm)", "model": "cmh", "by": "sex", "visits": [2]},
    {"formula": "y ~ arm", "model": "win_odds", "strata": ["sex"]},
    {"model": "proportions", "by": "arm"},
    {"model": "proportions", "variables": ["responder", "age", "site"]},
    {"model": "proportions", "visits": [2]},
    {"model": "correlations"},
    {"model": "correlations", "variables": ["y", "age"], "by": "sex"},
]


def varied_trial(n=180):
    rng = np.random.default_rng(1)
    _, scores = normal_scores(rng, n)
    y = np.searchsorted([-0.4, 0.5], scores).astype(float)
    y[:, 1:][rng.random((n, 2)) < 0.15] = np.nan
    return long(
        y,
        arm=np.resize(["control", "high: 2 vs 1", "low [x]"], n),
        sex=rng.integers(2, size=n),
        age=rng.uniform(20, 80, n).round(1),
        site=rng.choice(["a", "b,c", "d|e", "f=g", "h"], n),
    )


def varied_study(analyses=ANALYSES):
    return {
        "data": {"id": "id", "time": "time", "outcome": "y", "covariates": ["arm", "sex", "age", "site"]},
        "derive": {"responder": "y >= 1"},
        "labels": {"age": "Age, years"},
        "imputation": {"methods": ["fcs"], "n_imputations": 2, "fcs": {"predictors": ["arm"]}},
        "analyses": [{"name": f"a{k}", **analysis} for k, analysis in enumerate(analyses)],
    }
