"""A blueprint's analysis plan, the terms that are judged, and the study file that asks for them.

Texts have {arm}, {sex} and {stage} for those columns' names, and {A} and {B} for the first two arms' labels.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gauntlet.blueprint import CARRIED, CLUSTERED, DEATHS, REFERENCE_BASED
from gauntlet.courses import last_treated_visit
from gauntlet.covariates import DISCRETE_COVARIATES, FORMULA_TERMS
from gauntlet.samples import DEAD, DETECTION_LIMIT, sets_the_marker, top_level
from gauntlet.shapes import SHAPES
from gauntlet.styles import USUAL_ARM_NAMES

SCENARIO = "scenario"
SECOND_RESPONDS = {"binary": "v < 1", "ordinal": "v <= 2", "normal": "v <= 20"}


@dataclass(frozen=True)
class Plan:
    kind: str
    response: str
    derivation: str | None  # of the response, unless that is y itself
    visit: int  # at which the arms are compared
    settings: dict  # the analysis's keys, but for its formula
    terms: list[str]  # of its formula
    main: str  # the comparison of arm B with arm A
    others: list[str] = field(default_factory=list)  # the arms' own rates or means, and slopes
    arithmetic: str | None = None  # how `truths` works the comparison out, if no model is needed for that
    test: str | None = None  # the joint test that stands for the comparison's p-value

    def response_of(self, truth):
        """Return the response before deletion, (subjects, visits), worked out without gaussmi."""
        values = truth.y
        if self.derivation:
            base = np.broadcast_to(truth.columns.get("base", np.nan), values.shape)
            second = truth.columns.get("v", base)
            columns = {"y": values.ravel(), "base": base.ravel(), "v": second.ravel()}
            derived = pd.eval(self.derivation, local_dict=columns, engine="python")
            values = np.where(np.isnan(values), np.nan, np.reshape(derived, values.shape))
        return np.where(truth.failed, 0, values)


def _response(blueprint):
    """Return the response's name, how it is derived, and whether it is binary, ordinal or a score."""
    responder = ("responder", SHAPES[blueprint.shape].responder, "binary")
    if blueprint.event == "composite":
        return responder
    if blueprint.second:
        joint = blueprint.choose.pick("joined by", "and", "or")
        return "composite", f"({responder[1] or 'y >= 1'}) {joint} ({SECOND_RESPONDS[blueprint.second]})", "binary"
    if blueprint.is_score:
        options = {"responder": responder, "score": ("y", None, "score")}
        if blueprint.has_base:
            options["change"] = ("change", "y - base", "score")
        if blueprint.shape == "skewed":
            options["logarithm"] = ("log_y", "log(y)", "score")
    elif blueprint.shape in ("binary", "rare") and blueprint.event != "absorbing":
        return "y", None, "binary"
    else:
        options = {"levels": ("y", None, "ordinal"), "responder": responder}
        if blueprint.event == "absorbing":
            options["responder"] = ("dead", f"y >= {top_level(blueprint):g}", "binary")
    return options[blueprint.choose.pick("response", *options, "responder")]


def _kind(blueprint, family):
    kinds = ["adjusted", "adjusted"]
    if family == "score":
        kinds += ["coefficient", "coefficient"]
    if family == "binary":
        kinds.append("proportions")
    if blueprint.design == "trial":  # these take no weights or clusters
        kinds += {"binary": ["cmh", "cmh", "subgroup"], "ordinal": ["cmh", "win odds"], "score": ["win odds"]}[family]
    if blueprint.has_time_axis and blueprint.event != "absorbing":  # at whose first visit nobody has died
        kinds += ["trend", *([] if blueprint.is_long else ["by visit"])]
    is_plain = blueprint.design == "trial" and blueprint.has_time_axis and not (blueprint.event or blueprint.second)
    if is_plain and family != "score" and not blueprint.is_score and blueprint.n_visits > 2:
        kinds += ["mixed"] if not blueprint.is_long else []
        kinds += ["transition"] if blueprint.scenario not in REFERENCE_BASED else []
        has_true_weights = family == "binary" == blueprint.shape and not blueprint.gap_share and not blueprint.is_long
        kinds += ["weighted", "weighted"] if has_true_weights else []
    return blueprint.choose.pick("analysis", *kinds)


def _covariate_terms(blueprint, *, discrete_only):
    """Return the covariates' formula terms, and the coefficients among them that are judged."""
    names = [name for name in blueprint.covariates if name in DISCRETE_COVARIATES or not discrete_only]
    chosen = [blueprint.choose.pick(f"{name} term", *FORMULA_TERMS[name]) for name in names]
    base = ["base"] if blueprint.has_base and not discrete_only else []
    return [*base, *(term for term, _ in chosen)], [slope for _, slope in chosen if slope]


def _staying(blueprint):
    """Return the terms of the model that dropout really follows."""
    complete = [name for name in blueprint.covariates if name not in blueprint.lost_covariates]
    covariates = [FORMULA_TERMS[name][0][0] for name in complete if name in ("age", "sex")]
    return " + ".join(["lag(y) * C({arm})", *covariates])


def make_plan(blueprint):
    choose = blueprint.choose
    response, derivation, family = _response(blueprint)
    kind = _kind(blueprint, family)
    visit = blueprint.n_visits - 1
    if blueprint.onset == "starts and stops":
        visit = min(last_treated_visit(blueprint) + choose.pick("visits after stopping", 0, 1), visit)
    week = int(blueprint.times[visit])
    when = f",week={week}" if blueprint.has_time_axis else ""
    at_visit = {"visits": [week]} if blueprint.has_time_axis else {}
    versus = f"[{{arm}}={{B}} vs {{A}}{when}]"
    level = "probability" if family == "binary" else "mean"
    own = [f"{level}[{{arm}}={label}{when}]" for label in ("{A}", "{B}")]
    difference = f"{'risk' if family == 'binary' else 'mean'}_difference{versus}"

    def plan(settings, terms, main, others=(), arithmetic=None, test=None):
        if kind in ("proportions", "cmh") and family == "binary" and blueprint.design == "trial":
            settings |= {"interval": "score"} if choose.chance("score interval", 0.5) else {}
        return Plan(kind, response, derivation, visit, settings, terms, main, list(others), arithmetic, test)

    if kind == "proportions":
        label = week if blueprint.has_time_axis and blueprint.n_visits > 1 else response
        rates = [f"proportion[{label}|{{arm}}={arm}]" for arm in ("{B}", "{A}")]
        return plan({"model": "proportions", "variables": [response], "by": "{arm}"}, [], rates[0], rates[1:], "rate")
    if kind == "win odds":
        return plan({"model": "win_odds", **at_visit}, ["{arm}"], f"win_odds{versus}", arithmetic="win odds")
    if kind == "cmh":
        is_stratified = blueprint.event != "terminal" and choose.chance("strata", 0.5)
        settings = {"model": "cmh", **at_visit, **({"strata": ["region"]} if is_stratified else {})}
        return plan(settings, ["{arm}"], difference, own, "difference", f"cmh{versus}")

    # A continuous covariate makes each subject a row of its own, and these fits would take most of the time.
    is_costly = kind == "mixed" or (
        kind in ("trend", "by visit", "transition") and (family == "ordinal" or blueprint.is_long)
    )
    covariates, slopes = _covariate_terms(blueprint, discrete_only=is_costly)
    # In a randomized trial an adjusted difference estimates the plain one, unless the dead are left out.
    plain_difference = "difference" if blueprint.event not in DEATHS and family != "ordinal" else None
    settings = {"model": "linear"} if family == "score" else {}
    if kind == "coefficient":
        return plan(settings | at_visit, ["C({arm})", *covariates], "C({arm})[T.{B}]", slopes, plain_difference)
    if kind == "transition":
        return plan({}, [f"lag({response})", "C({arm})", *covariates], "C({arm})[T.{B}]", [f"lag({response})", *slopes])
    settings["marginal"] = {"group": "{arm}", "reference": "{A}"} | ({"visit": week} if when else {})
    main, others = (f"odds_ratio{versus}", slopes) if family == "ordinal" else (difference, [*own, *slopes])
    if kind in ("adjusted", "subgroup"):
        settings |= at_visit
        if kind == "subgroup":
            settings |= choose.pick("subgroup", {"where": {"region": ["east"]}}, {"by": "region"})
        elif family == "binary" and blueprint.design == "trial" and choose.chance("firth", 0.15):
            settings["penalty"] = "firth"
        suffix = "|region=east" if "by" in settings else ""
        others = [term + suffix for term in others]
        return plan(settings, ["{arm}", *covariates], main + suffix, others, plain_difference)
    if kind == "mixed":
        settings["model"] = "mixed"
    else:
        associations = ["independence", "exchangeable", "exchangeable"]
        associations += {"binary": ["ar1", "log_or_exchangeable"], "score": ["ar1"], "ordinal": []}[family]
        settings["association"] = choose.pick("association", *associations)
    if kind == "weighted":
        settings["weighted"] = _staying(blueprint)
    course = "{arm} * C(week)" if kind in ("by visit", "weighted") else "{arm} * week"
    return plan(settings, [course, *covariates], main, others)


def _data(blueprint, outcome):
    """Return the keys of `data` that the study and its complete-data twin share."""
    data = {"id": "id", "time": "week", "outcome": outcome} if blueprint.has_time_axis else {"variables": [outcome]}
    data["missing"] = {outcome: []}  # a score of -1 or 99 is a real one
    if blueprint.design in CLUSTERED:
        data["cluster"] = "unit"
    if blueprint.design.startswith("survey"):
        data |= {"weights": "weight", "strata": "stratum"}
    if blueprint.event == "terminal":
        data["terminal"] = [DEAD]
    return data


def _analysis(plan, terms):
    return plan.settings | ({"formula": f"{plan.response} ~ {' + '.join(terms)}"} if terms else {})


def _scenario(blueprint):
    shape = SHAPES[blueprint.shape]
    entry = {"name": SCENARIO, "assumption": blueprint.scenario}
    if blueprint.scenario == "fixed":
        return entry | {"set": {"crp": DETECTION_LIMIT} if sets_the_marker(blueprint) else {"y": shape.poor_value}}
    if blueprint.scenario in CARRIED:
        return entry
    if blueprint.scenario == "delta":
        only_y = {} if blueprint.has_time_axis else {"visits": ["y"]}
        only_y |= {"outcome": "y"} if blueprint.second else {}
        return entry | {"group": "{arm}", "delta": {"{B}": shape.delta}} | only_y
    return entry | {"group": "{arm}", "reference": "{A}"}


def _declares_arm(blueprint, plan, style):
    """Return whether the user sets data.arm: some always do, and the rest where a warning tells them to."""
    is_slope = style.coding == "digits" and len(blueprint.shares) > 2
    is_compared = "marginal" in plan.settings or plan.kind in ("cmh", "win odds", "proportions")
    is_unclear = not is_compared and style.arm not in USUAL_ARM_NAMES and bool(blueprint.covariates)
    return is_slope or is_unclear or blueprint.choose.chance("arm declared", 0.3)


def _follow_up(blueprint):
    """Return the keys that say how long events are known, and that give deaths if the outcome's codes do not."""
    if blueprint.event not in (*DEATHS, "composite"):
        return {}
    if blueprint.has_survival_columns:
        death = {"death": {"at": "followed", "where": {"died": [1]}}} if blueprint.event in DEATHS else {}
        return death | {"followed_until": "followed"}
    return {"followed_until": "end" if blueprint.is_known_after_dropout else "last_visit"}


def write_study(blueprint, plan, style, n_imputations):
    """Return the study that a user would write for the recorded data."""
    data = _data(blueprint, "y")
    covariates = ["{arm}", *(f"{{{name}}}" if name in ("sex", "stage") else name for name in blueprint.covariates)]
    covariates += ["wt0"] * ("wt" in covariates) + ["base"] * blueprint.has_base
    covariates += ["earlier"] * (not blueprint.has_time_axis)
    if sets_the_marker(blueprint):
        covariates.remove("crp")
        data["variables"].append("crp")
    data["covariates"] = style.ordered(covariates)
    if _declares_arm(blueprint, plan, style):
        data["arm"] = "{arm}"
    if blueprint.is_score:
        bounds = SHAPES[blueprint.shape].bounds
        data |= {"types": {"y": "continuous"}} | ({"bounds": {"y": list(bounds)}} if bounds else {})
    if blueprint.event == "absorbing":
        data["absorbing"] = [top_level(blueprint)]
    if blueprint.second:
        data |= {"outcome": ["y", "v"], "missing": {"y": [], "v": []}}
    data |= _follow_up(blueprint)
    imputation = {"methods": [blueprint.method], "n_imputations": n_imputations, "seed": blueprint.seed}
    imputation["bias_check"] = False  # a biased model must be mended, and not just warned of; `warned` judges the check
    if blueprint.is_together:
        imputation["by"] = False
    if "deprivation" in blueprint.lost_covariates and blueprint.choose.chance("cluster level named", 0.3):
        imputation["cluster_level"] = ["deprivation"]
    if blueprint.is_long:  # the serial model is chosen by itself in a small sample, so it must be judged in a large one
        imputation["latent"] = {"correlation": "serial"}
    study = {"data": data, "imputation": imputation, "analyses": [_analysis(plan, style.ordered(plan.terms))]}
    if sets_the_marker(blueprint):  # each of the variables has an analysis, and the first is judged
        study["analyses"].append({"name": "marker", "model": "linear", "formula": "crp ~ {arm}"})
    if plan.derivation:
        study["derive"] = {plan.response: plan.derivation}
    if blueprint.event and blueprint.event not in DEATHS:
        event = {"name": "event", "at": "event", "strategy": blueprint.event}
        study["intercurrent"] = [event | ({"set": {plan.response: 0}} if blueprint.event == "composite" else {})]
    if blueprint.scenario:
        study["sensitivity"] = [_scenario(blueprint)]
    return style.filled(study)


def write_complete_study(blueprint, plan, style):
    """Return the same analysis for a file that holds the response itself, with nothing missing and no events."""
    data = _data(blueprint, plan.response)
    if plan.settings.get("model") == "linear" or (blueprint.is_score and plan.kind == "win odds"):
        data["types"] = {plan.response: "continuous"}
    analysis = {key: value for key, value in _analysis(plan, plan.terms).items() if key != "weighted"}
    imputation = {
        "n_imputations": 2,
        "bias_check": False,
        **({"latent": {"correlation": "serial"}} if blueprint.is_long else {}),
    }
    return style.filled({"data": data, "imputation": imputation, "analyses": [analysis]})
