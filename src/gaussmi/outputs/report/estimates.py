"""The report's sections on results: each analysis's estimates, and printed values beside ours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.models.model_traits import ComparisonTest
from gaussmi.outputs.report.conclusions import verdicts
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.findings import endpoint_sentence, imputation_advice
from gaussmi.outputs.report.forest import forest
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.model_words import model_description
from gaussmi.outputs.report.page import DASH, Fold, Grid, Named, Part, Text, number, p_value, percent
from gaussmi.outputs.report.primary_table import primary_table
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.visit_columns import of_how_many
from gaussmi.outputs.report.visit_plot import visit_plots
from gaussmi.outputs.report.wording import capital
from gaussmi.stages.fit import AVAILABLE
from gaussmi.study.analyses import AnalysisEntry

MOST_SHOWN = 40  # rows of a table that is not folded
MOST_DRAWN = 6
MOST_DETAILED = 200
ALL_TERMS = "The model and all its terms"


def _named(effect: Effect) -> Named:
    return Named(capital(effect.words), effect.term, capital(effect.note))


def _table(findings: Findings, analysis: AnalysisEntry, effects: Sequence[Effect], caption: str = "") -> Grid:
    own = findings.pooled(analysis)
    interval = f"({own.inference.percent} CI)"
    rows = [(_named(effect), effect.unit, effect.shown(own), effect.shown_p(own)) for effect in effects]
    if not findings.has_missing:
        return Grid(("Effect", "Measure", f"Estimate {interval}", "p"), rows, caption, 2)
    seen = findings.pooled(analysis, AVAILABLE)
    beside = [(*row, effect.shown(seen)) for row, effect in zip(rows, effects, strict=True)]
    return Grid(("Effect", "Measure", f"Imputed {interval}", "p", "Available cases"), beside, caption, 2)


def _side_by_side(findings: Findings, analysis: AnalysisEntry, effects: Sequence[Effect]) -> Grid:
    rows = [
        (
            "" if k else _named(effect),
            "" if k else effect.unit,
            findings.words.method(method),
            effect.shown(pooled := findings.pooled(analysis, method)),
            effect.shown_p(pooled),
        )
        for effect in effects
        for k, method in enumerate(findings.compared(analysis))
    ]
    estimate = f"Estimate ({findings.pooled(analysis).inference.percent} CI)"
    return Grid(("Effect", "Measure", "Method", estimate, "p"), rows, labels=3)


def _details(findings: Findings, analysis: AnalysisEntry) -> Grid:
    rows, terms = [], findings.pooled(analysis).terms
    for term in terms[:MOST_DETAILED]:
        for k, method in enumerate(findings.compared(analysis)):
            if term in (pooled := findings.pooled(analysis, method)).terms:
                row = pooled.row(term)
                numbers = [number(row[key], 4) for key in ("estimate", "std_error", "conf_low", "conf_high")]
                rest = (
                    number(row["df"], 0),
                    p_value(row["p_value"]),
                    percent(row["fmi"], 0),
                    number(row["mc_error"], 4),
                )
                rows.append(("" if k else term, method, *numbers, *rest))
    header = (
        "Term",
        "Method",
        "Estimate",
        "SE",
        "Lower",
        "Upper",
        "df",
        "p",
        "Missing information",
        "Monte Carlo error",
    )
    return Grid(header, rows, f"The first {MOST_DETAILED} of {len(terms):,}" if len(terms) > MOST_DETAILED else "", 2)


def _test_sentence(findings: Findings, analysis: AnalysisEntry, test: ComparisonTest) -> str:
    """Give the p-value of the model's own test for each main comparison."""
    p_values = {name: pooled.p_value for name, pooled in findings.pooled(analysis).tests}
    results = []
    for effect in (effect for effect in findings.main(analysis) if effect.role == "comparison"):
        assert effect.meaning
        name = replace(effect.meaning, measure=test.measure).name
        results.append(f"{effect.words}, p {p_value(p_values.get(name, np.nan))}".replace("p 0", "p = 0"))
    return f"{test.title} of no difference, two-sided: {'; '.join(results)}." if results else ""


def _tests(findings: Findings, analysis: AnalysisEntry) -> Iterator[Part]:
    tests = [
        (
            term,
            findings.words.method(method),
            number(test.statistic, 2),
            f"{test.df1}, {number(test.df2, 0)}",
            p_value(test.p_value),
        )
        for method in findings.compared(analysis)
        for term, test in findings.pooled(analysis, method).tests
    ]
    own_test = analysis.traits.test
    if own_test and (sentence := _test_sentence(findings, analysis, own_test)):
        yield Text(sentence)
    if tests:
        header = ("Term", "Method", "Chi-square" if own_test else "F", "df", "p")
        title = "Every test" if own_test else "Joint tests (D1) that all of a term's coefficients are zero"
        yield Fold(title, [Grid(header, sorted(tests, key=lambda row: row[0]), labels=2)])


def _model_sentences(findings: Findings, analysis: AnalysisEntry) -> str:
    text = f"{capital(model_description(findings, analysis))}. {endpoint_sentence(findings, analysis)}".strip()
    if analysis.traits.has_random_effects and analysis.traits.link == "logit":
        text += " The odds ratios are subject-specific, and so lie further from 1 than those between groups."
    elif analysis.traits.link == "logit" and not analysis.marginal:
        text += " The odds ratios are marginal: they compare groups of subjects."
    return text


def _of_the_same_role(effects: list[Effect], main: list[Effect]) -> list[Effect]:
    """Return the main effects, and then the others that answer the same kind of question."""
    if main[0].role not in ("comparison", "contrast"):
        return [*main, *(one for one in effects if one.role == main[0].role and one.cut is None and one not in main)]
    alike = (one for one in effects if one.role in ("comparison", "contrast") and one.cut is None)
    return [*main, *(one for one in alike if one not in main and one.visit in (None, main[0].visit))]


def _analysis(gallery: Gallery, findings: Findings, analysis: AnalysisEntry, *, is_brief: bool) -> Iterator[Part]:
    effects = findings.effects[analysis.name]
    main = findings.main(analysis)
    yield Text(analysis.name, "heading")
    yield Text(_model_sentences(findings, analysis), "aside")
    if table := primary_table(findings, analysis):
        yield table
    yield from map(Text, verdicts(findings, analysis, main))
    yield from visit_plots(gallery, findings, analysis)

    chosen = set(_of_the_same_role(effects, main)[:MOST_SHOWN])
    shown = [effect for effect in effects if effect in chosen]
    rest = [effect for effect in effects if effect not in chosen]
    caption = ""
    if rest:
        where = "pooled.csv" if is_brief else f"“{ALL_TERMS}”"
        caption = f"{len(shown):,} of the analysis's {len(effects):,} terms; the rest are in {where}"
    yield _table(findings, analysis, shown, caption)
    yield from _tests(findings, analysis)
    if is_brief:
        return
    if findings.has_missing:
        picture = forest(gallery, findings, analysis, main[:MOST_DRAWN], f"forest-{analysis.name}")
        yield Fold("Every method and scenario, side by side", [_side_by_side(findings, analysis, shown), picture])
    further: list[Part] = [Text(analysis.formula, "code")] if analysis.formula else []
    if rest:
        ordered = sorted(rest, key=lambda effect: effect.role == "nuisance")[:MOST_DETAILED]
        caption = "The other terms" + of_how_many(len(ordered), len(rest), "others")
        further.append(_table(findings, analysis, ordered, caption))
    details = Fold("As in pooled.csv, with standard errors", [_details(findings, analysis)], is_printed=False)
    yield Fold(ALL_TERMS, [*further, details])


def results_section(gallery: Gallery, findings: Findings, *, is_brief: bool = False) -> Iterator[Part]:
    """A brief one has nothing folded away."""
    for analysis in findings.study.analyses:
        yield from _analysis(gallery, findings, analysis, is_brief=is_brief)
    yield Text("A click on an effect shows its term in pooled.csv.", "screen")
    if not findings.has_missing:
        return
    yield Text(
        "Available cases uses every observed value and imputes nothing; complete cases uses only subjects with no "
        f"missing outcome. {imputation_advice(findings)[1]}",
        "aside",
    )
    for event in (event for event in findings.results.events if event.code in ("weight_range", "gaps_censored")):
        yield Text(f"Weighted GEE, {event.where}. {event.what}", "aside")
    for method in findings.for_comparison:
        own = (event.what for event in findings.results.events if (event.method, event.level) == (method, "warning"))
        yield Text(f"On {method}: {' '.join(dict.fromkeys(own))}", "aside")


def published_section(findings: Findings) -> Iterator[Part]:
    for entry in findings.study.published:
        if entry.method not in findings.results.methods_of(entry.analysis):
            continue
        pooled, rows = findings.results.get(entry.method, entry.analysis), []
        for term, printed in entry.values.items():
            ours = pooled.row(term) if term in pooled.terms else dict.fromkeys(("estimate", "std_error"), np.nan)
            error = f"{printed[1]:g}" if len(printed) > 1 else DASH
            rows.append((term, f"{printed[0]:g}", number(ours["estimate"], 4), error, number(ours["std_error"], 4)))
        table = Grid(("Term", "Printed", "Ours", "Printed SE", "Our SE"), rows)
        title = f"{entry.source}, beside the analysis '{entry.analysis}', {findings.words.method(entry.method)}"
        yield Fold(title, [table, Text(entry.note, "aside")] if entry.note else [table])
