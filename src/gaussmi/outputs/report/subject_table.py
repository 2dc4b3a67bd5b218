"""What became of the subjects, by arm and visit (Sterne and others 2009)."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Ints
from gaussmi.core.dataset import Column
from gaussmi.outputs.report.observed_summaries import observed_tables
from gaussmi.outputs.report.page import Fold, Grid, Part, Text
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.visit_columns import shown_visits
from gaussmi.outputs.report.wording import capital, joined
from gaussmi.stages.subject_flow import ENDED, MISSING, NOT_APPLICABLE, OBSERVED, fates_at_visits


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
    dataset = findings.available
    response = dataset[findings.described(findings.study.analyses[0])]
    is_shown = dataset.time and len(response.levels) == 2 and response.values.shape == findings.flow.fates.shape
    return response if is_shown else None


def _flow_table(findings: Findings) -> Grid:
    dataset, flow, words = findings.dataset, findings.flow, findings.words
    counts = {"expected": flow.expected, **flow_counts(findings)}
    cells = {label: np.vectorize("{:,}".format)(own) for label, own in counts.items()}

    def fraction(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return np.asarray(np.vectorize("{:,}/{:,}".format)(flow.counts(part & whole), flow.counts(whole)))

    for outcome in dataset.repeated_outcomes if len(dataset.repeated_outcomes) > 1 else ():
        is_missing = fates_at_visits(dataset, [outcome.name]) == MISSING
        cells[f"{words.column(outcome.name)} missing"] = np.vectorize("{:,}".format)(flow.counts(is_missing))
    for event in (event for event in dataset.intercurrent if event.strategy == "treatment_policy"):
        cells[f"after {event.name}, observed/all"] = fraction(flow.fates == OBSERVED, event.affected)
    if response := _binary_response(findings):
        cells[f"{words.event(response.name)}, n/N"] = fraction(response.values == 1, ~np.isnan(response.values))
    shown, header, caveat = shown_visits(findings)
    rows = []
    for arm, name in enumerate(findings.arm_names):
        for k, (label, own) in enumerate(cells.items()):
            rows.append(("" if k else f"{capital(name)} ({flow.sizes[arm]:,})", label, *own[arm, shown].tolist()))
    return Grid(("Group", "Subjects", *header), rows, f"Who was observed{caveat}", 2)


def subjects_section(findings: Findings) -> Iterator[Part]:
    yield _flow_table(findings)
    text = "Expected is observed plus missing."
    if findings.dataset.time and len(findings.components) > 1:
        parts = [findings.words.column(name) for name in findings.components]
        text += f" A visit counts as missing if it lacks {joined(parts, 'or')}."
    if _binary_response(findings):
        text += " The rows of n/N count the subjects with an observed value."
    if findings.flow.of(ENDED).any():
        data = findings.study.data
        marks = [f"the code {joined(data.terminal, 'or')}"] if data.terminal else []
        marks += [f"the time in {data.death.at}"] if data.death and data.level_of_death is None else []
        text += f" Dead means after {joined(marks, 'or')}."
    if findings.dataset.time:
        yield Text(text, "aside")
    tables = list(observed_tables(findings))
    yield from tables[:1]
    if tables[1:]:
        yield Fold("The other outcomes, as observed", tables[1:])
