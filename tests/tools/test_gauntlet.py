"""The gauntlet sees planted faults, and passes sound studies. All data are simulated."""

import numpy as np
import pytest
from gauntlet import tally
from gauntlet.bias import GREATEST_BIAS
from gauntlet.judging import judge
from gauntlet.plans import SCENARIO
from gauntlet.samples import draw_sample
from gauntlet.studies import Answer, make_case
from gauntlet.verdicts import Interval, Verdict

from gaussmi import InputError

# The plainest study, as the keys of the gauntlet's decisions. Each test changes the few that it is about.
PLAIN = {
    "no time axis": False,
    "long": False,
    "visits": 3,
    "uneven": False,
    "design": "trial",
    "method": "fcs",
    "shape": "normal",
    "process": "normal",
    "base": False,
    "event": "",
    "scenario": "",
    "covariates": (),
    "arms": 2,
    "null": False,
    "together": False,
    "onset": "grows",
    "spread growth": 1,
    "gaps": 0,
    "response": "responder",
    "analysis": "cmh",
    "arm name": "arm",
    "arm declared": False,
    "coding": "letters",
    "order": "arm first",
    "misleading names": False,
}


def verdict_on(changes, size="large"):
    return judge(make_case(1, **PLAIN | changes), [size])


def kinds_of_fault(changes, size="large"):
    return {fault.kind for fault in verdict_on(changes, size).faults}


def plant(monkeypatch, fault):
    """Pass each row through `fault(row, source, read)`, where `read` gives another method's row."""
    honest = Answer.row

    def faulty(answer, source, term):
        return fault(honest(answer, source, term).copy(), source, lambda other: honest(answer, other, term))

    monkeypatch.setattr(Answer, "row", faulty)


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "latent", "shape": "binary", "process": "Markov"},
        {"method": "latent", "scenario": "copy_increments", "base": True},
        {"method": "dual", "shape": "three levels", "response": "levels", "analysis": "win odds"},
        {"scenario": "delta", "event": "hypothetical"},
    ],
    ids=lambda changes: " ".join(map(str, changes.values())),
)
def test_a_sound_study_passes_where_its_available_cases_do_not(changes):
    verdict = verdict_on(changes)
    assert verdict.faults == []
    assert abs(verdict.available_bias) > GREATEST_BIAS


def test_a_treatment_policy_passes_beside_a_covariate_whose_name_is_like_an_arms():
    misleading = {"covariates": ("sex",), "sex lost": 0, "misleading names": True, "order": "arm last"}
    assert verdict_on(STRONG | STOPPING | misleading).faults == []


@pytest.mark.parametrize("seed", range(5, 9))
def test_a_small_study_gives_an_interval_under_any_spelling(seed):
    verdict = judge(make_case(seed), ["small"])
    assert verdict.faults == []
    assert verdict.intervals


def test_returning_the_available_cases_is_a_bias(monkeypatch):
    def unimputed(row, source, read):
        row["estimate"] = read("available").estimate
        return row

    plant(monkeypatch, unimputed)
    assert kinds_of_fault({}) == {"bias"}


def test_an_error_that_is_a_fifth_too_small_is_seen(monkeypatch):
    def narrowed(row, source, read):
        row["std_error"] *= 0.8 if source == "fcs" else 1
        return row

    plant(monkeypatch, narrowed)
    assert kinds_of_fault({}) == {"standard error"}


def test_a_scenario_that_does_nothing_is_a_bias(monkeypatch):
    plant(monkeypatch, lambda row, source, read: read("fcs") if source == SCENARIO else row)
    faults = verdict_on({"scenario": "delta", "response": "score", "analysis": "adjusted"}).faults
    assert faults
    assert all(fault.what.startswith("delta: ") for fault in faults)


def test_a_warning_about_dropout_in_general_excuses_no_bias(monkeypatch):
    def shifted(row, source, read):
        row["estimate"] += 0.1 * (source == "fcs")
        return row

    plant(monkeypatch, shifted)
    verdict = verdict_on({"dropout slope": 1.3})
    assert "selective_dropout" in verdict.large_warnings
    assert {fault.kind for fault in verdict.faults} == {"bias"}


def test_a_result_that_depends_on_the_arms_name_is_seen(monkeypatch):
    honest = Answer.row

    def by_name(answer, source, term):
        row = honest(answer, source, term).copy()
        row["estimate"] += 0.01 * (answer.style.arm == "regimen")
        return row

    monkeypatch.setattr(Answer, "row", by_name)
    assert kinds_of_fault({"spelling": 4, "other arm name": "regimen"}, "small") == {"spelling"}


@pytest.mark.parametrize(
    ("misses", "rejections", "expected"),
    [(20, 20, []), (52, 20, ["covers too little"]), (0, 20, ["covers too much"]), (20, 52, ["rejects too often"])],
)
def test_intervals_and_tests_are_judged_among_the_studies_that_share_a_trait(misses, rejections, expected):
    """Of 400 studies with the trait 5% or 13% go wrong; 4,000 without it are sound, and hide that overall."""

    def verdicts(trait, n, misses, rejections):
        intervals = [Interval("latent", k >= misses, k < rejections, None) for k in range(n)]
        return [Verdict(0, ["latent", trait], intervals=[interval]) for interval in intervals]

    found = tally.pooled_faults(verdicts("floor", 400, misses, rejections) + verdicts("normal", 4000, 200, 200))
    assert found == [f"floor: {fault}" for fault in expected]


def test_dropout_is_at_random():
    """Given the arm and the last outcome, those who leave are like those who stay; overall they are not."""
    sample = draw_sample(make_case(1, **PLAIN | {"shape": "binary", "visits": 2}).blueprint, 40_000)
    first, last = sample.at_random.y.T
    is_missing = np.isnan(sample.recorded["y"][:, 1])
    is_treated = sample.recorded["arm"][:, 0] == 1

    def z_score(members):
        leavers, stayers = last[members & is_missing], last[members & ~is_missing]
        return (leavers.mean() - stayers.mean()) / np.sqrt(leavers.var() / len(leavers) + stayers.var() / len(stayers))

    assert abs(z_score(is_treated)) > 10
    assert max(abs(z_score(is_treated & (first == level))) for level in (0, 1)) < 3.5


STRONG = {"effects": 1.0, "dropout": (0.45, 0.45), "dropout slope": 1.3, "event share": 0.45}  # so one sample shows it
LATENT = {"method": "latent"}
STOPPING = {"event": "treatment_policy", "visits": 5, "response": "score", "analysis": "coefficient"}
HARD_DESIGNS = {
    "clusters whose arms differ in their correlation": {
        "design": "clusters",
        "shape": "binary",
        "analysis": "adjusted",
        "subject shares": (0.2, 0.6),
        "memories": (0.1, 0.7),
        "cluster size": 10,
    },
    "an effect that differs by centre": {
        "design": "centres",
        "effect by centre": True,
        "cluster size": 30,
        "response": "score",
        "analysis": "coefficient",
    },
    "a covariate of the cluster": {
        "design": "clusters",
        "covariates": ("deprivation",),
        "deprivation lost": 0.3,
        "response": "score",
        "analysis": "coefficient",
    },
    "a slope that differs with the weight": {
        "design": "survey",
        "slope by weight": True,
        "slope by weight size": 0.9,
        "covariates": ("age",),
        "age lost": 0,
        "response": "score",
        "analysis": "coefficient",
    },
    "jump to reference beside a treatment policy": LATENT
    | STOPPING
    | {"scenario": "jump_to_reference", "retrieval": "half", "side effects": True, "event slope": 1.2},
    "the same with no retrieved dropouts": LATENT
    | STOPPING
    | {"scenario": "jump_to_reference", "retrieval": "one visit"},
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["skewed", "floor", "half points", "left skew", "counts"])
def test_a_score_of_this_shape_is_right(shape):
    in_logarithms = {"response": "logarithm", "analysis": "adjusted"} if shape == "skewed" else {}
    assert verdict_on(STRONG | {"shape": shape} | in_logarithms).faults == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", HARD_DESIGNS)
def test_a_study_with_this_design_is_right(kind):
    assert verdict_on(STRONG | HARD_DESIGNS[kind]).faults == []


SERIAL = {"long": True, "visits": 10, "together": True, "response": "score", "analysis": "adjusted"}
LONG_SERIES = {
    "an effect that stops": {"onset": "starts and stops", "visits after stopping": 0},
    "spread that grows": {"spread growth": 2.0, "response": "responder", "analysis": "cmh"},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LONG_SERIES)
def test_the_serial_model_is_right_in_a_study_with(kind):
    assert verdict_on(STRONG | SERIAL | LONG_SERIES[kind]).faults == []


def test_a_fixed_value_of_a_logged_variable_is_in_its_own_units():
    logged = {"covariates": ("crp",), "crp lost": 0.3, "crp term": ("log(crp)", "log(crp)")}
    fixed = {"no time axis": True, "scenario": "fixed", "response": "score", "analysis": "coefficient"}
    assert verdict_on(STRONG | logged | fixed).faults == []


@pytest.mark.parametrize(
    ("refusal", "faults"), [("There are too few.", {"refusal"}), ("Add sensitivity: [{name: j2r}].", set())]
)
def test_a_refusal_is_a_fault_unless_it_gives_a_remedy(refusal, faults, monkeypatch):
    def refuse(written):
        raise InputError(refusal)

    monkeypatch.setattr("gauntlet.studies.Written.run", refuse)
    assert kinds_of_fault({}, "small") == faults
