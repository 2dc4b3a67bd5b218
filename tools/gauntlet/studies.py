"""Making a simulated study from a seed. No generator here is one of gaussmi's imputation models."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import t as student

from gauntlet.plans import DAYS, PLANS, score

IMPUTATIONS = 20


@dataclass
class Case:
    """`full` is long, with the columns id, week, arm and y; `lost` marks what is deleted, completely at random."""

    seed: int
    full: pd.DataFrame
    lost: pd.DataFrame
    study: dict
    traits: list = field(default_factory=list)
    recorded: dict = field(default_factory=dict)  # columns that the file has in place of the full data's
    reference: dict = field(default_factory=dict)  # sections that the full data's study has in place of this one's

    @property
    def frame(self):
        return self.full.assign(**self.recorded).mask(self.lost)

    @property
    def analysis(self):
        return self.study["analyses"][0]


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _covariates(rng, n, visits):
    """Return some columns, (subjects, visits or 1), their formula terms, and their effect on the log odds."""
    frailty, unit = rng.normal(size=(n, 1)), 10.0 ** rng.integers(-3, 5)
    age, crp = 50 + 12 * frailty, np.exp(rng.normal(size=(n, 1)) + 0.4 * frailty)
    build = 0.6 * frailty + 0.8 * rng.normal(size=(n, 1))
    change = np.cumsum(rng.normal(size=(n, visits)), axis=1)
    weight = 80 + 15 * rng.normal(size=(n, 1))
    n_sites = int(np.clip(n // 15, 2, rng.integers(3, 13)))
    site = rng.choice(n_sites, (n, 1), p=rng.dirichlet(np.full(n_sites, 2.0)))
    sex, stage = rng.random((n, 1)) < rng.uniform(0.15, 0.5), rng.integers(1, 5, (n, 1))
    offers = {
        "age": ({"age": age * unit}, _pick(rng, "age", "age", "arm:age + age"), 0.6 * frailty),
        "curve": ({"bmi": 27 + 4 * build}, _pick(rng, "poly(bmi, 2)", "bmi + I(bmi^2)"), 0.4 * (build**2 - 1)),
        "skewed": ({"crp": crp * unit}, _pick(rng, "log(crp)", "sqrt(crp)"), 0.5 * np.log(crp)),
        "sex": ({"sex": np.where(sex, "F", "M")}, "sex", 0.7 * sex),
        "stage": ({"stage": stage}, _pick(rng, "stage", "C(stage)"), 0.8 * (stage == 2) - 0.2 * stage + 0.3),
        "site": ({"site": np.char.add("S", site.astype(str))}, "site", 0.4 * rng.normal(size=n_sites)[site]),
        "varying": ({"wt0": weight, "wt": weight + change}, "wt + wt0", -0.3 * change),
    }
    if n < 60 or visits > 6:
        del offers["varying"]
    chosen = rng.choice(list(offers), rng.integers(0, 2 + (n > 80) + (n > 200)), replace=False).tolist()
    columns = {name: values for key in chosen for name, values in offers[key][0].items()}
    return (
        chosen,
        columns,
        [offers[key][1] for key in chosen],
        sum((offers[key][2] for key in chosen), np.zeros((n, 1))),
    )


def _scores(rng, kind, mean):
    """Return scores on about the logistic scale, dependent over the visits in one of three ways."""
    n, visits = mean.shape
    if kind == "frailty":
        return mean + rng.uniform(0.5, 1.5) * (rng.gamma(2, size=(n, 1)) - 2) + rng.logistic(size=mean.shape)
    if kind == "copula":
        lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
        normal = rng.multivariate_normal(np.zeros(visits), rng.uniform(0.4, 0.9) ** lags, n)
        return mean + logit(student.cdf(normal / np.sqrt(rng.chisquare(5, (n, 1)) / 5), 5))
    scores, memory = mean + rng.logistic(size=mean.shape), rng.uniform(0.5, 1.5)
    for visit in range(1, visits):
        scores[:, visit] += memory * np.sign(scores[:, visit - 1])
    return scores


def _deletions(rng, n, visits):
    dropout = rng.random((n, visits)) < rng.uniform(0.05, 0.4) / (visits - 1)
    dropout[:, 0] = False
    gaps = rng.random((n, visits)) < _pick(rng, 0, 0.03, 0.1)
    return np.logical_or.accumulate(dropout, axis=1) | gaps


def _fates(rng, case, y, lost):
    """Add an absorbing level, or deaths that end the record, to the outcome and to what is deleted."""
    n, visits = y.shape
    ended = np.logical_or.accumulate(
        rng.random((n, visits)) < 0.4 / visits * expit(2.0 * np.roll(y, 1, 1) / y.max() - 1), 1
    )
    ended[:, 0] = False
    if "absorbing" in case.traits and (ended & ~lost).sum() > 1:
        case.study["data"]["absorbing"] = [int(y.max()) + 1]
        return np.where(ended, y.max() + 1, y), lost
    if "terminal" in case.traits:
        case.study["data"]["terminal"] = [-1]
        return np.where(ended, -1, y), lost & ~ended
    return y, lost


def _analysis(rng, case, n, visits, terms):
    if rng.random() < 0.1:
        return {"model": "proportions", "by": "arm"}
    by_visit = "constant" in case.traits or (visits <= 6 and n >= 12 * visits and rng.random() < 0.5)
    formula = " + ".join(["y ~ arm * C(week)" if by_visit else "y ~ arm * week", *terms])
    analysis = {"formula": formula, "marginal": {"group": "arm", "reference": "A"}}
    if 60 <= n <= 400 and visits >= 3 and "terminal" not in case.traits and rng.random() < 0.1:
        return analysis | {"model": "mixed"}
    if rng.random() < 0.06:
        return analysis | {"penalty": "firth"}
    return analysis | {"association": _pick(rng, "independence", "exchangeable", "exchangeable", "log_or_exchangeable")}


def _scenarios(rng, method):
    if rng.random() > 0.25:
        return []
    if method == "latent" and rng.random() < 0.6:
        assumption = _pick(rng, "jump_to_reference", "copy_reference", "copy_increments")
        return [{"name": "scenario", "assumption": assumption, "group": "arm", "reference": "A"}]
    return [{"name": "scenario", "assumption": "delta", "group": "arm", "delta": {"B": -0.5}}]


def make_case(seed, shuffle=0):
    """Return the seed's study. Each `shuffle` but 0 gives its deletions to other subjects."""
    rng = np.random.default_rng([seed, 12])
    n = int(24 * (5000 / 24) ** (rng.random() ** 2.2))
    visits, n_arms = int(2 + 11 * rng.random() ** 2.8), min(_pick(rng, 2, 2, 2, 3, 4), n // 12)
    planner = np.random.default_rng([seed, 14])
    if is_long := planner.random() < 0.08:
        n, visits = min(n, 200), int(planner.integers(14, DAYS + 1))
    shares = np.cumsum(rng.uniform(1, 3, n_arms))
    arm = np.searchsorted(shares / shares[-1], (rng.permutation(n) + 0.5) / n)[:, None]
    traits, columns, terms, effect = _covariates(rng, n, visits)
    kind, method = _pick(rng, "frailty", "copula", "markov"), _pick(rng, *["latent"] * 5, "fcs", "fcs", "dual")
    method = "latent" if is_long else method
    traits += [kind, method, *_pick(rng, [], [], [], ["rare"], ["constant"], ["absorbing"], ["terminal"])]

    time = np.linspace(0, 1, visits)
    scores = _scores(rng, kind, effect + time * (rng.normal(0, 0.5) + rng.normal(0.4, 0.5, n_arms)[arm] * (arm > 0)))
    quantiles = np.sort(_pick(rng, [rng.uniform(0.3, 0.7)], [0.5], [0.35, 0.75], [0.2, 0.45, 0.7, 0.88]))
    y = np.searchsorted(np.quantile(scores, [0.94 if n > 200 else 0.82] if "rare" in traits else quantiles), scores)
    if "constant" in traits:
        y[:, 0] = 0
    data = {"id": "id", "time": "week", "outcome": "y", "covariates": ["arm", *columns]}
    imputation = {"methods": [method], "n_imputations": IMPUTATIONS, "seed": seed}
    case = Case(seed, pd.DataFrame(), pd.DataFrame(), {"data": data, "imputation": imputation}, traits)
    order = np.random.default_rng([seed, 15, shuffle]).permutation(n) if shuffle else np.arange(n)
    y, missed = _fates(rng, case, y, _deletions(rng, n, visits)[order])
    case.study |= {"analyses": [_analysis(rng, case, n, visits, terms)], "sensitivity": _scenarios(rng, method)}

    grids = {
        "id": np.arange(n)[:, None],
        "week": 2 * np.arange(visits),
        "arm": np.array(list("ABCD"))[arm],
        "y": 1.0 * y,
    }
    lost = {"y": missed, "wt": missed}
    for name in (name for name in columns if name not in ("wt", "wt0") and rng.random() < 0.5):
        lost[name] = rng.random((n, 1))[order] < _pick(rng, 1 / n, 0.05, 0.15)
    grids |= columns
    case.full = pd.DataFrame({name: np.broadcast_to(grid, y.shape).ravel() for name, grid in grids.items()})
    case.lost = pd.DataFrame({name: np.broadcast_to(lost.get(name, False), y.shape).ravel() for name in grids})
    plan = PLANS[planner.integers(len(PLANS))]
    if planner.random() < 0.5 and not (plan is score and {"rare", "constant", "absorbing", "terminal"} & set(traits)):
        case.traits.append(plan.__name__)
        plan(planner, case, scores, terms)
    case.traits += [f"{n} x {visits}", f"{n_arms} arms", f"{len(np.unique(y))} levels"]
    return case
