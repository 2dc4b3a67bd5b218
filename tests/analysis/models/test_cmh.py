"""Cochran-Mantel-Haenszel estimates and tests on the simulated trial, against R and the papers' formulas."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from oracle.simulated_trial import (
    analyzed,
    assert_estimates,
    assert_inference,
    joint_test,
    planned_visits,
    r_answer,
    table_of,
)
from scipy import stats

LAST = planned_visits().query("time == 3").dropna()
PAIR = "[arm=1 vs 0,time=3]"
M = 8


@cache
def fitted(outcome):
    model = {"model": "cmh", "strata": ["region"], "visits": [3]}
    return analyzed(outcome, {group: model | {"formula": f"{outcome} ~ {group}"} for group in ("arm", "dose")}, m=M)


def counts():
    """Return each stratum's events and subjects in arm 1, and then in arm 0."""
    cells = LAST.groupby(["arm", "region"]).y
    events, subjects = cells.sum(), cells.size()
    return events[1], subjects[1], events[0], subjects[0]


def mean_score_statistic(rows, outcome, group):
    """Return Landis, Heyman and Koch's (1978) Q from the hypergeometric moments of each stratum's table."""
    excess, covariance = 0, 0
    for _, stratum in rows.groupby("region"):
        table = pd.crosstab(stratum[group], stratum[outcome])
        n = len(stratum)
        by_row, by_column = table.sum(axis=1).to_numpy() / n, table.sum().to_numpy() / n
        contrast = np.kron(np.eye(len(table))[1:], table.columns.to_numpy(dtype=float))
        of_rows = np.diag(by_row) - np.outer(by_row, by_row)
        of_columns = np.diag(by_column) - np.outer(by_column, by_column)
        excess += contrast @ (table.to_numpy().ravel() - n * np.kron(by_row, by_column))
        covariance += n**2 / (n - 1) * contrast @ np.kron(of_rows, of_columns) @ contrast.T
    return excess @ np.linalg.solve(covariance, excess)


def test_the_odds_ratio_and_the_tests_are_mantelhaen_tests():
    row = table_of(fitted("y"), "arm").loc[f"odds_ratio{PAIR}"]
    np.testing.assert_allclose([row.estimate, row.conf_low, row.conf_high], r_answer("cmh", "odds_ratio"), rtol=1e-8)
    for analysis, term, key in (("arm", f"cmh{PAIR}", "test"), ("dose", "cmh[dose,time=3]", "three_arms")):
        test = joint_test(fitted("y"), analysis, term)
        np.testing.assert_allclose([test.statistic, test.p_value], r_answer("cmh", key), rtol=1e-8)


def test_the_risk_difference_has_satos_variance():
    """Sato (1989): (d sum P + sum Q) / (sum W)^2, with W = n m / (n + m)."""
    x, n, y, m = counts()
    weights = n * m / (n + m)
    difference = np.average(x / n - y / m, weights=weights)
    p = (n**2 * y - m**2 * x + n * m * (m - n) / 2) / (n + m) ** 2
    q = (x * (m - y) + y * (n - x)) / (2 * (n + m))
    error = np.sqrt(difference * p.sum() + q.sum()) / weights.sum()
    assert_inference(table_of(fitted("y"), "arm").loc[[f"risk_difference{PAIR}"]], difference, error, np.inf)


def test_the_risk_ratio_has_greenland_and_robins_variance():
    """Greenland and Robins (1985): var log RR = sum (n m (x + y) - x y N) / N^2 / (R S)."""
    x, n, y, m = counts()
    total = n + m
    r, s = (x * m / total).sum(), (y * n / total).sum()
    log_error = np.sqrt(((n * m * (x + y) - x * y * total) / total**2).sum() / (r * s))
    row = table_of(fitted("y"), "arm").loc[f"risk_ratio{PAIR}"]
    expected = r / s * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) * log_error)
    np.testing.assert_allclose([row.estimate, row.conf_low, row.conf_high], expected, rtol=1e-8)
    assert row.p_value == pytest.approx(2 * stats.norm.sf(abs(np.log(r / s)) / log_error))


@pytest.mark.parametrize(("outcome", "name"), [("y", "probability"), ("grade", "mean")])
def test_each_arm_has_its_crude_mean(outcome, name):
    arms = LAST.groupby("dose")[outcome]
    table = table_of(fitted(outcome), "dose").loc[[f"{name}[dose={dose},time=3]" for dose in range(3)]]
    assert_estimates(table, arms.mean(), arms.sem(ddof=0))


@pytest.mark.parametrize("dose", [1, 2])
def test_the_mean_difference_weights_each_stratums_welch_comparison(dose):
    """A cell of one subject has no variance of its own, and takes the two arms' pooled one."""
    cells = LAST[LAST.dose.isin([0, dose])].groupby(["dose", "region"]).grade
    n, mean = cells.size(), cells.mean()
    pooled = ((n - 1) * cells.var()).sum() / (n - 1).sum()
    error = np.sqrt(cells.var().fillna(pooled) / n)
    weights = 1 / (1 / n[dose] + 1 / n[0])
    weights /= weights.sum()
    variance = weights**2 @ (error[dose] ** 2 + error[0] ** 2)
    table = table_of(fitted("grade"), "dose").loc[[f"mean_difference[dose={dose} vs 0,time=3]"]]
    assert_inference(table, weights @ (mean[dose] - mean[0]), np.sqrt(variance), np.inf)


@pytest.mark.parametrize(("term", "doses"), [("cmh[dose=2 vs 0,time=3]", [0, 2]), ("cmh[dose,time=3]", [0, 1, 2])])
def test_an_ordinal_response_has_the_test_of_row_mean_scores(term, doses):
    statistic, df = mean_score_statistic(LAST[LAST.dose.isin(doses)], "grade", "dose"), len(doses) - 1
    test = joint_test(fitted("grade"), "dose", term)
    assert [test.statistic, test.df1, test.p_value] == pytest.approx([statistic, df, stats.chi2.sf(statistic, df)])


@pytest.mark.parametrize(("group", "term", "k"), [("arm", f"cmh{PAIR}", 1), ("dose", "cmh[dose,time=3]", 2)])
def test_the_pooled_test_counts_the_variance_between_imputations(group, term, k):
    """Wilson and Hilferty's z = ((Q / k)^(1/3) - 1 + v) / sqrt(v), with v = 2 / 9k, is pooled with variance 1."""
    completed = [frame[frame.time == 3] for frame in fitted("y").imputations()]
    statistics = np.array([mean_score_statistic(frame, "y", group) for frame in completed])
    v = 2 / (9 * k)
    z = (np.cbrt(statistics / k) - 1 + v) / np.sqrt(v)
    riv = (1 + 1 / M) * z.var(ddof=1)
    pooled_z = z.mean() / np.sqrt(1 + riv)
    df = (M - 1) * (1 + 1 / riv) ** 2
    chi_square = k * (pooled_z * np.sqrt(v) + 1 - v) ** 3
    test = joint_test(fitted("y"), group, term, "fcs")
    assert riv > 0.01  # so that variance is seen
    assert [test.riv, test.df2, test.statistic] == pytest.approx([riv, df, chi_square])
    assert test.p_value == pytest.approx(stats.t.sf(pooled_z, df))
