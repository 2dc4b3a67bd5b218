"""The report's first screen: what was found, and whether anything needs attention."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.core.errors import counted, listing
from gaussmi.outputs.report.page import Bullets, percent, with_interval
from gaussmi.outputs.report.report_inputs import LOG_ODDS, ReportInputs, kind_of, label, main_terms, shown
from gaussmi.stages.fit import AVAILABLE
from gaussmi.stages.results import Grid, Results, needed_for

MOST_TERMS = 4
MOST_WARNINGS = 5


def _direction(pooled: Pooled, term: str) -> int:
    """Return 1 or -1 if the interval lies above or below no effect, and else 0."""
    _, low, high = shown(pooled, term)
    null = 1 if kind_of(pooled, term) in (*LOG_ODDS, "ratio") else 0
    return int(low > null) - int(high < null)


def _term_sentence(pooled: Pooled, term: str) -> str:
    kind, values = kind_of(pooled, term), shown(pooled, term)
    if np.isnan(values[0]):
        return f"{term}: no estimate could be made; see the warnings."
    if kind in ("proportion", "mean", "threshold") or term == "Intercept":
        return f"{term}: {'odds ' if term == 'Intercept' else ''}{with_interval(*values)}."
    is_odds, is_interaction = kind in LOG_ODDS, ":" in term and not term.startswith("contrast[")
    name = "" if not is_odds else "ratio of odds ratios " if is_interaction else "odds ratio "
    words = (
        ("lower odds", "no clear effect", "higher odds")
        if is_odds and not is_interaction
        else ("clearly lower", "no clear effect", "clearly higher")
    )
    if kind == "correlation":
        words = ("negative", "no clear association", "positive")
    elif is_odds and is_interaction:
        words = ("a clear interaction", "no clear interaction", "a clear interaction")
    partners = [part for other in pooled.terms if term in other.split(":") for part in other.split(":") if part != term]
    where = f", where {listing(dict.fromkeys(partners), 2)} is 0" if partners else ""
    return f"{term}{where}: {words[1 + _direction(pooled, term)]}, {name}{with_interval(*values)}."


def tipping_sentence(grid: Grid, results: Results) -> str:
    """Say how far from missing at random the conclusion first changes."""
    distance = np.abs(grid.deltas[0])[:, None] + np.abs(grid.deltas[1])
    at_random = _direction(results.get(grid.method, grid.analysis), grid.term)
    known = ~np.isnan(grid.statistic("p_value"))
    changed = (grid.conclusions() != at_random) & known
    if not known.any():
        return f"No point of the grid gives an estimate of {grid.term}; see the warnings."
    if not changed.any():
        return f"The conclusion about {grid.term} is the same over the whole grid of shifts as under missing at random."
    point = np.unravel_index(np.where(changed, distance, np.inf).argmin(), distance.shape)
    shifts = " and ".join(f"{grid.deltas[k][at]:g} ({grid.arms[k]})" for k, at in enumerate(point))
    if distance[point] == distance.min() > 0:
        return f"The conclusion about {grid.term} has already changed at the smallest shifts, {shifts}."
    return f"The conclusion about {grid.term} first changes at the shifts {shifts}."


def _agreement(inputs: ReportInputs, analysis: str, terms: list[str]) -> str:
    """Say whether the available cases and each scenario lead to the primary method's conclusions."""
    pooled = inputs.results.get(inputs.primary, analysis)
    tested = [
        t for t in terms if kind_of(pooled, t) not in ("proportion", "mean") and not np.isnan(shown(pooled, t)[0])
    ]
    others = [AVAILABLE, *(name for name in inputs.summaries if name not in inputs.methods)]
    sentences = []
    for other in others:
        own = inputs.results.get(other, analysis)
        if differing := [term for term in tested if _direction(own, term) != _direction(pooled, term)]:
            sentences.append(f"With {label(other)}, the conclusion differs for {listing(differing, 3)}.")
    if tested and not sentences:
        return f"The conclusions are the same with {listing(map(label, others))}."
    return " ".join(sentences)


def _findings(inputs: ReportInputs) -> Iterator[str]:
    data, analysis, method = inputs.missingness, inputs.study["analyses"][0], inputs.primary
    cells = data.n_subjects * sum(variable.is_outcome for variable in data.variables)
    odds = ""
    if analysis["formula"]:
        scope = "subject-specific" if analysis["model"] == "mixed" else "marginal"
        odds = f", as {scope} odds of {inputs.event_of(analysis)}"
    yield (
        f"{percent(data.n_missing / cells, 0)} of the outcome values of "
        f"{counted(data.n_subjects, 'subject')} were missing. "
        f"With them imputed {inputs.study['imputation']['n_imputations']} times by {method}, assuming that they "
        f"are missing at random, the analysis '{analysis['name']}' gives{odds}, with 95% intervals:"
    )
    pooled = inputs.results.get(method, analysis["name"])
    terms = sorted(main_terms(pooled), key=lambda term: (kind_of(pooled, term) in LOG_ODDS, ":" not in term))
    yield from (_term_sentence(pooled, term) for term in terms[:MOST_TERMS])
    more = f"{counted(len(terms) - MOST_TERMS, 'further term')} below. " if len(terms) > MOST_TERMS else ""
    if closing := more + _agreement(inputs, analysis["name"], terms):
        yield closing.strip()
    yield from (tipping_sentence(grid, inputs.results) for grid in inputs.results.grids)


def imputation_advice(inputs: ReportInputs) -> tuple[bool, str]:
    """Return whether there are enough imputations for the primary method, and a sentence that says so."""
    m = inputs.study["imputation"]["n_imputations"]
    needed = max(needed_for(inputs.results.get(inputs.primary, one["name"])) for one in inputs.study["analyses"])
    goal = "the Monte Carlo error under a tenth of each standard error, and each standard error steady to 5%"
    if needed <= m:
        return True, f"{m} imputations are enough: about {needed} keep {goal}."
    return (False, f"Raise imputation.n_imputations from {m} to about {-(-needed // 10) * 10}, to bring {goal}.")


def first_screen(inputs: ReportInputs) -> list[Bullets]:
    methods_of: dict[tuple[str, str], list[str]] = {}
    warnings = [event for event in inputs.results.events if event.level == "warning"]
    for event in warnings:
        methods_of.setdefault((event.what, event.where), []).append(event.method)
    sentences = list(
        dict.fromkeys(replace(e, method=", ".join(methods_of[e.what, e.where])).sentence() for e in warnings)
    )
    if len(sentences) > MOST_WARNINGS:
        sentences[MOST_WARNINGS:] = [f"{counted(len(sentences) - MOST_WARNINGS, 'more warning')} under Events."]
    is_enough, advice = imputation_advice(inputs)
    sentences += [] if is_enough else [advice]
    status = Bullets(sentences, "Needs attention", "attention")
    if not sentences:
        status = Bullets([f"There was no warning. {advice}"], "Nothing needs attention", "fine")
    return [Bullets(list(_findings(inputs)), "What was found", "finding"), status]
