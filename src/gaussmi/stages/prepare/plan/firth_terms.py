"""Separation in the observed data: what causes it, and which terms completed data sets take from Firth's fit.

A term that is infinite in the observed data is finite in just those completed data sets whose imputed cells break the
separation. Leaving the others out would bias it. So if it is of interest, all of them take it from a penalized fit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models import MODELS, PLAIN_LOGISTIC
from gaussmi.analysis.regression.derived import finish
from gaussmi.analysis.regression.separation import certain_cells, solve
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import counted, listing
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.model_fit import Fit
from gaussmi.stages.fit import AVAILABLE

# A whole visit, a whole arm, a level of another covariate, a level at one visit; or no such simple set.
Extent = Literal["visit", "arm", "level", "cell", "other"]
REMEDIES = {
    "visit": "If it is so by design, as at a baseline, leave that visit out with `visits` or data.visits.",
    "level": "Merge small levels to estimate them.",
}


class CellSet(NamedTuple):
    extent: Extent
    words: str
    cells: Bools  # (subjects, visits)


def _candidates(dataset: Dataset, design: Design) -> Iterator[CellSet]:
    """Yield the sets of cells that could be the cause of separation, largest first."""
    shape = (dataset.n_subjects, dataset.n_visits)
    visits = []
    if dataset.time:
        for visit, label in enumerate(dataset.time.levels):
            cells = np.broadcast_to(np.arange(dataset.n_visits) == visit, shape)
            visits.append(CellSet("visit", f"at {dataset.time.name} {label}", cells))
    levels = []
    arm = design.choices.arm
    for name in sorted(design.columns, key=lambda name: name != arm):
        column = dataset[name]
        for level, label in enumerate(column.levels if column.role != "time" else ()):
            cells = np.broadcast_to(column.values == level, shape)
            levels.append(CellSet("arm" if name == arm else "level", f"where {name} = {label}", cells))
    yield from visits
    yield from levels
    for at_level in levels:
        for at_visit in visits:
            yield CellSet("cell", f"{at_level.words} {at_visit.words}", at_level.cells & at_visit.cells)


def _causes(dataset: Dataset, design: Design, certain: Bools) -> list[CellSet]:
    """Explain the perfectly predicted cells by sets in which the response never varies."""
    response = dataset[design.response]
    seen = ~np.isnan(response.values)
    unexplained = certain.copy()
    causes = []
    for extent, place, cells in _candidates(dataset, design):
        if not (cells & unexplained).any() or not certain[cells & seen].all():
            continue
        values = response.values[cells & seen]
        if np.ptp(values) == 0:
            causes.append(CellSet(extent, f"{place} it is always {response.levels[int(values[0])]}", cells))
            unexplained &= ~cells
    if unexplained.any():
        words = f"the covariates decide {counted(int(unexplained.sum()), 'value')} exactly"
        causes.append(CellSet("other", words, unexplained))
    return causes


def _separation_event(design: Design, infinite: list[str], causes: list[CellSet], *, has_estimates: bool) -> Event:
    extents = {cause.extent for cause in causes}
    because = listing([cause.words for cause in causes], 6) or "its levels barely overlap"
    sentences = [
        f"'{design.response}' is perfectly predicted (separation), so {listing(infinite)} would be infinite: {because}."
    ]
    if has_estimates:
        sentences.append("Whatever stays finite is reported.")
    sentences += [remedy for extent, remedy in REMEDIES.items() if extent in extents]
    sentences.append("With model: gee, penalty: firth makes every term finite.")
    return warning("fit", "separation", " ".join(sentences))


def _beyond_rescue(
    plain: Analysis, dataset: Dataset, design: Design, solved: Solved, certain: Bools, causes: list[CellSet]
) -> set[str]:
    """Return the terms that stay infinite whatever is imputed, outside a visit or an arm that never varies."""
    if solved.fit.failure:
        return set()
    response = dataset[design.response]
    could_inform = (response.to_impute | ~np.isnan(response.values)) & ~certain
    for cause in causes:
        if cause.extent in ("visit", "arm"):
            could_inform &= ~cause.cells
    undetermined = Table(design, np.where(could_inform, 0, np.nan)[None]).null
    return set(finish(replace(solved, null=undetermined), design, plain).separated)


def _rescued(fit: Fit, design: Design, beyond_rescue: set[str], *, by_covariates: bool) -> tuple[str, ...]:
    """Return the effects of interest that are infinite in the observed data, and that imputed cells could make finite.

    A block is taken whole, so that it can be tested. If the covariates separate an arm's subjects, the others' risks in
    that arm are undetermined too, so the marginal quantities go with them; but not a probability of exactly 0 or 1.
    """
    wanted = set()
    for term in fit.meanings:
        is_effect = design.of_interest(term) and (bool(design.arm_terms) or not term.is_coefficient)
        if is_effect and term.name in fit.separated:
            wanted.add(term.name)
    wanted -= beyond_rescue
    for _, members in design.blocks:
        if not wanted.isdisjoint(members):
            wanted |= set(members) - beyond_rescue
    if by_covariates and not wanted.isdisjoint(design.arm_terms):
        for term, value in zip(fit.meanings, fit.estimates, strict=True):
            is_marginal = term.group is not None
            if is_marginal and not (term.kind == "proportion" and value in (0, 1)):
                wanted.add(term.name)
    return tuple(sorted(wanted - beyond_rescue))


def _firth_event(penalized: tuple[str, ...]) -> Event:
    what = (
        f"{listing(penalized)} would be infinite or undefined in some completed data sets. So that none is left out, "
        "it is taken in all of them from a fit with Firth's penalty under working independence. The penalty keeps a "
        "probability a little away from 0 and 1."
    )
    return warning("fit", "firth_used", what)


def firth_terms(analysis: Analysis, dataset: Dataset, design: Design) -> tuple[tuple[str, ...], list[Event]]:
    """Return the terms to penalize in completed data sets, and the events that name the cause of separation."""
    if not design.levels or analysis.penalty:
        return (), []
    plain = replace(analysis, model=PLAIN_LOGISTIC, association="independence", errors="model")
    design = replace(design, random=None)
    response = dataset[design.response]
    _, solved = next(solve(plain, design, response.values[None]))
    fit = finish(solved, design, plain)
    infinite = [term for term in fit.separated if term in design.mean_terms]
    if not infinite:
        return (), []

    certain = certain_cells(design, solved)[design.profile] & ~np.isnan(response.values)
    causes = _causes(dataset, design, certain)
    separation = _separation_event(design, infinite, causes, has_estimates=not solved.fit.failure)
    events = list(placed([separation], method=AVAILABLE))
    if not MODELS[analysis.model].takes_penalty or not response.to_impute.any():
        return (), events

    beyond_rescue = _beyond_rescue(plain, dataset, design, solved, certain, causes)
    by_covariates = any(cause.extent == "other" for cause in causes)
    penalized = _rescued(fit, design, beyond_rescue, by_covariates=by_covariates)
    if penalized:
        events.append(_firth_event(penalized))
    return penalized, events
