"""Simulate a three-arm depression trial. No patient's record is used.

The score falls over twelve weeks, faster with the dose. Patients who do badly tend to get rescue medication or to
leave for lack of efficacy, and the high dose has the most adverse events.

Usage: python make_responder_trial.py OUTPUT.csv
"""

import sys

import numpy as np
import pandas as pd

WEEKS = np.array([2, 4, 8, 12])
ARMS = {"Placebo": (0, 0.01), "Low dose": (2.2, 0.025), "High dose": (4.2, 0.045)}  # benefit; adverse events a visit
EACH, SITES = 130, 6


def patient(rng, benefit, adverse, site):
    base = int(np.clip(rng.normal(26, 3.5), 20, 40))
    course = (9 + benefit + 0.6 * np.sin(site) + rng.normal(0, 4)) * (1 - np.exp(-WEEKS / 4))
    scores, rescue, reason = base - 0.2 * (base - 26) - course + rng.normal(0, 2.8, len(WEEKS)), None, "completed"
    for visit in range(1, len(WEEKS)):
        is_poor, chance = scores[visit - 1] > 0.85 * base, rng.random()
        if rescue is None and is_poor and rng.random() < 0.15:
            rescue = int(WEEKS[visit] - 1)
            scores[visit:] -= 5
        reasons = {"adverse event": adverse, "lack of efficacy": 0.1 * is_poor, "moved away": 0.015}
        if (k := np.searchsorted(np.cumsum(list(reasons.values())), chance)) < len(reasons):
            reason, scores[visit:] = list(reasons)[k], np.nan
            break
    return {"base": base, "rescue_week": rescue, "reason": reason}, np.clip(scores, 0, 52).round()


def main(path):
    rng, rows = np.random.default_rng(1), []
    for number, arm in enumerate(list(ARMS) * EACH):
        site = number // len(ARMS) % SITES
        own, scores = patient(rng, *ARMS[arm], site)
        common = {"id": number + 1, "arm": arm, "site": "ABCDEF"[site], **own}
        rows += [common | {"week": week, "score": score} for week, score in zip(WEEKS, scores, strict=True)]
    pd.DataFrame(rows).astype({"rescue_week": "Int64", "score": "Int64"}).to_csv(path, index=False)


if __name__ == "__main__":
    main(sys.argv[1])
