"""Files whose standard says what each column is: CDISC ADaM, and REDCap's longitudinal export."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import NONE, Choice, Given, Guess
from gaussmi.cli.init.long_files import ALPHABETICAL
from gaussmi.cli.init.roles import guess_by_structure
from gaussmi.cli.init.subject_columns import control_first
from gaussmi.core.dataset import POINT_NUMBER
from gaussmi.core.errors import InputError, listing
from gaussmi.intake.formats.request import Request
from gaussmi.intake.raw_table import FORM_STATUS, RawTable
from gaussmi.intake.read_file import READERS, read_file
from gaussmi.intake.redcap import (
    CHECKBOX,
    REDCAP_ARM,
    REDCAP_EVENT,
    UNFILLED,
    arm_of_event,
    visit_of_event,
    with_redcap_arm,
)
from gaussmi.intake.subjects import ADAM_SUMMARIES
from gaussmi.intake.visits import duration_of, evident_order

ADAM_ARMS = ("TRTP", "TRT01P", "TRTA", "TRT01A", "ARM")
ADSL_ARM = "TRT01P"
ADAM_POPULATIONS = ("ITTFL", "FASFL", "RANDFL", "EFFFL", "PPROTFL")
RANDOMIZED = ADAM_POPULATIONS[:3]
UNPLANNED = re.compile(r"unsch|end ?(of|point)|\beo[ts]\b|last|early|withdr|discont|worst|minimum|maximum", re.I)


def _texts(table: RawTable, name: str) -> np.ndarray:
    column = table.columns[name]
    return np.asarray(np.array(column.texts, dtype=object)[column.codes])


def _keeping(table: RawTable, rows: Mapping[str, list[str]]) -> RawTable:
    for name, texts in rows.items():
        table = table.take(np.isin(_texts(table, name), texts))
    return table


def _is_adam(table: RawTable) -> bool:
    return {"USUBJID", "AVAL"} <= set(table.columns) and bool({"AVISITN", "AVISIT"} & set(table.columns))


def _adam_rows(table: RawTable) -> dict[str, list[str]]:
    """Choose the analysed rows that were observed, or that sum up a visit's observations."""
    columns = table.columns
    rows = {}
    if "PARAMCD" in columns:
        rows["PARAMCD"] = columns["PARAMCD"].texts[:1]
    if "ANL01FL" in columns and "Y" in columns["ANL01FL"].texts:
        rows["ANL01FL"] = ["Y"]
    if "DTYPE" in columns and "" in columns["DTYPE"].texts:
        rows["DTYPE"] = ["", *(text for text in columns["DTYPE"].texts if text.upper() in ADAM_SUMMARIES)]
    return rows


def _adam_visits(table: RawTable, guess: Guess) -> None:
    """Keep the planned visits after baseline. They go by their names, unless AVISITN is the time that those say."""
    numbers = _texts(table, "AVISITN")
    names = _texts(table, "AVISIT") if "AVISIT" in table.columns else numbers
    name_of = {number: name for number, name in zip(numbers, names, strict=True) if POINT_NUMBER.fullmatch(number)}
    first = numbers[_texts(table, "ABLFL") == "Y"] if guess.baseline and "ABLFL" in table.columns else ()
    if guess.baseline and not len(first):  # with no flag, the baseline is a visit at which AVAL is always BASE
        differs = (_texts(table, "AVAL") != _texts(table, "BASE")) & (_texts(table, "AVAL") != "")
        first = np.array([number for number in sorted(name_of, key=float)[:1] if not differs[numbers == number].any()])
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


def _arm_levels(table: RawTable, arm: str) -> list[str]:
    """Order the arms by their numeric twin, if there is one, with a control first."""
    labels = sorted(filter(None, table.columns[arm].texts))
    if f"{arm}N" in table.columns:
        codes = dict(zip(_texts(table, arm), _texts(table, f"{arm}N"), strict=True))
        if all(POINT_NUMBER.fullmatch(codes[label]) for label in labels):
            labels.sort(key=lambda label: float(codes[label]))
    return control_first(labels)


def _subject_level_file(path: Path, table: RawTable) -> RawTable | None:
    """Return the ADSL that lies beside a file and has all its subjects; one of the same format is preferred."""
    formats = (*READERS, ".csv", ".xlsx")
    beside = [one for one in path.parent.iterdir() if one.stem.casefold() == "adsl" and one.suffix.lower() in formats]
    for candidate in sorted(beside, key=lambda one: (one.suffix != path.suffix, one.name)):
        try:
            adsl = read_file(candidate, Request())
        except InputError:
            continue
        if "USUBJID" in adsl.columns and set(table.columns["USUBJID"].texts) <= set(adsl.columns["USUBJID"].texts):
            return adsl
    return None


def _join_adsl(adsl: RawTable, guess: Guess) -> None:
    """Add the randomized subjects who have no row. Their arm is in ADSL alone."""
    guess.join = adsl.name
    flag = next((name for name in RANDOMIZED if name in adsl.columns), None)
    if flag and adsl.columns[flag].texts != ["Y"]:
        guess.where[flag] = ["Y"]
    elif not flag:
        guess.doubts.append(f"{adsl.name} has no flag for the randomized. Leave out any others with data.where.")
    if guess.arm in ("TRTP", ADSL_ARM) and not guess.is_crossover and ADSL_ARM in adsl.columns:
        guess.arm = ADSL_ARM
        guess.arm_levels = _arm_levels(_keeping(adsl, guess.where), ADSL_ARM)
    if "DTHFL" in adsl.columns and "Y" in adsl.columns["DTHFL"].texts:
        guess.hints.append(f"{adsl.name} records deaths. Without data.death, the dead are imputed as if alive")


class Guesser:
    """Guesses a file's study, by its standard if it follows one and else by its structure."""

    def __init__(self, path: Path, table: RawTable):
        self.whole = table
        self.rows: dict[str, list[str]] = {}
        self.adsl = None
        if _is_adam(table):
            self.rows = _adam_rows(table)
            self.adsl = _subject_level_file(path, table)
        elif REDCAP_EVENT in table.columns:
            self.rows = {name: [""] for name in ["redcap_repeat_instrument"] if name in table.columns}
            table = with_redcap_arm(table)
        self.file = FileColumns(_keeping(table, self.rows))

    def guess(self, given: Given) -> Guess:
        if _is_adam(self.whole):
            return self._adam(given)
        if REDCAP_EVENT in self.whole.columns:
            return self._redcap(given)
        return guess_by_structure(self.file, given)

    def _by_convention(self, roles: dict[str, str], given: Given) -> Guess:
        guess = guess_by_structure(self.file, roles | {role: name for role, name in given.items() if name})
        guess.rows = dict(self.rows)
        return guess

    def _adam(self, given: Given) -> Guess:
        table = self.file.table
        counts = self.file.counts
        arms = [name for name in ADAM_ARMS if counts.get(name, 0) > 1]
        roles = {"id": "USUBJID", "time": "AVISITN" if "AVISITN" in counts else "AVISIT", "outcome": "AVAL"}
        is_arm_of_adsl = self.adsl and ADSL_ARM in self.adsl.columns and given.get("arm") in (None, ADSL_ARM)
        if is_arm_of_adsl:
            given = {**given, "arm": None}
        guess = self._by_convention(roles | {"arm": next(iter(arms), NONE)}, given)
        guess.design = {}
        guess.doubts = []
        guess.baseline = "BASE" if counts.get("BASE", 0) > 1 and guess.outcome == "AVAL" else None
        guess.missing = {name: codes for name, codes in guess.missing.items() if name == guess.outcome}
        if guess.arm:
            guess.arm_levels = _arm_levels(table, guess.arm)
        if self.adsl:
            guess.arm = guess.arm or (ADSL_ARM if is_arm_of_adsl else None)
            _join_adsl(self.adsl, guess)
        if not given.get("arm"):
            guess.choices["arm"] = Choice(tuple(dict.fromkeys(filter(None, [guess.arm, *arms, NONE]))), bool(guess.arm))

        if "PARAMCD" in counts and len(parameters := self.whole.columns["PARAMCD"].texts) > 1:
            guess.doubts.append(f"The file has several parameters ({listing(parameters)}). Name yours under data.rows.")
        if "PARAM" in counts and guess.outcome == "AVAL":
            guess.labels["AVAL"] = table.columns["PARAM"].texts[0]
        if guess.time == "AVISITN":
            _adam_visits(table, guess)
        if not guess.where and (flag := next((name for name in ADAM_POPULATIONS if name in counts), None)):
            guess.hints.append(f"where: {{{flag}: [Y]}}  # to keep one analysis population")
        return guess

    def _redcap(self, given: Given) -> Guess:
        """The first column is the record, and each arm has its own events."""
        table = self.file.table
        roles = {"id": next(iter(self.whole.columns)), "time": REDCAP_EVENT}
        guess = self._by_convention(roles | ({"arm": REDCAP_ARM} if self.file.counts[REDCAP_ARM] > 1 else {}), given)
        if not guess.outcome or guess.time != REDCAP_EVENT:
            return guess
        guess.labels |= {REDCAP_EVENT: "visit"} | ({REDCAP_ARM: "arm"} if guess.arm == REDCAP_ARM else {})
        later = list(table.columns)[list(table.columns).index(guess.outcome) :]
        status = next((name for name in later if name.endswith(FORM_STATUS)), None)
        if CHECKBOX.fullmatch(guess.outcome) and status and set(UNFILLED) & set(table.columns[status].texts):
            guess.rows[status] = sorted(set(table.columns[status].texts) - {"", *UNFILLED})
            guess.hints.append(f"A checkbox is 0 in a form that was never filled in, so `rows` goes by {status}")

        events = _texts(table, REDCAP_EVENT)
        asked = set(events[~np.isnan(self.file.values[guess.outcome])])
        ordered = [event for event in guess.visits or dict.fromkeys(events) if event in asked]
        arms = sorted(table.columns[REDCAP_ARM].texts)
        by_arm = [[event for event in ordered if arm_of_event(event) == arm] for arm in arms]
        names = {event: visit_of_event(event) for event in ordered}
        fullest = [names[event] for event in max(by_arm, key=len)]
        guess.visits = []
        guess.doubts = [doubt for doubt in guess.doubts if doubt != ALPHABETICAL]
        if set(names.values()) == set(fullest):
            fullest = evident_order(fullest) or fullest
            guess.visit_of = dict(sorted(names.items(), key=lambda item: fullest.index(item[1])))
        else:
            guess.visit_of = {event: str(number) for own in by_arm for number, event in enumerate(own, 1)}
            if len(set(map(len, by_arm))) > 1:
                guess.doubts.append("The arms have different events. Say which are the same visit under data.visits.")
        return guess
