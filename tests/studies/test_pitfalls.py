"""Faults seen in other tools, each tried on every method and model that it can touch."""

import numpy as np
import pandas as pd
import pytest
from support import fit_available, imputed_cells, long, rows, study, trial

import gaussmi
from gaussmi.imputation.methods import METHODS

ORDINAL = (-0.7, 0.1, 0.9)
LABELS = ["none", "mild", "moderate", "severe"]
FOR_ORDINAL = [name for name, facts in METHODS.items() if "ordinal" in facts.imputes and facts.keeps_levels]
every_method = pytest.mark.parametrize("method", METHODS)
both_models = pytest.mark.parametrize("model", ["gee", "mixed"])


def quick(method, m=10, formula=None, **changes):
    options = {"max_sweeps": 400} | ({"tolerance": 0.2} if method == "conditional" else {})
    return study([method], m, formula, **changes, imputation={method: options})


@every_method
@pytest.mark.parametrize("n_missing", [20, 1])
def test_a_group_of_observed_zeros_is_imputed_as_zeros(method, n_missing):
    y = np.concatenate([np.zeros(50), np.full(n_missing, np.nan), np.arange(60) % 2])
    frame = pd.DataFrame({"x": np.arange(len(y)) >= 50 + n_missing, "y": y}).astype(float)
    content = quick(method, 50) | {"data": {"variables": ["y"], "covariates": ["x"]}}
    result = gaussmi.analyze(content, data=frame)
    cells = imputed_cells(result, method)
    # expansion's rows are synthetic, so it is the regenerated x that must still predict y.
    cells = result.completed().query("`.imp` > 0 and x == 0") if method == "expansion" else cells
    # A normal model has one variance for both groups, so its rounded draws stray more.
    assert cells.y.mean() < (0.2 if method.startswith("round") else 0.1)
    assert result.events.query("code == 'perfect_prediction'")["where"].tolist() == ["x = 0 at y"]


@every_method
def test_a_visit_equal_to_the_last_is_imputed(method):
    first = np.arange(120.0) % 2
    second = np.where(np.arange(120) % 5 < 2, np.nan, first)
    result = gaussmi.analyze(quick(method, data={"covariates": []}), data=long(np.column_stack([first, second])))
    wide = result.completed().query("`.imp` > 0").pivot(index=[".imp", "id"], columns="time", values="y")
    assert wide.notna().all(axis=None)
    assert (wide[0] == wide[1].round())[np.tile(np.isnan(second), 10)].mean() > 0.9


@every_method
def test_a_constant_visit_is_imputed_and_named(method):
    y = np.column_stack([np.arange(20) % 2, [0] * 16 + [np.nan] * 4])
    result = gaussmi.analyze(quick(method, 30, data={"covariates": []}), data=long(y, times=["Week 1", "Week 2"]))
    assert imputed_cells(result, method).y.notna().all()
    assert imputed_cells(result, method).y.mean() < 0.2
    assert result.events.query("code == 'constant_visit'")["where"].tolist() == ["Week 2"]


@pytest.mark.parametrize("method", FOR_ORDINAL)
def test_labels_need_an_order_and_then_change_no_result(method):
    frame = trial(cuts=ORDINAL)
    labelled = frame.assign(y=frame.y.map(dict(enumerate(LABELS))))
    with pytest.raises(gaussmi.InputError, match=r"order of the levels.*data\.levels"):
        gaussmi.analyze(quick(method), data=labelled)
    plain = gaussmi.analyze(quick(method, 3, "y ~ arm"), data=frame).pooled
    named = gaussmi.analyze(quick(method, 3, "y ~ arm", data={"levels": LABELS}), data=labelled).pooled
    pd.testing.assert_frame_equal(plain.drop(columns="term"), named.drop(columns="term"), check_exact=True)
    assert "threshold[mild|moderate]" in set(named.term)


def test_numbers_stored_as_text_sort_as_numbers():
    frame = trial(n=400, cuts=np.linspace(-1.3, 1.7, 9), missing=0)
    fit = fit_available(frame.assign(y=(frame.y + 1).astype(int).astype(str)), "y ~ arm")
    assert fit.terms[8:10] == ("threshold[8|9]", "threshold[9|10]")
    assert (np.diff(fit.estimates[1:10]) > 0).all()


@pytest.mark.parametrize("method", ["latent", "fcs", "dual"])
def test_parameters_are_drawn_for_a_small_ordinal_sample(method):
    y = np.concatenate([np.arange(21.0) % 3, np.full(21, np.nan)])
    imputations = gaussmi.impute(quick(method, 400) | {"data": {"variables": ["y"]}}, data=pd.DataFrame({"y": y}))
    shares = [(frame.y[21:] == 0).mean() for frame in imputations]
    # With known probabilities the variance would be pq/21; drawing them from 21 cases about doubles it.
    assert 1.5 < np.var(shares) / (2 / 9 / 21) < 2.5


@pytest.mark.parametrize("method", FOR_ORDINAL)
def test_levels_are_fixed_once_even_if_a_visit_lacks_one(method):
    frame = trial(cuts=ORDINAL)
    frame.loc[(frame.time == 1) & (frame.y == 3), "y"] = 2
    result = gaussmi.analyze(quick(method, 3, "y ~ arm", data={"levels": [0, 1, 2, 3, 4]}), data=frame)
    assert list(rows(result, method).index) == ["arm", "threshold[0|1]", "threshold[1|2]", "threshold[2|3]", "log_or"]
    assert rows(result, method).estimate.notna().all()
    assert {"level_absent", "level_unused"} <= set(result.events.code)


@every_method
def test_row_order_and_ids_change_nothing(method):
    frame, content = trial(), quick(method, 3, "y ~ arm * time" if METHODS[method].keeps_levels else None)
    first = gaussmi.analyze(content, data=frame)
    shuffled = gaussmi.analyze(content, data=frame.sample(frac=1, random_state=1).sort_values("time", kind="stable"))
    renamed = gaussmi.analyze(content, data=frame.assign(id=frame.id.map(lambda k: f"S{k * 7919 % 1009:x}")))
    pd.testing.assert_frame_equal(first.completed(), shuffled.completed(), check_exact=True)
    pd.testing.assert_frame_equal(first.pooled, renamed.pooled, check_exact=True)


def test_skipping_a_visit_does_not_make_its_neighbours_adjacent():
    rng = np.random.default_rng(1)
    first, second = rng.integers(2, size=(2, 2000)).astype(float)
    second[::2] = np.nan
    third = np.where(rng.random(2000) < 0.1, 1 - first, first)
    frame = long(np.column_stack([first, second, third]), times=[1, 2, 3]).dropna()
    fit = fit_available(frame, "y ~ 1", association="log_or_unstructured")
    assert fit.terms[1:] == ("log_or[1,2]", "log_or[1,3]", "log_or[2,3]")
    assert fit.estimates[1:] == pytest.approx([0, 2 * np.log(9), 0], abs=0.35)


@pytest.mark.parametrize("association", ["ar1", "unstructured", "log_or_unstructured"])
@pytest.mark.parametrize("labels", [[0, 1.5, 6], ["Week 2", "Week 10", "Week 100"], ["Baseline", "Day 7", "Day 14"]])
def test_visit_labels_are_ordered_naturally(labels, association):
    frame = trial()
    relabelled = frame.assign(time=frame.time.map(dict(enumerate(labels)))).iloc[::-1]
    plain, found = (fit_available(data, "y ~ arm + C(time)", association=association) for data in (frame, relabelled))
    assert np.array_equal(plain.estimates, found.estimates)


@both_models
def test_a_missing_ordinal_outcome_is_not_the_lowest_level(model):
    frame = trial(cuts=ORDINAL)
    fits = [fit_available(data, "y ~ arm", model=model).estimates for data in (frame, frame.dropna(), frame.fillna(0))]
    assert np.array_equal(fits[0], fits[1])
    assert abs(fits[0][1] - fits[2][1]) > 0.5


@both_models
@pytest.mark.parametrize("formula", ["y ~ 1 + arm", "y ~ 0 + arm", "y ~ arm - 1"])
def test_an_ordinal_formula_has_thresholds_for_an_intercept(model, formula):
    fit = fit_available(trial(cuts=ORDINAL), formula, model=model)
    assert fit.terms[:2] == ("arm", "threshold[0|1]") and "Intercept" not in fit.terms
    assert fit.covariance.diagonal().max() < 2


@both_models
@pytest.mark.parametrize("method", [name for name, facts in METHODS.items() if facts.keeps_levels])
def test_an_arm_with_no_events_has_no_estimate(method, model):
    frame = trial()
    frame.loc[(frame.arm == 1) & frame.y.notna(), "y"] = 0
    result = gaussmi.analyze(quick(method, 3, "y ~ arm", analysis={"model": model}), data=frame)
    assert result.pooled.query("term == 'arm'")[["estimate", "std_error", "p_value"]].isna().all(axis=None)
    assert "(separation), so arm would be infinite" in result.events.query("method == 'available'").what.iloc[0]


@every_method
def test_with_nothing_missing_the_answer_is_the_complete_data_one(method):
    formula = "y ~ arm * time" if METHODS[method].keeps_levels else None
    result = gaussmi.analyze(quick(method, 3, formula), data=trial(missing=0))
    ours, columns = rows(result, method), ["estimate", "std_error", "df", "conf_low", "conf_high"]
    pd.testing.assert_frame_equal(ours[columns], rows(result, "available")[columns])
    assert (ours[["riv", "lambda", "mc_error"]] == 0).all(axis=None) and np.isfinite(ours.df).all()


def test_a_joint_test_is_the_same_for_any_reference_level():
    frame = trial(visits=4)
    frame["forward"], frame["backward"] = frame.time.map("v{}".format), (3 - frame.time).map("v{}".format)
    analyses = [{"name": name, "formula": f"y ~ arm * {name}"} for name in ("forward", "backward")]
    tests = gaussmi.analyze(study(["fcs"]) | {"analyses": analyses}, data=frame).joint_tests
    first, second = tests.query("method == 'fcs' and term.str.contains(':')")[["statistic", "df1", "df2"]].to_numpy()
    assert first == pytest.approx(second, rel=1e-6) and first[1] == 3


@every_method
def test_a_missed_visit_with_no_row_is_added_and_counted(method):
    frame = trial()
    with_rows, without = (gaussmi.impute(quick(method, 2), data=data) for data in (frame, frame.dropna()))
    pd.testing.assert_frame_equal(with_rows.stacked(), without.stacked())
    assert without.events.query("code == 'rows_added'").what.item().startswith(f"{frame.y.isna().sum()} rows")


def test_two_rows_for_one_visit_are_both_named(tmp_path):
    frame = trial()
    pd.concat([frame, frame.iloc[[4]]]).to_csv(tmp_path / "twice.csv", index=False)
    with pytest.raises(gaussmi.InputError, match="lines 6 and 482 are both subject 2 at time 1"):
        gaussmi.analyze(study(data={"path": tmp_path / "twice.csv"}))


def test_an_event_says_what_where_and_what_to_do(caplog):
    frame = trial(n=200)
    frame.loc[(frame.time == 2) & (frame.id > 12), "y"] = np.nan
    event = gaussmi.analyze(quick("fcs"), data=frame).events.query("code == 'sparse_visit'").iloc[0]
    assert (event.stage, event["where"], event.level) == ("prepare", "time 2", "warning")
    assert "consider leaving these out with data.visits" in event.what
    assert event.what in caplog.text
