"""Files whose standard says what each column is: CDISC ADaM, and REDCap's longitudinal export."""

from collections.abc import Mapping

import numpy as np

from gaussmi.cli.init.guess import Guess
from gaussmi.cli.init.roles import Guesser
from gaussmi.core.dataset import POINT_NUMBER
from gaussmi.core.errors import listing
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.subjects import REDCAP_ARM, REDCAP_EVENT, with_redcap_arm

Given = Mapping[str, str | None]
ADAM_ARMS = ("TRTP", "TRT01P", "TRTA", "TRT01A", "ARM")
ADAM_POPULATIONS = ("ITTFL", "FASFL", "EFFFL", "PPROTFL")
SUBJECTS_PER_SITE = 10  # in each arm, for sites to be drafted as a covariate


def _texts(table: RawTable, name: str) -> np.ndarray:
    column = table.columns[name]
    return np.asarray(np.array(column.texts, dtype=object)[column.codes])


def _keeping(table: RawTable, rows: Mapping[str, list[str]]) -> RawTable:
    for name, texts in rows.items():
        table = table.take(np.isin(_texts(table, name), texts))
    return table


def _adam(table: RawTable, given: Given) -> Guess:
    columns, doubts = table.columns, []
    rows = {name: [text] for name, text in (("ANL01FL", "Y"), ("DTYPE", "")) if name in columns}
    rows = {name: texts for name, texts in rows.items() if texts[0] in columns[name].texts}
    if "PARAMCD" in columns:
        parameters = columns["PARAMCD"].texts
        rows = {"PARAMCD": parameters[:1], **rows}
        if len(parameters) > 1:
            doubts.append(f"The file has several parameters ({listing(parameters)}). Name yours under data.rows.")
    table = _keeping(table, rows)
    roles = {"id": "USUBJID", "time": "AVISITN" if "AVISITN" in columns else "AVISIT", "outcome": "AVAL"}
    guesser = Guesser(table, roles | {role: name for role, name in given.items() if name})
    guess = guesser.guess()
    guess.rows, guess.doubts, guess.design, guess.at_baseline = rows, doubts, {}, []
    guess.arm = next((name for name in ADAM_ARMS if guesser.counts.get(name, 0) > 1), None)
    guess.baseline = "BASE" if guesser.counts.get("BASE", 0) > 1 else None
    guess.covariates = [name for name in (guess.arm, guess.baseline) if name]
    if guess.arm and f"{guess.arm}N" in columns:
        codes = dict(zip(_texts(table, guess.arm), _texts(table, f"{guess.arm}N"), strict=True))
        if all(map(POINT_NUMBER.fullmatch, codes.values())):
            guess.arm_levels = guesser.control_first(sorted(codes, key=lambda label: float(codes[label])))
    elif guess.arm:
        guess.arm_levels = guesser.control_first(sorted(table.columns[guess.arm].texts))
    guess.nominal = []
    if site := next((name for name in ("SITEGR1", "SITEID") if guesser.counts.get(name, 0) > 1), None):
        cells = guesser.counts[site] * guesser.counts.get(guess.arm or "", 1)
        if guesser.counts["USUBJID"] >= SUBJECTS_PER_SITE * cells:
            guess.covariates.append(site)
            guess.nominal = [site]
        else:
            guess.hints.append(f"types: {{{site}: nominal}}  # to adjust for sites, add this and put it in the formula")
    guess.missing = {name: codes for name, codes in guess.missing.items() if name == guess.outcome}
    guess.missing |= {name: [] for name in guess.nominal}
    if guess.baseline and "ABLFL" in columns:
        times = _texts(table, str(guess.time))
        first = set(times[_texts(table, "ABLFL") == "Y"])
        ordered = guess.visits or sorted(set(times) - {""}, key=lambda t: float(t) if POINT_NUMBER.fullmatch(t) else 0)
        last = max((k for k, visit in enumerate(ordered) if visit in first), default=-1)
        guess.visits = ordered[last + 1 :] if first else guess.visits
    if "PARAM" in columns and guess.outcome == "AVAL":
        guess.labels["AVAL"] = table.columns["PARAM"].texts[0]
    if guess.time == "AVISITN" and "AVISIT" in columns:
        pairs = set(zip(_texts(table, "AVISIT"), _texts(table, "AVISITN"), strict=True))
        units = {name.removesuffix(number).strip().casefold() for name, number in pairs if name.endswith(number)}
        guess.labels["AVISITN"] = units.pop() if len(units) == 1 else "visit"
    if flag := next((name for name in ADAM_POPULATIONS if name in columns), None):
        guess.hints.append(f"where: {{{flag}: [Y]}}  # to keep one analysis population")
    return guess


def _redcap(table: RawTable, given: Given) -> Guess:
    """The first column is the record, and each arm has its own events."""
    rows = {name: [""] for name in ["redcap_repeat_instrument"] if name in table.columns}
    roles = {"id": next(iter(table.columns)), "time": REDCAP_EVENT}
    table = with_redcap_arm(_keeping(table, rows))
    guesser = Guesser(table, roles | {role: name for role, name in given.items() if name})
    guess = guesser.guess()
    guess.rows = rows
    events, arms = _texts(table, REDCAP_EVENT), _texts(table, REDCAP_ARM)
    asked = set(events[~np.isnan(guesser.values[str(guess.outcome)])])
    guess.visits = [event for event in guess.visits or dict.fromkeys(events) if event in asked]
    if len(set(arms)) > 1:
        for arm in sorted(set(arms)):
            own = [event for event in guess.visits if event.endswith(f"_arm_{arm}")]
            guess.visit_of |= {event: str(number) for number, event in enumerate(own, 1)}
        guess.visits, guess.arm = [], REDCAP_ARM
        guess.covariates = list(dict.fromkeys([REDCAP_ARM, *guess.covariates]))
    return guess


def guess_for(table: RawTable, given: Given) -> Guess:
    """Return the roles by the file's standard if it follows one, and else by its structure."""
    if {"USUBJID", "AVAL"} <= set(table.columns) and {"AVISITN", "AVISIT"} & set(table.columns):
        return _adam(table, given)
    if REDCAP_EVENT in table.columns:
        return _redcap(table, given)
    return Guesser(table, given).guess()
