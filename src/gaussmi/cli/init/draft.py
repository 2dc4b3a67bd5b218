"""Writing a guess down as a commented study file, having checked that it runs."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import yaml

from gaussmi.cli.init.conventions import guess_for
from gaussmi.cli.init.guess import Guess
from gaussmi.core.atomic import write_text
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.intake.formats.request import Request
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.intake.read_file import read_file
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.documents import BLANKS, Document
from gaussmi.study.loading import study_from

LEAST_ARM = 30
MOST_SEPARATE_VISITS = 6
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


def _mapping(items: Mapping[str, str]) -> str:
    return f"{{{', '.join(f'{_scalar(key)}: {value}' for key, value in items.items())}}}"


def _term(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _data_lines(guess: Guess, path: str, sheet: str | None, has_header: bool) -> Iterator[str]:
    yield f"path: {_scalar(path)}  # relative to this file"
    if sheet:
        yield f"sheet: {_scalar(sheet)}"
    if not has_header:
        yield "header: false  # so the columns are V1, V2, ...; `names: [...]` gives them better names"
    if guess.id:
        yield f"id: {_list([guess.id_within, guess.id]) if guess.id_within else _scalar(guess.id)}"
    if guess.rows:
        yield f"rows: {_mapping({name: _list(texts) for name, texts in guess.rows.items()})}  # the rows to analyse"
    if guess.variables:
        yield f"variables: {_list(guess.variables)}  # one row for each subject, and no time"
    else:
        yield f"time: {_scalar(str(guess.time))}"
        yield f"outcome: {_scalar(str(guess.outcome))}"
    if guess.columns:
        yield "columns:  # a wide file: each outcome column and its time"
        yield from (f"  {_scalar(name)}: {time}" for name, time in guess.columns.items())
    if guess.arm and guess.arm not in guess.variables:
        yield f"arm: {_scalar(guess.arm)}  # the groups that are compared"
    yield f"covariates: {_list(guess.covariates)}  # whatever predicts the outcome or its missingness"
    if guess.at_baseline:
        yield f"at_baseline: {_list(guess.at_baseline)}  # differs between visits for a few; the first value is taken"
    yield from (f"{key}: {_scalar(name)}" for key, name in guess.design.items())
    if guess.visits:
        yield f"visits: {_list(guess.visits)}  # CHECK the order: earliest first"
    if guess.visit_of:
        yield "visits:  # CHECK: each event and its visit, earliest first"
        yield from (f"  {_scalar(label)}: {_scalar(visit)}" for label, visit in guess.visit_of.items())
    types = dict.fromkeys(guess.nominal, "nominal") | ({str(guess.outcome): "continuous"} if guess.is_score else {})
    if types:
        yield f"types: {_mapping(types)}"
    if guess.is_score:
        yield "# cut: [10, 20]  # instead of imputing the score: divide it into levels first"
    yield from _level_lines(guess)
    if guess.missing:
        is_doubtful = any(guess.missing.values())
        yield f"missing:  # {'CHECK: these codes look like missing values; ' if is_doubtful else ''}[] says none is"
        yield from (f"  {_scalar(name)}: {_list(codes)}" for name, codes in guess.missing.items())
    yield from (f"# {hint}" for hint in guess.hints)


def _level_lines(guess: Guess) -> Iterator[str]:
    levels, mark, remark = guess.levels, "", "CHECK: the odds of the second are modelled"
    if all(level.casefold() in SCALE for level in levels):
        levels, remark = sorted(levels, key=lambda level: SCALE.index(level.casefold())), "CHECK: lowest first"
    elif len(levels) > 2:
        mark, remark = "# ", "CHECK: put these in order, lowest first, and remove the first #"
    key = "levels"
    if guess.arm_levels:
        yield "levels:"
        yield f"  {_scalar(str(guess.arm))}: {_list(guess.arm_levels)}  # the first is the reference"
        key, mark = _scalar(str(guess.outcome)), f"  {mark}"
    if levels:
        yield f"{mark}{key}: {_list(levels)}  # {remark}"


def _analysis_lines(guess: Guess, adjusted: list[str], n_visits: int) -> Iterator[str]:
    if len(guess.variables) == 1 and guess.arm and guess.arm not in guess.variables:
        yield f"formula: {_scalar(' ~ '.join(map(_term, (guess.variables[0], guess.arm))))}"
        yield f"marginal: {{group: {_scalar(guess.arm)}}}"
        return
    if guess.variables:
        yield "model: proportions"
        return
    time = _term(str(guess.time))
    course = f"C({time})" if guess.arm and n_visits <= MOST_SEPARATE_VISITS else time
    terms = [f"{_term(guess.arm)} * {course}" if guess.arm else course, *(_term(c) for c in adjusted if c != guess.arm)]
    formula = f"{_term(str(guess.outcome))} ~ {' + '.join(terms)}"
    yield (
        "model: linear" if guess.is_score else "model: gee  # marginal odds ratios; `mixed` gives subject-specific ones"
    )
    formula = formula if re.fullmatch(r"[A-Za-z0-9_ ~*+.()]+", formula) else _scalar(formula)
    yield f"formula: {formula}  # {time} is a trend, and C({time}) gives each visit its own effect"
    yield "association: exchangeable"
    if guess.arm:
        yield f"marginal: {{group: {_scalar(guess.arm)}}}  # compare the groups at the last visit"


def _derive_lines(guess: Guess) -> Iterator[str]:
    if guess.is_score:
        score = _term(str(guess.outcome))
        base = _term(guess.baseline) if guess.baseline in guess.covariates and guess.baseline else f"first({score})"
        yield "# derive:  # computed from the imputed score; an analysis may have one as its response"
        yield f"#   responder: {_scalar(f'{score} <= 0.5 * {base}')}"


def _text(guess: Guess, name: str, data: Iterable[str], analysis: Iterable[str], by: str | None) -> str:
    lines = [
        "# Drafted by `gaussmi init`. Every role is a guess, so read it through; `gaussmi check` shows what it reads.",
        *(f"# UNSURE: {' '.join(doubt.split())}" for doubt in guess.doubts),
        f"name: {_scalar(name)}",
        "data:",
        *(f"  {line}" for line in data),
        *_derive_lines(guess),
        "imputation:",
        "  methods: [latent]",
        "  n_imputations: 50",
        *([f"  by: {_scalar(by)}  # impute each group on its own"] if by else []),
        "  seed: 1",
        "analyses:",
        "  - name: main",
        *(f"    {line}" for line in analysis),
        *(
            [f"labels: {_mapping({name: _scalar(text) for name, text in guess.labels.items()})}"]
            if guess.labels
            else []
        ),
    ]
    return "\n".join(lines) + "\n"


def _read(text: str, target: Path, *, in_full: bool) -> Dataset | InputError:
    try:
        content = yaml.load(text, yaml.BaseLoader)
        study = study_from(Document(content, str(target), target.resolve().parent))
        dataset = read_dataset(study)
        if in_full:
            prepare(study, dataset)
    except InputError as error:
        return error
    return dataset


def _best_draft(guess: Guess, name: str, data: list[str], target: Path) -> tuple[str, InputError | None]:
    """Return the fullest draft that passes every check, or else the fullest and what stops it."""
    dataset = _read(_text(guess, name, data, ["model: proportions"], None), target, in_full=False)
    if isinstance(dataset, InputError):
        return _text(guess, name, data, _analysis_lines(guess, guess.covariates, 0), None), dataset
    by = None
    if guess.arm and not np.isnan(arms := dataset[guess.arm].values[:, 0]).any() and "cluster" not in guess.design:
        by = guess.arm if np.bincount(arms.astype(int)).min() >= LEAST_ARM else None
    drafts = [
        _text(guess, name, data, _analysis_lines(guess, adjusted, dataset.n_visits), groups)
        for groups in dict.fromkeys([by, None])
        for adjusted in (guess.covariates, [])
    ]
    problems = []
    for text in drafts:
        if not isinstance(found := _read(text, target, in_full=True), InputError):
            return text, None
        problems.append(found)
    return drafts[0], problems[0]


def write_draft(data: Path, out: Path | None, sheet: str | None, given: Mapping[str, str | None]) -> str:
    """Write a study for a data file, and return what to tell the user. An existing file is left alone."""
    name = data.name.partition(".")[0] or "study"
    target = out or Path(f"{name}.yaml")
    table = read_file(data, Request(sheet=sheet))
    if target.exists():
        raise InputError(f"{target}: exists already, and would be overwritten. Choose another name with --out.")
    guess = guess_for(table, given)
    lines = list(_data_lines(guess, os.path.relpath(data.resolve(), target.resolve().parent), sheet, table.has_header))
    text, problem = _best_draft(guess, name, lines, target)
    write_text(target, text)
    roles = {
        "id": ", ".join(filter(None, (guess.id_within, guess.id))),
        "time": guess.time,
        "outcome": guess.outcome,
        "variables": listing(guess.variables),
        "covariates": listing(guess.covariates),
    }
    roles |= {"arm": guess.arm, **guess.design}
    told = [f"Wrote {target}, guessing:", *(f"  {role}: {value}" for role, value in roles.items() if value)]
    told += [f"  {line.strip()}" for line in text.splitlines() if "CHECK" in line]
    told += [f"  missing in {column}: {listing(codes)}" for column, codes in guess.missing.items() if codes]
    if guess.is_score:
        told.append("  The outcome is a score. Derive an endpoint from it under `derive`, or divide it with data.cut.")
    told += [f"Unsure: {doubt}" for doubt in guess.doubts]
    if problem:
        told.append(f"It needs an edit before it can run: {problem}")
    elif guess.doubts:
        told.append("Settle that first: the draft is not ready.")
    else:
        shown = json.dumps(str(target), ensure_ascii=False) if " " in str(target) else target
        told.append(f"Read it through, then: gaussmi run {shown}")
    return "\n".join(told)
