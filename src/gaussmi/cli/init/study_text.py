"""Writing a guess down as a commented study file. A role that is in doubt is written as a comment."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePosixPath

from gaussmi.cli.init.guess import Guess
from gaussmi.study.documents import BLANKS

MOST_LISTED = 20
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


def _response(guess: Guess) -> str:
    return guess.outcome or next(iter(guess.variables), "outcome")


def _role_lines(guess: Guess) -> dict[str, list[str]]:
    outcome = [f"outcome: {_scalar(guess.outcome)}"] if guess.outcome else []
    if guess.variables:
        outcome = [f"variables: {_list(guess.variables)}  # one row for each subject, and no time"]
    if guess.columns:
        outcome.append("columns:  # a wide file: each outcome column and its time")
        outcome += [f"  {_scalar(name)}: {time}" for name, time in guess.columns.items()]
    ids = _list([guess.id_within, guess.id]) if guess.id_within and guess.id else _scalar(guess.id or "")
    arm = f"arm: {_scalar(guess.arm)}  # the groups that are compared" if guess.arm else "arm: false  # no groups"
    if guess.is_crossover:
        arm = "arm: false  # the treatment changes within subjects, so it is a covariate"
    return {
        "id": [f"id: {ids}"] if guess.id else [],
        "time": [f"time: {_scalar(guess.time)}"] if guess.time else [],
        "outcome": outcome,
        "arm": [arm],
    }


def _data_lines(guess: Guess, path: str, sheet: str | None, has_header: bool) -> Iterator[str]:
    yield f"path: {_scalar(path)}  # relative to this file"
    if sheet:
        yield f"sheet: {_scalar(sheet)}"
    if not has_header:
        yield "header: false  # so the columns are V1, V2, ...; `names: [...]` gives them better names"
    if guess.join:
        yield "join:  # the subject-level file, with those who have no row here"
        yield f"  - {{path: {_scalar(str(PurePosixPath(path).with_name(guess.join)))}, adds_subjects: true}}"
    for key, conditions, what in (("rows", guess.rows, "rows"), ("where", guess.where, "subjects")):
        if conditions:
            yield f"{key}: {_mapping({name: _list(own) for name, own in conditions.items()})}  # the {what} to analyse"

    for role, lines in _role_lines(guess).items():
        yield from (f"# {line}" if role in guess.roles_in_doubt else line for line in lines)
    if covariates := list(filter(None, [guess.arm if guess.is_crossover else None, guess.baseline])):
        yield f"covariates: {_list(covariates)}"
    if guess.others:
        yield "# List under `covariates` whatever was known at the start, and predicts the outcome or its missingness:"
        yield f"#   {_list(guess.others[:MOST_LISTED])}{' and more' if guess.others[MOST_LISTED:] else ''}"
    yield from (f"{key}: {_scalar(name)}" for key, name in guess.design.items())
    if guess.visits:
        yield f"visits: {_list(guess.visits)}  # CHECK the order: earliest first"
    if guess.visit_of:
        yield "visits:  # CHECK: each event and its visit, earliest first"
        yield from (f"  {_scalar(label)}: {_scalar(visit)}" for label, visit in guess.visit_of.items())
    if guess.is_score:
        yield f"types: {_mapping({_response(guess): 'continuous'})}"
        yield "# cut: [10, 20]  # instead of imputing the score: divide it into levels first"
    yield from _level_lines(guess)
    if guess.missing:
        is_doubtful = any(guess.missing.values())
        yield f"missing:  # {'CHECK: these codes look like missing values; ' if is_doubtful else ''}[] says none is"
        yield from (f"  {_scalar(name)}: {_list(codes)}" for name, codes in guess.missing.items())
    yield from (f"# {' '.join(hint.splitlines())}" for hint in guess.hints)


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
        key, mark = _scalar(_response(guess)), f"  {mark}"
    if levels:
        yield f"{mark}{key}: {_list(levels)}  # {remark}"


def _analysis_lines(guess: Guess, n_visits: int) -> Iterator[str]:
    if len(guess.variables) > 1 or not (guess.time or guess.arm or guess.is_score):
        yield "model: proportions"
        return
    arm = [_term(guess.arm)] if guess.arm else []
    terms, remark = arm, ""
    if guess.time:
        time = _term(guess.time)
        course = f"C({time})" if arm and n_visits <= MOST_SEPARATE_VISITS else time
        terms = [*arm, course] if guess.is_crossover else [" * ".join([*arm, course])]
        remark = f"  # write {time} for a trend, or C({time}) for an effect of each visit"
    terms += [_term(guess.baseline)] if guess.baseline else []
    formula = f"{_term(_response(guess))} ~ {' + '.join(terms) or 1}"
    yield (
        "model: linear" if guess.is_score else "model: gee  # marginal odds ratios; `mixed` gives subject-specific ones"
    )
    yield f"formula: {formula if re.fullmatch(r'[A-Za-z0-9_ ~*+.()]+', formula) else _scalar(formula)}{remark}"
    if guess.time:
        yield "association: exchangeable"
    if guess.arm and not guess.is_crossover:
        when = " at the last visit" if guess.time else ""
        yield f"marginal: {{group: {_scalar(guess.arm)}}}  # compare the groups{when}"


def _derive_lines(guess: Guess) -> Iterator[str]:
    if guess.is_score and guess.time:
        score = _term(_response(guess))
        base = _term(guess.baseline) if guess.baseline else f"first({score})"
        yield "# derive:  # computed from the imputed score; an analysis may have one as its response"
        yield f"#   responder: {_scalar(f'{score} <= 0.5 * {base}')}"


def study_text(
    guess: Guess, name: str, file: tuple[str, str | None, bool], doubts: Iterable[str], n_visits: int
) -> str:
    """`file` is the data's path, its sheet and whether it has a header."""
    labels = {column: _scalar(text) for column, text in guess.labels.items()}
    lines = [
        "# Drafted by `gaussmi init`. Read it through; `gaussmi check` shows what it reads.",
        *(f"# UNSURE: {' '.join(doubt.split())}" for doubt in doubts),
        f"name: {_scalar(name)}",
        "data:",
        *(f"  {line}" for line in _data_lines(guess, *file)),
        *_derive_lines(guess),
        "imputation:",
        "  methods: [latent]",
        "  n_imputations: 50",
        "  seed: 1",
        "analyses:",
        "  - name: main",
        *(f"    {line}" for line in _analysis_lines(guess, n_visits)),
        *([f"labels: {_mapping(labels)}"] if labels else []),
    ]
    return "\n".join(lines) + "\n"
