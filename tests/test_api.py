"""The steps for notebooks."""

import matplotlib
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


def test_any_number_of_cores_gives_the_same_numbers():
    content = study(
        ["latent", "fcs"], 30, imputation={"by": "arm"}, sensitivity=[{"name": "d", "assumption": "delta", "delta": 1}]
    )
    one, two = (gaussmi.analyze(content, data=trial(), cores=cores) for cores in (1, 2))
    pd.testing.assert_frame_equal(one.pooled, two.pooled, check_exact=True)
    pd.testing.assert_frame_equal(one.completed("d"), two.completed("d"), check_exact=True)


def test_a_result_summarizes_plots_and_reports_itself(tmp_path):
    grid = {"name": "grid", "assumption": "tipping_point", "group": "arm", "term": "arm", "deltas": {0: [0], 1: [0, 1]}}
    content = study(
        analysis={"marginal": {"group": "arm"}}, sensitivity=[grid], labels={"arm=1": "drug", "time": "week"}
    )
    result, settings = gaussmi.analyze(content, data=trial()), dict(matplotlib.rcParams)
    (effect,) = result.summary().itertuples()
    row = rows(result, "latent").loc[effect.term]
    assert (effect.effect, effect.estimate, row.scale) == ("drug v arm 0 at week 2", 100 * row.estimate, "probability")
    assert rows(result, "latent").scale["arm"] == "log odds" and "drug v arm 0" in result._repr_html_()
    for kind in ("forest", "missingness", "trajectories", "tipping", "chains"):
        assert result.plot(kind)._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == settings
    assert result.report(result.report(tmp_path / "report.html")).stat().st_size > 20_000
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(gaussmi.InputError, match="not a report"):
        result.report(tmp_path / "mine.html")


def test_fit_takes_frames_that_were_filtered_or_added_to():
    imputations = gaussmi.impute(study(), data=trial(cuts=(-0.5, 0.5)))
    frames = [one.query("time == 2").assign(high=lambda d: 1 * (d.y == 2)) for one in imputations]
    fits = gaussmi.fit(frames, "high ~ arm")
    expected = gaussmi.pool(gaussmi.fit(imputations, "I(y == 2) ~ arm", visits=[2]))
    pd.testing.assert_frame_equal(gaussmi.pool(fits), expected)
    assert len(repr(fits)) < 100 and len(repr(fits[0])) < 100
    with pytest.raises(gaussmi.InputError, match="attrs"):
        gaussmi.fit([pd.DataFrame(frame.to_dict()) for frame in frames], "high ~ arm")


def test_check_is_what_the_command_prints():
    found = gaussmi.check(study(), data=trial())
    assert (found.n_subjects, found.n_missing) == (160, trial().y.isna().sum()) and "Subjects: 160" in str(found)
