"""The report's first screen, in words: who was studied, what was found, and whether anything needs attention."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.core.errors import counted
from gaussmi.imputation.methods import METHODS
from gaussmi.outputs.report.bias_section import bias_sentence
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.page import Bullets, Part, Text, p_value, percent
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import ASSUMPTIONS, capital, joined
from gaussmi.stages.results import Grid, needed_for
from gaussmi.stages.subject_flow import ENDED, MISSING
from gaussmi.study.analyses import AnalysisEntry

MOST_EFFECTS = 4
MOST_WARNINGS = 5
UNCHECKABLE = "No check can show that the data are missing at random, or that each column means what the study says."
LEAST_TO_JUDGE = 20  # imputations; fewer do not show how much information is missing


def headline_effects(findings: Findings) -> list[Effect]:
    return findings.main(findings.study.analyses[0])[:MOST_EFFECTS]


def with_p(effect: Effect, findings: Findings, analysis: AnalysisEntry, method: str | None = None) -> str:
    """Return an estimate, its interval and its p-value as a sentence has them."""
    pooled = findings.pooled(analysis, method)
    estimate, _, interval = effect.shown(pooled).partition(" (")
    if not interval:
        return estimate
    unit, p = {"points": " percentage points", "percent": "%"}.get(effect.scale, ""), effect.p_value(pooled)
    test = "" if np.isnan(p) else f"; p {p_value(p)}" if p < 0.001 else f"; p = {p_value(p)}"
    return f"{estimate}{unit} (95% CI {interval[:-1]}{test})"


def effect_sentence(findings: Findings, effect: Effect) -> str:
    analysis = findings.study.analyses[0]
    pooled, sides = findings.pooled(analysis), []
    if np.isnan(effect.values(pooled)[0]):
        return f"{capital(effect.words)}: no estimate could be made; see the warnings."
    for level in effect.levels if effect.role == "comparison" else ():
        for other in findings.effects[analysis.name]:
            if (other.levels, other.visit, other.cut, other.subgroup) == (
                (level,),
                effect.visit,
                None,
                effect.subgroup,
            ):
                value = other.values(pooled)[0]
                sides.append(f"{value:.0f}%" if other.scale == "percent" else f"{value:.3g}")
    measure = "" if effect.scale == "percent" else f"{effect.measure} "
    words = effect.words + (f" ({effect.note})" if effect.note else "")
    rates = f"{' v '.join(sides)}, " if len(sides) == 2 else ""
    return f"{capital(words)}: {rates}{measure}{with_p(effect, findings, analysis)}."


def subject_of(findings: Findings, analysis: AnalysisEntry) -> str:
    """Return what an analysis's effects are effects on."""
    if not (response := findings.response(analysis)):
        return ""
    column, words = findings.dataset[response], findings.words
    if len(column.levels) == 2:
        return words.event(response)
    is_ratio = analysis.traits.leads_with_ratio
    top = f", towards {column.levels[-1]}" if column.levels and not column.numbers else ""
    return words.column(response) + (f" (a ratio above 1 means higher values{top})" if is_ratio else "")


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
    visit = effects[0].visit or (time.levels[-1] if time else None)
    place = slice(None) if time is None or visit is None else slice(k := time.levels.index(visit), k + 1)
    missing, expected = (counts[:, place].sum(1) for counts in (flow.of(MISSING), flow.expected))
    share = percent(missing.sum() / max(expected.sum(), 1), 0)
    if time and visit:
        text += f". At {words.visit(visit)} the outcome was missing for {share}"
        text += " of those expected" if (expected < sizes).any() else ""
    else:
        text += f". Of their values, {share} were missing"
    text += by_arm([percent(own, 0) for own in missing / np.maximum(expected, 1)]) + "."
    if ended := int(flow.of(ENDED)[:, -1].sum()):
        text += f" {ended:,} died or had another terminal event, and results are among those still alive at each visit."
    events = [f"{int(flow.counts(one.affected)[:, -1].sum()):,} had {one.name}" for one in dataset.intercurrent]
    text += f" {joined(events)}; the estimand below says how that is handled." if events else ""
    return text + (" Results are weighted to the population." if findings.study.data.weights else "")


def _agreement(findings: Findings, effects: list[Effect]) -> Iterator[str]:
    """Say which other methods and scenarios lead to the primary method's conclusions, and how the rest differ."""
    analysis, words, agreeing, differing = findings.study.analyses[0], findings.words, list[str](), list[str]()
    found = {effect: own for effect in effects if (own := effect.direction(findings.pooled(analysis))) is not None}
    for method in findings.compared(analysis)[1:] if found else ():
        changes = []
        for effect, primary in found.items():
            if (own := effect.direction(findings.pooled(analysis, method))) != primary:
                verdict = "is no longer clear" if own == 0 else "is reversed" if primary else "becomes clear"
                verdict = (
                    "has no estimate" if own is None else f"{verdict}, at {with_p(effect, findings, analysis, method)}"
                )
                changes.append(f"{effect.words if len(found) > 1 else 'the effect'} {verdict}")
        if changes:
            name = f"imputation by {method}" if method in METHODS else words.method(method)
            differing.append(f"With {name}, {'; '.join(changes)}.")
        else:
            agreeing.append(method)
    if agreeing:
        methods = [method for method in agreeing if method in METHODS]
        agreeing = [words.method(method) for method in agreeing if method not in METHODS]
        agreeing += [f"imputation by {joined(methods, 'or')}"] if methods else []
        yield f"The {'conclusions are' if len(found) > 1 else 'conclusion is'} the same with {joined(agreeing)}."
    yield from differing


def tipping_sentence(findings: Findings, grid: Grid) -> str:
    """Say how far from missing at random the conclusion first changes."""
    effect, analysis = findings.effect(grid.analysis, grid.term), findings.study.analysis(grid.analysis)
    about, known = f"The conclusion about {effect.words}", ~np.isnan(grid.statistic("p_value"))
    changed = (grid.conclusions() != (effect.direction(findings.pooled(analysis, grid.method)) or 0)) & known
    if not known.any():
        return f"No point of the tipping grid gives an estimate for {effect.words}; see the warnings."
    if not changed.any():
        return f"{about} is the same over the whole tipping grid as under missing at random."
    arms = grid_arms(findings, grid)
    if grid.by_rate:
        estimate = findings.pooled(analysis, grid.method).row(grid.term)["estimate"]
        distance = np.abs(grid.statistic("estimate") - estimate) + 0.1 * np.ptp(grid.statistic("estimate")) * np.abs(
            np.subtract.outer(*grid.rates)
        )
    else:
        distance = np.abs(grid.deltas[0])[:, None] + np.abs(grid.deltas[1])
    point = np.unravel_index(np.where(changed, distance, np.inf).argmin(), distance.shape)
    if grid.by_rate:
        rates = joined([f"{percent(grid.rates[k][at], 0)} for {arms[k]}" for k, at in enumerate(point)])
        share = f"{int(changed.sum())} of the {int(known.sum())} pairs of response rates tried among the missing"
        return f"{about} changes at {share}, such as {rates}."
    shifts = joined([f"{grid.deltas[k][at]:g} for {arms[k]}" for k, at in enumerate(point)])
    if distance[point] == distance.min() > 0:
        return f"{about} has already changed at the smallest shifts of the missing values, {shifts}."
    return f"{about} first changes when the missing values are shifted by {shifts}."


def grid_arms(findings: Findings, grid: Grid) -> list[str]:
    group = next(one.group or "" for one in findings.study.sensitivity if one.name == grid.name)
    return [findings.words.level(group, arm.removeprefix(f"{group} = ")) for arm in grid.arms]


def answer(findings: Findings) -> list[Part]:
    analysis, effects = findings.study.analyses[0], headline_effects(findings)
    subject = f"The outcome is {subject_of(findings, analysis)}. " if analysis.formula else ""
    scenario = findings.leading_scenario
    assumption = f"by {ASSUMPTIONS[scenario.assumption]}" if scenario else "as missing at random"
    how = f"With missing values imputed {findings.study.imputation.n_imputations:,} times, {assumption}:"
    closing = [*_agreement(findings, effects), *(tipping_sentence(findings, grid) for grid in findings.results.grids)]
    if more := len(findings.main(analysis)) - len(effects):
        closing.insert(0, f"{counted(more, 'further estimate')} under Results.")
    return [
        Text(_who(findings, effects)),
        Text(subject + how),
        Bullets([effect_sentence(findings, effect) for effect in effects], style="answer"),
        *map(Text, filter(None, [*closing, "" if scenario else bias_sentence(findings)])),
    ]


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
        sentences[MOST_WARNINGS:] = [f"{counted(len(sentences) - MOST_WARNINGS, 'more warning')} under Events."]
    is_enough, advice = imputation_advice(findings)
    if is_enough and not sentences:
        caveat = [UNCHECKABLE] if findings.everyone.of(MISSING).any() else []
        return Bullets([advice, *caveat], "Nothing needs attention", "fine")
    return Bullets(sentences if is_enough else [*sentences, advice], "Needs attention", "attention")
