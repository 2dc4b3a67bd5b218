"""What became of the subjects, by arm and visit (Sterne and others 2009)."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Ints
from gaussmi.core.dataset import Column
from gaussmi.outputs.report.page import Grid, Part, Text
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital, joined
from gaussmi.stages.subject_flow import ENDED, MISSING, NOT_APPLICABLE, OBSERVED

MOST_VISITS = 7


def some_visits(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()  # type: ignore[no-any-return]


def flow_counts(findings: Findings) -> dict[str, Ints]:
    """Return the exclusive fates that anyone has, each (arms, visits)."""
    flow, counts = findings.flow, {}
    for label, fate in (
        ("observed", OBSERVED),
        ("missing", MISSING),
        ("dead", ENDED),
        ("not applicable", NOT_APPLICABLE),
    ):
        counts[label] = flow.of(fate)
    for event in (event for event in findings.dataset.intercurrent if event.strategy != "treatment_policy"):
        counts[f"after {event.name}"] = flow.counts(event.affected)
    return {label: own for label, own in counts.items() if own.any() or label in ("observed", "missing")}


def _binary_response(findings: Findings) -> Column | None:
    """Return the first analysis's response, if it is a yes or no at each visit."""
    dataset = findings.dataset
    response = dataset[findings.described(findings.study.analyses[0])]
    is_shown = dataset.time and len(response.levels) == 2 and response.values.shape == findings.flow.fates.shape
    return response if is_shown else None


def _flow_table(findings: Findings) -> Grid:
    dataset, flow, words = findings.dataset, findings.flow, findings.words
    counts = {"expected": flow.expected, **flow_counts(findings)}
    cells = {label: np.vectorize("{:,}".format)(own) for label, own in counts.items()}

    def fraction(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return np.asarray(np.vectorize("{:,}/{:,}".format)(flow.counts(part & whole), flow.counts(whole)))

    for event in (event for event in dataset.intercurrent if event.strategy == "treatment_policy"):
        cells[f"after {event.name}, observed/all"] = fraction(flow.fates == OBSERVED, event.affected)
    if response := _binary_response(findings):
        cells[f"{words.event(response.name)}, n/N"] = fraction(response.values == 1, ~np.isnan(response.values))
    names = map(words.visit, dataset.time.levels) if dataset.time else (words.column(c.name) for c in dataset.outcomes)
    header = [capital(name) for name in names]
    shown, sizes, rows = some_visits(len(header), MOST_VISITS), flow.sizes, []
    for arm, name in enumerate(findings.arm_names):
        for k, (label, own) in enumerate(cells.items()):
            rows.append(("" if k else f"{capital(name)} ({sizes[arm]:,})", label, *own[arm, shown].tolist()))
    caption = f"At {len(shown)} of the {len(header)} {'visits' if dataset.time else 'variables'}"
    return Grid(
        ("Group", "Subjects", *(header[k] for k in shown)), rows, caption if len(shown) < len(header) else "", 2
    )


def subjects_section(findings: Findings) -> Iterator[Part]:
    yield _flow_table(findings)
    text = "Expected is observed plus missing."
    if _binary_response(findings):
        text += " The rows of n/N count the subjects with a value, before any imputation."
    if findings.flow.of(ENDED).any():
        data = findings.study.data
        marks = [f"the code {joined(data.terminal, 'or')}"] if data.terminal else []
        marks += [f"the time in {data.death.at}"] if data.death and data.level_of_death is None else []
        text += f" Dead means after {joined(marks, 'or')}."
    if findings.dataset.time:
        yield Text(text, "aside")
