"""Turning a simulated study into one with a trial's analysis plan, a sampling design or weighted GEE."""

import numpy as np

DAYS = 40  # the most visits of a long series


def _per_subject(case, name, values):
    case.full[name], case.lost[name] = np.asarray(values)[case.full.id], False


def _at_last_visit(rng, case, response, terms):
    last = [int(case.full.week.max())]
    options = [
        {"formula": " + ".join([f"{response} ~ arm", *terms]), "marginal": {"group": "arm", "reference": "A"}},
        {"formula": f"{response} ~ arm", "model": "cmh"},
        {"formula": "y ~ arm", "model": "win_odds"},
    ]
    return options[rng.integers(3)] | {"visits": last}


def score(rng, case, scores, terms):
    """Make the outcome the score behind it, and derive a responder; perhaps with an intercurrent event."""
    values = np.clip(20 + 3 * scores.ravel(), 0, 45)
    case.full["y"] = values.round() if rng.random() < 0.5 else values
    case.study["data"] |= {"types": {"y": "continuous"}, "bounds": {"y": [0, 45]}}
    case.study["derive"] = {"change": "y - first(y)", "responder": "y <= 20" if rng.random() < 0.5 else "change < 0"}
    linear = {"model": "linear", "formula": " + ".join(["y ~ arm * week", *terms])}
    linear["marginal"] = {"group": "arm", "reference": "A"}
    case.study["analyses"] = [linear if rng.random() < 0.35 else _at_last_visit(rng, case, "responder", terms)]
    if not case.study["sensitivity"] and rng.random() < 0.3:
        case.study["sensitivity"] = [{"name": "scenario", "assumption": "fixed", "set": {"responder": 0}}]
    n = len(scores)
    if n >= 100 and rng.random() < 0.6:
        strategy = ("composite", "hypothetical", "treatment_policy")[rng.integers(3)]
        times = rng.uniform(0.5, case.full.week.max(), n)
        _per_subject(case, "event", np.where(rng.random(n) < 0.25, times, np.nan))
        event = {"name": "event", "at": "event", "strategy": strategy}
        after = case.full.week >= case.full.event
        case.study["intercurrent"] = [event | ({"set": {"responder": 0, "y": 45}} if strategy == "composite" else {})]
        changed = case.full.y.mask(after, np.minimum(case.full.y + 5, 45))
        if strategy == "hypothetical":  # the full data are those without the event
            case.recorded, case.reference = {"y": changed}, {"intercurrent": []}
        else:
            case.full["y"] = changed
        case.traits.append(strategy)


def part(rng, case, scores, terms):
    """Analyse the last visit, perhaps in a subgroup."""
    case.study["analyses"] = [_at_last_visit(rng, case, "y", terms)]
    if len(scores) >= 150:
        _per_subject(case, "region", rng.choice(["east", "west"], len(scores)))
        case.analysis.update({"by": "region"} if rng.random() < 0.5 else {"where": {"region": ["east"]}})


def design(rng, case, scores, terms):
    """Add weights, and under `latent` clusters, that both go with the outcome."""
    level, data = scores.mean(1) + rng.normal(0, 2, len(scores)), case.study["data"]
    if is_survey := rng.random() < 0.6 or case.study["imputation"]["methods"] != ["latent"]:
        _per_subject(case, "weight", np.exp(0.25 * level))
        data["weights"] = "weight"
    if case.study["imputation"]["methods"] == ["latent"]:
        unit = level.argsort().argsort() * 12 // len(level)
        _per_subject(case, "unit", unit)
        _per_subject(case, "stratum", unit % 3)
        data |= {"cluster": "unit"} | ({"strata": "stratum"} if is_survey else {})
    if case.analysis.get("model") == "mixed":
        del case.analysis["model"]


def weighted(rng, case, scores, terms):
    if "formula" in case.analysis and not {"model", "penalty"} & set(case.analysis):
        case.analysis["weighted"] = "week + lag(y) + arm"


def transition(rng, case, scores, terms):
    case.study["analyses"] = [{"formula": " + ".join(["y ~ lag(y)", *terms, "arm"])}]


PLANS = (score, score, score, part, design, design, weighted, transition)
