"""A user's program, written against release 0.2.0 (commit 5310a7c). Every later release must run it unchanged.

It uses the library names and study keys that this release added; program.py has the earlier ones, and every command
and flag. Its data are simulated. Run it in a folder that holds this release's unpacked archive. Never edit it.
"""

import numpy as np
import pandas as pd
import yaml

import gaussmi


def simulated_trial():
    """Return 120 subjects in 12 sites, with a score at three weeks, dropout, and three kinds of event."""
    rng, n = np.random.default_rng(2), 120
    number = np.arange(n)
    subjects = pd.DataFrame(
        {
            "id": number + 1,
            "arm": np.where(number % 2, "active", "placebo"),
            "sex": rng.choice(["F", "M"], n),
            "site": number // 10,
            "region": number // 40,
            "weight": rng.integers(1, 4, n),
            "base": rng.normal(24, 3, n).round(),
            "rescue_week": np.where(number % 17 == 0, 8, np.nan),
            "switch_week": np.where(number % 17 == 1, 12, np.nan),
            "stop_week": np.where(number % 17 > 11, 8, np.nan),
            "reason": rng.choice(["adverse event", "other"], n),
        }
    )
    frame = subjects.loc[number.repeat(3)].reset_index(drop=True).assign(week=np.tile([4, 8, 12], n))
    effect = -frame.week / 4 * (frame.arm == "active")
    noise = rng.normal(0, 3, n).repeat(3) + rng.normal(0, 3, 3 * n)
    has_left = frame.week >= rng.choice([8, 12, 99], n, p=[0.1, 0.1, 0.8]).repeat(3)
    score = (0.6 * frame.base + effect + noise).round().clip(0, 52).mask(has_left)
    grade = pd.cut(score, [-1, 10, 15, 52], labels=["mild", "moderate", "severe"]).astype(object)
    return frame.assign(score=score, grade=grade, y=(score > 12).astype(float).mask(has_left))


TRIAL = simulated_trial()
DATA = {"id": "id", "time": "week", "outcome": "y", "covariates": ["arm"]}
SMALL = {"methods": ["fcs"], "n_imputations": 2}
DIFFERENCE = "risk_difference[arm=active vs placebo,week=12]"
PLAN = f"""\
name: plan
description: Simulated data.
data:
  path: scores.csv
  id: id
  time: week
  outcome: score
  types: {{score: continuous}}
  bounds: {{score: [0, 52]}}
  covariates: [arm, base]
  levels: {{arm: [placebo, active]}}
derive: {{responder: score <= 0.5 * base, change: score - base}}
labels: {{score: Depression score, arm=active: Active drug}}
intercurrent:
  - {{name: rescue, at: rescue_week, strategy: composite, set: {{responder: 0}}}}
  - {{name: switch, at: switch_week, strategy: hypothetical}}
imputation: {{n_imputations: 2, by: false}}
analyses:
  - {{name: primary, formula: responder ~ arm + base, visits: [12], marginal: {{group: arm}}}}
  - {{name: cmh, model: cmh, formula: responder ~ arm, strata: [sex], visits: [12]}}
  - {{name: ancova, model: linear, formula: change ~ arm + base, visits: [12], errors: model}}
  - {{name: wins, model: win_odds, formula: score ~ arm, strata: [sex], visits: [12]}}
  - {{name: by sex, formula: responder ~ arm, visits: [12], by: sex}}
sensitivity:
  - {{name: nri, assumption: fixed, set: {{responder: 0}}}}
  - {{name: j2r, assumption: jump_to_reference, group: arm, reference: placebo, where: {{reason: [adverse event]}}}}
  - name: tip
    assumption: tipping_point
    group: arm
    term: {DIFFERENCE}
    rates: {{active: {{min: 0, max: 1, steps: 2}}, placebo: [0.5]}}
"""


def trial_plan():
    result = gaussmi.analyze(yaml.safe_load(PLAN), data=TRIAL, cores=1)
    terms = {DIFFERENCE, "win_odds[arm=active vs placebo,week=12]", "arm[T.active]", "arm[T.active]|sex=F"}
    assert terms <= set(result.pooled.dropna(subset="estimate").term)
    assert set(result.pooled.method) == {"available", "latent", "nri", "j2r"} and "p_mc_error" in result.pooled
    assert "cmh[arm=active vs placebo,week=12]" in set(result.joint_tests.term) and len(result.tipping_points) == 2
    assert {"responder", "change"} <= set(result.completed("nri"))
    columns = ["analysis", "effect", "measure", "estimate", "conf_low", "conf_high", "p_value", "method", "term"]
    assert list(result.summary())[:9] == columns and repr(result) and result._repr_html_()
    frames = [one.assign(high=1.0 * (one.score > 12)) for one in result.imputations("latent")]
    assert gaussmi.pool(gaussmi.fit(frames, "high ~ arm", visits=[12])).estimate.notna().all()


def analysis_keys():
    analyses = yaml.safe_load("""
        - {name: corrected, formula: y ~ arm, errors: small_sample, where: {base: {min: 20}}}
        - {name: penalized, formula: y ~ arm, penalty: firth}
        - {name: staying, formula: y ~ arm * week, weighted: C(week) + lag(y)}
        - {name: lagged, formula: I(y >= 1) ~ arm + lag(y)}
        - {name: means, model: linear, formula: y ~ arm, marginal: {group: arm}}
    """)
    derive = {
        "number": "abs(min(base, 25) - max(base, 20)) / sqrt(base) + log(base) * exp(y) ^ 2",
        "condition": 'not (y == first(y) and sex != "F") or lag(y, 2) > 0',
    }
    study = {"data": DATA, "derive": derive, "imputation": SMALL, "analyses": analyses}
    pooled = gaussmi.analyze(study, data=TRIAL).pooled
    assert "weighted" in set(pooled.method) and "mean[arm=active,week=12]" in set(pooled.term)


def imputation_keys():
    def is_completed(data, imputation=SMALL, frame=TRIAL, **sections):
        study = {"data": DATA | data, "imputation": imputation, **sections}
        return gaussmi.impute(study, data=frame)[0].y.notna().all()

    serial = {"n_imputations": 2, "latent": {"correlation": "serial"}}
    assert is_completed({"weights": "weight", "strata": "region", "cluster": "site"}, serial)
    assert is_completed({}, intercurrent=[{"name": "stopped", "at": "stop_week", "strategy": "treatment_policy"}])
    assert is_completed({"absorbing": [1]}, frame=TRIAL.assign(y=TRIAL.groupby("id").y.cummax()))


def data_keys():
    def checked(data, frame=TRIAL):
        return gaussmi.check({"data": DATA | data}, data=frame)

    found = checked({"id": ["site", "number"]}, TRIAL.assign(number=TRIAL.id % 10))
    assert isinstance(found, gaussmi.Check) and found.n_subjects == 120 and len(found.visits) == 3
    assert found.n_missing == TRIAL.y.isna().sum() and "arm" in found.levels and "what" in found.events
    flagged = pd.concat([TRIAL.assign(flag="Y"), TRIAL.assign(flag="N")])
    assert checked({"rows": {"flag": ["Y"]}}, flagged).n_subjects == 120
    assert checked({"covariates": ["arm", "score"], "at_baseline": ["score"]}).n_subjects == 120
    named = TRIAL.assign(week=TRIAL.week.map({4: "early", 8: "middle", 12: "end"}))
    assert len(checked({"visits": {"early": 4, "middle": 8, "end": 12}}, named).visits) == 3
    windows = {"windows": {4: [20, 40, 28], 8: [50, 70, 56], 12: [75, 95, 84]}, "window_choice": "nearest"}
    assert len(checked({"time": "day", **windows}, TRIAL.assign(day=7 * TRIAL.week + TRIAL.id % 3)).visits) == 3


def stored_results():
    result = gaussmi.load("results/study")
    assert isinstance(result, gaussmi.Result)
    for kind in ("forest", "missingness", "trajectories", "tipping", "chains"):
        assert result.plot(kind).axes


if __name__ == "__main__":
    trial_plan()
    analysis_keys()
    imputation_keys()
    data_keys()
    stored_results()
