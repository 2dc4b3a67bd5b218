"""Simulated scores that are not normal, against the same subjects before anything was deleted."""

import numpy as np
import pytest
from scipy.special import expit, ndtr
from support import GAP_LIMIT, gap_in_sds, imputed_cells, long, rows, said, study

import gaussmi

M = 20
VISITS = 3
SHAPES = {
    "skewed": lambda z, rng: np.exp(5 + 1.1 * z).round(1) + 1,
    "floor": lambda z, rng: np.maximum(6 * np.exp(0.8 * z) - 4, 0).round(1),
    "skewed to the left": lambda z, rng: np.clip(100 - 30 * np.exp(-0.45 * z), 0, 100).round(),
    "counts": lambda z, rng: rng.poisson(np.exp(1 + z)).astype(float),
    "ceiling in fives": lambda z, rng: np.minimum(5 * (17 + 4 * z).round(), 100),
    "half points": lambda z, rng: (8 + 2.4 * z).round() / 2,
}


def normal_trial(n, rng):
    """Return the arm, and a baseline and the visits on the normal scale."""
    arm = np.arange(n) % 2
    own = np.sqrt(0.6) * rng.standard_normal((n, 1))
    z = own + np.sqrt(0.4) * rng.standard_normal((n, VISITS + 1)) - 0.2 * arm[:, None] * np.arange(VISITS + 1)
    return arm, z[:, 0], z[:, 1:]


def with_dropout(y, arm, rng):
    """The arms leave for opposite reasons: one after high values, the other after low ones."""
    seen = y.copy()
    for visit in range(1, VISITS):
        is_high = y[:, visit - 1] > np.median(y[:, visit - 1])
        leaves = rng.random(len(y)) < expit(-1.3 + np.where(is_high == arm, 0.9, -0.9))
        seen[leaves, visit:] = np.nan
    return seen


def shaped_trial(shape, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    arm, base, z = normal_trial(n, rng)
    y = SHAPES[shape](z, rng)
    return y, arm, long(with_dropout(y, arm, rng), arm=arm, base=SHAPES[shape](base, rng))


def score_study(method="latent", m=M, variables=("y",), **changes):
    analyses = [{"name": name, "model": "proportions", "variables": [name], "visits": [2]} for name in variables]
    data = {"types": {"y": "continuous", "base": "continuous"}, "covariates": ["arm", "base"], "arm": "arm"}
    return study([method], m, data=data, **changes) | {"analyses": [one | {"by": "arm"} for one in analyses]}


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        pytest.param(shape, method, marks=[pytest.mark.slow] * (method == "dual" and shape != "floor"))
        for shape in SHAPES
        for method in ("latent", "fcs", "dual")
    ],
)
def test_each_tail_of_a_score_is_that_of_the_data_before_deletion(shape, method):
    y, arm, frame = shaped_trial(shape)
    low, high = np.quantile(y[:, -1], [0.15, 0.7], method="lower")
    derive = {"low": f"y <= {low}", "high": f"y >= {high}"}
    m = 2 * M  # since 72 gaps are judged, each against an SD that is itself estimated
    result = gaussmi.analyze(score_study(method, m, variables=derive, derive=derive), data=frame)

    for name, is_met in (("low", y[:, -1] <= low), ("high", y[:, -1] >= high)):
        before_deletion = [is_met[arm == 0].mean(), is_met[arm == 1].mean()]
        assert gap_in_sds(rows(result, method, name), before_deletion, m) < GAP_LIMIT
    imputed = imputed_cells(result, method).y
    if shape == "half points":
        assert "as normal" in said(result, "scale_chosen")
        assert (imputed % 0.5 == 0).all()
    else:
        assert "by its ranks" in said(result, "scale_chosen")
        assert imputed.isin(frame.y).all()


def test_a_score_that_is_analysed_in_logarithms_keeps_its_effect_and_its_error():
    y, _, frame = shaped_trial("skewed")
    linear = {"model": "linear", "formula": "logy ~ arm + log(base)", "visits": [2]}
    logged = score_study(derive={"logy": "log(y)"}) | {"analyses": [linear]}
    found = rows(gaussmi.analyze(logged, data=frame), "latent").loc["arm"]
    full = rows(gaussmi.analyze(logged, data=frame.assign(y=y.ravel())), "available").loc["arm"]
    assert gap_in_sds(found, full.estimate, M) < GAP_LIMIT
    within_imputations = found.std_error / np.sqrt(1 + found.riv)
    assert within_imputations == pytest.approx(full.std_error, rel=0.04)


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_an_increasing_function_of_a_score_is_imputed_at_the_same_ranks(method):
    _, _, frame = shaped_trial("skewed", 200)
    ranked = score_study(method, 3, imputation={"scale": {"y": "ranks"}})
    plain = imputed_cells(gaussmi.analyze(ranked, data=frame), method).y
    in_logs = imputed_cells(gaussmi.analyze(ranked, data=frame.assign(y=np.log(frame.y))), method).y
    assert np.allclose(np.log(plain), in_logs)


@pytest.mark.parametrize("delta", [3, 0.3])
def test_a_delta_on_ranks_is_in_the_scores_own_units_even_if_it_is_part_of_a_step(delta):
    _, _, frame = shaped_trial("counts", 1000)
    scenario = {"name": "worse", "assumption": "delta", "group": "arm", "delta": {1: delta}}
    result = gaussmi.analyze(score_study("fcs", 10, sensitivity=[scenario]), data=frame)
    at_random = imputed_cells(result, "fcs")
    moved = imputed_cells(result, "worse").y - at_random.y
    assert (moved[at_random.arm == 0] == 0).all()
    assert set(moved[at_random.arm == 1]) == {np.floor(delta), np.ceil(delta)}
    assert moved[at_random.arm == 1].mean() == pytest.approx(delta, abs=0.03)  # four SDs of its rounding


@pytest.mark.parametrize("assumption", ["jump_to_reference", "copy_increments"])
@pytest.mark.parametrize("by", ["arm", False])
def test_a_reference_based_scenario_on_ranks_is_right_where_its_assumption_is_true(assumption, by):
    """The score is exp(z), and leavers' z go on as the assumption says."""
    rng, n = np.random.default_rng(3), 2000
    arm = np.arange(n) % 2
    noise = np.sqrt(0.6) * rng.standard_normal((n, 1)) + np.sqrt(0.4) * rng.standard_normal((n, VISITS))
    effects = np.array([-0.4, -0.8, -1.2])
    leaves = rng.random(n) < 0.6 * ndtr(noise[:, 0])
    z = noise + arm[:, None] * effects
    kept_effect = effects[0] if assumption == "copy_increments" else 0
    z[leaves, 1:] = noise[leaves, 1:] + arm[leaves, None] * kept_effect
    y = np.exp(z).round(3)
    frame = long(np.where(leaves[:, None] & (np.arange(VISITS) > 0), np.nan, y), arm=arm, base=rng.normal(size=n))

    scenario = {"name": "reference", "assumption": assumption, "group": "arm", "reference": 0}
    settings = {"derive": {"low": "y <= 0.6"}, "sensitivity": [scenario], "imputation": {"by": by}}
    result = gaussmi.analyze(score_study(variables=["low"], **settings), data=frame)
    true = [(y[arm == k, -1] <= 0.6).mean() for k in (0, 1)]
    assert "by its ranks" in said(result, "scale_chosen")
    assert gap_in_sds(rows(result, "reference"), true, M) < GAP_LIMIT
    assert gap_in_sds(rows(result, "latent"), true, M) > 2 * GAP_LIMIT


@pytest.mark.parametrize("method", ["latent", "fcs"])
def test_a_repeated_covariate_is_imputed_by_its_ranks_too(method):
    rng, n = np.random.default_rng(4), 1200
    arm, _, z = normal_trial(n, rng)
    dose = SHAPES["floor"](z, rng)
    seen = with_dropout(dose, arm, rng)
    y = np.where(np.isnan(seen), np.nan, z + rng.standard_normal(z.shape) > 0)
    frame = long(y, arm=arm).assign(dose=seen.ravel())
    none = {"model": "proportions", "variables": ["none"], "visits": [2]}
    settings = study([method], M, data={"covariates": ["arm", "dose"]}, derive={"none": "dose == 0"})
    result = gaussmi.analyze(
        settings | {"analyses": [none], "imputation": settings["imputation"] | {"by": "arm"}}, data=frame
    )
    assert imputed_cells(result, method, "dose").dose.isin(frame.dose).all()
    assert gap_in_sds(rows(result, method), (dose[:, -1] == 0).mean(), M) < GAP_LIMIT


def test_a_value_that_a_scenario_sets_is_not_exponentiated():
    rng, n = np.random.default_rng(0), 200
    crp = np.exp(rng.normal(1, 0.5, n))
    frame = long((rng.random((n, 1)) < expit(np.log(crp)[:, None] - 1)) * 1.0, crp=crp).drop(columns=["id", "time"])
    frame.loc[::5, "crp"] = np.nan
    settings = {
        "data": {"variables": ["crp", "y"]},
        "imputation": {"n_imputations": 3, "bias_check": False},
        "analyses": [{"model": "linear", "formula": "crp ~ 1"}, {"name": "second", "formula": "y ~ log(crp)"}],
        "sensitivity": [
            {"name": "ten", "assumption": "fixed", "set": {"crp": 10}},
            {"name": "plus", "assumption": "delta", "delta": 2, "visits": ["crp"]},
        ],
    }
    result = gaussmi.analyze(settings, data=frame)
    assert (imputed_cells(result, "ten", "crp").crp == 10).all()
    assert np.allclose(imputed_cells(result, "plus", "crp").crp - imputed_cells(result, "latent", "crp").crp, 2)
