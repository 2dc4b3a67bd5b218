"""Binary and proportional-odds logit models with a random intercept, or an intercept and a slope."""

from collections.abc import Iterator

import numpy as np

from gaussmi.analysis.equations.scoring import solve_independent
from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table
from gaussmi.analysis.models.mixed_maximum import fit_mixed
from gaussmi.analysis.specification import Analysis
from gaussmi.core.model_fit import TermKind, failed_fit


def fit(table: Table, analysis: Analysis) -> Iterator[Solved]:
    """Fit each of the table's data sets by maximum likelihood. Standard errors come from the Hessian."""
    effects = table.design.random_terms
    terms, kinds = list(table.design.mean_terms), table.kinds
    for row, column in zip(*np.tril_indices(len(effects)), strict=True):
        kind: TermKind = "variance" if row == column else "covariance"
        terms.append(f"var[{effects[row]}]" if row == column else f"cov[{effects[column]},{effects[row]}]")
        kinds.append(kind)
    solution = solve_independent(table)
    blank = failed_fit(terms, kinds, "")
    for index, failure in enumerate(solution.failures):
        if failure:
            yield solution.failed(table, index, terms, kinds)
        else:
            yield Solved(fit_mixed(table, index, solution.coefficients[index], analysis.quadrature_points, blank))
