"""Mixed models on the simulated trial, against lme4, ordinal, and a likelihood that R maximized on a fixed grid."""

from functools import cache

import numpy as np
import pytest
from oracle.simulated_trial import (
    N_SUBJECTS,
    adjusted_df,
    analyzed,
    assert_inference,
    r_answer,
    table_of,
)

RANDOM = {"intercept": "1", "slope": "1 + time"}
both_outcomes = pytest.mark.parametrize("outcome", ["y", "grade"])


@cache
def fitted(outcome):
    model = {"model": "mixed", "formula": f"{outcome} ~ arm + time + x", "marginal": {"group": "arm"}}
    return analyzed(outcome, {name: model | {"random": random} for name, random in RANDOM.items()})


@both_outcomes
def test_a_random_intercept_gives_glmers_and_clmms_inference(outcome):
    answer = r_answer("mixed", outcome, "package")
    p = len(answer["estimate"])
    table = table_of(fitted(outcome), "intercept")[:p]
    assert_inference(table, **answer, df=adjusted_df(N_SUBJECTS - p - 1), tolerance=1e-3)


@both_outcomes
@pytest.mark.parametrize("random", RANDOM)
def test_coefficients_variances_and_margins_are_those_of_the_likelihood(outcome, random):
    """gaussmi's quadrature stops once the estimates move by under a hundredth of a standard error."""
    answer, table = r_answer("mixed", outcome, random), table_of(fitted(outcome), random)
    event = ",grade>0" if outcome == "grade" else ""
    margins = table.loc[[f"probability[arm=1,time=3{event}]", f"risk_difference[arm=1 vs 0,time=3{event}]"]]
    for found, expected in ((table[: len(answer["terms"]["estimate"])], answer["terms"]), (margins, answer["margins"])):
        assert (abs(found.estimate - expected["estimate"]) < 0.01 * found.std_error).all()
        np.testing.assert_allclose(found.std_error, expected["std_error"], rtol=0.01)
