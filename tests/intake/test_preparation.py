import numpy as np
import pandas as pd
import pytest
from support import study, trial

import gaussmi
from gaussmi import InputError


def impute(frame, method="fcs", **data):
    return gaussmi.impute(study([method], 2, None, data=data), data=frame)


def said(imputations, code):
    return " ".join(imputations.events.query("code == @code").what)


def test_covariates_of_rowless_visits_are_filled_where_they_follow():
    frame = trial().assign(
        root=lambda d: d.time**0.5, age=lambda d: 20 + d.id / 10 + 2 * d.time, dose=lambda d: d.arm * d.time
    )
    names = ["arm", "root", "age", "dose"]
    imputations = impute(frame.dropna(), covariates=names)
    assert imputations[0][names].to_numpy() == pytest.approx(frame[names].to_numpy())
    assert not said(imputations, "covariate_imputed")
    assert len(imputations.events.query("code == 'covariate_filled'")) == 4


@pytest.mark.parametrize("method", ["latent", "fcs", "quasi"])
def test_a_time_varying_covariate_that_does_not_follow_is_imputed(method):
    frame = trial().assign(pressure=np.random.default_rng(0).normal(120, 10, 480))
    imputations = impute(frame.dropna(), method, covariates=["pressure"])
    seen, pressure = frame.y.notna(), imputations[0].pressure
    assert pressure[seen].tolist() == frame.pressure[seen].tolist()
    assert (pressure[~seen].mean(), pressure[~seen].std()) == pytest.approx((120, 10), abs=5)
    assert "each visit is imputed" in said(imputations, "covariate_imputed")


def test_days_and_dates_are_mapped_to_windows():
    frame, windows = trial(), {0: [0, 5], 1: [21, 35], 2: [49, 63]}
    days = frame.time * 28 + (frame.time > 0) * (frame.id % 11 - 5)
    dates = pd.Timestamp("2024-01-20") + pd.to_timedelta(frame.id + days, unit="D")
    expected = impute(frame)[0]
    pd.testing.assert_frame_equal(impute(frame.assign(time=days), windows=windows)[0], expected)
    pd.testing.assert_frame_equal(impute(frame.assign(time=dates), windows=windows)[0], expected)
    written = frame.assign(time=dates.dt.strftime("%d/%m/%Y"))
    with pytest.raises(InputError, match=r"data\.date_format"):
        impute(written, windows=windows)
    pd.testing.assert_frame_equal(impute(written, windows=windows, date_format="%d/%m/%Y")[0], expected)

    extra = pd.concat(
        [frame.assign(time=days), pd.DataFrame({"id": 1, "arm": 0, "time": [3, 12], "y": 1 - frame.y[0]})]
    )
    with pytest.raises(InputError, match=r"rows 1 and 481 .*data\.window_choice"):
        impute(extra, windows=windows)
    assert impute(extra, windows=windows, window_choice="last")[0].y[0] == 1 - frame.y[0]
    assert "removed 1 row" in said(impute(extra, windows=windows, window_choice="first"), "rows_outside_visits")


@pytest.mark.parametrize("method", ["latent", "fcs", "quasi"])
def test_marked_cells_are_never_imputed_or_analysed(method):
    frame = trial().assign(y=lambda d: d.y.astype(object), asked=lambda d: d.index != 11)
    frame.loc[[1, 7, 11], "y"] = ["died", "skipped", np.nan]
    data = {"terminal": ["died"], "not_applicable": ["skipped"], "asked_if": {"y": {"asked": [True]}}}
    result = gaussmi.analyze(study([method], 2, data=data), data=frame.drop(index=2))
    assert np.flatnonzero(result.imputations()[1].y.isna()).tolist() == [1, 2, 7, 11]
    assert result.pooled.estimate.notna().all()
    with pytest.raises(InputError, match="subject 1 has an outcome after"):
        impute(frame.assign(y=frame.y.mask(frame.index == 2, 1)), **data)


def test_each_selection_counts_what_it_removed():
    frame = trial(n=100, visits=4).assign(y=lambda d: d.y * 3 + d.id % 3, age=lambda d: d.id)
    imputations = impute(
        frame, visits=[0, 1, 3], where={"age": {"min": 21}, "arm": [1]}, monotone_only=True, cut=[2, 4]
    )
    wide = frame.query("age > 20 and arm == 1").pivot(index="id", columns="time", values="y")
    kept = wide[wide[1].notna() | wide[3].isna()]
    assert (
        said(imputations, "subjects_filtered")
        == "data.where on 'age' removed 20 subjects and kept 80. data.where on 'arm' removed 40 subjects and kept 40."
    )
    assert said(imputations, "rows_outside_visits") == "data.visits removed 40 rows."
    assert f"removed {40 - len(kept)} subjects" in said(imputations, "subjects_not_monotone")
    assert imputations[0].query("time == 0").y.tolist() == (1 + kept[0] // 2).tolist()


def test_visits_with_no_evident_order_are_asked_for():
    frame = trial().assign(time=lambda d: d.time.map({0: "pre", 1: "post", 2: "follow-up"}))
    with pytest.raises(InputError, match=r"data\.visits"):
        impute(frame)
    assert impute(frame, visits=["pre", "post", "follow-up"])[0].y.tolist() == impute(trial())[0].y.tolist()


def test_levels_that_differ_in_case_are_kept_apart_and_flagged():
    frame = trial().assign(gene=lambda d: np.array(["AA", "Aa", "aa"])[d.id % 3])
    imputations = impute(frame, covariates=["gene"])
    assert imputations[0].gene.tolist() == frame.gene.tolist()
    assert "differ only in case" in said(imputations, "levels_alike")


def test_a_redundant_covariate_is_an_event_and_a_carried_column_is_copied():
    frame = trial().assign(twin=lambda d: 1 - d.arm, note=lambda d: d.id.map("n{}".format))
    imputations = impute(frame, "latent", covariates=["arm", "twin"], carry=["note"])
    assert said(imputations, "predictor_dropped").startswith("twin ")
    assert imputations[0].note.tolist() == frame.note.tolist()


def test_conditions_know_yes_and_no_and_refuse_a_value_that_never_occurs():
    frame = trial().assign(employed=lambda d: np.array(["N", "Y", "no", "yes"])[d.id % 4])
    assert impute(frame, where={"employed": [True]})[0].id.nunique() == 80
    with pytest.raises(InputError, match=r"data\.asked_if: 'employed' never holds 'yse'\. Did you mean 'yes'"):
        impute(frame, asked_if={"y": {"employed": ["yse"]}})


@pytest.mark.parametrize(
    ("column", "values", "asks"),
    [
        ("y", [1, 2, 7, 9], True),
        ("y", [1, 2, 3, 4, 5, 9], True),
        ("y", [0, 1, -1], True),
        ("y", range(10), False),
        ("x", [20, 35, 80, 997, 999], True),
        ("x", [20, 35, 80, -1], True),
        ("x", [20, 35, 80, 99], False),
        ("x", [-1, 1], False),
    ],
)
def test_which_codes_are_asked_about(column, values, asks):
    frame = trial().assign(x=0).assign(**{column: lambda d: np.array(values)[d.id % len(values)]})
    if asks:
        with pytest.raises(InputError, match=f"'{column}' holds .* Does it mean missing"):
            impute(frame, covariates=["x"])
    else:
        assert set(impute(frame, covariates=["x"])[0][column]) == set(values)


@pytest.mark.parametrize("placing", [{"windows": {0: [0, 0], 1: [9, 11], 2: [19, 21]}}, {"visits": [0, 10, 20]}])
def test_a_death_between_visits_ends_the_later_ones(placing):
    frame = trial().assign(time=lambda d: 10 * d.time, y=lambda d: d.y.astype(object)).drop(index=2)
    frame.loc[1, ["time", "y"]] = [4, "died"]
    assert np.flatnonzero(impute(frame, terminal=["died"], **placing)[0].y.isna()).tolist() == [1, 2]


@pytest.mark.parametrize("labels", [["Day -14", "Day -7", "Day -1"], ["Pre-treatment", "Baseline", "Screening"]])
def test_visits_before_a_baseline_are_asked_for(labels):
    with pytest.raises(InputError, match="not evident"):
        impute(trial().assign(time=lambda d: np.array(labels)[d.time]))


def test_carried_cells_are_neither_reformatted_nor_spread():
    frame = trial().assign(zip=lambda d: d.id.map("{:05d}".format), event=lambda d: np.where(d.index == 2, "-", None))
    completed = impute(frame, carry=["zip", "event"])[0]
    assert completed.zip[0] == "00001" and completed.event.dropna().to_dict() == {2: "-"}


def test_a_total_row_is_refused_and_alike_ids_are_flagged():
    frame = trial().astype({"id": str})
    with pytest.raises(InputError, match="row 478: 'Total' is a summary row"):
        impute(frame.replace({"id": {"160": "Total"}}))
    assert "1 and 001" in said(impute(frame.replace({"id": {"160": "001"}})), "ids_alike")
