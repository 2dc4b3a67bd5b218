"""The rule that a column of the cluster has one value in it.

A sampler keeps the rule for a predictor within its own group. Groups that share a cluster each draw a value, though,
and so does each subject where the serial model has the column as a series. One of those draws stands for all.
"""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.membership import Membership


def one_value_for_each_cluster(predictors: Predictors, observed: Floats, completed: Floats) -> Floats:
    """Give each cluster an observed member's value, or else its first member's draw, in place."""
    if predictors.cluster is None or not predictors.of_cluster:
        return completed
    clusters = Membership(predictors.cluster)
    for j in predictors.of_cluster:
        seen = clusters.greatest(observed[:, j])
        completed[:, j] = np.where(np.isnan(seen), completed[clusters.first, j], seen)[clusters.index]
    return completed
