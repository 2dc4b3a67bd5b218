"""Refusing a regression that the data cannot support, and warning of one that may not mean what it seems to."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.formulas.factors import is_trend
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, listing, suggestion
from gaussmi.core.events import Event, note, warning
from gaussmi.numerics.rows import distinct_rows

FEW_SUBJECTS = 40  # the usual rule of thumb for the plain sandwich
MOST_POINTS_WITH_SLOPE = 61  # of quadrature for each effect; two effects need the square of it for every subject

# A covariate is taken for the baseline response if it gives that exactly, among enough subjects that it is no accident.
FEWEST_COMPARED = 10
FEWEST_OFF_THE_MODE = 4  # almost anything gives a response that is nearly constant
MOST_COMPARED = 5000  # more would take longer, and tell no more


def _gives_exactly(covariate: Floats, response: Floats) -> bool:
    """Return whether the response is a monotone function of the covariate. Both have an item for each subject."""
    has_both = ~np.isnan(covariate) & ~np.isnan(response)
    n_compared = has_both.sum()
    if n_compared < FEWEST_COMPARED:
        return False
    pairs = np.column_stack([covariate[has_both], response[has_both]])[:: n_compared // MOST_COMPARED + 1]
    in_order, _ = distinct_rows(pairs)
    covariate_steps, response_steps = np.diff(pairs[in_order], axis=0).T
    is_function = (covariate_steps > 0).all()
    is_monotone = response_steps.any() and (response_steps.min() >= 0 or response_steps.max() <= 0)
    if not (is_function and is_monotone):
        return False
    _, counts = np.unique(response[has_both], return_counts=True)
    return bool(n_compared - counts.max() >= FEWEST_OFF_THE_MODE)


def _misleading_terms(analysis: Analysis, dataset: Dataset, design: Design) -> Iterator[Event]:
    formula = parse(analysis.formula or "")
    response = dataset[design.response]
    time = dataset.time
    for name in formula.columns:
        column = dataset[name]
        if name not in formula.factors and list(column.numbers) != sorted(column.numbers):
            what = (
                f"data.levels puts {column.levels[0]} first, but '{name}' holds numbers and enters the "
                f"formula as a slope, whose sign `levels` does not change. Write C({name}) to make "
                f"{column.levels[0]} the reference."
            )
            yield warning("fit", "levels_without_factor", what, name)
        could_be_baseline = dataset.n_visits > 1 and column.values.shape == (dataset.n_subjects, 1)
        if time and could_be_baseline and _gives_exactly(column.values[:, 0], response.values[:, 0]):
            what = (
                f"'{name}' gives {response.name} at {time.name} {time.levels[0]} exactly, "
                "and that visit is in the fit, so the baseline is regressed on itself. Keep the later visits "
                f"alone, with `visits` in this analysis or data.visits: [{listing(time.levels[1:], 20)}]."
            )
            yield warning("fit", "baseline_in_response", what, name)


def _groups_as_slopes(analysis: Analysis, dataset: Dataset, arm: str | None) -> Iterator[Event]:
    """Warn if compared groups lie on a line. Arithmetic with the arm shows that a trend is meant."""
    formula = parse(analysis.formula or "")
    groups = {analysis.marginal["group"] if analysis.marginal else None, None if arm in formula.numeric else arm}
    for name in formula.columns:
        if name in groups and is_trend(formula, dataset[name]):
            what = (
                f"'{name}' has the values {listing(dataset[name].levels)} and enters the formula as a number, so its "
                "groups are fitted as a trend, and none has an effect of its own. To compare them, set "
                f"data.arm: {name}, or write C({name})."
            )
            yield warning("fit", "group_as_slope", what, name)


def _check_terms(analysis: Analysis, dataset: Dataset, design: Design) -> None:
    """Refuse terms that even complete data could not estimate, and contrasts of terms that are not there."""
    if not design.mean_terms:
        raise InputError("the formula has no terms. Write at least y ~ 1.")
    complete = Table(design, np.zeros((1, dataset.n_subjects, dataset.n_visits)))
    aliased = complete.aliased() if complete.n_subjects else []
    if aliased:
        ending = ", as a single visit has no time trend." if dataset.time and dataset.n_visits == 1 else "."
        raise InputError(
            f"the term {listing(aliased)} is constant, or follows from the formula's other terms, so it cannot be "
            f"estimated. Remove it{ending}"
        )
    for name, weights in analysis.contrasts.items():
        for term in weights:
            if term not in design.mean_terms:
                raise InputError(f"contrasts.{name}: there is no term '{term}'. {suggestion(term, design.mean_terms)}")


def _check_random_effects(analysis: Analysis, dataset: Dataset, design: Design) -> Iterator[Event]:
    effects = design.random_terms
    if dataset.n_visits < 2:
        raise InputError("a mixed model needs repeated visits. Use model: gee for a plain regression.")
    if len(effects) not in (1, 2) or effects[0] != "Intercept":
        raise InputError(f"`random` must be 1, or 1 and one slope, but it gives: {listing(effects)}.")
    if len(effects) == 2 and (analysis.quadrature_points or 0) > MOST_POINTS_WITH_SLOPE:
        raise InputError(f"with a random slope, quadrature_points may be at most {MOST_POINTS_WITH_SLOPE}.")
    if design.applies is not None and dataset.time:
        what = (
            "A mixed model describes what each subject would show at every visit, even where the outcome does "
            "not apply, as after death. For results among those whom it does apply to, use model: gee."
        )
        yield warning("fit", "mixed_beyond_death", what)


def _check_estimating_equations(analysis: Analysis, dataset: Dataset, design: Design) -> Iterator[Event]:
    if design.thresholds and dataset.n_visits > 1:
        if analysis.association == "ar1":
            raise InputError("an ordinal outcome has no ar1 association. Use exchangeable or unstructured.")
        if analysis.association in ("exchangeable", "unstructured"):
            what = f"For an ordinal outcome the association is an odds ratio: log_or_{analysis.association} was fitted."
            yield note("fit", "association_as_odds_ratio", what)
    if dataset.n_subjects < FEW_SUBJECTS and analysis.errors == "sandwich":
        what = (
            f"With under {FEW_SUBJECTS} subjects, sandwich standard errors tend "
            "to be too small. Leave `errors` out, or set it to small_sample."
        )
        yield warning("fit", "few_subjects", what)


def check_regression(analysis: Analysis, dataset: Dataset, design: Design, arm: str | None) -> list[Event]:
    """Check a regression, and return what the user should know of it."""
    if dataset[design.response].values.shape != (dataset.n_subjects, dataset.n_visits):
        raise InputError(f"'{design.response}' is not measured at each visit. Choose a single one with `visits`.")
    _check_terms(analysis, dataset, design)
    events = [*_misleading_terms(analysis, dataset, design), *_groups_as_slopes(analysis, dataset, arm)]
    model = MODELS[analysis.model]
    if model.has_random_effects:
        events += _check_random_effects(analysis, dataset, design)
    if model.has_working_association:
        events += _check_estimating_equations(analysis, dataset, design)
    return events
