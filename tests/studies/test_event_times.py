"""When deaths and intercurrent events happen, however the file says it. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import long, rows, said, study

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

WINDOWS = {0: [0, 0], 30: [23, 37], 90: [76, 104]}
DEATH_DAYS = np.repeat([10, 60, 90, np.nan], [30, 30, 10, 230])
SURVIVAL = {"death": {"at": "futime", "where": {"status": [2]}}}
RESCUE = {"name": "rescue", "at": "rescue", "strategy": "composite", "set": {"y": 1}}
START = pd.Timestamp("2024-02-20")


def visits_in_life():
    """Visits on days 0, 30 and 90, with a time and a status: 2 is death, and 1 a transplant."""
    rng = np.random.default_rng(1)
    y = 1.0 + np.digitize(rng.normal(size=(300, 1)) + rng.normal(size=(300, 3)), [-0.5, 0.8])
    status = np.where(np.isnan(DEATH_DAYS), np.arange(300) % 2, 2)
    frame = long(y, [0, 30, 90], arm=np.arange(300) % 2, futime=np.nan_to_num(DEATH_DAYS, nan=200), status=status)
    return frame[frame.time < frame.futime]


def with_rows_of_death(frame):
    deaths = frame[frame.status == 2].drop_duplicates("id")
    return pd.concat([frame, deaths.assign(time=deaths.futime, y=4)], ignore_index=True)


def read(frame, data=None, **changes):
    dataset = read_dataset(load_study(study(formula=None, data=data or {}, **changes)), frame)
    return dataset, {event.code: event for event in dataset.events}


def affected(dataset, k=0):
    return dataset.intercurrent[k].affected[dataset.id_order]


@pytest.mark.parametrize("form", ["rows", "rows at visits that are left out", "a time and a status", "a time alone"])
def test_a_death_between_two_visits_counts_from_the_next(form):
    frame = visits_in_life().assign(died=lambda d: d.futime.where(d.status == 2))
    data = {
        "rows": {"windows": WINDOWS},
        "rows at visits that are left out": {"visits": [0, 30, 90]},
        "a time and a status": SURVIVAL,
        "a time alone": {"windows": WINDOWS, "death": {"at": "died"}},
    }[form]
    frame = with_rows_of_death(frame) if form.startswith("rows") else frame
    analysis = {"model": "proportions", "variables": ["dead"]}
    content = study(m=2, data=data | {"absorbing": [4]}, derive={"dead": "y == 4"}, analyses=[analysis])
    found = rows(gaussmi.analyze(content, data=frame), "latent").loc[["proportion[30]", "proportion[90]"]]
    share = np.array([30, 70]) / 300
    np.testing.assert_allclose(found.estimate, share)
    np.testing.assert_allclose(found.std_error, np.sqrt(share * (1 - share) / 300), rtol=0.01)


def test_a_time_and_a_status_end_the_record_as_a_terminal_code_does():
    by_code, _ = read(with_rows_of_death(visits_in_life()), {"windows": WINDOWS, "terminal": [4]})
    by_time, events = read(visits_in_life(), SURVIVAL)
    assert by_time["y"].skip.sum(0).tolist() == [0, 30, 70] and not by_time["y"].to_impute.any()
    np.testing.assert_array_equal(by_time["y"].skip[by_time.id_order], by_code["y"].skip[by_code.id_order])
    assert "70 subjects died" in events["deaths"].what
    assert events["deaths"].level == "note"


def test_a_time_of_death_that_everyone_has_is_warned_of():
    _, events = read(visits_in_life(), {"death": {"at": "futime"}})
    assert events["deaths"].level == "warning"
    assert "data.death.where" in events["deaths"].what


@pytest.mark.parametrize("key", ["terminal", "absorbing"])
def test_a_subject_whose_only_row_is_a_death_between_windows_is_kept(key):
    frame = with_rows_of_death(visits_in_life()).query("id > 1 or time > 0")
    assert read(frame, {"windows": WINDOWS, key: [4]})[0].n_subjects == 300


def test_a_death_may_be_one_of_two_absorbing_levels_or_neither():
    frame = visits_in_life().assign(y=lambda d: d.y.mask((d.id > 280) & (d.time == 90), 0))
    data = {"absorbing": [0, 4], "death": SURVIVAL["death"] | {"level": 4}}
    assert (read(frame, data)[0]["y"].values[:, -1] == 4).sum() == 70
    data = {"absorbing": [0], "death": SURVIVAL["death"] | {"level": False}}
    assert read(frame, data)[0]["y"].skip[:, -1].sum() == 70


def test_a_value_from_the_day_of_death_was_seen_in_life():
    frame = visits_in_life().assign(futime=lambda d: d.futime.mask(d.id == 31, 30))
    dataset, _ = read(frame, SURVIVAL)
    assert dataset["y"].skip[dataset.id_order[30]].tolist() == [False, False, True]


def seen_on(frame, day):
    """Add a row for subject 1, who died on day 10."""
    return pd.concat([frame, frame[frame.id == 1].head(1).assign(time=day, y=2)])


@pytest.mark.parametrize(
    ("frame", "data", "words"),
    [
        (lambda d: seen_on(d, 30), SURVIVAL, "subject 1 has an outcome after their death: at time 30"),
        (lambda d: seen_on(d, 12), SURVIVAL | {"windows": WINDOWS}, "after their death: at day 12"),
        (lambda d: seen_on(with_rows_of_death(d), 30), {"windows": WINDOWS, "absorbing": [4]}, "after the absorbing"),
        (lambda d: seen_on(with_rows_of_death(d), 12), {"windows": WINDOWS, "terminal": [4]}, "after a data.terminal"),
        (lambda d: d.assign(futime=d.futime.mask(d.id == 7)), SURVIVAL, "empty in 1 subject chosen by `where`.* 7"),
        (lambda d: d.assign(futime=d.time), {"death": {"at": "futime"}}, "varies within subjects"),
        (lambda d: d, {"death": {"at": "futime", "where": {"status": [3]}}}, "never holds '3'"),
        (lambda d: d.assign(futime="2024-03-01"), SURVIVAL, "Dates can be placed only"),
        (lambda d: d, SURVIVAL | {"absorbing": [1, 4]}, "say in `death.level`"),
        (lambda d: d, SURVIVAL | {"absorbing": ["dead"]}, "no level 'dead'"),
        (lambda d: d.assign(seen=d.futime - 1), SURVIVAL | {"followed_until": "seen"}, "a death at time 10, after"),
        (lambda d: d[(d.id != 61) | (d.time == 0)], SURVIVAL | {"followed_until": "last_visit"}, "61 has a death"),
        (
            lambda d: with_rows_of_death(d[(d.id != 61) | (d.time == 0)]).assign(
                seen=lambda d: 200 - 195 * (d.id == 61)
            ),
            {"windows": WINDOWS, "terminal": [4], "followed_until": "seen"},
            "61 has a death first recorded at day 90, after day 5",
        ),
        (
            lambda d: d[(d.id != 99) | (d.time == 0)].assign(futime=lambda d: d.futime.mask(d.id == 99)),
            SURVIVAL | {"followed_until": "futime"},
            "'futime' is empty in 1 subject who left early",
        ),
    ],
)
def test_a_death_that_cannot_be_is_refused(frame, data, words):
    with pytest.raises(gaussmi.InputError, match=words):
        read(frame(visits_in_life()), data)


def test_a_death_at_a_label_whose_place_is_unknown_is_warned_of():
    frame = with_rows_of_death(visits_in_life())
    frame["time"] = frame.time.map({0: "Start", 30: "Middle", 90: "End"}).fillna("Unscheduled")
    _, events = read(frame, {"visits": {"Start": 0, "Middle": 30, "End": 90}, "absorbing": [4]})
    assert "60 subjects" in events["absorbed_at_unknown_time"].what


def rescues_beside_visits():
    """Visits fall within three days of days 28 and 56. Rescue is on day 55 or 57, and every tenth misses day 56."""
    rng = np.random.default_rng(2)
    rescue = np.tile([55, 57, np.nan], 30)
    frame = long(rng.integers(1, 4, (90, 2)) * 1.0, [28, 56], arm=np.arange(90) % 2, rescue=rescue)
    frame["time"] += rng.integers(-3, 4, len(frame))
    is_missed = (frame.id % 10 == 0) & (frame.time > 40)
    expected = (frame.time.mask(is_missed, 56) >= frame.rescue).to_numpy().reshape(90, 2)
    return frame[~is_missed], expected


def as_dates(frame, form="%Y-%m-%d"):
    start = START + pd.to_timedelta(frame.id, "D")
    dates = {name: start + pd.to_timedelta(frame[name], "D") for name in ("time", "rescue")} | {"start": start}
    return frame.assign(**{name: own.dt.strftime(form) for name, own in dates.items()})


BY_DAY = {"windows": {28: [21, 35], 56: [49, 63]}}
BY_WEEK = {"windows": {4: [21, 35], 8: [49, 63]}}


@pytest.mark.parametrize(
    ("written", "data"),
    [
        (lambda d: d, BY_DAY),
        (lambda d: d, BY_WEEK),
        (lambda d: d, {"windows": {"Week 4": [21, 35], "Week 8": [49, 63]}}),
        (as_dates, BY_WEEK | {"origin": "start"}),
        (lambda d: as_dates(d, "%d/%m/%Y"), BY_DAY | {"origin": "start", "date_format": "%d/%m/%Y"}),
        (lambda d: as_dates(d).assign(rescue=d.rescue), BY_DAY | {"origin": "start"}),
        (lambda d: d.assign(time=d.time + 900, rescue=d.rescue + 900, start=900), BY_DAY | {"origin": "start"}),
        (lambda d: d.assign(time=d.time + 900, start=900), BY_DAY | {"origin": "start"}),
    ],
)
def test_an_event_is_compared_with_each_rows_own_day(written, data):
    frame, expected = rescues_beside_visits()
    np.testing.assert_array_equal(affected(read(written(frame), data, intercurrent=[RESCUE])[0]), expected)


def test_an_event_that_names_the_windows_is_at_those_visits():
    frame = rescues_beside_visits()[0].assign(rescue=lambda d: np.where(d.id % 3 == 0, 8, np.nan))
    dataset, events = read(frame, BY_WEEK, intercurrent=[RESCUE])
    assert affected(dataset).sum(0).tolist() == [0, 30] and events["event_unit"].level == "note"


def test_an_event_may_be_derived_or_chosen_by_its_kind():
    frame, expected = rescues_beside_visits()
    is_drug = frame.id % 2 == 0
    frame = frame.assign(drug=frame.rescue.where(is_drug), surgery=frame.rescue.where(~is_drug))
    event = RESCUE | {"at": "either"}
    dataset, _ = read(frame, BY_DAY, derive={"either": "min(drug, surgery)"}, intercurrent=[event])
    np.testing.assert_array_equal(affected(dataset), expected)
    assert [column.name for column in dataset.covariates] == ["arm"]  # the times are neither imputed nor predictors

    frame["kind"] = pd.Series(np.where(is_drug, "drug", "surgery"), frame.index).where(frame.rescue.notna())
    dataset, _ = read(frame, BY_DAY, intercurrent=[RESCUE | {"where": {"kind": ["drug"]}}])
    np.testing.assert_array_equal(affected(dataset), expected & (np.arange(1, 91) % 2 == 0)[:, None])


def test_dates_beside_planned_visits_can_be_made_into_weeks():
    frame = rescues_beside_visits()[0]
    frame = as_dates(frame).assign(time=np.where(frame.time < 40, 4, 8))
    dataset, _ = read(frame, derive={"week": "(rescue - start) / 7"}, intercurrent=[RESCUE | {"at": "week"}])
    assert affected(dataset).sum(0).tolist() == [0, 30]


def test_a_derived_time_of_death_gives_the_counted_rates():
    frame = visits_in_life().assign(y=lambda d: 1.0 * (d.y > 1), dead=lambda d: 1 * (d.status == 2))
    death = {"name": "death", "at": "died_at", "strategy": "composite", "set": {"y": 0}}
    content = study(m=2, formula=None, derive={"died_at": "futime + 1000 * (1 - dead)"}, intercurrent=[death])
    result = gaussmi.analyze(content, data=frame)
    assert rows(result, "latent").estimate["proportion[90]"] == pytest.approx(frame.y[frame.time == 90].sum() / 300)
    with pytest.raises(gaussmi.InputError, match="derived from the outcome"):
        gaussmi.check(overlay(content, {"derive": {"died_at": "futime * y"}}), data=frame)


def test_a_composite_event_overrides_an_earlier_treatment_policy_and_no_other_strategy():
    frame = visits_in_life().assign(stop=lambda d: np.where(d.id % 2, 5, np.nan))
    death = {"name": "death", "at": "futime", "where": {"status": [2]}, "strategy": "composite", "set": {"y": 1}}
    stop = {"name": "stop", "at": "stop", "strategy": "treatment_policy"}
    result = gaussmi.analyze(study(m=2, formula=None, data=SURVIVAL, intercurrent=[stop, death]), data=frame)
    last = result.imputations()[0].query("time == 90")
    assert (last.y[last.id.astype(int) <= 70] == 1).all() and last.y.notna().all()
    assert "35 subjects" in said(result, "composite_overrides_policy") and not said(result, "composite_passed_over")

    dataset, events = read(frame, intercurrent=[stop | {"strategy": "hypothetical"}, death])
    assert affected(dataset, 1)[:, -1].sum() == 35 and "35 subjects" in events["composite_passed_over"].what


def test_an_event_after_follow_up_is_refused():
    frame = rescues_beside_visits()[0].assign(known=lambda d: np.where(d.id == 10, 40, 60))
    with pytest.raises(gaussmi.InputError, match="subject 10 has the event 'rescue' at day 55, after day 40"):
        read(frame, BY_DAY | {"followed_until": "known"}, intercurrent=[RESCUE])


def test_a_lag_across_a_weekend_is_warned_of_and_can_be_left_out():
    rng = np.random.default_rng(1)
    y = np.zeros((600, 14))
    for day in range(14):
        y[:, day] = rng.logistic(size=600) - 1.2 + 2 * y[:, day - 1] > 0
    frame = long(y, np.arange(1, 15), arm=np.arange(600) % 2)
    weekdays = frame[frame.time.mod(7).between(1, 5)]
    assert "longer ones at time 8" in said(gaussmi.check(study(formula="y ~ lag(y)"), data=weekdays), "lag_uneven")
    derived = study(formula="y ~ before", derive={"before": "1 - lag(y)"})
    assert said(gaussmi.check(derived, data=weekdays.assign(time=weekdays.time.map("Day {}".format))), "lag_uneven")

    result = gaussmi.analyze(
        study(m=2, formula="y ~ lag(y)", analysis={"visits": [2, 3, 4, 5, 9, 10, 11, 12]}), data=weekdays
    )
    found = rows(result, "latent").loc["lag(y)"]
    assert abs(found.estimate - 2) < 3 * found.std_error and not said(result, "lag_uneven")
