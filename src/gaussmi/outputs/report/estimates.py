"""The report's sections on results: estimates, printed values beside ours, and sensitivity analyses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gaussmi.core.errors import listing
from gaussmi.imputation.methods import METHODS
from gaussmi.outputs.report import plots
from gaussmi.outputs.report.findings import imputation_advice, tipping_sentence
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import DASH, Fold, Grid, Part, Text, number, p_value, percent, with_interval
from gaussmi.outputs.report.paragraph import ASSUMPTIONS, model_description
from gaussmi.outputs.report.report_inputs import LOG_ODDS, ReportInputs, kind_of, label, main_terms, shown
from gaussmi.stages.fit import AVAILABLE

SIDE_BY_SIDE = 4


def _side_by_side(inputs: ReportInputs, analysis: str, terms: Sequence[str], caption: str) -> Grid:
    """Put the longer of the two lists, methods or terms, down the page."""
    methods = inputs.compared
    cells = [
        [with_interval(*shown(inputs.results.get(method, analysis), term)) for term in terms] for method in methods
    ]
    terms = [f"exp({term})" if term.startswith("log_or") else term for term in terms]
    if len(terms) <= min(SIDE_BY_SIDE, len(methods)):
        return Grid(("Method", *terms), [(label(m), *row) for m, row in zip(methods, cells, strict=True)], caption)
    return Grid(("Term", *map(label, methods)), list(zip(terms, *cells, strict=True)), caption)


def _details(inputs: ReportInputs, analysis: str) -> Grid:
    rows = []
    for term in inputs.results.get(AVAILABLE, analysis).terms:
        for k, method in enumerate(inputs.compared):
            row = inputs.results.get(method, analysis).row(term)
            numbers = [number(row[key], 4) for key in ("estimate", "std_error", "conf_low", "conf_high")]
            rest = (number(row["df"], 0), p_value(row["p_value"]), percent(row["fmi"], 0), number(row["mc_error"], 4))
            rows.append(("" if k else term, label(method), *numbers, *rest))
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
    return Grid(header, rows, labels=2)


def _analysis(gallery: Gallery, inputs: ReportInputs, analysis: Mapping[str, Any]) -> Iterator[Part]:
    name, first = analysis["name"], inputs.results.get(inputs.primary, analysis["name"])
    description = model_description(inputs, analysis)
    yield Text(name, "heading")
    caption = "Estimates with 95% intervals"
    if analysis["formula"]:
        yield Text(analysis["formula"], "code")
        scope = "marginal: they compare groups of subjects"
        if analysis["model"] == "mixed":
            scope = (
                "subject-specific: they compare subjects with equal random effects, "
                "and lie further from 1 than marginal ones"
            )
        yield Text(
            (
                f"{description[0].upper()}{description[1:]}. The odds are those of "
                f"{inputs.event_of(analysis)}. The odds ratios are {scope}."
            ),
            "aside",
        )
    terms = main_terms(first)
    odds = [term for term in terms if kind_of(first, term) in LOG_ODDS]
    if odds:
        yield _side_by_side(
            inputs, name, odds, f"{'Odds' if odds == ['Intercept'] else 'Odds ratios'} with 95% intervals"
        )
    if others := [term for term in terms if term not in odds]:
        yield _side_by_side(
            inputs, name, others, f"Marginal comparisons, as {caption.lower()}" if analysis["marginal"] else caption
        )
    yield plots.forest(gallery, inputs, name, terms)
    for kinds, title in (
        (("proportion",), "Marginal probabilities, averaged over the subjects' covariates"),
        (("association",), "Odds ratios between visits"),
        (("variance", "covariance"), "Variance components"),
    ):
        if extra := [term for term in first.terms if kind_of(first, term) in kinds and term not in terms]:
            table = _side_by_side(inputs, name, extra, title)
            yield table if len(extra) <= 12 else Fold(title, [table])
    tests = [
        (term, label(method), number(test.statistic, 2), f"{test.df1}, {number(test.df2, 0)}", p_value(test.p_value))
        for method in inputs.compared
        for term, test in inputs.results.get(method, name).tests
    ]
    if tests:
        yield Grid(
            ("Term", "Method", "F", "df", "p"),
            sorted(tests, key=lambda row: row[0]),
            "Joint tests (D1) that all of a term's coefficients are zero",
            2,
        )
    yield Fold(
        "Every term as in pooled.csv, with standard errors, p-values and missing information",
        [_details(inputs, name)],
    )


def results_section(gallery: Gallery, inputs: ReportInputs) -> Iterator[Part]:
    for analysis in inputs.study["analyses"]:
        yield from _analysis(gallery, inputs, analysis)
    yield Text(
        "Available cases uses every observed value and imputes nothing; complete cases uses only subjects with no "
        f"missing outcome. {imputation_advice(inputs)[1]}",
        "aside",
    )


def published_section(inputs: ReportInputs) -> Iterator[Part]:
    for entry in inputs.study["published"]:
        if entry["method"] not in inputs.compared:
            continue
        pooled, rows = inputs.results.get(entry["method"], entry["analysis"]), []
        for term, printed in entry["values"].items():
            ours = pooled.row(term) if term in pooled.terms else dict.fromkeys(("estimate", "std_error"), np.nan)
            printed_error = f"{printed[1]:g}" if len(printed) > 1 else DASH
            rows.append(
                (term, f"{printed[0]:g}", number(ours["estimate"], 4), printed_error, number(ours["std_error"], 4))
            )
        caption = f"{entry['source']}, beside {label(entry['method'])} in the analysis '{entry['analysis']}'"
        yield Grid(("Term", "Printed", "Ours", "Printed SE", "Our SE"), rows, caption)
        if entry["note"]:
            yield Text(entry["note"], "aside")


def _implied_rates(inputs: ReportInputs, name: str, method: str, rate_name: str) -> Grid:
    data, rows = inputs.missingness, []
    places = [
        j
        for j, variable in enumerate(data.variables)
        if variable.is_outcome and variable.is_ordered and data.missing_counts[j]
    ]
    sources = {
        "observed": data.observed_counts,
        **{f"imputed, {key}": inputs.summaries[key].imputed_counts for key in (method, name)},
    }
    for arm, arm_label in enumerate(data.arms):
        for k, (source, counts) in enumerate(sources.items()):
            own = [counts[arm, j, : data.variables[j].n_levels] for j in places]
            rates = (c @ np.linspace(0, 1, len(c)) / c.sum() if c.sum() else np.nan for c in own)
            rows.append(("" if k else arm_label, source, *(percent(rate, 0) for rate in rates)))
    return Grid(
        ("Group", "Cells", *(data.variables[j].label for j in places)), rows, f"The {rate_name} that this implies", 2
    )


def _shifts_in_words(delta: float | Mapping[str, float | Mapping[str, float]], group: str | None) -> str:
    def by_visit(shift: float | Mapping[str, float]) -> str:
        if isinstance(shift, Mapping):
            return ", ".join(f"{value:g} at visit {visit}" for visit, value in shift.items())
        return f"{shift:g}"

    if isinstance(delta, Mapping):
        return "; ".join(f"{by_visit(shift)} for {group} = {arm}" for arm, shift in delta.items())
    return by_visit(delta)


def sensitivity_section(gallery: Gallery, inputs: ReportInputs) -> Iterator[Part]:
    is_ordinal = any(variable.is_outcome and variable.kind == "ordinal" for variable in inputs.missingness.variables)
    rate_name = "mean level (0% the lowest, 100% the highest)" if is_ordinal else "response rate"
    grids = {grid.name: grid for grid in inputs.results.grids}
    for scenario in inputs.study["sensitivity"]:
        name, method = scenario["name"], inputs.scenario_methods[scenario["name"]]
        unit = METHODS[method].shift_unit or ""
        yield Text(name, "heading")
        text = f"This is {ASSUMPTIONS[scenario['assumption']]}, on the draws of {method}."
        if name in grids:
            yield Text(f"{text} {tipping_sentence(grids[name], inputs.results)}")
            yield plots.tipping_map(gallery, grids[name], unit, rate_name)
            continue
        if scenario["assumption"] == "delta":
            only = f" Only the visits {listing(scenario['visits'])} are shifted." if scenario["visits"] else ""
            text += f" The shift, in {unit}, is {_shifts_in_words(scenario['delta'], scenario['group'])}.{only}"
        else:
            text += (
                f" The reference is {scenario['group']} = {scenario['reference']}; gaps before dropout stay missing at "
                "random. Rubin's variance is conservative for reference-based imputation, "
                "so these intervals err on the wide side."
            )
        yield Text(f"{text} Its estimates are under Results.")
        yield _implied_rates(inputs, name, method, rate_name)
