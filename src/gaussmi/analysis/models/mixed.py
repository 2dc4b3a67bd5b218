"""Binary and proportional-odds logit models with a random intercept, or an intercept and a slope."""

from collections.abc import Iterator

from gaussmi.analysis.equations.scoring import solve_independent
from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models.mixed_maximum import fit_mixed, never_changes
from gaussmi.analysis.regression.parameter_terms import random_effect_terms, with_meanings, without_degrees_of_freedom
from gaussmi.analysis.specification import Analysis
from gaussmi.core.model_fit import failed_fit
from gaussmi.core.term import kinds_of, names_of


def fit(table: Table, analysis: Analysis) -> Iterator[Solved]:
    """Fit each of the table's data sets by maximum likelihood. Standard errors come from the Hessian."""
    meanings = table.design.mean_meanings + random_effect_terms(table.design.random_terms)
    blank = failed_fit(names_of(meanings), kinds_of(meanings), "")
    marginal = solve_independent(table)
    for index, failure in enumerate(marginal.failures):
        if failure:
            solved = marginal.failed(table, index, blank.terms, blank.kinds)
        elif table.n_subjects <= len(table.kept) and not never_changes(table, index):
            solved = without_degrees_of_freedom(meanings, table.unwhiten @ marginal.coefficients[index])
        else:
            solved = Solved(fit_mixed(table, index, marginal.coefficients[index], analysis.quadrature_points, blank))
        yield with_meanings(solved, meanings)
