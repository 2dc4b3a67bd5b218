"""Generalized estimating equations (Liang and Zeger 1986): binary, proportional odds, or with an identity link."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from gaussmi.analysis.equations.association import Independence
from gaussmi.analysis.equations.firth import solve_penalized
from gaussmi.analysis.equations.sandwich import Sandwich
from gaussmi.analysis.equations.scoring import Solution, iterate, solve_independent
from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.equations.within_clusters import refit
from gaussmi.analysis.equations.working_choice import working_association
from gaussmi.analysis.equations.working_odds_ratios import OddsRatios
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Bools
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.model_fit import Fit, TermKind


def _associate(table: Table, association: Independence, weighting: Independence, solution: Solution) -> Bools:
    """Refit with the association. Return the data sets for which that failed, which keep their first fit."""
    trial = deepcopy(solution)
    iterate(table, association, weighting, trial)
    solution.coefficients[trial.sound] = trial.coefficients[trial.sound]
    association.alpha[~trial.sound] = 0
    return solution.sound & ~trial.sound


def _association_events(association: Independence, index: int, *, fell_back: bool) -> Iterator[Event]:
    if fell_back:
        what = (
            "The fit did not converge with its working association, so independence was used. Robust standard "
            "errors are as valid as before."
        )
        yield note("fit", "association_dropped", what)
    elif isinstance(association, OddsRatios) and (blank := association.undetermined[index]).any():
        what = (
            f"There is no estimate of {listing(np.array(association.terms)[blank])}: those visits "
            "were never seen together, or their table has an empty cell. The coefficients are valid."
        )
        yield warning("fit", "association_undetermined", what)
    elif association.shrunk[index]:
        what = "The working correlation was nearly singular, and was shrunk towards independence."
        yield note("fit", "association_shrunk", what)


def fit(table: Table, analysis: Analysis) -> Iterator[Solved]:
    """Fit each of the table's data sets."""
    choices, penalized = table.design.choices, analysis.penalty == "firth"
    name, sampling = (
        "independence" if penalized or choices.unassociated else analysis.association,
        table.design.sampling,
    )
    association = working_association(name, table)
    is_single = table.n_visits * table.n_cuts == 1
    within_clusters = sampling and not sampling.is_survey and is_single and name != "independence"
    weighting = Independence(table) if choices.independent else association
    terms = (*table.design.mean_terms, *association.terms)
    association_kinds: list[TermKind] = ["association"] * len(association.terms)
    kinds = (*table.kinds, *association_kinds)
    solution = solve_penalized(table) if penalized else solve_independent(table)
    fell_back = np.zeros(table.n_sets, dtype=bool)
    if association.alpha.size and (association.terms or weighting is association):
        fell_back = _associate(table, association, weighting, solution)
    if solution.sound.any():
        sound = np.where(solution.sound[:, None], solution.coefficients, solution.coefficients[solution.sound][0])
        sandwich = Sandwich(table, association, weighting, sound)

    for index, failure in enumerate(solution.failures):
        if failure:
            yield solution.failed(table, index, terms, kinds)
            continue
        coefficients, kind = solution.coefficients[index], analysis.errors or choices.errors
        if kind == "model" and fell_back[index]:
            kind = "sandwich"
        refitted = refit(table, index, coefficients, kind) if within_clusters else None
        coefficients, errors = refitted or (coefficients, sandwich.errors(index, kind, penalized=penalized))
        estimates = table.unwhiten @ coefficients
        if isinstance(association, OddsRatios):
            blank = association.undetermined[index] | fell_back[index]
            estimates = np.concatenate([estimates, np.where(blank, np.nan, association.alpha[index])])
        has_failed = bool(fell_back[index] or (within_clusters and not refitted))
        events = (*_association_events(association, index, fell_back=has_failed), *errors.events)
        df = sampling.df if sampling else table.n_subjects - len(table.kept)
        if sampling and not sampling.is_survey:
            df = max(len(np.unique(sampling.unit)) - 2.0, 1)
        is_exact = bool(sampling) or (table.is_linear and is_single and kind == "model")
        found = Fit(terms, kinds, estimates, errors.covariance, df, events=events, exact_df=is_exact)
        yield Solved(found, influence=errors.influence, leverages=errors.leverages)
