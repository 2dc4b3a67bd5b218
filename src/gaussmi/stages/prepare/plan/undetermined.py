"""Leaving out the predictors of a description's subgroups that no observed outcome can determine.

A description may be split by who is missing, or have a subgroup in which nobody was seen. Such a predictor's
coefficient would be drawn from its prior alone, and would move all of that subgroup's imputed values at random.
"""

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.plan.predictor_formulas import PredictorFormulas
from gaussmi.stages.prepare.plan.predictor_terms import formula_terms


def without_undetermined(found: PredictorFormulas, dataset: Dataset) -> tuple[PredictorFormulas, frozenset[str]]:
    """Return the formulas that have a term left, and the names of the terms to leave out."""
    was_seen = [~np.isnan(outcome.values).all(1) for outcome in dataset.outcomes]
    kept = []
    left_out: set[str] = set()
    for formula in found.formulas:
        if not formula.columns or not set(formula.columns) <= found.only_described:
            kept.append(formula)
            continue
        terms = list(formula_terms(formula, dataset, dataset, np.arange(dataset.n_subjects)))
        design = np.nan_to_num(np.column_stack([np.ones(dataset.n_subjects), *(term.values[:, 0] for term in terms)]))
        varying = set(independent_columns(design))
        undetermined = set().union(*(varying - set(independent_columns(design[rows])) for rows in was_seen))
        left_out |= {terms[column - 1].name for column in undetermined}
        if len(undetermined) < len(terms):
            kept.append(formula)
    return PredictorFormulas(kept, found.only_described), frozenset(left_out)
