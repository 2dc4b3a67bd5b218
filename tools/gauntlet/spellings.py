"""Other ways to write the same study. Each returns its study and its frame, or None if it does not apply."""

from copy import deepcopy

import numpy as np


def other_units(case):
    frame = case.frame
    scaled = [name for name in ("age", "crp", "wt", "wt0", "bmi") if name in frame]
    return (case.study, frame.assign(**{name: frame[name] * 2.20462e3 for name in scaled})) if scaled else None


def labels_for_codes(case):
    study, frame = deepcopy(case.study), case.frame
    if "types" in study["data"] or "lag(" in str(case.analysis):
        return None
    names = {code: f"grade {chr(ord('z') - int(code))}" for code in sorted(frame.y.dropna().unique())}
    for key in ("absorbing", "terminal"):
        study["data"][key] = [names.get(code, "none") for code in study["data"].get(key, [])]
    study["data"]["levels"] = [name for code, name in names.items() if code >= 0]
    return study, frame.assign(y=frame.y.map(names))


def other_reference(case):
    study, frame = deepcopy(case.study), case.frame
    if "marginal" not in case.analysis:
        return None
    study["data"]["levels"] = {
        name: sorted(frame[name].dropna().unique())[::-1] for name in ("site", "sex") if name in frame
    }
    study["data"]["levels"]["arm"] = [*sorted(frame.arm.unique())[1:], "A"]
    return study, frame


def stored_product(case):
    study, frame = deepcopy(case.study), case.frame
    if "arm * week" not in case.analysis.get("formula", ""):
        return None
    products = {f"{arm}_week": (frame.arm == arm) * frame.week for arm in sorted(frame.arm.unique())[1:]}
    study["analyses"][0]["formula"] = case.analysis["formula"].replace(
        "arm * week", " + ".join(["arm + week", *products])
    )
    return study, frame.assign(**products)


def wide_file(case):
    study, frame = deepcopy(case.study), case.frame
    if "wt" in frame:
        return None
    outcomes = frame.pivot(index="id", columns="week", values="y")
    study["data"]["columns"] = {f"y{week}": int(week) for week in outcomes}
    first = frame.drop(columns=["y", "week"]).drop_duplicates("id")
    return study, first.join(outcomes.add_prefix("y"), on="id").sample(frac=1, random_state=case.seed)


def one_more_missing_cell(case):
    frame, rng = case.frame, np.random.default_rng(case.seed)
    name = rng.choice([name for name in frame if name in ("age", "bmi", "crp", "sex", "stage", "site")] or ["y"])
    row = rng.choice(np.flatnonzero(frame[name].notna() & (frame.y >= 0)))
    cells = frame.index == row if name == "y" else frame.id == frame.id[row]
    return case.study, frame.assign(**{name: frame[name].mask(cells)})


SPELLINGS = (other_units, labels_for_codes, other_reference, stored_product, wide_file, one_more_missing_cell)
