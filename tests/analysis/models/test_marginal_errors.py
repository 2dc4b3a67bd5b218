"""Marginal effects on the simulated trial, against their influence functions written out.

A marginal mean is m = sum w_i p_i / sum w_i, and subject i's part in its error is w_i (p_i - m) / sum w_i plus dm/db
times their part in the coefficients' error (Ye, Shao, Yi and Zhao 2023).
"""

import numpy as np
import pandas as pd
import pytest
from oracle.simulated_trial import analyzed, assert_estimates, model_of, planned_visits, table_of
from oracle.textbook_gee import N_CUTS, derivative, design, errors_of, influence_of, mean_equations, means
from scipy.special import logit

FRAME = planned_visits()
SEEN = FRAME.dropna()
SUBJECTS = FRAME[FRAME.time == 2]
PAIR = "arm=0 vs 1,time=2"
SAMPLING = {
    "simple": {},
    "clusters": {"cluster": "school"},
    "survey": {"weights": "w", "strata": "region", "cluster": "school"},
}


def predictions(outcome, coefficients):
    """Return each subject's predictions at time 2: in arm 0 at each cut, and then in arm 1."""
    by_arm = [means(design(SUBJECTS.assign(arm=arm), outcome), coefficients, outcome) for arm in (0, 1)]
    return np.hstack([one.reshape(-1, N_CUTS[outcome]) for one in by_arm])


def effects(outcome, margins, cut_weights):
    """Return the terms that follow from the marginal means. Arm 1 is the reference."""
    a, b = np.split(margins, 2)
    if outcome == "score":
        return {"mean[arm=0,time=2]": a[0], "mean[arm=1,time=2]": b[0], f"mean_difference[{PAIR}]": a[0] - b[0]}
    found = {}
    for cut, event in enumerate([",grade>0", ",grade>1", ",grade>2"] if outcome == "grade" else [""]):
        found[f"probability[arm=0,time=2{event}]"] = a[cut]
        found[f"probability[arm=1,time=2{event}]"] = b[cut]
        found[f"risk_difference[{PAIR}{event}]"] = a[cut] - b[cut]
        found[f"risk_ratio[{PAIR}{event}]"] = a[cut] / b[cut]
        found[f"odds_ratio[{PAIR}{event}]"] = np.exp(logit(a[cut]) - logit(b[cut]))
    # The common odds ratio averages over the cuts, with weights p (1 - p) that are taken as known.
    found[f"odds_ratio[{PAIR}]"] = np.exp(np.average(logit(a) - logit(b), weights=cut_weights))
    return found


def by_sampling_unit(influence, sampling):
    """Sum within schools. In a survey, centre the n schools of each region and multiply by sqrt(n / (n - 1))."""
    if sampling == "simple":
        return influence
    totals = pd.DataFrame(influence).groupby([SUBJECTS.region.to_numpy(), SUBJECTS.school.to_numpy()]).sum()
    if sampling == "clusters":
        return totals.to_numpy()
    regions = totals.groupby(level=0)
    n = regions.transform("count")
    return ((totals - regions.transform("mean")) * np.sqrt(n / (n - 1))).to_numpy()


@pytest.mark.parametrize(
    ("outcome", "sampling"),
    [("y", "simple"), ("score", "simple"), ("grade", "simple"), ("y", "clusters"), ("y", "survey")],
)
def test_marginal_effects_have_the_variance_of_their_influence_functions(outcome, sampling):
    analysis = {
        "model": model_of(outcome),
        "formula": f"{outcome} ~ arm + time + x + arm:time",
        "association": "independence",
        "errors": "sandwich",
        "marginal": {"group": "arm", "reference": 1, "visit": 2},
    }
    table = table_of(analyzed(outcome, {"main": analysis}, **SAMPLING[sampling]), "main")
    coefficients = table.estimate.to_numpy()[: design(SEEN, outcome).shape[1]]
    is_weighted = sampling == "survey"
    shares = SUBJECTS.w.to_numpy() / SUBJECTS.w.sum() if is_weighted else np.full(len(SUBJECTS), 1 / len(SUBJECTS))
    equations = mean_equations(SEEN, outcome, coefficients, weights=SEEN.w if is_weighted else None)

    each = predictions(outcome, coefficients)
    margins = shares @ each
    slopes = derivative(lambda b: shares @ predictions(outcome, b), coefficients)
    on_margins = shares[:, None] * (each - margins) + influence_of(*equations) @ slopes.T

    middle = np.mean(np.split(margins, 2), axis=0)
    cut_weights = middle * (1 - middle)
    expected = effects(outcome, margins, cut_weights)
    gradients = derivative(lambda m: np.array(list(effects(outcome, m, cut_weights).values())), margins)
    influence = by_sampling_unit(on_margins @ gradients.T, sampling)
    assert_estimates(table.loc[list(expected)], list(expected.values()), errors_of(influence))
