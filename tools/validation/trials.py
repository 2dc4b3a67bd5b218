"""Simulated responder trials: 150 an arm, a score at baseline and four visits, and a responder is 30% better."""

from contextlib import suppress
from functools import cache

import numpy as np
from scipy.special import expit

from gaussmi import InputError
from validation.frames import analyzed, long, row, test_row

DERIVE = {"responder": "y <= 0.7 * base"}
PRIMARY = {"formula": "responder ~ arm + base", "visits": [3], "marginal": {"group": "arm"}}
DIFFERENCE = "risk_difference[arm=1 vs 0,week=3]"


def _trial(rng, n, effect=4.0):
    """Return the arm, the baseline, the scores on treatment, and who has stopped, which follows the last score."""
    arm, noise = np.arange(n) % 2, rng.normal(size=(n, 5))
    for visit in range(1, 5):
        noise[:, visit] = 0.5 * noise[:, visit - 1] + 0.75**0.5 * noise[:, visit]
    scores = 30 + 4 * (rng.normal(size=(n, 1)) + noise) - (7 + effect * arm[:, None]) * np.array([0, 0.4, 0.7, 0.9, 1])
    stops = rng.random((n, 4)) < expit(-2.2 + 0.15 * (scores[:, :-1] - 25)) * [0, 1, 1, 1]
    return arm, scores[:, 0], scores[:, 1:], np.logical_or.accumulate(stops, axis=1)


def _off_treatment(arm, y, stopped):
    return y + stopped * (1 + 4 * arm[:, None])


@cache
def _truths():
    arm, base, y, stopped = _trial(np.random.default_rng(0), 4_000_000)
    responds = y[:, 3] <= 0.7 * base
    outcomes = {
        "hypothetical": responds,
        "composite": responds & ~stopped[:, 3],
        "treatment_policy": _off_treatment(arm, y, stopped)[:, 3] <= 0.7 * base,
    }
    return {name: own[arm == 1].mean() - own[arm == 0].mean() for name, own in outcomes.items()}


def strategies(seed):
    """Half of those who stop are still followed, and a tenth of all leave at random besides."""
    rng = np.random.default_rng([seed, 1])
    arm, base, y, stopped = _trial(rng, 300)
    lost = (stopped & (rng.random((300, 1)) < 0.5)) | (rng.random((300, 1)) < [0, 0.03, 0.07, 0.1])
    seen = np.where(lost, np.nan, _off_treatment(arm, y, stopped))
    frame, rows = long(seen, arm=arm, base=base, stop=np.where(stopped[:, 3], stopped.argmax(1), np.nan)), []
    for strategy, truth in _truths().items():
        event = {"name": "stop", "at": "stop", "strategy": strategy}
        event |= {"set": {"responder": 0}} if strategy == "composite" else {}
        with suppress(InputError):  # too few retrieved dropouts; the table counts the trials that were analysed
            result = analyzed(frame, seed, [PRIMARY], derive=DERIVE, intercurrent=[event])
            rows.append(row(strategy, result, DIFFERENCE, truth))
    return rows


@cache
def _truths_with_events():
    """Return the treated arm's rate of response with no event, and its mean score among those with none."""
    arm, base, y, stopped = _trial(np.random.default_rng(0), 4_000_000)
    is_free = ~stopped[:, 3]
    return ((y[:, 3] <= 0.7 * base) & is_free)[arm == 1].mean(), y[is_free & (arm == 1), 3].mean()


def unseen_events(seed):
    """Those with a high score tend to leave, and then nothing is known. The event is a rescue, and then a death."""
    rng = np.random.default_rng([seed, 5])
    arm, base, y, stopped = _trial(rng, 300)
    leaves = rng.random((300, 3)) < expit(-1.6 + 0.1 * (y[:, :-1] - 25))
    lost = np.pad(np.logical_or.accumulate(leaves, axis=1), ((0, 0), (1, 0)))
    at = np.where((stopped & ~lost).any(1), stopped.argmax(1), np.nan)
    frame = long(np.where(lost | stopped, np.nan, y), arm=arm, base=base, at=at)
    rate, mean = _truths_with_events()
    rescue = {"name": "rescue", "at": "at", "strategy": "composite", "set": {"responder": 0}}
    cmh = {"model": "cmh", "formula": "responder ~ arm", "visits": [3]}
    linear = {"model": "linear", "formula": "y ~ arm", "visits": [3], "marginal": {"group": "arm"}}
    data = {"followed_until": "last_visit", "covariates": ["arm", "base"]}
    rescued = analyzed(frame, seed, [cmh], data, derive=DERIVE, intercurrent=[rescue])
    died = analyzed(frame, seed, [linear], data | {"death": {"at": "at"}})
    return [
        row("composite, difference", rescued, DIFFERENCE, _truths()["composite"]),
        row("composite, treated rate", rescued, "probability[arm=1,week=3]", rate),
        row("deaths, treated mean in life", died, "mean[arm=1,week=3]", mean),
    ]


def null_cmh(seed):
    rng = np.random.default_rng([seed, 2])
    arm, base, y, stopped = _trial(rng, 300, effect=0)
    frame = long(np.where(stopped, np.nan, y), arm=arm, base=base, region=np.arange(300) // 100)
    analysis = {"model": "cmh", "formula": "responder ~ arm", "strata": ["region"], "visits": [3]}
    result = analyzed(frame, seed, [analysis], derive=DERIVE)
    return [test_row("CMH test", result, "cmh[arm=1 vs 0,week=3]"), row("CMH difference", result, DIFFERENCE, 0)]


def score_or_endpoint(seed):
    arm, base, y, stopped = _trial(np.random.default_rng([seed, 3]), 300)
    seen, truth = np.where(stopped, np.nan, y), _truths()["hypothetical"]
    score = analyzed(long(seen, arm=arm, base=base), seed, [PRIMARY], derive=DERIVE)
    yes_no = long(np.where(stopped, np.nan, y <= 0.7 * base[:, None]), arm=arm, base=base)
    endpoint = analyzed(yes_no, seed, [PRIMARY | {"formula": "y ~ arm + base"}])
    return [
        row("the score imputed", score, DIFFERENCE, truth),
        row("the yes/no imputed", endpoint, DIFFERENCE, truth),
        row("available cases", score, DIFFERENCE, truth, "available"),
    ]


def small_samples(seed):
    """True nulls in complete data: arms of 8 and 72, and 100 subjects of whom 4 are alone at their sites."""
    rng, rows = np.random.default_rng([seed, 4]), []
    few = long(1.0 * (rng.normal(size=(80, 1)) + rng.normal(size=(80, 6)) > 0), arm=1 * (np.arange(80) < 8))
    site = np.char.add("S", np.maximum(np.arange(100) - 91, np.arange(100) % 5).astype(str))
    sites = long(1.0 * (rng.normal(size=(100, 1)) + rng.normal(size=(100, 6)) > 0), arm=np.arange(100) % 2, site=site)
    for errors in (None, "sandwich"):
        name, quick = errors or "default", {"methods": ["fcs"], "n_imputations": 2}
        analyses = [{"name": "main", "formula": "y ~ arm * week"}, {"name": "visits", "formula": "y ~ arm * C(week)"}]
        result = analyzed(few, seed, [one | {"errors": errors} for one in analyses], imputation=quick)
        rows.append(row(f"8 and 72, slope, {name}", result, "arm:week", 0, "available"))
        rows.append(test_row(f"8 and 72, joint, {name}", result, "arm:C(week)", "available"))
        result = analyzed(sites, seed, [{"formula": "y ~ arm + site", "errors": errors}], imputation=quick)
        rows.append(row(f"lone sites, arm, {name}", result, "arm", 0, "available"))
        rows.append(test_row(f"lone sites, joint, {name}", result, "site", "available"))
    return rows
