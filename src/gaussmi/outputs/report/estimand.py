"""The estimand, built from the study (ICH E9(R1))."""

from collections.abc import Iterator

from gaussmi.outputs.report.findings import headline_effects
from gaussmi.outputs.report.page import Grid, Part
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital, joined
from gaussmi.stages.subject_flow import ENDED

NOTES = {"estimand": "In the analyst's words", "missingness": "Reasons for missingness"}


def event_strategies(findings: Findings) -> Iterator[str]:
    """Yield a sentence for each intercurrent event, deaths included."""
    study, words = findings.study, findings.words
    policy = (
        "values were kept, and missing ones were imputed from the subjects still followed after it "
        "(treatment-policy strategy)."
    )
    if findings.leading_scenario:
        policy = (
            "values were kept (treatment-policy strategy). Too few subjects were followed after it to impute from, so "
            "only the reference-based analyses follow that strategy; the others impute as if treatment had gone on."
        )
    for event in study.intercurrent:
        yield (
            f"From {event.name} on, "
            + {
                "composite": f"{words.values(event.set)} (composite strategy).",
                "hypothetical": "values were set aside and imputed as if it had not occurred (hypothetical strategy).",
                "treatment_policy": policy,
            }[event.strategy]
        )
    if len(study.intercurrent) > 1:
        can_override = {"composite", "treatment_policy"} <= {event.strategy for event in study.intercurrent}
        exception = ", but a composite event overrode an earlier treatment policy" if can_override else ""
        yield f"A subject's earliest event decided{exception}."
    if ended := int(findings.everyone.of(ENDED)[:, -1].sum()):
        yield (
            f"{ended:,} subjects died or had another terminal event. Nothing was imputed "
            f"after it, and results describe "
            "those alive at each visit (while-alive strategy)."
        )
    if study.data.absorbing:
        levels = joined([words.level(study.data.outcomes[0], level) for level in study.data.absorbing], "or")
        yield f"{capital(levels)}, once seen or imputed, held at every later visit."
    if findings.dataset.followed is None:
        return
    n_lost = int((findings.dataset.followed < findings.dataset.n_visits).sum())
    if n_lost:
        yield (
            f"{n_lost:,} subjects were not followed for these events to the last visit. Their later deaths and "
            "composite events were imputed, given the arm, the covariates and the earlier outcomes."
        )
    else:
        yield "These events were known for every subject up to the last visit."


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
    if "subjects_outside_visits" in findings.dataset.excluded:
        population += ", who had a record at a planned visit"
    variable = (response and words.event(response)) or joined(
        [words.column(name) for name in analysis.variables or study.data.outcomes]
    )
    visits = [effect.visit] if effect.role == "comparison" and effect.visit else analysis.visits or ()
    variable += f" at {joined([words.visit(visit) for visit in visits])}" if visits else ""
    variable += f", {definition(findings, response)}" if response in study.derive and response else ""
    summary = effect.measure + (", averaged over the subjects' covariates" if analysis.marginal else "")
    if effect.role in ("slope", "contrast") and not analysis.traits.is_linear:
        summary += ", for the same subject" if analysis.traits.has_random_effects else ", between groups of subjects"
    rows = [
        ("Population", population),
        *([("Groups", capital(joined(findings.arm_names)))] if findings.arms.is_compared else []),
        ("Variable", capital(variable)),
        ("Intercurrent events", " ".join(event_strategies(findings)) or "None was declared."),
        ("Summary measure", capital(summary)),
        *((NOTES[key], text) for key, text in study.notes.model_dump().items() if text),
    ]
    yield Grid(("Attribute", f"The analysis '{analysis.name}'"), rows, labels=2)
