"""Win odds in a large simulated trial, against a count of all pairs."""

import numpy as np
import pandas as pd
import pytest
from oracle.simulated_trial import table_of
from scipy import stats

import gaussmi

# The smallest arm of a stratum has over 100 subjects, so dividing by n or by n - 1 moves an error by under 0.5%.
DIVISOR_EFFECT = 0.005


def simulated():
    """Return three unequal arms with unequal spread, in two unequal strata with unlike effects, and many ties."""
    rng, n = np.random.default_rng(1), 2400
    arm = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    site = rng.choice(2, n, p=[0.7, 0.3])
    y = np.round(site + 0.3 * arm * (1 + site) + (1 + arm / 2) * rng.standard_normal(n)).clip(-3, 4)
    return pd.DataFrame({"arm": arm, "site": site, "y": y})


def win_probability(stratum, arm):
    """Return P(win) + P(tie) / 2, its variance (Brunner and Munzel 2000), and van Elteren's weight."""
    own, others = (stratum.y[stratum.arm == one].to_numpy() for one in (arm, 0))
    wins = (1 + np.sign(own[:, None] - others)) / 2
    variance = wins.mean(1).var(ddof=1) / len(own) + wins.mean(0).var(ddof=1) / len(others)
    return wins.mean(), variance, wins.size / (len(own) + len(others) + 1)


@pytest.mark.parametrize("strata", [[], ["site"]])
def test_the_interval_is_that_of_the_win_probabilitys_logit(strata):
    """With p the weighted win probability, the odds are p / (1 - p), and se(log odds) = se(p) / (p (1 - p))."""
    frame = simulated()
    analysis = {"model": "win_odds", "formula": "y ~ arm"} | ({"strata": strata} if strata else {})
    study = {"data": {"variables": ["y"]}, "imputation": {"methods": ["fcs"], "n_imputations": 2}}
    table = table_of(gaussmi.analyze(study | {"analyses": [analysis]}, data=frame), "main")
    parts = [stratum for _, stratum in frame.groupby("site")] if strata else [frame]
    for arm in (1, 2):
        chances, variances, weights = np.transpose([win_probability(stratum, arm) for stratum in parts])
        weights = weights / weights.sum()
        p = weights @ chances
        log_error = np.sqrt(weights**2 @ variances) / (p * (1 - p))
        row = table.loc[f"win_odds[arm={arm} vs 0]"]
        assert row.estimate == pytest.approx(p / (1 - p), rel=1e-10)
        assert row.std_error == pytest.approx(row.estimate * log_error, rel=DIVISOR_EFFECT)
        reach = np.log([row.estimate / row.conf_low, row.conf_high / row.estimate])
        assert reach == pytest.approx(stats.norm.ppf(0.975) * log_error, rel=2 * DIVISOR_EFFECT)
