"""The report's sections on the data and the imputations."""

import itertools
from collections.abc import Iterator

import numpy as np

from gaussmi.outputs.report import plots
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import DASH, Bullets, Fold, Grid, Part, Text, number, p_value, percent
from gaussmi.outputs.report.report_inputs import ReportInputs
from gaussmi.outputs.report.visit_columns import of_how_many, some_visits

# In the order of the fates in subject_flow; every intercurrent event has the last.
SYMBOLS = {
    "\N{BLACK CIRCLE}": "observed",
    "\N{WHITE CIRCLE}": "missing",
    "\N{DAGGER}": "dead",
    DASH: "not applicable",
    "\N{MULTIPLICATION SIGN}": "after an intercurrent event",
}
MOST_COLUMNS = 12
REMOVALS = (
    "rows_filtered",
    "subjects_filtered",
    "rows_outside_visits",
    "subjects_outside_visits",
    "subjects_not_monotone",
    "rows_in_one_window",
    "outcome_cut",
    "rows_added",
    "deaths",
    "absorbed_between_visits",
    "absorbing_carried",
    "survivors_filled",
    "cells_not_applicable",
)
MOST_PAIRS = 15


def missingness_section(inputs: ReportInputs) -> Iterator[Part]:
    data = inputs.missingness
    if steps := [event.what for event in inputs.results.events if event.code in REMOVALS]:
        yield Bullets(steps)
    places = [j for j, variable in enumerate(data.variables) if variable.is_outcome or data.missing_counts[j]]
    marks = np.array(list(SYMBOLS))[np.minimum(data.patterns[:, places], len(SYMBOLS) - 1)]
    rows = [
        (f"{count:,} ({percent(count / data.n_subjects)})", *pattern)
        for pattern, count in zip(marks.tolist(), data.pattern_counts, strict=True)
    ]
    if rest := data.n_subjects - data.pattern_counts.sum():
        rows.append((f"{rest:,} with rarer patterns", *[""] * len(places)))
    if len(places) <= MOST_COLUMNS:
        key = ", ".join(f"{mark} {meaning}" for mark, meaning in SYMBOLS.items() if mark in marks)
        yield Grid(("Subjects", *(data.variables[j].label for j in places)), rows, f"Patterns: {key}")
    else:
        yield Text(
            f"The patterns span {len(places)} variables, too many to show here; gaussmi check prints them.", "aside"
        )
    if data.comparisons:
        header = (
            "Mean or share",
            f"Completers ({data.n_completers:,})",
            f"Others ({data.n_others:,})",
            "Standardized difference",
        )
        compared = [
            (c.label, number(c.completers), number(c.others), number(c.standardized, 2)) for c in data.comparisons
        ]
        yield Grid(header, compared, "Completers against non-completers")
    if pooled := data.predictors:
        what = "missing a visit, among those seen at the one before" if data.visits else "having any value missing"
        effects = [
            (term, Effect(term, "", "", "", "log").shown(pooled), p_value(pooled.row(term)["p_value"]))
            for term in pooled.terms
            if term
        ]
        if pooled.events:
            yield Text(f"Predictors of missingness. {pooled.events[0].what}", "aside")
        elif effects:
            yield Grid(("Predictor", "Odds ratio (95% interval)", "p"), effects, f"Predictors of {what}")
            yield Text(
                (
                    "A clear effect speaks against missing completely at random. No data can "
                    "show whether values are missing not at random."
                ),
                "aside",
            )


def _fidelity(inputs: ReportInputs) -> Iterator[Part]:
    data, summaries = inputs.missingness, [inputs.summaries[method] for method in inputs.methods]
    places = [j for j, variable in enumerate(data.variables) if variable.is_outcome and variable.kind != "nominal"]
    caveat = of_how_many(MOST_COLUMNS, len(places), "variables")
    places = [places[k] for k in some_visits(len(places), MOST_COLUMNS)]
    names = {"binary": "Proportion", "ordinal": "Mean level, from 0", "continuous": "Mean"}
    rows = [("Observed cells changed", "", *(percent(one.changed) for one in summaries))]
    rows += [
        (
            f"{names[data.variables[j].kind]}: {data.variables[j].label}",
            *(number(means[j]) for means in (data.means, *(one.means for one in summaries))),
        )
        for j in places
    ]
    pairs = [(a, b) for a in places for b in places if a < b]
    caveat += "; correlations are of neighbours alone" * (len(pairs) > MOST_PAIRS)
    pairs = pairs if len(pairs) <= MOST_PAIRS else list(itertools.pairwise(places))
    rows += [
        (
            f"Correlation: {data.variables[a].label} with {data.variables[b].label}",
            *(number(matrix[a, b]) for matrix in (data.correlation, *(one.correlation for one in summaries))),
        )
        for a, b in pairs
    ]
    yield Grid(
        ("", "observed", *inputs.methods),
        rows,
        f"What each method kept: the observed cells, and the average completed data set{caveat}",
    )
    yield Text(
        (
            "Unless data are missing completely at random, a valid method should move "
            "these figures; only observed cells must not change."
        ),
        "aside",
    )


def drawn_places(inputs: ReportInputs, name: str | None = None) -> list[int]:
    """Return the variables that one plot of means can show: an outcome's visits, or with none those of one kind."""
    variables = inputs.missingness.variables
    if inputs.dataset.time:
        return [j for j, variable in enumerate(variables) if variable.column == (name or inputs.components[0])]
    kinds = [variable.kind for variable in variables if variable.is_outcome and variable.kind != "nominal"]
    kind = "binary" if "binary" in kinds else next(iter(kinds), None)
    return [j for j, variable in enumerate(variables) if variable.is_outcome and variable.kind == kind]


def imputation_section(gallery: Gallery, inputs: ReportInputs) -> Iterator[Part]:
    data, further = inputs.missingness, list[Part]()
    if places := drawn_places(inputs):
        yield plots.trajectories(gallery, inputs, places)
    others = [name for name in inputs.study.data.repeated_outcomes if name != inputs.components[0]]
    further += (plots.trajectories(gallery, inputs, drawn_places(inputs, name)) for name in others)
    # The summaries that an earlier release stored have no histograms.
    has_histograms = all(inputs.summaries[method].imputed_histograms for method in inputs.methods)
    for k, bins in enumerate(data.bins[: plots.MOST_PANELS] if has_histograms else ()):
        if data.variables[bins.place].column == inputs.components[0] and data.visits:
            yield plots.histograms(gallery, inputs, k)
        else:
            further.append(plots.histograms(gallery, inputs, k))
    if len(data.bins) > plots.MOST_PANELS:
        further.append(Text(f"The distributions{of_how_many(plots.MOST_PANELS, len(data.bins), 'columns')}.", "aside"))
    for column in dict.fromkeys(v.column for v in data.variables if v.is_outcome and v.kind == "ordinal"):
        places = [j for j, variable in enumerate(data.variables) if variable.column == column]
        if data.missing_counts[places].any() and len(places) <= plots.MANY_VISITS:
            further += (plots.level_shares(gallery, inputs, places, method) for method in inputs.imputed)
    further += _fidelity(inputs)
    for method in inputs.methods:
        summary = inputs.summaries[method]
        further += (Text(e.sentence()) for e in summary.events if e.code in ("acceptance_rate", "propensity_range"))
        if "propensity_counts" in summary.summaries:
            further.append(plots.propensities(gallery, inputs, method))
    yield Fold("Levels, means and correlations under each method", further)


def chains_section(gallery: Gallery, inputs: ReportInputs) -> Iterator[Part]:
    rows, traced = [], []
    for method in inputs.methods:
        for g, one in enumerate(inputs.summaries[method].diagnostics):
            name = ", ".join(filter(None, (method, inputs.missingness.groups[g] if one.group is None else one.group)))
            if one.rhat is not None and one.ess is not None:
                deciding = slice(None) if one.deciding is None else one.deciding
                rows.append(
                    (
                        name,
                        one.parameters[0],
                        str(one.burn_in),
                        str(one.spacing),
                        number(one.rhat[deciding].max()),
                        number(one.ess[deciding].min(), 0),
                        number(one.rhat.max()),
                    )
                )
                traced.append((name, one))
            elif one.spacing:
                basis = "monotone missingness: one pass is exact" if one.spacing == 1 else "no parameter to monitor"
                basis = basis if one.rate is None else f"EM converges at the rate {one.rate:.2f}"
                rows.append((name, basis, DASH, str(one.spacing), DASH, DASH, DASH))
    if rows:
        header = (
            "Method",
            "Slowest statistic, or other basis",
            "Pilot burn-in",
            "Sweeps for each imputation",
            "Largest R-hat",
            "Least effective size",
            "Largest R-hat, parameters included",
        )
        yield Grid(header, rows, labels=2)
        yield Text(
            "Four pilot chains run until every statistic of the completed data has a split R-hat of at most 1.1 and "
            "an effective sample size of at least 100. A parameter may mix more slowly without affecting them.",
            "aside",
        )
    if traced:
        yield plots.traces(gallery, traced)


def events_section(inputs: ReportInputs) -> Iterator[Part]:
    events = sorted(inputs.results.events, key=lambda event: event.level != "warning")
    table = Grid(
        ("Level", "What"),
        [(e.level, e.sentence()) for e in events],
        labels=2,
    )
    yield table if events else Text("Nothing was changed, dropped or doubted.")
