"""The steps for notebooks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import rows, study, trial

import gaussmi


def test_the_three_steps_equal_analyze_and_write_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imputations = gaussmi.impute(study(), data=trial())
    pooled = gaussmi.pool(gaussmi.fit(imputations, "y ~ arm * time")).set_index("term")
    pd.testing.assert_frame_equal(pooled, rows(gaussmi.analyze(study(), data=trial()), "latent")[pooled.columns])
    assert len(imputations) == 5 and not list(tmp_path.iterdir())
    with pytest.raises(gaussmi.InputError, match="'age' was not in the imputation"):
        gaussmi.fit(imputations, "y ~ age")


def test_statsmodels_results_are_pooled_like_our_own():
    imputations = gaussmi.impute(study(["fcs"]), data=trial())
    theirs = [smf.gee("y ~ arm * time", "id", frame, family=sm.families.Binomial()).fit() for frame in imputations]
    ours = gaussmi.fit(imputations, "y ~ arm * time", association="independence")
    pd.testing.assert_frame_equal(gaussmi.pool(theirs), gaussmi.pool(ours), rtol=1e-5)
    linear = gaussmi.pool(smf.ols("y ~ arm", frame).fit() for frame in imputations)
    assert linear.estimate[1] == pytest.approx(
        np.mean([frame.groupby("arm").y.mean().diff()[1] for frame in imputations])
    )


@pytest.mark.filterwarnings("ignore")
def test_a_separated_statsmodels_fit_is_not_pooled():
    frame = trial(missing=0).assign(y=lambda d: d.y * (1 - d.arm))
    pooled = gaussmi.pool([smf.glm("y ~ arm", frame, family=sm.families.Binomial()).fit()] * 2)
    assert pooled.estimate.isna().all() and "separation" in pooled.attrs["events"][0]
