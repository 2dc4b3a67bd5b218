"""What the observed data decide about a regression: its errors, its working association and its limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.regression.derived import finish
from gaussmi.analysis.regression.separation import certain_cells, solve
from gaussmi.analysis.specification import Analysis, Choices, Design
from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, placed, warning
from gaussmi.stages.fit import AVAILABLE

ENOUGH_FOR_ONE, ENOUGH_FOR_EACH_MORE = 30, 10  # subjects, for a test of one term and for each further one
SUBJECTS_PER_TERM = 10
MOST_EQUATIONS = 60  # visits x cuts, for an association that takes a matrix inverse for each covariate profile


def _thinly_carried(design: Design, table: Table) -> list[str]:
    """Return the terms that few subjects carry: Kish's effective number, of their weights in a linear fit."""
    sums, squares = np.zeros((2, len(design.mean_terms)))
    sampling, by_group = design.sampling, []
    for span in table.spans:
        weights = ((table.expanded(span) @ table.unwhiten @ table.unwhiten.T) ** 2).sum((1, 2))
        sums, squares = sums + table.sizes[span] @ weights, squares + table.sizes[span] @ weights**2
        by_group.append(table.sizes[span, None] * weights)
    if sampling:
        squares = (sampling.take(table.profile).totals(np.concatenate(by_group)) ** 2).sum(0)
    needed = {term: ENOUGH_FOR_EACH_MORE * (len(members) - 1) for _, members in design.blocks for term in members}
    effective = dict(zip(design.terms, sums**2 / np.maximum(squares, 1e-300), strict=False))
    is_crowded = table.n_subjects < SUBJECTS_PER_TERM * len(design.terms)
    return [t for t, n in effective.items() if n and (is_crowded or n < ENOUGH_FOR_ONE + needed.get(t, 0))]


def _strata(dataset: Dataset, design: Design) -> Iterator[tuple[str, str, Bools]]:
    """Yield the sets of cells that could be the cause of separation, largest first: their kind, name and cells."""
    time, shape = dataset.time, (dataset.n_subjects, dataset.n_visits)
    visits = [(f"{time.name} {label}", np.arange(shape[1]) == k) for k, label in enumerate(time.levels)] if time else []
    levels = [
        (name, f"{name} = {label}", dataset[name].values == k)
        for name in sorted(design.columns, key=lambda name: name != design.choices.arm)
        for k, label in enumerate(dataset[name].levels)
        if dataset[name].role != "time"
    ]
    yield from (("visit", f"at {label}", np.broadcast_to(cells, shape)) for label, cells in visits)
    for name, label, cells in levels:
        yield "arm" if name == design.choices.arm else "level", f"where {label}", np.broadcast_to(cells, shape)
    yield from (("cell", f"where {label} at {when}", cells & at) for _, label, cells in levels for when, at in visits)


def _causes(dataset: Dataset, design: Design, certain: Bools) -> list[tuple[str, str, Bools]]:
    response = dataset[design.response]
    seen, left, causes = ~np.isnan(response.values), certain.copy(), []
    for kind, place, cells in _strata(dataset, design):
        if (
            (cells & left).any()
            and certain[cells & seen].all()
            and np.ptp(levels := response.values[cells & seen]) == 0
        ):
            causes.append((kind, f"{place} it is always {response.levels[int(levels[0])]}", cells))
            left &= ~cells
    if left.any():
        causes.append(("other", f"the covariates decide {counted(int(left.sum()), 'value')} exactly", left))
    return causes


def _rescued(
    analysis: Analysis, dataset: Dataset, design: Design, solved: Solved, hopeless: Bools, *, by_covariates: bool
) -> tuple[str, ...]:
    """Return the effects of interest that are infinite in the observed data, and that imputed cells could make finite.

    They are infinite in some completed data sets, and leaving those out would bias them. If the covariates separate
    an arm's subjects, the others' risks in that arm are open too, so the marginal quantities go with them.
    """
    fit = finish(solved, design, analysis)
    beyond: tuple[str, ...] = ()
    if not solved.fit.failure:
        response = dataset[design.response]
        usable = (response.to_impute | ~np.isnan(response.values)) & ~hopeless
        null = Table(design, np.where(usable, 0, np.nan)[None]).null
        beyond = finish(replace(solved, null=null), design, analysis).separated
    is_known = bool(design.arm_terms)
    wanted = {t for t in fit.separated if design.of_interest(t) and (is_known or t not in design.terms)} - {*beyond}
    wanted |= {term for _, members in design.blocks if wanted & {*members} for term in members} - {*beyond}
    if by_covariates and wanted & {*design.arm_terms}:
        first = len(solved.fit.terms) + len(analysis.contrasts)
        marginal = zip(fit.terms[first:], fit.kinds[first:], fit.estimates[first:], strict=True)
        wanted |= {term for term, kind, value in marginal if kind != "proportion" or value not in (0, 1)} - {*beyond}
    return tuple(sorted(wanted)) if dataset[design.response].to_impute.any() else ()


def _separation(analysis: Analysis, dataset: Dataset, design: Design) -> tuple[tuple[str, ...], list[Event]]:
    """Return the terms to penalize in completed data sets, and the events that name the cause of separation."""
    plain = replace(analysis, model="gee", association="independence", errors="model")
    design, values = replace(design, random=None), dataset[design.response].values
    ((_, solved),) = solve(plain, design, values[None])
    infinite = [term for term in finish(solved, design, plain).separated if term in design.mean_terms]
    if not infinite:
        return (), []
    certain = certain_cells(design, solved)[design.profile] & ~np.isnan(values)
    causes, hopeless = _causes(dataset, design, certain), certain.copy()
    kinds = {kind for kind, _, _ in causes}
    for kind, _, cells in causes:
        hopeless |= cells & (kind in ("visit", "arm"))
    remedies = {
        "visit": "If it is so by design, as at a baseline, leave that visit out with `visits` or data.visits.",
        "level": "Merge small levels to estimate them.",
    }
    what = (
        f"'{design.response}' is perfectly predicted (separation), so {listing(infinite)} would be infinite: "
        f"{listing([text for _, text, _ in causes], 6) or 'its levels barely overlap'}. "
        + ("" if solved.fit.failure else "Whatever stays finite is reported. ")
        + "".join(f"{remedy} " for kind, remedy in remedies.items() if kind in kinds)
        + "With model: gee, penalty: firth makes every term finite."
    )
    events = list(placed([warning("fit", "separation", what)], method=AVAILABLE))
    if (
        penalized := _rescued(plain, dataset, design, solved, hopeless, by_covariates="other" in kinds)
        if analysis.model == "gee"
        else ()
    ):
        what = (
            f"{listing(penalized)} would be infinite or undefined in some completed data "
            f"sets. So that none is left out, it is "
            "taken in all of them from a fit with Firth's penalty under working independence. The penalty keeps a "
            "probability a little away from 0 and 1."
        )
        events.append(warning("fit", "firth_used", what))
    return penalized, events


def with_choices(analysis: Analysis, dataset: Dataset, design: Design, arm: str | None) -> tuple[Design, list[Event]]:
    """Return the design with its choices made, and an event for each."""
    design, events = replace(design, choices=Choices(arm=design.margins.group if design.margins else arm)), []
    choices = design.choices
    is_gee, outcomes = "association" in MODELS[analysis.model].keys, {column.name for column in dataset.outcomes}
    is_paired = analysis.association != "independence" and dataset.n_visits > 1
    is_costly = bool(design.thresholds) or analysis.association not in ("exchangeable", "ar1")
    if earlier := [c for c in design.columns if dataset[c].values.shape[1] > 1 and outcomes & set(dataset.sources(c))]:
        choices = replace(choices, independent=True, unassociated=True)
        what = f"With {listing(earlier)} in the formula, every effect is conditional on the outcome's own past." + (
            " A working association would bias it, so independence is used." if is_gee and is_paired else ""
        )
        events.append(note("fit", "transition_model", what))
    elif is_gee and is_paired and is_costly and dataset.n_visits * design.n_cuts > MOST_EQUATIONS:
        choices = replace(choices, independent=True, unassociated=True)
        what = "The visits are too many for this working association, so independence is used, with robust errors."
        events.append(note("fit", "association_dropped", what))
    if is_gee and design.applies is not None and not design.applies.all() and dataset.n_visits > 1:
        if analysis.errors == "model":
            raise InputError(
                "errors: model needs the working association, which would stand in for cells where the outcome does "
                "not apply, as after death. Leave `errors` out."
            )
        choices = replace(choices, independent=True)
        if analysis.association != "independence":
            what = (
                "The outcome does not apply at some visits, as after death. Any working association would stand in "
                "for those cells, so the coefficients are fitted under independence, with robust errors."
            )
            events.append(note("fit", "independence_among_the_living", what))
    if is_gee and analysis.errors is None and not (design.sampling and design.sampling.is_survey):
        table = Table(design, dataset[design.response].values[None] * 0)
        if table.n_subjects and (thin := _thinly_carried(design, table)):
            choices = replace(choices, errors="small_sample")
            what = (
                f"Few {'clusters' if design.sampling else 'subjects'} carry {listing(thin, 4)}, so "
                f"standard errors and degrees of freedom are corrected for "
                "a small sample. Set errors: sandwich to go without."
            )
            events.append(note("fit", "small_sample_errors", what))
    if design.levels and not analysis.penalty:
        penalized, found = _separation(analysis, dataset, design)
        choices, events = replace(choices, penalized=penalized), events + found
    return replace(design, choices=choices), events
