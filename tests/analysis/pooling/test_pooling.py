from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import r_answers

from gaussmi import InputError
from gaussmi.analysis.pooling.joint import d1, li_df
from gaussmi.analysis.pooling.rubin import combine, imputations_needed
from gaussmi.analysis.pooling.terms import pool_fits
from gaussmi.core.model_fit import Fit, failed_fit

Q = np.array([[0.50, -0.20], [0.62, -0.10], [0.41, -0.35], [0.55, -0.15], [0.47, -0.30]])
U = np.array([[[u, 0.01], [0.01, 0.05]] for u in (0.040, 0.042, 0.039, 0.041, 0.043)])


def fits(kind="coefficient", estimates=Q[:, 0]):
    return [Fit(("a",), (kind,), np.array([q]), u[:1, :1], 98) for q, u in zip(estimates, U, strict=True)]


def test_rubins_rules_give_mices_values():
    row = pool_fits(fits()).row("a")
    assert (row["std_error"] ** 2, row["riv"], row["df"], row["fmi"]) == pytest.approx(
        (0.04862, 0.1858536585, 54.0957703550, 0.1862645710), abs=1e-9
    )
    assert row["mc_error"] == pytest.approx(Q[:, 0].std(ddof=1) / 5**0.5)
    assert pool_fits(fits(estimates=[0.1] * 5)).row("a")["df"] == pytest.approx(96.0594, abs=1e-4)


@pytest.mark.parametrize("name", ["muscatine", "amenorrhea"])
def test_real_fits_pool_as_in_mice(name):
    answer = r_answers()["mice"][name]
    ours, theirs = (
        combine(np.array(answer["estimates"]), np.array(answer["variances"]), answer["complete_df"]),
        pd.DataFrame(answer["pooled"]),
    )
    found = np.column_stack([ours.estimate, ours.total_variance, ours.riv, ours.df, ours.fmi])
    assert found == pytest.approx(theirs[["qbar", "t", "r", "df", "fmi"]].to_numpy(), rel=1e-8)


def test_d1_gives_mices_values():
    test = d1(Q, U, 98)
    assert (test.statistic, test.df2) == pytest.approx((3.7318694645, 48.1934143858), abs=1e-9)
    assert li_df(2, 5, test.riv) == d1(Q, U, np.inf).df2 == pytest.approx(106.9974764466, abs=1e-9)


def test_d1_of_one_term_is_the_t_test():
    test, row = d1(Q[:, :1], U[:, :1, :1], 98), pool_fits(fits()).row("a")
    assert (test.df2, test.p_value) == pytest.approx((row["df"], row["p_value"]))


@given(st.integers(1, 4), st.integers(2, 8), st.integers(2, 500), st.sampled_from([0, 1e-9, 0.1, 1, 30]))
def test_d1_always_has_a_valid_df(k, m, complete_df, spread):
    estimates = 1 + spread * np.random.default_rng(m).standard_normal((m, k))
    test = d1(estimates, np.tile(np.eye(k), (m, 1, 1)), complete_df)
    assert 0 < test.df2 <= max(complete_df, 4) + 4 and 0 <= test.p_value <= 1


@pytest.mark.parametrize(
    ("kind", "forward"),
    [("variance", np.log), ("correlation", np.arctanh), ("proportion", lambda p: np.log(p / (1 - p)))],
)
def test_each_kind_is_pooled_on_its_own_scale(kind, forward):
    row = pool_fits(fits(kind)).row("a")
    assert forward(row["estimate"]) == pytest.approx(forward(Q[:, 0]).mean())
    assert forward(row["conf_low"]) + forward(row["conf_high"]) == pytest.approx(2 * forward(row["estimate"]))


def test_a_failed_fit_is_never_pooled_silently():
    failure = failed_fit(["a"], ["coefficient"], "it did not converge")
    few, many = pool_fits([*fits(), *fits(), failure]), pool_fits([*fits(), failure])
    assert few.row("a")["estimate"] == pytest.approx(0.51) and np.isnan(many.table).all()
    assert [event.code for event in few.events] == ["fit_failed", "fits_left_out"]
    assert [event.code for event in many.events] == ["fit_failed", "nothing_pooled"]


def test_unlike_terms_are_refused():
    with pytest.raises(InputError, match=r"Fit 6 has other terms than fit 1 \(a, b\)"):
        pool_fits([*fits(), replace(fits()[0], terms=("b",))])


def test_the_advised_number_of_imputations_meets_its_goal():
    for share in (0.05, 0.3, 0.8):
        assert np.sqrt(share / imputations_needed(share)) <= 0.1 + 1e-12
