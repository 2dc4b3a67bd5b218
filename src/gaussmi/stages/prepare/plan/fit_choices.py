"""What the observed data decide about a regression: its working association, its errors and its penalized terms.

They decide once, so that every completed data set is fitted in one way. docs/specification/effects.md has the rules.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design, FitChoices, IndependenceCause
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing
from gaussmi.core.events import Event, note
from gaussmi.stages.prepare.plan.firth_terms import firth_terms

# The plain sandwich is too small when few subjects carry a term, and more so in a joint test or a crowded model.
ENOUGH_FOR_ONE = 30  # effective subjects, for a test of one term; a t with 30 degrees of freedom is nearly normal
ENOUGH_FOR_EACH_MORE = 10  # and for each further term that is tested with it
SUBJECTS_PER_TERM = 10  # with fewer, the fit leaves residuals that are a tenth too small in variance
MOST_EQUATIONS = 60  # visits x cuts, for an association that takes a matrix inverse for each covariate profile


def _past_outcomes(dataset: Dataset, design: Design) -> list[str]:
    """Return the formula's columns that vary over the visits and are made from an outcome, such as lag(y)."""
    outcomes = {column.name for column in dataset.outcomes}
    varying = (name for name in design.columns if dataset[name].values.shape[1] > 1)
    return [name for name in varying if not outcomes.isdisjoint(dataset.sources(name))]


def _pairs_visits(analysis: Analysis, design: Design) -> bool:
    """Return whether the analysis asks for an association between visits."""
    is_asked = MODELS[analysis.model].has_working_association and analysis.association != "independence"
    return is_asked and len(design.visits) > 1


def _has_too_many_visits(analysis: Analysis, design: Design) -> bool:
    has_closed_inverse = not design.thresholds and analysis.association in ("exchangeable", "ar1")
    n_equations = len(design.visits) * design.n_cuts
    return _pairs_visits(analysis, design) and not has_closed_inverse and n_equations > MOST_EQUATIONS


def _has_inapplicable_cells(analysis: Analysis, design: Design) -> bool:
    """Return whether a working association would span visits at which the outcome does not apply."""
    if not MODELS[analysis.model].has_working_association or len(design.visits) == 1:
        return False
    return design.applies is not None and not design.applies.all()


def _independence_causes(
    analysis: Analysis, dataset: Dataset, design: Design
) -> Iterator[tuple[IndependenceCause, Event | None]]:
    """Yield each reason to fit the mean under independence, with the event that tells the user of it."""
    past = _past_outcomes(dataset, design)
    if past:
        what = f"With {listing(past)} in the formula, every effect is conditional on the outcome's own past."
        if _pairs_visits(analysis, design):
            what += " A working association would bias it, so independence is used."
        yield "transition", note("fit", "transition_model", what)
    elif _has_too_many_visits(analysis, design):
        what = "The visits are too many for this working association, so independence is used, with robust errors."
        yield "many_visits", note("fit", "association_dropped", what)

    if _has_inapplicable_cells(analysis, design):
        if analysis.errors == "model":
            raise InputError(
                "errors: model needs the working association, which would stand in for cells where the outcome does "
                "not apply, as after death. Leave `errors` out."
            )
        what = (
            "The outcome does not apply at some visits, as after death. Any working association would stand in "
            "for those cells, so the coefficients are fitted under independence, with robust errors."
        )
        event = note("fit", "independence_among_the_living", what)
        yield "inapplicable_cells", event if _pairs_visits(analysis, design) else None


def _effective_subjects(table: Table) -> Floats:
    """Return how many equally informative subjects, or clusters, each term's estimate is worth.

    A least-squares estimate is a weighted sum of the responses. With v a subject's sum of squared weights, which is
    their part of its variance, the number is Kish's: sum(v)^2 / sum(v^2). A cluster's v is the sum of its subjects'.
    """
    inverse_cross_product = table.unwhiten @ table.unwhiten.T
    by_span = [((table.expanded(span) @ inverse_cross_product) ** 2).sum(axis=(1, 2)) for span in table.spans]
    parts = np.concatenate(by_span)  # (groups of subjects who are alike, terms)
    sampling = table.design.sampling
    if sampling:
        cluster_parts = sampling.take(table.profile).totals(table.sizes[:, None] * parts)
        sum_of_squares = (cluster_parts**2).sum(axis=0)
    else:
        sum_of_squares = table.sizes @ parts**2
    # A term that no observed cell informs has 0 / 0, and gets 0.
    return np.asarray((table.sizes @ parts) ** 2 / np.maximum(sum_of_squares, np.finfo(float).tiny))


def _thinly_carried(analysis: Analysis, dataset: Dataset, design: Design) -> tuple[str, ...]:
    """Return the terms whose few subjects call for small-sample errors; none, if the errors are not ours to choose."""
    is_survey = design.sampling is not None and design.sampling.is_survey
    if not MODELS[analysis.model].has_working_association or analysis.errors is not None or is_survey:
        return ()
    observed = Table(design, dataset[design.response].values[None] * 0)  # only which cells were seen matters
    if not observed.n_subjects:
        return ()
    is_crowded = observed.n_subjects < SUBJECTS_PER_TERM * len(design.terms)
    n_tested_with = {term: len(members) - 1 for _, members in design.blocks for term in members}
    thin = []
    for term, n_effective in zip(design.terms, _effective_subjects(observed), strict=False):
        needed = ENOUGH_FOR_ONE + ENOUGH_FOR_EACH_MORE * n_tested_with.get(term, 0)
        if n_effective > 0 and (is_crowded or n_effective < needed):
            thin.append(term)
    return tuple(thin)


def _small_sample_event(design: Design, thin: tuple[str, ...]) -> Event:
    what = (
        f"Few {'clusters' if design.sampling else 'subjects'} carry {listing(thin, 4)}, so standard errors and degrees "
        "of freedom are corrected for a small sample. Set errors: sandwich to go without."
    )
    return note("fit", "small_sample_errors", what)


def with_choices(analysis: Analysis, dataset: Dataset, design: Design, arm: str | None) -> tuple[Design, list[Event]]:
    """Return the design with its choices made, and an event for each."""
    arm = design.margins.group if design.margins else arm
    causes = dict(_independence_causes(analysis, dataset, design))
    events = [event for event in causes.values() if event]

    thin = _thinly_carried(analysis, dataset, design)
    if thin:
        events.append(_small_sample_event(design, thin))

    penalized, separation_events = firth_terms(analysis, dataset, replace(design, choices=FitChoices(arm=arm)))
    choices = FitChoices(
        errors="small_sample" if thin else "sandwich",
        thinly_carried=thin,
        independent=bool(causes),
        independence_cause=next(iter(causes), None),
        # Among the cells that do apply, the association can still be estimated and reported.
        unassociated=bool(causes.keys() - {"inapplicable_cells"}),
        arm=arm,
        penalized=penalized,
    )
    return replace(design, choices=choices), [*events, *separation_events]
