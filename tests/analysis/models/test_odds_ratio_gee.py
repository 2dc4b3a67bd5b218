"""Alternating logistic regressions and ordinal GEE on the simulated trial, against their equations written out."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from oracle.simulated_trial import N_SUBJECTS, adjusted_df, analyzed, assert_inference, planned_visits, table_of
from oracle.textbook_gee import (
    N_CUTS,
    both_events,
    derivative,
    design,
    errors_of,
    influence_of,
    mean_equations,
    responses,
)
from scipy.special import expit

SEEN = planned_visits().dropna()
STRUCTURES = ("log_or_exchangeable", "log_or_unstructured")


@cache
def fitted(outcome):
    course = {"formula": f"{outcome} ~ arm + time + x + arm:time", "errors": "sandwich"}
    analyses = {name: course | {"association": name} for name in (*STRUCTURES, "independence")}
    analyses["corrected"] = course | {"association": "log_or_exchangeable", "errors": "small_sample"}
    return analyzed(outcome, analyses)


def parameter_of_pairs(n_parameters):
    """Return which odds ratio each pair of times has."""
    index = np.zeros((4, 4), dtype=int)
    for k, (a, b) in enumerate(combinations(range(4), 2)):
        index[a, b] = index[b, a] = k % n_parameters
    return index


def association_equations(outcome, estimates, index):
    """Return the subjects' scores for the log odds ratios, and their information on all the parameters.

    Each indicator is regressed on each one at another visit, with z = P(Y_j = 1 | y_k). The score is
    dz/dalpha (y_j - z) / (z (1 - z)) (Carey, Zeger and Diggle 1993), averaged over the two orders of a pair.
    """
    x, y = design(SEEN, outcome), responses(SEEN, outcome)
    p = x.shape[1]
    subject = SEEN.id.to_numpy().repeat(N_CUTS[outcome])
    time = SEEN.time.to_numpy().repeat(N_CUTS[outcome])
    j, k = np.nonzero((subject[:, None] == subject) & (time[:, None] != time))

    def conditional(parameters):
        mean = expit(x @ parameters[:p])
        both = both_events(mean[j], mean[k], parameters[p:][index[time[j], time[k]]])
        return np.where(y[k] == 1, both / mean[k], (mean[j] - both) / (1 - mean[k]))

    z = conditional(estimates)
    slopes = derivative(conditional, estimates)
    weights = slopes[:, p:] / (z * (1 - z))[:, None] / 2
    scores = np.zeros((N_SUBJECTS, len(estimates) - p))
    np.add.at(scores, subject[j] - 1, weights * (y[j] - z)[:, None])
    return scores, weights.T @ slopes


@pytest.mark.parametrize("outcome", ["y", "grade"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_coefficients_and_odds_ratios_solve_their_equations_and_have_the_joint_sandwich(outcome, structure):
    table = table_of(fitted(outcome), structure)
    estimates, p = table.estimate.to_numpy(), design(SEEN, outcome).shape[1]
    index = parameter_of_pairs(len(estimates) - p)
    scores, information = mean_equations(SEEN, outcome, estimates[:p], log_odds_ratios=estimates[p:][index])
    association_scores, lower_rows = association_equations(outcome, estimates, index)
    upper_rows = np.pad(information.sum(0), ((0, 0), (0, len(estimates) - p)))
    influence = np.linalg.solve(np.vstack([upper_rows, lower_rows]), np.hstack([scores, association_scores]).T).T
    assert_inference(table, estimates + influence.sum(0), errors_of(influence), adjusted_df(N_SUBJECTS - p))


def test_ordinal_gee_under_independence_has_the_sandwich_of_the_multinomial_scores():
    table = table_of(fitted("grade"), "independence")
    estimates = table.estimate.to_numpy()
    influence = influence_of(*mean_equations(SEEN, "grade", estimates))
    assert_inference(table, estimates + influence.sum(0), errors_of(influence), adjusted_df(N_SUBJECTS - 7))


def test_an_ordinal_fit_has_kauermann_and_carrolls_correction():
    """With A the information and A_i a subject's, its score is multiplied by (I - A_i A^-1)^(-1/2)."""
    table = table_of(fitted("grade"), "corrected")
    estimates = table.estimate.to_numpy()
    scores, information = mean_equations(SEEN, "grade", estimates[:7], log_odds_ratios=np.full((4, 4), estimates[7]))
    unit = np.linalg.inv(np.linalg.cholesky(information.sum(0)))
    leverages, directions = np.linalg.eigh(unit @ information @ unit.T)
    inflation = directions / np.sqrt(1 - leverages)[:, None] @ directions.transpose(0, 2, 1)
    influence = np.einsum("iab,ib->ia", inflation, scores @ unit.T) @ unit
    np.testing.assert_allclose(table.std_error[:7], errors_of(influence), rtol=1e-6)
