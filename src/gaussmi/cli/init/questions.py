"""Asking in a terminal for each role that no flag has named."""

from collections.abc import Callable

import click

from gaussmi.cli.init.file_columns import FileColumns
from gaussmi.cli.init.guess import NONE, ROLES, Choice, Given, Guess
from gaussmi.core.errors import InputError

QUESTIONS = {
    "id": "Which column identifies a subject?",
    "time": "Which column is the visit?",
    "outcome": "Which is the outcome?",
    "arm": "Which column holds the groups to compare?",
}
CANDIDATES_SHOWN = 6


def candidate_lines(file: FileColumns, choice: Choice) -> list[str]:
    """Return the likeliest candidates, each with a few of its values."""
    lines = []
    for name in choice.candidates[:CANDIDATES_SHOWN]:
        about = choice.shown.get(name) or (file.sample(name) if name in file.values else "")
        lines.append(" ".join(f"{name}: {about}".split()) if about else name)
    return lines


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def ask(file: FileColumns, guess_from: Callable[[Given], Guess], given: Given) -> Given:
    """Return an answer for every role. Each one narrows the candidates for the next."""
    answers = dict(given)
    for role in (role for role in ROLES if not given.get(role)):
        choice = guess_from(answers).choices[role]
        lines = candidate_lines(file, choice)
        click.echo(f"\n{QUESTIONS[role]}")
        for number, line in enumerate(lines, 1):
            click.echo(f"  {number}. {_printable(line)}")
        by_number = {str(number): name for number, name in enumerate(choice.candidates[: len(lines)], 1)}
        while True:
            others = "any column" if role == "outcome" else f"any column, or {NONE}"
            reply = click.prompt(f"A number, or {others}", default="1" if lines else None).strip()
            answers[role] = by_number.get(reply, reply)
            try:
                guess_from(answers)
                break
            except InputError as error:
                click.echo(_printable(str(error).removeprefix(f"--{role}: ")))
    return answers
