"""Generalized estimating equations (Liang and Zeger 1986): binary, proportional odds, or with an identity link.

The coefficients solve sum(D' V^-1 (y - mean)) = 0 over the subjects, where D is the derivative of the mean and V the
working covariance. The steps are:

1. Solve under independence, with Firth's penalty if it is asked for.
2. From there, alternate between the working association and the coefficients. If that fails, keep step 1.
3. Work out the standard errors.

`analysis/equations/` has the arithmetic of each step.
"""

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
from gaussmi.analysis.regression.parameter_terms import with_meanings, without_degrees_of_freedom
from gaussmi.analysis.specification import Analysis
from gaussmi.core.arrays import Bools
from gaussmi.core.errors import listing
from gaussmi.core.events import Event, note, warning
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term, kinds_of, names_of

BETWEEN_CLUSTER_TERMS = 2  # the intercept and the arm, which a cluster trial estimates from whole clusters


def _degrees_of_freedom(table: Table) -> float:
    """Return the subjects less the terms; with clusters, those less two; in a survey, the units less the strata."""
    sampling = table.design.sampling
    if not sampling:
        return table.n_subjects - len(table.kept)
    if sampling.is_survey:
        return sampling.df
    return float(max(len(np.unique(sampling.unit)) - BETWEEN_CLUSTER_TERMS, 1))


def _association_events(association: Independence, index: int, *, fell_back: bool) -> Iterator[Event]:
    if fell_back:
        what = (
            "The fit did not converge with its working association, so independence was used. Robust standard "
            "errors are as valid as before."
        )
        yield note("fit", "association_dropped", what)
    elif isinstance(association, OddsRatios) and association.undetermined[index].any():
        undetermined = np.array(association.terms)[association.undetermined[index]]
        what = (
            f"There is no estimate of {listing(undetermined)}: those visits "
            "were never seen together, or their table has an empty cell. The coefficients are valid."
        )
        yield warning("fit", "association_undetermined", what)
    elif association.shrunk[index]:
        what = "The working correlation was nearly singular, and was shrunk towards independence."
        yield note("fit", "association_shrunk", what)


class _Equations:
    """One analysis's equations for all the data sets of a table."""

    def __init__(self, table: Table, analysis: Analysis):
        design = table.design
        self.table = table
        self.is_penalized = analysis.penalty == "firth"
        self.error_kind = analysis.errors or design.choices.errors
        self.df = _degrees_of_freedom(table)

        structure = "independence" if self.is_penalized or design.choices.unassociated else analysis.association
        self.association = working_association(structure, table, self.error_kind)
        # The association that the equations for the mean use. They may ignore one that is still estimated and reported.
        self.weighting = Independence(table) if design.choices.independent else self.association

        # With one equation for each subject, the association is between the subjects of a cluster.
        self.has_one_equation = table.n_visits * table.n_cuts == 1
        has_plain_clusters = design.sampling is not None and not design.sampling.is_survey
        self.is_within_clusters = has_plain_clusters and self.has_one_equation and structure != "independence"

        self.meanings: tuple[Term, ...] = design.mean_meanings
        if isinstance(self.association, OddsRatios):
            self.meanings += self.association.meanings
        self.terms = names_of(self.meanings)
        self.kinds = kinds_of(self.meanings)

    @property
    def has_too_few_subjects(self) -> bool:
        """Whether no degrees of freedom are left. Small-sample errors have their own, for each term."""
        return self.df < 1 and self.error_kind != "small_sample"

    def associate(self, solution: Solution) -> Bools:
        """Refit with the association. Return the data sets for which that failed, which keep their first fit."""
        is_used = self.weighting is self.association
        is_reported = bool(self.association.terms)
        if not self.association.alpha.size or not (is_used or is_reported):
            return np.zeros(self.table.n_sets, dtype=bool)
        trial = deepcopy(solution)
        iterate(self.table, self.association, self.weighting, trial)
        solution.coefficients[trial.sound] = trial.coefficients[trial.sound]
        self.association.alpha[~trial.sound] = 0
        return solution.sound & ~trial.sound

    def sandwich(self, solution: Solution) -> Sandwich:
        """Return the sums behind the errors. They are taken over all data sets, so a sound one stands in for others."""
        stand_in = solution.coefficients[solution.sound][0]
        coefficients = np.where(solution.sound[:, None], solution.coefficients, stand_in)
        return Sandwich(self.table, self.association, self.weighting, coefficients)

    def failed(self, solution: Solution, index: int) -> Solved:
        return with_meanings(solution.failed(self.table, index, self.terms, self.kinds), self.meanings)

    def solved(self, solution: Solution, sandwich: Sandwich, index: int, *, fell_back: bool) -> Solved:
        """Return the estimates and errors of one sound data set."""
        table = self.table
        coefficients = solution.coefficients[index]
        # Model-based errors trust the working association, so they cannot outlive it.
        error_kind = "sandwich" if self.error_kind == "model" and fell_back else self.error_kind

        within_clusters = refit(table, index, coefficients, error_kind) if self.is_within_clusters else None
        if within_clusters:
            coefficients, errors = within_clusters
        else:
            errors = sandwich.errors(index, error_kind, penalized=self.is_penalized)

        estimates = table.unwhiten @ coefficients
        if isinstance(self.association, OddsRatios):
            is_blank = self.association.undetermined[index] | fell_back
            estimates = np.concatenate([estimates, np.where(is_blank, np.nan, self.association.alpha[index])])

        lost_association = fell_back or (self.is_within_clusters and not within_clusters)
        is_least_squares = table.is_linear and self.has_one_equation and error_kind == "model"
        found = Fit(
            self.terms,
            self.kinds,
            estimates,
            errors.covariance,
            self.df,
            events=(*_association_events(self.association, index, fell_back=lost_association), *errors.events),
            exact_df=bool(table.design.sampling) or is_least_squares,
            meanings=self.meanings,
        )
        return Solved(found, influence=errors.influence, leverages=errors.leverages)


def fit(table: Table, analysis: Analysis) -> Iterator[Solved]:
    """Fit each of the table's data sets."""
    equations = _Equations(table, analysis)
    solution = solve_penalized(table) if equations.is_penalized else solve_independent(table)
    is_sound = solution.sound
    if is_sound.any() and not equations.has_too_few_subjects:
        fell_back = equations.associate(solution)
        sandwich = equations.sandwich(solution)

    for index in range(table.n_sets):
        if not is_sound[index]:
            yield equations.failed(solution, index)
        elif equations.has_too_few_subjects:
            yield without_degrees_of_freedom(equations.meanings, table.unwhiten @ solution.coefficients[index])
        else:
            yield equations.solved(solution, sandwich, index, fell_back=bool(fell_back[index]))
