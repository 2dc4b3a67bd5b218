"""The report's first screen, in words: who was studied, what was found, and whether anything needs attention."""

from dataclasses import replace

import numpy as np

from gaussmi.core.errors import counted
from gaussmi.outputs.report.bias_section import bias_sentence
from gaussmi.outputs.report.conclusions import agreement, tipping_sentence, verdicts
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.observed_summaries import decimals_for
from gaussmi.outputs.report.page import Bullets, Part, Text, number, percent
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import ASSUMPTIONS, capital, joined
from gaussmi.stages.results import needed_for
from gaussmi.stages.subject_flow import ENDED, MISSING
from gaussmi.study.analyses import AnalysisEntry

MOST_EFFECTS = 4
MOST_WARNINGS = 5
UNCHECKABLE = "No check can show that the data are missing at random, or that each column means what the study says."
LEAST_TO_JUDGE = 20  # imputations; fewer do not show how much information is missing


def headline_effects(findings: Findings) -> list[Effect]:
    return findings.main(findings.study.analyses[0])[:MOST_EFFECTS]


def effect_sentence(findings: Findings, effect: Effect) -> str:
    analysis = findings.study.analyses[0]
    pooled = findings.pooled(analysis)
    if np.isnan(effect.values(pooled)[0]):
        return f"{capital(effect.words)}: no estimate could be made; see the warnings."
    rates = ""
    sides = [own for level in effect.levels if (own := findings.own_value(analysis, effect, level))]
    if effect.role == "comparison" and len(sides) == 2:
        values = [side.values(pooled)[0] for side in sides]
        _, low, high = effect.values(pooled)
        is_rate = sides[0].scale == "percent"
        decimals = int(min(values) < 10 or max(values) > 90) if is_rate else decimals_for(high - low)
        rates = " v ".join(number(value, decimals) + "%" * is_rate for value in values) + ", "
    measure = "" if effect.scale == "percent" else f"{effect.measure} "
    words = effect.words + (f" ({effect.note})" if effect.note else "")
    return f"{capital(words)}: {rates}{measure}{effect.in_sentence(pooled)}."


def endpoint_sentence(findings: Findings, analysis: AnalysisEntry) -> str:
    """Return what an analysis's effects are effects on; nothing for a description, whose terms say that."""
    if not (response := findings.response(analysis)):
        return ""
    column = findings.dataset[response]
    text = f"The endpoint is “{findings.words.event(response)}”"
    if response in findings.study.derive and response not in findings.study.labels:
        text += f", defined as {findings.words.expression(findings.study.derive[response])}"
    if len(column.levels) != 2 and analysis.traits.leads_with_ratio:
        top = f", towards {column.levels[-1]}" if column.levels and not column.numbers else ""
        text += f"; a ratio above 1 means higher values{top}"
    return f"{text}."


def _who(findings: Findings, effects: list[Effect]) -> str:
    dataset, flow, names, words = findings.dataset, findings.flow, findings.arm_names, findings.words
    sizes, time = flow.sizes, dataset.time

    def by_arm(figures: list[str]) -> str:
        pairs = (f"{name}: {figure}" for name, figure in zip(names, figures, strict=True))
        return f" ({'; '.join(pairs)})" if findings.arms.is_compared else ""

    where = findings.study.analyses[0].where
    text = counted(int(sizes.sum()), "subject") + (f" with {words.conditions(where)}" if where else "")
    text += f" were studied{by_arm([f'{size:,}' for size in sizes])}"
    text += f", of {dataset.n_subjects + findings.n_excluded:,} in the file" if where or findings.n_excluded else ""
    if (sampling := dataset.sampling) and sampling.has_clusters:
        text += f", from {len(sampling.stratum):,} {'sampling units' if sampling.is_survey else 'clusters'}"
    fitted = [time.level(label, "") for label in findings.study.analyses[0].visits or time.levels] if time else []
    visit = effects[0].visit or (time.levels[max(fitted)] if time else None)
    place = slice(None) if time is None or visit is None else slice(k := time.levels.index(visit), k + 1)
    missing, expected = (counts[:, place].sum(1) for counts in (flow.of(MISSING), flow.expected))
    share = percent(missing.sum() / max(expected.sum(), 1), 0)
    shares = by_arm([percent(own, 0) for own in missing / np.maximum(expected, 1)])
    if not findings.has_missing:
        text += ". No value was missing."
    elif time and visit:
        what = "some part of the endpoint" if len(findings.components) > 1 else "the outcome"
        whom = " of those expected" if (expected < sizes).any() else ""
        text += f". At {words.visit(visit)} {what} was missing for {share}{whom}{shares}."
    else:
        text += f". Of their values, {share} were missing{shares}."
    if ended := int(flow.of(ENDED)[:, -1].sum()):
        text += f" {ended:,} died or had another terminal event, and results are among those still alive at each visit."
    events = [f"{int(flow.counts(one.affected)[:, -1].sum()):,} had {one.name}" for one in dataset.intercurrent]
    text += f" {joined(events)}; the estimand below says how that is handled." if events else ""
    return text + (" Results are weighted to the population." if findings.study.data.weights else "")


def _how_imputed(findings: Findings) -> str:
    if not findings.has_missing:
        return ""
    scenario = findings.leading_scenario
    assumption = f"by {ASSUMPTIONS[scenario.assumption]}" if scenario else "as missing at random"
    return f"With missing values imputed {findings.study.imputation.n_imputations:,} times, {assumption}:"


def answer(findings: Findings) -> list[Part]:
    analysis = findings.study.analyses[0]
    effects = headline_effects(findings)
    closing = [*agreement(findings, effects), *(tipping_sentence(findings, grid) for grid in findings.results.grids)]
    if more := len(findings.main(analysis)) - len(effects):
        closing.insert(0, f"{counted(more, 'further estimate')} under Results.")
    if findings.has_missing and not findings.leading_scenario:
        closing.append(bias_sentence(findings))
    opening = [_who(findings, effects), f"{endpoint_sentence(findings, analysis)} {_how_imputed(findings)}".strip()]
    sentences = [effect_sentence(findings, effect) for effect in effects]
    return [
        *map(Text, filter(None, opening)),
        Bullets([*sentences, *verdicts(findings, analysis, effects)], style="answer"),
        *map(Text, filter(None, closing)),
    ]


def last_line(findings: Findings) -> str:
    """Return what a run prints when it ends."""
    analysis = findings.study.analyses[0]
    effects = headline_effects(findings)
    sentences = [endpoint_sentence(findings, analysis), *(effect_sentence(findings, effect) for effect in effects)]
    if more := len(findings.main(analysis)) - len(effects):
        sentences.append(f"The report has {counted(more, 'further estimate')}.")
    return " ".join(filter(None, [*sentences, *verdicts(findings, analysis, effects)]))


def plain_text(parts: list[Part]) -> str:
    lines = (line for part in parts for line in ([part.text] if isinstance(part, Text) else getattr(part, "items", ())))
    return "\n".join(lines)


def imputation_advice(findings: Findings) -> tuple[bool, str]:
    """Return whether there are enough imputations for the primary method, and a sentence that says so."""
    m, needed = findings.study.imputation.n_imputations, LEAST_TO_JUDGE if findings.everyone.of(MISSING).any() else 2
    for analysis in findings.study.analyses:
        needed = max(needed, needed_for(findings.pooled(analysis), [one.term for one in findings.main(analysis)]))
    goal = "the Monte Carlo error under a tenth of each main standard error, and each of those steady to 5%"
    if needed <= m:
        return True, f"{m} imputations are enough: about {needed} keep {goal}."
    return False, f"Raise imputation.n_imputations from {m} to about {-(-needed // 10) * 10}, to bring {goal}."


def _in_words(findings: Findings, text: str) -> str:
    effects = {effect.term: effect for own in findings.effects.values() for effect in own if effect.term in text}
    for term in sorted((term for term in effects if set(term) & set("[(:")), key=len, reverse=True):
        effect = effects[term]
        text = text.replace(term, effect.words if effect.scale == "log" else f"the {effect.measure} for {effect.words}")
    return text


def attention(findings: Findings) -> Bullets:
    """Return the warnings. A method that is only there for comparison has its own under Results."""
    methods_of: dict[tuple[str, str], list[str]] = {}
    warnings = [
        event
        for event in findings.results.events
        if event.level == "warning" and event.method not in findings.for_comparison
    ]
    for event in warnings:
        methods_of.setdefault((event.what, event.where), []).append(event.method)
    merged = (replace(e, method=", ".join(methods_of[e.what, e.where])).sentence() for e in warnings)
    sentences = [_in_words(findings, sentence) for sentence in dict.fromkeys(merged)]
    if len(sentences) > MOST_WARNINGS:
        sentences[MOST_WARNINGS:] = [
            f"{counted(len(sentences) - MOST_WARNINGS, 'more warning')} under Notes and warnings."
        ]
    is_enough, advice = imputation_advice(findings)
    if is_enough and not sentences:
        remarks = [advice, UNCHECKABLE] if findings.has_missing else ["No check gave a warning."]
        return Bullets(remarks, "Nothing needs attention", "fine")
    return Bullets(sentences if is_enough else [*sentences, advice], "Needs attention", "attention")
