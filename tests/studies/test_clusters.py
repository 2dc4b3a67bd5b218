"""Effects that differ by centre, arms imputed apart, and columns of the cluster. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, gap_in_sds, long, rows, said, study

import gaussmi

LINEAR = {"model": "linear", "visits": [2]}
SCORE = {"types": {"y": "continuous"}, "cluster": "centre"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def noise(rng, n, shared, visits=3):
    """Return standard normal scores whose correlation between visits is `shared`."""
    return np.sqrt(shared) * rng.normal(size=(n, 1)) + np.sqrt(1 - shared) * rng.normal(size=(n, visits))


def without_last(y, is_lost):
    return np.where(is_lost[:, None] & (np.arange(y.shape[1]) == y.shape[1] - 1), np.nan, y)


def choice(content, frame, name):
    plan = gaussmi.check(content, data=frame).plan
    return " ".join(plan.value[plan.choice == name])


def before_deletion(content, frame):
    return rows(gaussmi.analyze(content | {"sensitivity": []}, data=frame), "available")


def error_ratio(seed, by, effect_sd):
    """Return the error within imputations over the full data's, in a trial of 100 centres."""
    rng = np.random.default_rng(seed)
    arm, centre = np.arange(3000) % 2, np.arange(3000) // 30
    own = 0.7 * rng.normal(size=100)[centre] + arm * effect_sd * rng.normal(size=100)[centre]
    y = noise(rng, 3000, 0.3) + own[:, None] * [0, 0, 1]
    content = study(m=10, formula="y ~ arm", analysis=LINEAR, data=SCORE, imputation={"by": by})
    frame = long(without_last(y, rng.random(3000) < 0.35), arm=arm, centre=centre)
    found = rows(gaussmi.analyze(content, data=frame), "latent").loc["arm"]
    full = before_deletion(content, long(y, arm=arm, centre=centre)).loc["arm"]
    assert gap_in_sds(found, full.estimate, 10) < GAP_LIMIT
    return found.std_error * np.sqrt(1 - found["lambda"]) / full.std_error


@pytest.mark.parametrize(("by", "effect_sd"), [(False, 0.6), slow("arm", 0), slow(False, 0), slow("arm", 0.6)])
def test_the_completed_data_show_how_much_the_effect_differs_by_centre(by, effect_sd):
    """The error is not less where the effect differs, or more where it does not. One ratio has an SD of 0.09."""
    assert np.mean([error_ratio(seed, by, effect_sd) for seed in range(1, 7)]) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_arms_that_differ_in_their_correlation_are_imputed_apart():
    rng = np.random.default_rng(2)
    centre = np.arange(4000) // 40
    arm = centre % 2
    y = np.where(arm[:, None], noise(rng, 4000, 0.1), noise(rng, 4000, 0.8)) + 0.25 * rng.normal(size=(100, 1))[centre]
    content = study(m=10, formula="y ~ arm", analysis=LINEAR, data=SCORE)
    frame = long(without_last(y, rng.random(4000) < expit(2 * y[:, 1] - 0.5)), arm=arm, centre=centre)
    full = before_deletion(content, long(y, arm=arm, centre=centre))
    assert gap_in_sds(rows(gaussmi.analyze(content, data=frame), "latent"), full.estimate, 10) < GAP_LIMIT


@pytest.mark.parametrize(
    ("centre", "groups", "effects"),
    [
        (lambda i: i % 20, "each level of arm", ""),
        (lambda i: i % 18, "everyone together", ""),
        (lambda i: i // 40, "each level of arm", ""),
        (lambda i: i // 80, "everyone together", "shared, and for each level of arm"),
        (lambda i: i // 2, "everyone together", ""),
    ],
    ids=["ten in each arm", "nine", "ten centres", "five centres", "pairs"],
)
def test_the_plan_for_clusters(centre, groups, effects):
    rng, subject = np.random.default_rng(3), np.arange(400)
    frame = long(without_last(noise(rng, 400, 0.5), rng.random(400) < 0.3), arm=subject % 2, centre=centre(subject))
    content = study(formula="y ~ arm", analysis=LINEAR, data=SCORE)
    assert (choice(content, frame, "groups"), choice(content, frame, "cluster effects")) == (groups, effects)


@pytest.mark.parametrize(("by", "scale"), [slow(False, "normal"), ("arm", "normal"), slow("arm", "ranks")])
def test_who_jumps_to_reference_loses_their_centres_own_treatment_effect(by, scale):
    rng = np.random.default_rng(4)
    arm, centre = np.arange(2400) % 2, np.arange(2400) // 80
    level, effect = rng.normal(size=(2, 30))
    y = noise(rng, 2400, 0.3) + (level[centre] + arm * effect[centre])[:, None] * [0, 0, 1]
    is_lost = (arm == 1) & (rng.random(2400) < 0.4)
    jump = {"name": "j2r", "assumption": "jump_to_reference", "group": "arm", "reference": 0}
    settings = {"by": by, "scale": {"y": scale}}
    content = study(formula="y ~ arm", analysis=LINEAR, data=SCORE, imputation=settings, sensitivity=[jump])
    result = gaussmi.analyze(content, data=long(without_last(y, is_lost), arm=arm, centre=centre))
    imputed = np.mean([one.y[one.time == 2] for one in result.imputations("j2r")], axis=0)[is_lost]
    design = np.column_stack([np.ones(30), level, effect])[centre[is_lost]]
    assert np.linalg.lstsq(design, imputed, rcond=None)[0][1:] == pytest.approx([1, 0], abs=0.15)


def schools(rng, k=200, size=10, visits=3, is_binary=False):
    """Return subjects whose score follows their school's `ses`, and whether that is lost. `exposed` has no effect."""
    centre = np.arange(k * size) // size
    ses = rng.normal(size=k).round(3)
    exposed = 1 * (ses + rng.normal(size=k) > 0)
    ses = 2.0 * (ses > 0) if is_binary else ses
    y = noise(rng, k * size, 0.4, visits) + (ses + 0.4 * rng.normal(size=k))[centre, None]
    frame = long(y, arm=np.arange(k * size) % 2, centre=centre, ses=ses[centre], exposed=exposed[centre])
    return frame, (rng.random(k) < 0.4)[frame.centre]


KINDS = {
    "no time axis": {"data": {"id": None, "time": None, "outcome": None, "variables": ["y", "ses"]}},
    "arms together": {"imputation": {"by": False}},
    "arms apart": {"imputation": {"by": "arm"}},
    "yes or no": {"imputation": {"by": False}},
    "serial": {"imputation": {"by": False, "latent": {"sampler": "serial"}}},
}


@pytest.mark.parametrize("kind", [kind if kind == "no time axis" else slow(kind) for kind in KINDS])
def test_a_column_of_the_cluster_is_drawn_once_for_each(kind):
    rng = np.random.default_rng(5)
    full, is_lost = schools(rng, visits=1 if kind == "no time axis" else 3, is_binary=kind == "yes or no")
    frame = full.assign(ses=full.ses.mask(is_lost | (full.id % 10 < 3)), y=full.y.mask(full.index % 7 == 0))
    analysis = {"model": "linear", "association": "independence"}
    content = study(m=10, formula="y ~ exposed + ses", analysis=analysis, data=SCORE)
    content = {**content, **{key: content[key] | part for key, part in KINDS[kind].items()}}
    result = gaussmi.analyze(content, data=frame)
    assert "empty cells took the value" in said(result, "cluster_column") and not said(result, "chain_not_settled")
    for done in result.imputations():
        assert (done.groupby("centre").ses.nunique() == 1).all()
        assert np.array_equal(done.ses.astype(float)[~is_lost], full.ses[~is_lost])
    found, expected = rows(result, "latent"), before_deletion(content, full)
    assert gap_in_sds(found, expected.estimate, 10) < GAP_LIMIT
    within = found.std_error * np.sqrt(1 - found["lambda"])
    np.testing.assert_allclose(within, expected.std_error, rtol=0.2)  # four SDs of the ratio, in 200 schools


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["unstructured", "serial"])
def test_a_column_of_the_cluster_may_change_over_time(sampler):
    """It is empty wherever a subject missed the visit, and at one visit in some whole clusters."""
    rng = np.random.default_rng(6)
    frame = schools(rng, k=40)[0]
    frame["budget"] = rng.normal(size=(40, 3))[frame.centre, frame.time]
    frame.loc[rng.random(len(frame)) < 0.2, ["y", "budget"]] = np.nan
    frame.loc[(frame.centre < 8) & (frame.time == 1), "budget"] = np.nan
    settings = {"latent": {"sampler": sampler, "max_sweeps": 200}, "bias_check": True}
    content = study(m=2, formula="y ~ arm + budget", analysis={"model": "linear"}, data=SCORE, imputation=settings)
    result = gaussmi.analyze(content, data=frame)
    assert (result.imputations()[0].groupby(["centre", "time"]).budget.nunique() == 1).all()
    assert bool(said(result, "cluster_series")) == (sampler == "serial")


def test_a_rare_answer_that_happens_to_agree_is_not_the_clusters_unless_the_study_says_so():
    frame = pd.DataFrame({"centre": np.arange(200) // 2, "y": np.arange(200) % 3, "rare": [1, np.nan] + [0] * 198})
    content = {"data": {"variables": ["y"], "covariates": ["rare"], "cluster": "centre"}}
    assert choice(content, frame, "one value for each cluster") == ""
    assert choice(content | {"imputation": {"cluster_level": ["rare"]}}, frame, "one value for each cluster") == "rare"


@pytest.mark.parametrize(
    ("data", "named", "words"),
    [
        ({"variables": ["y", "ses"], "cluster": "centre"}, ["y"], "two values in one cluster"),
        ({"variables": ["y", "ses"], "cluster": "centre"}, ["sex"], "is not a covariate"),
        ({"variables": ["y", "ses"]}, ["ses"], "no clusters"),
        ({"variables": ["ses"], "cluster": "centre"}, None, "one row for each cluster"),
    ],
)
def test_a_column_of_the_cluster_that_cannot_be_imputed_is_refused(data, named, words):
    frame, is_lost = schools(np.random.default_rng(7), k=20, visits=1)
    frame = frame.assign(ses=frame.ses.mask(is_lost), y=frame.y.mask(frame.id == 1))
    with pytest.raises(gaussmi.InputError, match=words):
        gaussmi.check({"data": data, "imputation": {"cluster_level": named}}, data=frame)
