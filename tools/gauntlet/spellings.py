"""Other ways to write the same study. Each returns it, or None if it does not apply."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from gauntlet.styles import make_style


def other_style(case, sample, written):
    style = make_style(case.blueprint.choose, "other ")
    return case.written(sample, written.study["imputation"]["n_imputations"], style)


def other_units(case, sample, written):
    frame = written.frame
    scaled = {name: frame[name] * 2204.62 for name in ("age", "wt", "wt0", "bmi", "deprivation") if name in frame}
    return replace(written, frame=frame.assign(**scaled)) if scaled else None


def labels_for_codes(case, sample, written):
    """Name the levels so that the alphabet puts them in the wrong order."""
    uses_codes = (
        case.plan.derivation or case.plan.kind in ("transition", "weighted") or case.blueprint.scenario == "fixed"
    )
    if case.blueprint.is_score or uses_codes or not case.blueprint.has_time_axis:
        return None
    study, frame = deepcopy(written.study), written.frame
    codes = sorted(frame.y.dropna().unique())
    names = {code: f"grade {chr(ord('z') - int(code))}" if code >= 0 else "died" for code in codes}
    for key in {"absorbing", "terminal"} & set(study["data"]):
        study["data"][key] = [names.get(code, "died") for code in study["data"][key]]
    study["data"]["levels"] = [name for code, name in names.items() if code >= 0]
    return replace(written, study=study, frame=frame.assign(y=frame.y.map(names)))


def other_reference_levels(case, sample, written):
    if "marginal" not in case.plan.settings or written.style.coding != "letters":
        return None
    study, frame = deepcopy(written.study), written.frame
    factors = [name for name in ("site", written.style.sex, written.style.arm) if name in frame]
    study["data"]["levels"] = {name: sorted(frame[name].dropna().unique())[::-1] for name in factors}
    return replace(written, study=study)


def stored_product(case, sample, written):
    study, frame, arm = deepcopy(written.study), written.frame, written.style.arm
    analysis = study["analyses"][0]
    if f"{arm} * week" not in analysis.get("formula", "") or written.style.coding != "letters":
        return None
    products = {f"{label}_week": (frame[arm] == label) * frame.week for label in sorted(frame[arm].unique())[1:]}
    analysis["formula"] = analysis["formula"].replace(f"{arm} * week", " + ".join([arm, "week", *products]))
    return replace(written, study=study, frame=frame.assign(**products))


def wide_file(case, sample, written):
    study, frame = deepcopy(written.study), written.frame
    if "wt" in frame or case.blueprint.second or not case.blueprint.has_time_axis:
        return None
    outcomes = frame.pivot(index="id", columns="week", values="y")
    study["data"]["columns"] = {f"y{week}": int(week) for week in outcomes}
    subjects = frame.drop(columns=["y", "week"]).drop_duplicates("id")
    shuffled = subjects.join(outcomes.add_prefix("y"), on="id").sample(frac=1, random_state=case.blueprint.seed)
    return replace(written, study=study, frame=shuffled)


def one_more_missing_cell(case, sample, written):
    """This one changes the data, but by so little that the result must barely move."""
    frame, rng = written.frame, case.blueprint.choose.stream("missing cell")
    covariates = [name for name in ("age", "bmi", "crp", "site") if name in frame and case.plan.kind != "weighted"]
    name = rng.choice(covariates or ["y"])
    row = rng.choice(np.flatnonzero(frame[name].notna() & (frame.y >= 0)))
    cells = frame.index == row if name == "y" else frame.id == frame.id[row]
    return replace(written, frame=frame.assign(**{name: frame[name].mask(cells)}))


# The last always applies, so a search from any place in the list finds one.
SPELLINGS = (
    other_units,
    labels_for_codes,
    other_reference_levels,
    stored_product,
    other_style,
    other_style,
    wide_file,
    one_more_missing_cell,
)
