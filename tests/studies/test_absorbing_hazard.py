"""Death as a level of the outcome, unknown after dropout, against the data before deletion. All data are simulated."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from support import GAP_LIMIT, gap_in_sds, long, rows, study

import gaussmi
from gaussmi.imputation.unseen_events.absorption import with_outermost

M = 10


def cohort(n=5000):
    """Levels 0 to 3 persist strongly. Death, level 4, barely follows them, and the ill leave."""
    rng = np.random.default_rng(2)
    score = np.sqrt(0.85) * rng.standard_normal((n, 1)) + np.sqrt(0.15) * rng.standard_normal((n, 4))
    living = np.searchsorted([-0.7, 0, 0.7], score)

    def from_then_on(log_odds):
        return np.pad(np.logical_or.accumulate(rng.random((n, 3)) < expit(log_odds), axis=1), ((0, 0), (1, 0)))

    is_dead = from_then_on(-2.6 + 0.1 * living[:, :-1])
    has_left = from_then_on(np.where(is_dead[:, :-1], -np.inf, -3.2 + 1.1 * living[:, :-1]))
    full = np.where(is_dead, 4.0, living)
    return full, np.where(has_left, np.nan, full)


def gap(method, *, is_reversed=False, **imputation):
    full, seen = cohort()
    dead = 0 if is_reversed else 4
    content = study(
        [method],
        M,
        None,
        data={"absorbing": [dead], "covariates": [], "followed_until": "last_visit"},
        derive={"dead": f"y == {dead}"},
        analyses=[{"model": "proportions", "variables": ["dead"]}],
        imputation={"latent": {"max_sweeps": 100}, **imputation},
    )
    found = rows(gaussmi.analyze(content, data=long(4 - seen if is_reversed else seen)), method).iloc[-1]
    return gap_in_sds(found, (full[:, -1] == 4).mean(), M)


@pytest.mark.parametrize(("method", "is_reversed"), [("latent", False), ("fcs", True)])
def test_deaths_that_barely_follow_the_last_level_are_imputed_at_their_rate(method, is_reversed):
    assert gap(method, is_reversed=is_reversed) < GAP_LIMIT


def test_the_latent_scale_alone_would_get_them_wrong():
    assert gap("fcs", absorbing_hazard=False) > GAP_LIMIT


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 12), st.floats(0, 1))
def test_exactly_so_many_pass_the_outer_cut_and_the_others_keep_their_inner_levels(seed, n, share):
    scores = np.sort(np.random.default_rng(seed).normal(0.5, 1.5, n))
    n_absorbed = round(share * n)
    moved = with_outermost(scores, n_absorbed, 0.0, 1.0)
    assert (np.diff(moved) > 0).all()
    assert (moved > 1).sum() == n_absorbed
    assert np.array_equal((moved > 0)[: n - n_absorbed], (scores > 0)[: n - n_absorbed])
