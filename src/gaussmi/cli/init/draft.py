"""Writing a guess down as a commented study file, having checked that it runs."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import yaml

from gaussmi.cli.init.roles import Guess, Guesser
from gaussmi.core.atomic import write_text
from gaussmi.core.errors import InputError, listing
from gaussmi.intake.formats.request import Request
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.intake.read_file import read_file
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.documents import BLANKS, Document
from gaussmi.study.loading import study_from

LEAST_ARM = 30
# Words that show which end of a scale a label is at.
SCALE = (
    *("none", "absent", "never", "normal", "very poor", "much worse", "strongly disagree", "poor", "worse", "disagree"),
    *("minimal", "rarely", "low", "mild", "slight", "fair", "same", "neutral", "sometimes", "medium", "moderate"),
    *("present", "often", "good", "better", "agree", "high", "marked", "severe", "very good", "much better"),
    *("strongly agree", "always", "very severe", "extreme", "excellent"),
)


def _scalar(text: str) -> str:
    is_plain = re.fullmatch(r"[\w./][\w./ -]*|-\d+", text) and text == text.strip() and text not in BLANKS
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(map(_scalar, items))}]"


def _term(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _data_lines(guess: Guess, path: str, sheet: str | None, has_header: bool) -> Iterator[str]:
    yield f"path: {_scalar(path)}  # relative to this file"
    if sheet:
        yield f"sheet: {_scalar(sheet)}"
    if not has_header:
        yield "header: false  # so the columns are V1, V2, ...; `names: [...]` gives them better names"
    if guess.id:
        yield f"id: {_scalar(guess.id)}"
    if guess.variables:
        yield f"variables: {_list(guess.variables)}  # one row for each subject, and no time"
    else:
        yield f"time: {_scalar(str(guess.time))}"
        yield f"outcome: {_scalar(str(guess.outcome))}"
    if guess.columns:
        yield "columns:  # a wide file: each outcome column and its time"
        yield from (f"  {_scalar(name)}: {time}" for name, time in guess.columns.items())
    yield f"covariates: {_list(guess.covariates)}  # whatever predicts the outcome or its missingness"
    if guess.visits:
        yield f"visits: {_list(guess.visits)}  # CHECK the order: earliest first"
    if guess.levels and all(level.casefold() in SCALE for level in guess.levels):
        yield (
            f"levels: {_list(sorted(guess.levels, key=lambda level: SCALE.index(level.casefold())))} "
            " # CHECK: lowest first"
        )
    elif len(guess.levels) == 2:
        yield f"levels: {_list(guess.levels)}  # CHECK: the odds of the second are modelled"
    elif guess.levels:
        yield f"# levels: {_list(guess.levels)}  # CHECK: put these in order, lowest first, and remove the first #"
    if guess.missing:
        yield "missing:  # CHECK: these codes look like missing values; write [] for a column where they are real"
        yield from (f"  {_scalar(name)}: {_list(codes)}" for name, codes in guess.missing.items())


def _text(guess: Guess, name: str, data: Iterable[str], adjusted: list[str], by: str | None) -> str:
    analysis = ["    model: proportions"]
    if not guess.variables:
        time = _term(str(guess.time))
        terms = [f"{_term(guess.arm)} * {time}" if guess.arm else time, *(_term(c) for c in adjusted if c != guess.arm)]
        formula = f"{_term(str(guess.outcome))} ~ {' + '.join(terms)}"
        analysis = [
            "    model: gee  # marginal odds ratios; `mixed` gives subject-specific ones",
            (
                f"    formula: {formula if re.fullmatch(r'[A-Za-z0-9_ ~*+.]+', formula) else _scalar(formula)} "
                f" # C({time}) gives each visit its own effect"
            ),
            "    association: exchangeable",
        ]
    lines = [
        "# Drafted by `gaussmi init`. Every role is a guess, so read it through; `gaussmi check` shows what it reads.",
        f"name: {_scalar(name)}",
        "data:",
        *(f"  {line}" for line in data),
        "imputation:",
        "  methods: [latent]",
        "  n_imputations: 50",
        f"  by: {_scalar(by)}  # impute each group on its own" if by else "  # by: arm  # impute each group on its own",
        "  seed: 1",
        "analyses:",
        "  - name: main",
        *analysis,
    ]
    return "\n".join(lines) + "\n"


def _problem(text: str, target: Path) -> str | None:
    try:
        study = study_from(Document(yaml.load(text, yaml.BaseLoader), str(target), target.resolve().parent))
        prepare(study, read_dataset(study))
    except InputError as error:
        return str(error)
    return None


def write_draft(data: Path, out: Path | None, sheet: str | None, given: Mapping[str, str | None]) -> str:
    """Write a study for a data file, and return what to tell the user. An existing file is left alone."""
    name = data.name.partition(".")[0] or "study"
    target = out or Path(f"{name}.yaml")
    table = read_file(data, Request(sheet=sheet))
    if target.exists():
        raise InputError(f"{target}: exists already, and would be overwritten. Choose another name with --out.")
    guesser = Guesser(table, given)
    guess = guesser.guess()
    lines = list(_data_lines(guess, os.path.relpath(data.resolve(), target.resolve().parent), sheet, table.has_header))
    rows_each = len(table.lines) / (guesser.counts[guess.id] if guess.id else len(table.lines))
    by = guess.arm if guess.arm and np.bincount(table.columns[guess.arm].codes).min() >= LEAST_ARM * rows_each else None
    drafts = [_text(guess, name, lines, adjusted, by) for adjusted in (guess.covariates, [])]
    problem = _problem(drafts[0], target)
    is_simpler_better = problem is not None and _problem(drafts[1], target) is None
    text = drafts[1] if is_simpler_better else drafts[0]
    write_text(target, text)
    roles = {
        "id": guess.id,
        "time": guess.time,
        "outcome": guess.outcome,
        "variables": listing(guess.variables),
        "covariates": listing(guess.covariates),
    }
    told = [f"Wrote {target}, guessing:", *(f"  {role}: {value}" for role, value in roles.items() if value)]
    told += [f"  {line.strip()}" for line in text.splitlines() if "CHECK" in line]
    told += [f"  missing in {column}: {listing(codes)}" for column, codes in guess.missing.items()]
    if problem and not is_simpler_better:
        return "\n".join([*told, f"It needs an edit before it can run: {problem}"])
    return "\n".join(
        [
            *told,
            (
                "Read it through, then: gaussmi run "
                f"{json.dumps(str(target), ensure_ascii=False) if ' ' in str(target) else target}"
            ),
        ]
    )
