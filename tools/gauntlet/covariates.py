"""Covariates: their values, their effect on the outcome's propensity, and the ways a formula may hold them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Covariate:
    """Arrays are (subjects, 1), or (subjects, visits) for one that varies in time."""

    columns: dict
    effect: np.ndarray


def _age(rng, n, n_visits, cluster):
    standard = rng.standard_normal((n, 1))
    return Covariate({"age": 50 + 12 * standard}, 0.35 * standard)


def _bmi(rng, n, n_visits, cluster):
    standard = rng.standard_normal((n, 1))
    return Covariate({"bmi": 27 + 4 * standard}, 0.2 * (standard**2 - 1))


def _crp(rng, n, n_visits, cluster):
    logarithm = rng.standard_normal((n, 1))
    return Covariate({"crp": np.exp(logarithm)}, 0.3 * logarithm)


def _sex(rng, n, n_visits, cluster):
    is_female = rng.random((n, 1)) < 0.4
    return Covariate({"sex": np.where(is_female, "F", "M")}, 0.45 * (is_female - 0.4))


def _stage(rng, n, n_visits, cluster):
    stage = rng.integers(1, 5, (n, 1))
    return Covariate({"stage": 1.0 * stage}, np.array([0, 0.1, 0.4, -0.15, -0.35])[stage])


def _site(rng, n, n_visits, cluster):
    site = rng.choice(6, (n, 1), p=[0.3, 0.25, 0.2, 0.12, 0.08, 0.05])
    return Covariate({"site": np.char.add("S", site.astype(str))}, np.array([0, 0.3, -0.3, 0.2, -0.4, 0.1])[site])


def _weight(rng, n, n_visits, cluster):
    first = 80 + 15 * rng.standard_normal((n, 1))
    change = np.cumsum(rng.standard_normal((n, n_visits)), axis=1)
    return Covariate({"wt0": first, "wt": first + change}, -0.2 * change)


def _deprivation(rng, n, n_visits, cluster):
    of_cluster = rng.standard_normal(cluster.max() + 1)[cluster, None]
    return Covariate({"deprivation": of_cluster}, 0.45 * of_cluster)


COVARIATES = {
    "age": _age,
    "bmi": _bmi,
    "crp": _crp,
    "sex": _sex,
    "stage": _stage,
    "site": _site,
    "wt": _weight,
    "deprivation": _deprivation,
}
LINEAR = ("age", "sex")  # whose effects a model holds even if no formula names them
DISCRETE_COVARIATES = ("sex", "stage", "site")

# The ways to write each in a formula, each with the coefficient that is judged, if any.
FORMULA_TERMS = {
    "age": [("age", "age")],
    "bmi": [("bmi + I(bmi^2)", "I(bmi ^ 2)"), ("poly(bmi, 2)", None)],
    "crp": [("log(crp)", "log(crp)"), ("log(crp)", "log(crp)"), ("sqrt(crp)", "sqrt(crp)")],
    "sex": [("{sex}", "{sex}[T.M]")],
    "stage": [("C({stage})", "C({stage})[T.2]"), ("{stage}", None)],
    "site": [("site", None)],
    "wt": [("wt + wt0", "wt")],
    "deprivation": [("deprivation", "deprivation")],
}
