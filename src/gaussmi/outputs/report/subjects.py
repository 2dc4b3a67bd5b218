"""What a referee asks for first: what became of the subjects, and the estimand (Sterne and others 2009; ICH E9(R1))."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Ints
from gaussmi.outputs.report.findings import headline_effects, subject_of
from gaussmi.outputs.report.page import Grid, Part, Text
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital, joined
from gaussmi.stages.subject_flow import ENDED, MISSING, NOT_APPLICABLE, OBSERVED

MOST_VISITS = 7
NOTES = {"estimand": "In the analyst's words", "missingness": "Reasons for missingness"}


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


def _flow_table(findings: Findings) -> Grid:
    dataset, flow, words = findings.dataset, findings.flow, findings.words
    counts = {"expected": flow.expected, **flow_counts(findings)}
    cells = {label: np.vectorize("{:,}".format)(own) for label, own in counts.items()}

    def fraction(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return np.asarray(np.vectorize("{:,}/{:,}".format)(flow.counts(part & whole), flow.counts(whole)))

    for event in (event for event in dataset.intercurrent if event.strategy == "treatment_policy"):
        cells[f"after {event.name}, observed/all"] = fraction(flow.fates == OBSERVED, event.affected)
    response = dataset[findings.response(findings.study.analyses[0]) or dataset.outcomes[0].name]
    if dataset.time and len(response.levels) == 2 and response.values.shape == flow.fates.shape:
        cells[f"{words.event(response.name)}, n/N"] = fraction(response.values == 1, ~np.isnan(response.values))
    names = map(words.visit, dataset.time.levels) if dataset.time else (words.column(c.name) for c in dataset.outcomes)
    header = [capital(name) for name in names]
    shown, sizes, rows = some_visits(len(header), MOST_VISITS), np.bincount(flow.arm), []
    for arm, name in enumerate(findings.arm_names):
        for k, (label, own) in enumerate(cells.items()):
            rows.append(("" if k else f"{capital(name)} ({sizes[arm]:,})", label, *own[arm, shown].tolist()))
    caption = f"At {len(shown)} of the {len(header)} {'visits' if dataset.time else 'variables'}"
    return Grid(
        ("Group", "Subjects", *(header[k] for k in shown)), rows, caption if len(shown) < len(header) else "", 2
    )


def subjects_section(findings: Findings) -> Iterator[Part]:
    yield _flow_table(findings)
    text = "Expected is observed plus missing. The rows of n/N count the subjects with a value, before any imputation."
    if findings.flow.of(ENDED).any():
        text += f" Dead means after the code {joined(findings.study.data.terminal, 'or')}."
    if findings.dataset.time:
        yield Text(text, "aside")


def event_strategies(findings: Findings) -> Iterator[str]:
    """Yield a sentence for each intercurrent event, deaths included."""
    study, words = findings.study, findings.words
    for event in study.intercurrent:
        yield (
            f"From {event.name} on, "
            + {
                "composite": f"{words.values(event.set)} (composite strategy).",
                "hypothetical": "values were set aside and imputed as if it had not occurred (hypothetical strategy).",
                "treatment_policy": "values were kept, and missing ones were imputed from the subjects still followed "
                "after it (treatment-policy strategy).",
            }[event.strategy]
        )
    if len(study.intercurrent) > 1:
        yield "A subject's earliest event decided."
    if ended := int(findings.flow.of(ENDED)[:, -1].sum()):
        yield (
            f"{ended:,} subjects died or had another terminal event. Nothing was imputed "
            f"after it, and results describe "
            "those alive at each visit (while-alive strategy)."
        )
    if study.data.absorbing:
        levels = joined([words.level(study.data.outcomes[0], level) for level in study.data.absorbing], "or")
        yield f"{capital(levels)}, once seen or imputed, held at every later visit."


def definition(findings: Findings, name: str) -> str:
    """Return how a derived column is made, in words; or nothing."""
    text = findings.study.derive.get(name)
    return f"defined as {findings.words.expression(text)}" if text else ""


def estimand_section(findings: Findings) -> Iterator[Part]:
    study, words, analysis = findings.study, findings.words, findings.study.analyses[0]
    effect, response, where = (
        headline_effects(findings)[0],
        findings.response(analysis),
        study.data.where | analysis.where,
    )
    population = (
        "The population that the weighted sample stands for" if study.data.weights else "All subjects in the file"
    )
    population += f", with {words.conditions(where)}" if where else ""
    population += ", who never returned after a missed visit" if study.data.monotone_only else ""
    variable = subject_of(findings, analysis) or joined(
        [words.column(name) for name in analysis.variables or study.data.outcomes]
    )
    visits = [effect.visit] if effect.role == "comparison" and effect.visit else analysis.visits or ()
    variable += f" at {joined([words.visit(visit) for visit in visits])}" if visits else ""
    variable += f", {definition(findings, response)}" if response in study.derive and response else ""
    summary = effect.measure + (", averaged over the subjects' covariates" if analysis.marginal else "")
    if effect.role in ("slope", "contrast") and analysis.model != "linear":
        summary += ", for the same subject" if analysis.model == "mixed" else ", between groups of subjects"
    rows = [
        ("Population", population),
        *([("Groups", capital(joined(findings.arm_names)))] if findings.arms.is_compared else []),
        ("Variable", capital(variable)),
        ("Intercurrent events", " ".join(event_strategies(findings)) or "None was declared."),
        ("Summary measure", capital(summary)),
        *((NOTES[key], text) for key, text in study.notes.model_dump().items() if text),
    ]
    yield Grid(("Attribute", f"The analysis '{analysis.name}'"), rows, labels=2)
