"""Slopes that differ with the sampling weight. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import GAP_LIMIT, gap_in_sds, long, rows, said, study

import gaussmi
from gaussmi.study.documents import overlay

METHODS = ["latent", "fcs", "dual"]
M = 10


def survey(rng, n, visits):
    """Return weights, x, and scores whose slope on x is steep in an oversampled half and flat in the rest."""
    is_oversampled = rng.random(n) < 0.5
    weight = np.where(is_oversampled, 1, 5) * np.exp(0.25 * rng.normal(size=n))
    x = rng.normal(size=n)
    noise = np.sqrt(0.2) * rng.normal(size=(n, 1)) + np.sqrt(0.8) * rng.normal(size=(n, visits))
    return weight, x, noise + (np.where(is_oversampled, 1.2, 0.1) * x)[:, None] * np.linspace(1, 0, visits)[::-1]


def assert_as_before_deletion(content, frame, full, term):
    result = gaussmi.analyze(content, data=frame)
    expected = rows(gaussmi.analyze(content, data=full), "available").loc[term]
    for method in content["imputation"]["methods"]:
        found = rows(result, method).loc[term]
        assert gap_in_sds(found, expected.estimate, M) < GAP_LIMIT
        assert found.std_error * np.sqrt(1 - found["lambda"]) == pytest.approx(expected.std_error, rel=0.1)


@pytest.mark.parametrize(
    "kind", ["yes or no", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("x incomplete", "serial"))]
)
def test_the_weighted_slope_is_that_of_the_full_data(kind):
    rng = np.random.default_rng(1)
    weight, x, y = survey(rng, 3000, 3)
    y = 1.0 * (y > 0.3) if kind == "yes or no" else y
    is_lost = (rng.random(3000) < expit(0.5 * y[:, 1] - 0.3))[:, None] & (np.arange(3) == 2)
    seen_x = np.where(rng.random(3000) < 0.2 * (kind == "x incomplete"), np.nan, x)
    analysis = {"visits": [2]} | ({} if kind == "yes or no" else {"model": "linear"})
    content = study(METHODS, M, "y ~ x", analysis, data={"covariates": ["x"], "weights": "weight"})
    if kind == "serial":
        content = overlay(content, {"imputation": {"methods": ["latent"], "latent": {"sampler": "serial"}}})
    frame = long(np.where(is_lost, np.nan, y), x=seen_x, weight=weight)
    assert_as_before_deletion(content, frame, long(y, x=x, weight=weight), "x")


def one_interview(n, **changes):
    rng = np.random.default_rng(2)
    weight, x, y = survey(rng, n, 1)
    full = pd.DataFrame({"weight": weight, "x": x, "y": y[:, 0], "site": rng.choice(list("abcdefgh"), n)})
    frame = full.assign(y=full.y.mask(rng.random(n) < 0.4), x=full.x.mask(rng.random(n) < 0.15))
    content = {
        "data": {"variables": ["y", "x"], "weights": "weight"},
        "imputation": {"methods": METHODS, "n_imputations": M, "bias_check": False},
        "analyses": [{"model": "linear", "formula": "y ~ x"}],
    }
    return overlay(content, changes), frame, full


def test_with_no_time_axis_an_incomplete_variable_has_its_product_too():
    assert_as_before_deletion(*one_interview(3000), "x")


def test_a_subgroups_weighted_mean_is_that_of_the_full_data():
    """The weight goes with a higher score in women and a lower one in men."""
    rng = np.random.default_rng(3)
    weight, sex = np.exp(0.6 * rng.normal(size=2000)), np.arange(2000) % 2
    y = rng.normal(size=2000) + (2 * sex - 1) * np.log(weight)
    full = pd.DataFrame({"weight": weight, "sex": sex, "y": 1.0 * (y > 0)})
    content = {
        "data": {"variables": ["y"], "weights": "weight"},
        "imputation": {"n_imputations": M, "by": False, "bias_check": False},
        "analyses": [{"model": "proportions", "by": "sex"}],
    }
    found = rows(gaussmi.analyze(content, data=full.assign(y=full.y.mask(rng.random(2000) < 0.5))), "latent")
    assert gap_in_sds(found, rows(gaussmi.analyze(content, data=full), "available").estimate, M) < GAP_LIMIT


WITH_SITES = {"analyses": [{"model": "linear", "formula": "y ~ site + x"}]}
SHIFTED = {"sensitivity": [{"name": "higher", "assumption": "delta", "delta": 1, "visits": ["x"]}]}


@pytest.mark.parametrize(
    ("n", "changes", "products", "words"),
    [
        (400, WITH_SITES, "site, x", ""),
        (260, WITH_SITES, "x", "too few subjects"),
        (260, WITH_SITES | {"imputation": {"weight_products": ["site"]}}, "site", ""),
        (400, {"imputation": {"weight_products": []}}, "none", ""),
        (400, SHIFTED, "none", "modelled jointly"),
    ],
)
def test_the_plan_names_the_products_and_an_event_those_left_out(n, changes, products, words):
    content, frame, _ = one_interview(n, **changes)
    checked = gaussmi.check(content, data=frame)
    assert set(checked.plan.value[checked.plan.key == "imputation.weight_products"]) == {products}
    told = said(checked, "slope_not_by_weight")
    assert words in told and bool(told) == bool(words)


@pytest.mark.parametrize(("data", "words"), [({}, "no column 'age'"), ({"weights": None}, "no sampling weights")])
def test_products_that_cannot_be_made_are_refused(data, words):
    content, frame, _ = one_interview(100, data=data, imputation={"weight_products": ["age"]})
    with pytest.raises(gaussmi.InputError, match=words):
        gaussmi.check(content, data=frame)
