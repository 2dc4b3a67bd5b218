import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import study, trial

import gaussmi
from gaussmi.imputation.methods import METHODS


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=12)
@given(
    n=st.integers(12, 70),
    visits=st.integers(2, 4),
    cuts=st.sampled_from([(0.0,), (1.2,), (-0.5, 0.5), (-1.5, 0, 0.2, 1.5)]),
    missing=st.floats(0, 0.6),
    seed=st.integers(0, 999),
    by=st.sampled_from([None, "arm"]),
)
def test_no_cell_is_left_missing_and_observed_values_are_kept(method, n, visits, cuts, missing, seed, by):
    facts = METHODS[method]
    cuts = cuts if "ordinal" in facts.imputes and facts.keeps_levels else cuts[:1]
    frame = trial(n, visits, cuts, missing, seed)
    assume(frame.y.nunique() > 1 and frame.groupby(["time", "arm"]).y.count().min() > 0)
    options = {"max_sweeps": 60} | ({"tolerance": 2} if method == "conditional" else {})
    for completed in gaussmi.impute(study([method], 2, None, imputation={"by": by, method: options}), data=frame):
        assert completed.notna().all(axis=None)
        assert not facts.keeps_levels or set(completed.y) <= set(frame.y)
        assert not facts.keeps_observed or (completed.y == frame.y)[frame.y.notna()].all()


@pytest.mark.parametrize("method", METHODS)
def test_imputation_k_does_not_depend_on_how_many_are_made(method):
    def stack(m, **settings):
        return gaussmi.impute(study([method], m, None, imputation=settings), data=trial()).stacked()

    few = stack(3)
    pd.testing.assert_frame_equal(stack(7, block_size=2).iloc[: len(few)], few)
    assert not stack(3, seed=2).equals(few)


@pytest.mark.parametrize(
    ("method", "cuts", "formula", "cause"),
    [
        ("conditional", (0, 1), "y ~ arm", "only binary variables, and 'y' is ordinal"),
        ("round_adaptive", (0, 1), "y ~ arm", "'y' is ordinal"),
        ("unrounded", (0,), "y ~ arm", "serves only correlations"),
        ("unrounded", (0, 1), None, "serves only correlations"),
    ],
)
def test_a_method_that_cannot_serve_is_refused(method, cuts, formula, cause):
    with pytest.raises(gaussmi.InputError, match=cause):
        gaussmi.analyze(study([method], formula=formula), data=trial(cuts=cuts))


def test_dual_reports_a_bounded_propensity():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    frame = pd.DataFrame({"x": x, "y": np.where(4 * x + rng.logistic(size=500) > 0, np.nan, rng.integers(2, size=500))})
    content = {
        "data": {"variables": ["y"], "covariates": ["x"]},
        "imputation": {"methods": ["dual"], "n_imputations": 2},
    }
    assert "propensity_bounded" in set(gaussmi.analyze(content, data=frame).events.code)


def test_a_visit_that_one_arm_never_attended_is_a_warning_or_with_by_an_error():
    frame = trial().assign(y=lambda d: d.y.mask((d.arm == 1) & (d.time == 2)))
    events = gaussmi.impute(study(["fcs"], 2), data=frame).events
    assert events.query("code == 'effect_unseen'")["where"].tolist() == ["arm at time 2"]
    with pytest.raises(gaussmi.InputError, match="Nothing was observed for time 2 where arm = 1"):
        gaussmi.impute(study(imputation={"by": "arm"}), data=frame)


@pytest.mark.parametrize(("term", "named"), [("I(x^2)", ["x"]), ("arm:x", []), ("log(x)", [])])
def test_a_curve_in_an_incomplete_time_varying_covariate_is_named(term, named):
    frame = trial().assign(x=lambda d: (2 + np.sin(d.index)) + 0 * d.y)
    content = study(["fcs"], 2, f"y ~ arm + {term}", imputation={"by": "arm"})
    events = gaussmi.impute(content, data=frame).events
    assert events.query("code == 'term_not_in_imputation'")["where"].tolist() == named
