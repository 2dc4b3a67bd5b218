"""Reference-based scenarios beside a treatment policy. All data are simulated, with the assumption exactly true."""

import json

import numpy as np
import pytest
from scipy.special import expit
from support import GAP_LIMIT, cli, exact_csv, gap_in_sds, long, rows, said, study, write_study

import gaussmi
from gaussmi.study.documents import overlay

M = 10
VISITS = np.arange(4)
EFFECTS = np.array([0.5, 0.9, 1.1, 1.2])
SHAPES = {
    "normal": lambda z: z,
    "yes or no": lambda z: 1.0 * (z > 0.3),
    "skewed": lambda z: np.exp(0.8 * z).round(3),
    "floor": lambda z: np.maximum(z + 0.5, 0).round(2),
}
JUMP = "jump_to_reference"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def stopping_trial(n, assumption=JUMP, shape="normal", followed="half"):
    """Return the data and the full data. Controls stop for a high last value, and the treated at random.

    `followed` says who is seen after stopping: half of them to the end, everyone for one visit, or nobody.
    """
    rng = np.random.default_rng(1)
    arm = np.arange(n) % 2
    correlation = 0.3 + 0.7 * 0.6 ** np.abs(np.subtract.outer(VISITS, VISITS))
    untreated = rng.multivariate_normal(np.zeros(4), correlation, n)
    z = untreated + arm[:, None] * EFFECTS
    stop = np.full(n, np.inf)
    for visit in (1, 2) if followed == "one visit" else (1, 2, 3):
        chance = np.where(arm, 0.2, expit(2.5 * (z[:, visit - 1] > 0.3) - 3))
        stop[np.isinf(stop) & (rng.random(n) < chance)] = visit
        slopes = np.linalg.solve(correlation[:visit, :visit], correlation[:visit, visit:])
        kept = {JUMP: 0, "copy_increments": EFFECTS[visit - 1], "copy_reference": EFFECTS[:visit] @ slopes}[assumption]
        z[stop == visit, visit:] = (untreated[:, visit:] + arm[:, None] * kept)[stop == visit]
    visits_followed = {"half": rng.choice([0, 1, 4, 4], n), "one visit": 1, "nobody": 0}[followed]
    y = SHAPES[shape](z)
    is_lost = (stop + visits_followed)[:, None] <= VISITS
    columns = {"arm": arm, "stop": np.where(stop < 4, stop, np.nan), "reason": np.arange(n) // 2 % 2}
    return long(np.where(is_lost, np.nan, y), **columns), long(y, **columns)


def with_policy(assumption=JUMP, shape="normal", m=M, **scenario):
    is_binary = shape == "yes or no"
    return study(
        m=m,
        formula="y ~ arm",
        analysis={"visits": [3]} | ({} if is_binary else {"model": "linear"}),
        data={} if is_binary else {"types": {"y": "continuous"}},
        intercurrent=[{"name": "stopping", "at": "stop", "strategy": "treatment_policy"}],
        sensitivity=[{"name": "scenario", "assumption": assumption, "group": "arm", "reference": 0} | scenario],
    )


def wide(frame):
    return frame.y.to_numpy(float).reshape(-1, 4)


@pytest.mark.parametrize(
    ("assumption", "shape", "followed", "settings"),
    [
        (JUMP, "normal", "half", {}),
        (JUMP, "normal", "one visit", {}),
        (JUMP, "normal", "nobody", {}),
        ("copy_increments", "normal", "one visit", {"by": False}),
        ("copy_reference", "normal", "half", {"by": False}),
        slow(JUMP, "yes or no", "one visit", {}),
        slow("copy_increments", "floor", "one visit", {"scale": {"y": "ranks"}}),
        slow(JUMP, "skewed", "half", {"scale": {"y": "log"}}),
        slow(JUMP, "normal", "one visit", {"latent": {"sampler": "serial"}}),
    ],
)
def test_the_scenario_gives_the_full_datas_answer(assumption, shape, followed, settings):
    frame, full = stopping_trial(1000 if shape == "floor" else 3000, assumption, shape, followed)
    # This binary sample lies nearly 3 SDs from what was seen of it, so that SD must be known well.
    m = 5 * M if shape == "yes or no" else M
    content = overlay(with_policy(assumption, shape, m), {"imputation": settings})
    result = gaussmi.analyze(content, data=frame)
    expected = rows(gaussmi.analyze(content, data=full), "available")
    found = rows(result, "scenario")
    assert gap_in_sds(found, expected.estimate, m) < GAP_LIMIT
    within = found.std_error * np.sqrt(1 - found["lambda"])
    np.testing.assert_allclose(within, expected.std_error, rtol=0.1)
    assert bool(said(result, "no_retrieved_dropouts")) == (followed != "half")

    is_seen = ~np.isnan(wide(frame))
    completed = [wide(one) for one in result.imputations("scenario")]
    assert all(np.array_equal(one[is_seen], wide(frame)[is_seen]) for one in completed)
    if followed == "one visit":  # what was seen off treatment predicts the next visit as it does in the full data
        chosen = frame.stop[::4].to_numpy() == 2
        imputed, true = (np.corrcoef(one[chosen, 2:].T)[0, 1] for one in (np.mean(completed, axis=0), wide(full)))
        each = np.mean([np.corrcoef(one[chosen, 2:].T)[0, 1] for one in completed])
        assert each == pytest.approx(true, abs=3 * (1 - true**2) / np.sqrt(chosen.sum())) and imputed > each


def test_those_who_stopped_and_are_outside_where_are_imputed_from_the_retrieved_dropouts():
    frame = stopping_trial(400)[0]
    result = gaussmi.analyze(with_policy(m=2, where={"reason": [1]}), data=frame)
    is_same = result.imputations("scenario")[0].y.to_numpy() == result.imputations("latent")[0].y.to_numpy()
    assert np.array_equal(is_same[frame.y.isna()], frame.reason[frame.y.isna()] == 0)


def test_with_no_retrieved_dropouts_the_refusal_advises_a_scenario_and_the_report_opens_with_it():
    frame = stopping_trial(400, followed="one visit")[0]
    with pytest.raises(gaussmi.InputError, match="Keep the event, and add a reference-based scenario"):
        gaussmi.check(with_policy() | {"sensitivity": []}, data=frame)
    result = gaussmi.analyze(with_policy(m=2), data=frame)
    assert "Report scenario" in said(result, "no_retrieved_dropouts")
    opening = str(result).partition("by jump to reference:")[2]
    assert f"{rows(result, 'scenario').estimate['arm']:.2f}" in opening.strip().splitlines()[0]


@pytest.mark.parametrize("followed", ["half", "nobody"])
def test_the_plan_has_an_on_treatment_model_if_anything_was_seen_off_treatment(followed):
    frame = stopping_trial(400, followed=followed)[0]
    plan = gaussmi.check(with_policy(), data=frame).plan
    n_seen_off = int((frame.y.notna() & (frame.time >= frame.stop)).sum())
    told = " ".join(plan.value[plan.choice == "parameters of reference-based scenarios"])
    assert f"leaves out {n_seen_off} values" in told if n_seen_off else not told


@pytest.mark.slow
def test_a_run_gives_the_librarys_numbers_and_adding_the_scenario_keeps_the_methods_draws(tmp_path):
    frame = stopping_trial(200, shape="yes or no")[0]
    content = overlay(with_policy(shape="yes or no", m=3), {"imputation": {"block_size": 2}})
    out = tmp_path / "out"
    cli("run", write_study(tmp_path, frame, content | {"sensitivity": []}), "--out", out, "--cores", 1)
    drawn_at = (out / "latent/draws/0001-0002.npz").stat().st_mtime_ns
    cli("run", write_study(tmp_path, frame, content), "--out", out, "--cores", 1)
    assert (out / "latent/draws/0001-0002.npz").stat().st_mtime_ns == drawn_at
    assert "latent-on-treatment/draws/0003-0003.npz" in json.loads((out / "manifest.json").read_text())["artifacts"]
    expected = rows(gaussmi.analyze(content, data=frame), "scenario").estimate
    np.testing.assert_allclose(rows(exact_csv(out / "pooled.csv"), "scenario").estimate, expected, rtol=1e-9)
    np.testing.assert_allclose(rows(gaussmi.load(out), "scenario").estimate, expected, rtol=1e-9)
    assert "files match" in cli("verify", out)
