"""Choosing the visits that a table has room for, and saying so."""

import numpy as np

from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital

MOST_VISITS = 7


def some_visits(count: int, most: int) -> list[int]:
    """Return evenly spread places, with the first and the last."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]


def of_how_many(n_shown: int, n_all: int, noun: str) -> str:
    """Return the end of a caption that says what was left out, if anything."""
    return f"; {n_shown:,} of the {n_all:,} {noun} are shown" if n_shown < n_all else ""


def shown_visits(findings: Findings) -> tuple[list[int], list[str], str]:
    """Return the places of the visits, or with no time axis of the variables; their titles; and a caption's end."""
    dataset = findings.dataset
    words = findings.words
    names = map(words.visit, dataset.time.levels) if dataset.time else (words.column(c.name) for c in dataset.outcomes)
    titles = [capital(name) for name in names]
    shown = some_visits(len(titles), MOST_VISITS)
    caveat = of_how_many(len(shown), len(titles), "visits" if dataset.time else "variables")
    return shown, [titles[k] for k in shown], caveat
