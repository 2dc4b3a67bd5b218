"""The rows of the plan for one analysis: each automatic choice that moves a number, and why it fell as it did.

Nothing is decided here. `fit_choices.py`, `firth_terms.py` and `analysis_parts.py` decide, and the parts record it.
A setting that the study gives, and that holds, is no automatic choice and has no row.
"""

from collections.abc import Iterator
from typing import NamedTuple

from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import ODDS_RATIO_ASSOCIATIONS, Analysis, Design, Part, Parts
from gaussmi.core.choices import Choice
from gaussmi.core.errors import listing

INDEPENDENCE_REASONS = {
    "transition": "the formula holds the outcome's own past, whose effect a working association would bias",
    "many_visits": "the visits are too many for the association that was asked for",
    "inapplicable_cells": "an association would stand in for visits at which the outcome does not apply",
}


class Row(NamedTuple):
    choice: str
    value: str
    reason: str
    key: str  # empty if no key overrides it


def _standard_errors(analysis: Analysis, design: Design) -> Iterator[Row]:
    if analysis.errors:
        return
    units = "clusters" if design.sampling else "subjects"
    if design.sampling and design.sampling.is_survey:
        reason = "the data have weights or strata, so the sandwich is design-based"
    elif design.choices.thinly_carried:
        reason = f"few {units} carry {listing(design.choices.thinly_carried, 4)}"
    else:
        reason = f"enough {units} carry every term"
    yield Row("standard errors", design.choices.errors, reason, "analyses.errors")


def _working_association(analysis: Analysis, design: Design) -> Iterator[Row]:
    choice = "working association"
    key = "analyses.association"
    asked = analysis.association
    if analysis.penalty:
        yield Row(choice, "independence", "Firth's penalty needs it", "analyses.penalty")
    elif asked == "independence":
        return
    elif design.choices.independence_cause:
        yield Row(choice, "independence", INDEPENDENCE_REASONS[design.choices.independence_cause], "")
    elif len(design.visits) > 1:
        if design.thresholds and asked not in ODDS_RATIO_ASSOCIATIONS:
            yield Row(choice, f"log_or_{asked}", "the visits of an ordinal outcome are associated by odds ratios", key)
        elif asked == Analysis.association:
            yield Row(choice, asked, "it is the default, and nothing in the data rules it out", key)
    elif design.sampling and not design.sampling.is_survey:
        if design.thresholds:
            yield Row(choice, "independence", "an ordinal outcome has no working association within clusters", "")
        else:
            yield Row(choice, "exchangeable within clusters", "there is one visit, and the data have clusters", key)


def _firth_terms(analysis: Analysis, design: Design) -> Iterator[Row]:
    if analysis.penalty:
        return
    if design.choices.penalized:
        value = listing(design.choices.penalized, 4)
        reason = "they are infinite in the observed data (separation), and so in some completed data sets"
    else:
        value = "none"
        reason = "no effect of interest is separated in the observed data in a way that imputed values could undo"
    yield Row("terms from Firth's fit", value, reason, "analyses.penalty")


def _marginal(analysis: Analysis, design: Design) -> Iterator[Row]:
    margins = design.margins
    if not margins or not analysis.marginal:
        return
    if analysis.marginal["reference"] is None:
        group = f"{margins.group} = {margins.labels[margins.reference]}"
        yield Row("reference group", group, "it is the first level", "analyses.marginal.reference")
    if design.time and not analysis.marginal["visit"]:
        visit = f"{design.time} {design.visits[margins.visits[-1]]}"
        yield Row("visit of the comparison", visit, "it is the last that is fitted", "analyses.marginal.visit")


def _of_part(analysis: Analysis, part: Part) -> Iterator[Row]:
    model = MODELS[analysis.model]
    if part.unused:
        value = listing(f"{len(levels)} of {name}" for name, levels in part.unused.items())
        yield Row("levels left out", value, "none of these subjects has them", "")
    if not part.design:
        return
    if model.has_working_association:
        yield from _standard_errors(analysis, part.design)
        yield from _working_association(analysis, part.design)
    if model.takes_penalty:
        yield from _firth_terms(analysis, part.design)
    yield from _marginal(analysis, part.design)


def _of_whole(analysis: Analysis, first: Part) -> Iterator[Row]:
    """Yield the choices that all parts share by their nature."""
    model = MODELS[analysis.model]
    if first.predicting_visits:
        reason = "a lag has no value there, so they are not fitted"
        yield Row("visits that only predict", listing(first.predicting_visits), reason, "analyses.visits")
    if model.compares_groups:
        group = parse(analysis.formula or "").columns[0]
        yield Row("reference group", f"the first level of {group}", "each other is compared with it", "data.levels")
    if model.takes_score_intervals and analysis.interval == "wald":
        reason = "they are the default; a rate of 0 or 1 has a score interval instead"
        yield Row("intervals", "Wald's", reason, "analyses.interval")
    if "quadrature_points" in model.keys and analysis.quadrature_points is None:
        reason = "they are raised until the estimates move by under a hundredth of a standard error"
        yield Row("quadrature points", "chosen in each fit", reason, "analyses.quadrature_points")


def analysis_choices(analysis: Analysis, parts: Parts) -> tuple[Choice, ...]:
    """Return an analysis's automatic choices. One that is the same in all its subgroups is given once."""
    by_part = [list(_of_part(analysis, part)) for part in parts]
    shared = [row for row in by_part[0] if all(row in rows for rows in by_part)]
    whole = f"analysis {analysis.name}"
    placed = [(whole, row) for row in (*_of_whole(analysis, parts[0]), *shared)]
    for part, rows in zip(parts, by_part, strict=True):
        placed += [(f"{whole}, {part.label}", row) for row in rows if row not in shared]
    return tuple(
        Choice(choice=f"{place}: {row.choice}", value=row.value, reason=row.reason, key=row.key)
        for place, row in placed
    )
