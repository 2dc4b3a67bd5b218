"""Simulate a trial like the NIMH Schizophrenia Collaborative Study. No patient's record is used.

Outcomes follow the published random intercept and slope model (the vignette of the R package mixor). As
many patients leave after each week as Demirtas and Hedeker report. Who leaves is our assumption: on
placebo those who were worse at their last visit, and on drug those who were better.

Usage: python make_schizophrenia.py OUTPUT.csv
"""

import csv
import sys

import numpy as np

WEEKS = np.array([0, 1, 3, 6])
INTERCEPT, TIME, DRUG, INTERACTION = 7.319, -0.882, 0.058, -1.695
THRESHOLDS = np.array([0, 3.901, 6.507])
COVARIANCE = [[6.998, -1.509], [-1.509, 2.009]]
ARMS = {0: (101, (0, 18, 19)), 1: (312, (3, 27, 34))}  # patients, and those who leave after weeks 0, 1 and 3
DROPOUT_SLOPE = {0: 0.5, 1: -0.5}


def simulate_arm(drug, rng):
    n, leaving = ARMS[drug]
    effects = rng.standard_normal((n, 2)) @ np.linalg.cholesky(COVARIANCE).T
    slope = TIME + INTERACTION * drug + effects[:, 1:]
    score = INTERCEPT + DRUG * drug + effects[:, :1] + slope * np.sqrt(WEEKS) + rng.logistic(size=(n, len(WEEKS)))
    severity = 1.0 + np.searchsorted(THRESHOLDS, score)
    for visit, count in enumerate(leaving):
        present = np.flatnonzero(~np.isnan(severity[:, visit]))
        weights = np.exp(DROPOUT_SLOPE[drug] * severity[present, visit])
        severity[rng.choice(present, count, replace=False, p=weights / weights.sum()), visit + 1 :] = np.nan
    return severity


def main(path):
    rng = np.random.default_rng(1)
    patients = [(drug, row) for drug in ARMS for row in simulate_arm(drug, rng)]
    with open(path, "w", newline="") as file:  # noqa: PTH123
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "drug", *(f"week{week}" for week in WEEKS)])
        for number, (drug, row) in enumerate(patients, 1):
            writer.writerow([number, drug, *("" if np.isnan(level) else int(level) for level in row)])


if __name__ == "__main__":
    main(sys.argv[1])
