"""Files whose standard says what each column is: CDISC ADaM, and REDCap's longitudinal export."""

import re
from collections.abc import Mapping

import numpy as np

from gaussmi.cli.init.guess import Guess
from gaussmi.cli.init.roles import Guesser
from gaussmi.core.dataset import POINT_NUMBER
from gaussmi.core.errors import listing
from gaussmi.intake.raw_table import RawTable
from gaussmi.intake.subjects import REDCAP_ARM, REDCAP_EVENT, with_redcap_arm
from gaussmi.intake.visits import duration_of, evident_order

Given = Mapping[str, str | None]
ADAM_ARMS = ("TRTP", "TRT01P", "TRTA", "TRT01A", "ARM")
ADAM_POPULATIONS = ("ITTFL", "FASFL", "EFFFL", "PPROTFL")
UNPLANNED = re.compile(r"unsch|end ?(of|point)|\beo[ts]\b|last|early|withdr|discont|worst|minimum|maximum", re.I)
SUBJECTS_PER_SITE = 10  # in each arm, for sites to be drafted as a covariate


def _texts(table: RawTable, name: str) -> np.ndarray:
    column = table.columns[name]
    return np.asarray(np.array(column.texts, dtype=object)[column.codes])


def _keeping(table: RawTable, rows: Mapping[str, list[str]]) -> RawTable:
    for name, texts in rows.items():
        table = table.take(np.isin(_texts(table, name), texts))
    return table


def _adam_visits(table: RawTable, guess: Guess) -> None:
    """Keep the planned visits after baseline. They go by their names, unless AVISITN is the time that those say."""
    numbers = _texts(table, "AVISITN")
    names = _texts(table, "AVISIT") if "AVISIT" in table.columns else numbers
    name_of = {number: name for number, name in zip(numbers, names, strict=True) if POINT_NUMBER.fullmatch(number)}
    first = numbers[_texts(table, "ABLFL") == "Y"] if guess.baseline and "ABLFL" in table.columns else ()
    last_baseline = max((float(number) for number in first if number in name_of), default=-np.inf)
    kept = [n for n in sorted(name_of, key=float) if float(n) > last_baseline and not UNPLANNED.search(name_of[n])]
    if left := [name for name in name_of.values() if UNPLANNED.search(name)]:
        guess.hints.append(f"{listing(left)} is no planned visit, and is left out")
    durations = [duration_of(name_of[number]) for number in kept if float(number)]
    units = {own[1] for own in durations if own}
    if len(units) == 1 and [own and own[0] for own in durations] == [float(n) for n in kept if float(n)]:
        guess.visits, guess.labels["AVISITN"] = kept if len(kept) < len(name_of) else [], units.pop()
    elif "AVISIT" in table.columns:
        guess.time, guess.visits = "AVISIT", [name_of[number] for number in kept]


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
    if "PARAM" in columns and guess.outcome == "AVAL":
        guess.labels["AVAL"] = table.columns["PARAM"].texts[0]
    if guess.time == "AVISITN":
        _adam_visits(table, guess)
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
    ordered = [event for event in guess.visits or dict.fromkeys(events) if event in asked]
    by_arm = [[event for event in ordered if event.endswith(f"_arm_{arm}")] for arm in sorted(set(arms))]
    names = {event: event.rpartition("_arm_")[0].replace("_", " ") for event in ordered}
    fullest = [names[event] for event in max(by_arm, key=len)]
    guess.visits, guess.doubts = [], [doubt for doubt in guess.doubts if "data.visits" not in doubt]
    if set(names.values()) == set(fullest):
        fullest = evident_order(fullest) or fullest
        guess.visit_of = dict(sorted(names.items(), key=lambda item: fullest.index(item[1])))
    else:
        guess.visit_of = {event: str(number) for own in by_arm for number, event in enumerate(own, 1)}
        if len(set(map(len, by_arm))) > 1:
            guess.doubts.append("The arms have different events. Say which are the same visit under data.visits.")
    guess.labels[REDCAP_EVENT] = "visit"
    if len(by_arm) > 1:
        guess.arm, guess.labels[REDCAP_ARM] = REDCAP_ARM, "arm"
        guess.covariates = list(dict.fromkeys([REDCAP_ARM, *guess.covariates]))
    return guess


def guess_for(table: RawTable, given: Given) -> Guess:
    """Return the roles by the file's standard if it follows one, and else by its structure."""
    if {"USUBJID", "AVAL"} <= set(table.columns) and {"AVISITN", "AVISIT"} & set(table.columns):
        return _adam(table, given)
    if REDCAP_EVENT in table.columns:
        return _redcap(table, given)
    return Guesser(table, given).guess()
