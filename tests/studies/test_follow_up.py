"""Deaths and composite events after dropout, judged against the data before deletion. All data are simulated."""

import numpy as np
import pytest
from scipy.special import expit
from support import GAP_LIMIT, cli, gap_in_sds, long, rows, said, study, trial, write_study

import gaussmi
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.bias_check.second_dropout import SecondDropout
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.documents import overlay
from gaussmi.study.loading import load_study

METHODS = ["latent", "fcs", "dual"]
VISITS = np.arange(5)
M = 20


def first_visit(happens):
    """Return the first true visit after the baseline, or the number of visits."""
    return np.where(happens.any(1), 1 + happens.argmax(1), len(VISITS))[:, None]


class Cohort:
    """Those with a low score tend to have the event, and to leave. Whoever leaves at a visit hides an event there."""

    def __init__(self, n, seed=4, slope=1.1, *, is_binary=False):
        rng = np.random.default_rng(seed)
        self.arm = np.arange(n) % 2
        correlation = 0.5 + 0.5 * 0.7 ** np.abs(VISITS - VISITS[:, None])
        noise = rng.standard_normal((n, 5)) @ np.linalg.cholesky(correlation).T
        self.score = noise + 0.1 * self.arm[:, None] * VISITS
        self.score = 1.0 * (self.score > 0) if is_binary else self.score
        last = self.score[:, :-1] - 0.5 * is_binary
        self.event = first_visit(rng.random(last.shape) < expit(-2.2 - slope * last + 0.5 * self.arm[:, None]))
        self.left = first_visit(rng.random(last.shape) < expit(-1.9 - 0.5 * last))
        self.is_traced = rng.random((n, 1)) < 0.9

    def followed(self, until):
        """Return the number of visits at which events are known."""
        return {"last_visit": self.left, "end": 5, "followed": np.where(self.is_traced, 5, self.left)}[until]

    def frame(self, until):
        followed = self.followed(until)
        is_known = self.event < followed
        y = np.where(np.minimum(self.left, self.event) > VISITS, self.score, np.nan)
        at = np.where(is_known, self.event, np.nan)
        return long(y, arm=self.arm, at=at[:, 0], followed=np.where(is_known, self.event, followed - 1)[:, 0])

    def by_arm(self, values):
        return np.array([np.nanmean(values[self.arm == arm, -1]) for arm in (0, 1)])

    @property
    def means_in_life(self):
        return self.by_arm(np.where(self.event > VISITS, self.score, np.nan))

    @property
    def response_rates(self):
        return self.by_arm((self.event > VISITS) & (self.score > 0))


def scored(method, until, m, analysis, **changes):
    data = {"types": {"y": "continuous"}, "followed_until": until}
    return overlay(study([method], m, data=data, analyses=[{"visits": [4], **analysis}]), changes)


def of_deaths(method="fcs", until="last_visit", m=M):
    analysis = {"model": "linear", "formula": "y ~ arm", "marginal": {"group": "arm"}}
    return scored(method, until, m, analysis, data={"death": {"at": "at"}})


def of_rescues(method="fcs", until="last_visit", m=M):
    rescue = {"name": "rescue", "at": "at", "strategy": "composite", "set": {"responder": 0}}
    analysis = {"model": "cmh", "formula": "responder ~ arm"}
    return scored(method, until, m, analysis, derive={"responder": "y > 0"}, intercurrent=[rescue])


def arms_own(result, source, measure):
    return rows(result, source).loc[[f"{measure}[arm={arm},time=4]" for arm in (0, 1)]]


@pytest.mark.parametrize("method", METHODS)
def test_deaths_after_the_last_visit_are_imputed(method):
    cohort = Cohort(3000)
    result = gaussmi.analyze(of_deaths(method), data=cohort.frame("last_visit"))
    assert gap_in_sds(arms_own(result, method, "mean"), cohort.means_in_life, M) < GAP_LIMIT
    dead = np.array([done.y.isna().to_numpy().reshape(-1, 5) for done in result.imputations()])
    assert (np.diff(1 * dead) >= 0).all()
    shares = dead[..., -1].mean(1)
    assert abs(shares.mean() - (cohort.event < 5).mean()) < GAP_LIMIT * shares.std()
    assert said(result, "events_imputed") and not said(result, "follow_up_assumed")


@pytest.mark.parametrize("method", METHODS)
def test_composite_events_after_the_last_visit_are_imputed(method):
    cohort = Cohort(3000, slope=0.3)
    result = gaussmi.analyze(of_rescues(method), data=cohort.frame("last_visit"))
    assert gap_in_sds(arms_own(result, method, "probability"), cohort.response_rates, M) < GAP_LIMIT


def test_those_who_left_and_are_known_to_have_lived_did_better_than_the_rest():
    cohort = Cohort(20_000, slope=2)
    result = gaussmi.analyze(of_deaths(until="followed", m=10), data=cohort.frame("followed"))
    assert gap_in_sds(arms_own(result, "fcs", "mean"), cohort.means_in_life, 10) < GAP_LIMIT


@pytest.mark.parametrize("is_binary", [False, True])
def test_those_who_left_and_are_known_to_have_had_no_rescue_did_better_too(is_binary):
    cohort = Cohort(20_000, slope=3 if is_binary else 2, is_binary=is_binary)
    content = overlay(of_rescues(until="end", m=10), {"data": {"types": {"y": "binary"}}} if is_binary else {})
    result = gaussmi.analyze(content, data=cohort.frame("end"))
    assert gap_in_sds(arms_own(result, "fcs", "probability"), cohort.response_rates, 10) < GAP_LIMIT


def test_the_error_of_a_share_with_imputed_events_is_greenwoods():
    """With a hazard and a dropout that follow nothing, Kaplan and Meier's estimate is the efficient one."""
    rng = np.random.default_rng(3)
    cohort = Cohort(1000)
    cohort.score = np.abs(cohort.score) + 0.01  # so that only an event makes a non-responder
    cohort.event = first_visit(rng.random((1000, 4)) < 0.15)
    cohort.left = first_visit(rng.random((1000, 4)) < 0.3)
    content = overlay(of_rescues(m=200), {"derive": {"responder": "y > -100"}})
    found = arms_own(gaussmi.analyze(content, data=cohort.frame("last_visit")), "fcs", "probability")
    for arm, row in enumerate(found.itertuples()):
        at_risk = ((cohort.event >= VISITS) & (cohort.left > VISITS))[cohort.arm == arm]
        n, d = at_risk.sum(0), (at_risk & (cohort.event == VISITS)[cohort.arm == arm]).sum(0)
        survival = np.prod(1 - d / n)
        greenwood = survival * np.sqrt((d / n / (n - d)).sum())
        assert row.estimate == pytest.approx(survival, abs=greenwood / 2)
        assert row.std_error == pytest.approx(greenwood, rel=0.12)


def test_follow_up_that_ends_between_two_visits_counts_for_its_part_of_the_step():
    rng = np.random.default_rng(5)
    death, lost = rng.exponential(6, 6000), rng.exponential(3, 6000)
    time = np.minimum(death, lost)
    y = np.where(VISITS[::2] < time[:, None], rng.standard_normal((6000, 3)), np.nan)
    frame = long(y, VISITS[::2], arm=np.arange(6000) % 2, at=time, status=1 * (death < lost))
    content = overlay(of_deaths(until="at"), {"data": {"death": {"where": {"status": [1]}}}})
    shares = [done.y[done.time == 4].isna().mean() for done in gaussmi.analyze(content, data=frame).imputations()]
    assert abs(np.mean(shares) - (death <= 4).mean()) < GAP_LIMIT * np.std(shares)


def test_an_imputed_death_brings_the_composite_event_that_every_known_one_did():
    content = overlay(of_rescues(m=3), {"data": {"death": {"at": "at"}}})
    frame = Cohort(400).frame("last_visit")
    for done in gaussmi.analyze(content, data=frame).imputations():
        assert done.y.isna().sum() > (frame.time >= frame["at"]).sum()
        assert done.responder.equals((done.y > 0).astype(done.responder.dtype))


def registry(n=2000, n_levels=4):
    """Return the states with every death known, and the share dead in each arm. The last level is death."""
    rng = np.random.default_rng(4)
    arm, y = np.arange(n) % 2, np.zeros((n, 5))
    y[:, 0] = rng.integers(1, 4, n)
    for visit in VISITS[1:]:
        level = np.searchsorted([1, 2.6, 4.2, 5.8], 1.6 * y[:, visit - 1] - 0.5 * arm + rng.logistic(size=n))
        y[:, visit] = np.where(y[:, visit - 1] == 4, 4, level)
    left = first_visit(rng.random((n, 4)) < expit(-1.2 - 0.35 * y[:, :-1]))
    seen = np.where((left > VISITS) | (y == 4), np.where(y == 4, 4, np.minimum(y, n_levels - 2)), np.nan)
    return long(seen, arm=arm), y, arm


def of_mortality(method, until, m=10):
    analyses = [{"model": "cmh", "formula": "dead ~ arm", "visits": [4]}]
    data = {"absorbing": [4], "followed_until": until}
    return study([method], m, data=data, derive={"dead": "y == 4"}, analyses=analyses)


@pytest.mark.parametrize(
    "method", ["latent", "serial", *(pytest.param(name, marks=pytest.mark.slow) for name in ("fcs", "dual"))]
)
def test_with_every_death_known_mortality_is_counted_and_the_living_are_imputed_as_such(method):
    frame, y, arm = registry(600, n_levels=5)
    options = {"max_sweeps": 50} | ({"correlation": "serial"} if method == "serial" else {})
    method = method.replace("serial", "latent")
    result = gaussmi.analyze(overlay(of_mortality(method, "end"), {"imputation": {method: options}}), data=frame)
    shares = np.array([(y[arm == level, -1] == 4).mean() for level in (0, 1)])
    found = arms_own(result, method, "probability")
    np.testing.assert_allclose(found.estimate, shares)
    np.testing.assert_allclose(found.std_error, np.sqrt(shares * (1 - shares) / 300), rtol=0.01)
    is_missing = frame.y.isna() & (frame.time == 4)
    means = [done.y[is_missing].astype(float).mean() for done in result.imputations()]
    assert abs(np.mean(means) - y.ravel()[is_missing].mean()) < GAP_LIMIT * np.std(means, ddof=1)


def test_a_survivor_needs_no_imputing_if_the_outcome_is_death_itself():
    frame = registry(200, n_levels=2)[0]
    result = gaussmi.analyze(of_mortality("latent", "end", 2), data=frame)
    assert rows(result, "available").estimate.equals(rows(result, "latent").estimate)
    assert said(result, "survivors_filled")


def test_a_study_that_does_not_say_is_warned_where_it_matters():
    cohort = Cohort(600)
    for content, frame, value in (
        (of_deaths(until=None), cohort.frame("last_visit"), "end"),
        (of_rescues(until=None), cohort.frame("last_visit"), "end"),
        (of_mortality("fcs", None), registry(600)[0], "last_visit"),
    ):
        checked = gaussmi.check(content, data=frame)
        assert "data.followed_until" in said(checked, "follow_up_assumed")
        assert checked.plan.value[checked.plan.key == "data.followed_until"].tolist() == [value]
    cohort.left[5:] = 5
    assert not said(gaussmi.check(of_deaths(until=None), data=cohort.frame("last_visit")), "follow_up_assumed")


def test_a_papers_method_refuses_events_that_it_cannot_impute():
    frame = trial().assign(at=lambda d: np.where(d.id % 9, np.nan, 2)).query("not time >= at")
    content = study(["quasi"], data={"death": {"at": "at"}, "followed_until": "followed"})
    with pytest.raises(gaussmi.InputError, match="cannot honour deaths or composite events that are unknown"):
        gaussmi.check(content, data=frame.assign(followed=frame["at"].fillna(0)))


def test_a_shift_or_a_fixed_value_keeps_the_imputed_events():
    axis = {"min": 0, "max": 1, "steps": 2}
    grid = {"assumption": "tipping_point", "group": "arm", "term": "risk_difference[arm=1 vs 0,time=4]"}
    scenarios = [
        {"name": "all respond", "assumption": "fixed", "set": {"responder": 1}},
        {"name": "up", "assumption": "delta", "delta": 100},
        {"name": "shifts", "deltas": {0: axis, 1: axis}, **grid},
        {"name": "rates", "rates": {0: axis, 1: axis}, **grid},
    ]
    frame = Cohort(300).frame("last_visit")
    frame["died"] = frame["at"].where(frame.id % 3 == 0)
    frame["at"] = frame["at"].where(frame.id % 3 > 0)
    content = overlay(of_rescues("latent", m=3), {"sensitivity": scenarios, "data": {"death": {"at": "died"}}})
    result = gaussmi.analyze(content, data=frame)
    for k, at_random in enumerate(result.imputations()):
        fixed, up = (result.imputations(name)[k] for name in ("all respond", "up"))
        assert all(done.y.isna().equals(at_random.y.isna()) for done in (fixed, up))
        assert fixed.responder.equals(up.responder) and fixed.responder.isna().equals(at_random.responder.isna())
        assert (fixed.responder[frame.y.isna() & frame["at"].isna()] == 0).any()
    unshifted = result.tipping_points.query("method == 'shifts'").estimate.iloc[0]
    assert unshifted == pytest.approx(rows(result, "latent").estimate[grid["term"]])
    assert result.tipping_points.estimate.notna().all() and not said(result, "derived_undefined")


def test_a_jump_to_reference_takes_the_reference_arms_hazard():
    rng = np.random.default_rng(6)
    cohort = Cohort(3000)
    luck = rng.random((3000, 4))
    hazard = np.array([0.3, 0.05])[cohort.arm, None]
    cohort.event = first_visit(luck < hazard)
    jumped = first_visit(luck < np.where(VISITS[1:] >= cohort.left, 0.3, hazard))
    scenario = {"name": "j2r", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    content = overlay(of_rescues("latent"), {"sensitivity": [scenario], "derive": {"responder": "y > -100"}})
    result = gaussmi.analyze(content, data=cohort.frame("last_visit"))
    for source, event in (("latent", cohort.event), ("j2r", jumped)):
        assert gap_in_sds(arms_own(result, source, "probability"), cohort.by_arm(event > VISITS), M) < GAP_LIMIT


@pytest.mark.parametrize("until", ["last_visit", "end"])
def test_a_second_dropout_loses_deaths_as_the_first_did(until):
    content = load_study(of_deaths(until=until))
    prepared = prepare(content, read_dataset(content, Cohort(20_000, slope=0).frame(until)))
    dropout = SecondDropout(prepared.dataset, prepared.panel, "arm")
    thinned = dropout.thinned(dropout.first_uniforms(np.random.default_rng(1)), 0)
    if until == "end":
        assert (thinned.skip == prepared.panel.skip).all() and (thinned.followed == 5).all()
        return

    def hazard(panel):
        death = panel.risks.death[:, None]
        return ((death == VISITS).sum(0) / ((death >= VISITS) & (panel.followed[:, None] > VISITS)).sum(0))[1:].mean()

    assert thinned.skip.sum() < 0.9 * prepared.panel.skip.sum()
    assert hazard(thinned) == pytest.approx(hazard(prepared.panel), rel=0.04)


@pytest.mark.parametrize("kind", ["deaths", "rescues", "registry"])
def test_the_bias_check_finds_none_where_events_are_rightly_imputed(kind):
    content = {"deaths": of_deaths(), "rescues": of_rescues(), "registry": of_mortality("latent", "end", M)}[kind]
    frame = registry(500)[0] if kind == "registry" else Cohort(3000).frame("last_visit")
    result = gaussmi.analyze(overlay(content, {"imputation": {"bias_check": True}}), data=frame)
    assert (
        len(result.bias_check) and (result.bias_check.bias.abs() <= GAP_LIMIT * result.bias_check.mc_error + 1e-9).all()
    )
    assert not said(result, "imputation_biased")


@pytest.mark.slow
def test_the_pipeline_gives_the_librarys_numbers_and_a_report(tmp_path):
    frame = Cohort(200).frame("last_visit").round(3)
    frame["died"] = frame["at"].where(frame.id % 3 == 0)
    frame["at"] = frame["at"].where(frame.id % 3 > 0)
    changes = {"data": {"death": {"at": "died"}}, "output": {"export": ["mice", "stata"]}}
    content = overlay(of_rescues("latent", m=4), changes | {"imputation": {"bias_check": True}})
    cli("run", write_study(tmp_path, frame, content), "--cores", 1, cwd=tmp_path)
    folder = tmp_path / "results" / "study"
    np.testing.assert_allclose(
        gaussmi.load(folder).pooled.estimate, gaussmi.analyze(content, data=frame).pooled.estimate
    )
    assert "were not followed for these events" in (folder / "report.html").read_text(encoding="utf-8")
