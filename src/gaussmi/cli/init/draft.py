"""Drafting a study file: the roles, by answer or by guess; the text; and a check that it runs."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import yaml

from gaussmi.cli.init.conventions import Guesser
from gaussmi.cli.init.guess import NONE, Given, Guess
from gaussmi.cli.init.questions import CANDIDATES_SHOWN, ask, candidate_lines
from gaussmi.cli.init.study_text import study_text
from gaussmi.core.atomic import write_text
from gaussmi.core.errors import InputError, listing
from gaussmi.intake.formats.request import Request
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.intake.read_file import read_file
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.documents import Document
from gaussmi.study.loading import study_from


def _doubt_about(guess: Guess, role: str) -> str:
    if len(candidates := guess.choices[role].candidates) == 1:
        return f"The {role} may be {candidates[0]}. Say so with --{role}."
    if candidates:
        return f"The {role} could be any of {listing(candidates, CANDIDATES_SHOWN)}. Name it with --{role}."
    return f"No column looks like the {role}. Name it with --{role}."


def _problem(text: str, target: Path) -> InputError | None:
    """Return what would stop a run of this draft."""
    try:
        study = study_from(Document(yaml.load(text, yaml.BaseLoader), str(target), target.resolve().parent))
        prepare(study, read_dataset(study))
    except InputError as error:
        return error
    return None


def _summary(guesser: Guesser, guess: Guess, text: str) -> Iterator[str]:
    """Yield the roles that were written, and then the candidates for those that were not."""
    roles = {
        "id": ", ".join(filter(None, (guess.id_within, guess.id))) or NONE,
        "time": guess.time or NONE,
        "outcome": guess.outcome or listing(guess.variables),
        "arm": guess.arm or NONE,
        "reference": guess.reference if "arm" not in guess.roles_in_doubt else None,
        "baseline": guess.baseline,
        "join": guess.join,
        **guess.design,
    }
    yield from (f"  {role}: {value}" for role, value in roles.items() if value and role not in guess.roles_in_doubt)
    yield from (f"  {line.strip()}" for line in text.splitlines() if "CHECK" in line)
    yield from (f"  missing in {column}: {listing(codes)}" for column, codes in guess.missing.items() if codes)
    if guess.is_score and "outcome" not in guess.roles_in_doubt:
        yield "  The outcome is a score. Derive an endpoint from it under `derive`, or divide it with data.cut."
    if guess.others:
        yield f"  Not in the model, until you list them in data.covariates: {listing(guess.others)}"
    for role in guess.roles_in_doubt:
        yield f"Unsure: {_doubt_about(guess, role)}"
        yield from (f"    {line}" for line in candidate_lines(guesser.file, guess.choices[role]))
    yield from (f"Unsure: {doubt}" for doubt in guess.doubts)


def write_draft(data: Path, out: Path | None, sheet: str | None, given: Given, *, asks: bool = False) -> str:
    """Write a study for a data file, and return what to tell the user.

    An existing file is left alone, unless it is this file's own unedited draft and the answers now settle more of it.
    """
    name = data.name.partition(".")[0] or "study"
    target = out or Path(f"{name}.yaml")
    table = read_file(data, Request(sheet=sheet))
    guesser = Guesser(data, table)
    path = Path(os.path.relpath(data.resolve(), target.resolve().parent)).as_posix()

    def text_of(guess: Guess) -> str:
        doubts = [*(_doubt_about(guess, role) for role in guess.roles_in_doubt), *guess.doubts]
        n_visits = len(guess.columns or set(guess.visit_of.values()) or guess.visits)
        n_visits = n_visits or guesser.file.counts.get(guess.time or "", 0)
        if "arm" in guess.roles_in_doubt:  # the formula must not bring in what the file leaves open
            guess = replace(guess, arm=None, arm_levels=[], is_crossover=False)
        return study_text(guess, name, (path, sheet, table.has_header), doubts, n_visits)

    if target.exists():
        unaided = guesser.guess({})
        is_own = target.is_file() and target.read_bytes() == text_of(unaided).encode()
        if not (is_own and unaided.roles_in_doubt and (asks or any(given.values()))):
            raise InputError(f"{target}: exists already, and would be overwritten. Choose another name with --out.")
    guess = guesser.guess(ask(guesser.file, guesser.guess, given) if asks else given)
    text = text_of(guess)
    write_text(target, text)

    told = [f"Wrote {target}:", *_summary(guesser, guess, text)]
    if not guess.roles_in_doubt and (problem := _problem(text, target)):
        told.append(f"It needs an edit before it can run: {problem}")
    elif guess.roles_in_doubt or guess.doubts:
        told.append("Settle that first: the draft is not ready.")
    else:
        shown = json.dumps(str(target), ensure_ascii=False) if " " in str(target) else target
        told.append(f"Read it through, then: gaussmi run {shown}")
    return "\n".join(told)
