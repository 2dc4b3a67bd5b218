"""Incomplete columns that belong to the cluster, such as a school's deprivation.

Such a column has one value for each cluster, or for each cluster and visit. One member's value is then everyone's, and
a cluster that has none is imputed once.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted, suggestion
from gaussmi.core.events import note
from gaussmi.numerics.membership import Membership

KEY = "imputation.cluster_level"
CHANCE = 1e-4  # so small that a subject's own column is hardly ever taken for the cluster's, even a rare yes/no


def _cluster_values(column: Column, clusters: Membership) -> Floats | None:
    """Return each subject's cluster's value, NaN where it has none; or None if some cluster has two."""
    shared = clusters.greatest(column.values.T).T[clusters.index]
    is_seen = ~np.isnan(column.values)
    return shared if (shared[is_seen] == column.values[is_seen]).all() else None


def _is_beyond_chance(column: Column, clusters: Membership) -> bool:
    """Return whether subjects with values of their own would hardly agree so.

    If a share s of the values at a visit equal a cluster's first, its n - 1 others do with the chance s^(n - 1).
    """
    log_chance = 0.0
    for values in column.values.T:
        is_seen = ~np.isnan(values)
        _, which, counts = np.unique(values[is_seen], return_inverse=True, return_counts=True)
        log_shares = np.log(counts[which] / is_seen.sum())
        first_members = np.unique(clusters.index[is_seen], return_index=True)[1]
        log_chance += log_shares.sum() - log_shares[first_members].sum()
    return bool(log_chance < np.log(CHANCE))


def with_cluster_columns(dataset: Dataset, named: Sequence[str] | None) -> Dataset:
    """Find the columns of the cluster, unless they are `named`, and give members the value that another one has."""
    sampling = dataset.sampling
    if sampling is None or not sampling.has_clusters:
        if named:
            raise InputError(f"{KEY}: the study has no clusters. Set data.cluster, or remove the key.")
        return dataset
    possible = dataset.covariates if dataset.time else (*dataset.covariates, *dataset.outcomes)
    names = [column.name for column in possible]
    for name in (name for name in named or () if name not in names):
        raise InputError(f"{KEY}: '{name}' is not a covariate, or one of data.variables. {suggestion(name, names)}")

    clusters = Membership(sampling.unit)
    filled = {}
    events = []
    for column in possible:
        if not column.to_impute.any() or (named is not None and column.name not in named):
            continue
        shared = _cluster_values(column, clusters)
        if shared is None and named:
            raise InputError(f"{KEY}: '{column.name}' has two values in one cluster. Correct it, or leave it out here.")
        if shared is None or not (named or _is_beyond_chance(column, clusters)):
            continue
        filled[column.name] = np.where(column.to_impute, shared, column.values)
        what = f"'{column.name}' is constant within clusters, so a cluster that lacks it is given one value for all."
        if n_copied := int((column.to_impute & ~np.isnan(shared)).sum()):
            what += f" {counted(n_copied, 'empty cell')} took the value of the cluster's other members."
        events.append(note("prepare", "cluster_column", what, column.name))
    sampling = replace(sampling, cluster_columns=tuple(filled))
    return replace(dataset.with_values(filled), sampling=sampling, events=(*dataset.events, *events))
