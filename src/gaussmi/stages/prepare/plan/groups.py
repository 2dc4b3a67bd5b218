"""Whether the arms are imputed apart.

One model for all shares their correlations, which biases the effect when dropout depends on the outcome. A model for
each costs precision when its parameters are many for the subjects seen.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import counted
from gaussmi.core.events import Event, note, warning
from gaussmi.core.panel import Group, Panel
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.membership import Membership
from gaussmi.numerics.rows import independent_columns
from gaussmi.stages.prepare.plan.cluster_terms import LEAST_MEAN_SIZE
from gaussmi.stages.prepare.wide_table import groups_by

# An arm has a model of its own if, at its least observed variable, it has this many subjects, and this many for each
# parameter of that variable's regression. Below that, the priors would decide more than the data.
LEAST_SEEN = 30
SEEN_PER_PARAMETER = 5
LEAST_CLUSTERS = 10  # in an arm; they give the SD between clusters to about a quarter
SERIAL_PARAMETERS = 5  # stand in for the other visits' coefficients: the course, the memory and the subjects' share


@dataclass(frozen=True)
class Grouping:
    by: str | None
    groups: tuple[Group, ...]
    reason: str
    events: tuple[Event, ...] = ()


def blank_by_events(by: str | bool | None) -> list[Event]:
    """Warn of an explicit `by: null`, which has had two meanings."""
    what = (
        "imputation.by is null, so the arms are imputed apart if each is large enough. In release 0.1.0 null meant "
        "together: for that, write `by: false`. Otherwise remove the key."
    )
    return [warning("prepare", "by_is_null", what)] if by == "" else []


def _subjects_needed(group: Group, predictors: Predictors, *, is_serial: bool) -> int:
    own = predictors.values[group.rows]
    in_like_units = own / (np.abs(own).max(0) + 1e-300)
    n_coefficients = int(np.linalg.matrix_rank(np.column_stack([np.ones(len(own)), in_like_units])))
    n_correlations = SERIAL_PARAMETERS if is_serial else len(predictors.responses) - 1
    return max(LEAST_SEEN, SEEN_PER_PARAMETER * (n_coefficients + n_correlations))


def _by_size(arm: Column, panel: Panel, predictors: Predictors, *, is_serial: bool) -> Grouping:
    groups = groups_by(arm)
    seen = [int((~np.isnan(panel.values[group.rows])).sum(0)[~panel.is_unscheduled].min()) for group in groups]
    needed = [_subjects_needed(group, predictors, is_serial=is_serial) for group in groups]
    tightest = int(np.argmin(np.subtract(seen, needed)))
    reason = (
        f"{groups[tightest].label} has {seen[tightest]:,} subjects seen at its sparsest visit, and a model of its "
        f"own needs {needed[tightest]:,}"
    )
    if seen[tightest] >= needed[tightest]:
        what = f"Each level of '{arm.name}' is imputed on its own. Set imputation.by: false to impute them together."
        return Grouping(arm.name, groups, reason, (note("prepare", "by_chosen", what, arm.name),))
    what = (
        f"The levels of '{arm.name}' are imputed together: with as few as {min(seen)} subjects seen at a visit, a "
        f"model for each would be imprecise. Set imputation.by: {arm.name} to impute them apart."
    )
    return Grouping(None, panel.groups, reason, (note("prepare", "by_not_chosen", what, arm.name),))


def _clusters_needed(cluster: Ints, predictors: Floats) -> int:
    """Return LEAST_CLUSTERS, and one more for each predictor that is constant within these clusters."""
    members = Membership(cluster)
    of_first_members = predictors[members.first]
    is_constant = (predictors == of_first_members[members.index]).all(0)
    design = np.column_stack([np.ones(members.n_sets), of_first_members[:, is_constant]])
    return LEAST_CLUSTERS + len(independent_columns(design)) - 1


def _lack_of_clusters(group: Group, panel: Panel, predictors: Predictors) -> str:
    """Return why an arm's own clusters cannot show how much clusters differ; or nothing, if they can."""
    assert predictors.cluster is not None
    cluster = predictors.cluster[group.rows]
    is_seen = ~np.isnan(panel.values[group.rows])[:, ~panel.is_unscheduled]
    n_seen = min(len(np.unique(cluster[of_variable])) for of_variable in is_seen.T)
    n_needed = _clusters_needed(cluster, predictors.values[group.rows])
    if n_seen < n_needed:
        return f"{group.label} is seen in as few as {counted(n_seen, 'cluster')}, and its own model needs {n_needed}"
    shares_clusters = np.isin(cluster, np.delete(predictors.cluster, group.rows)).any()
    if shares_clusters and len(cluster) < LEAST_MEAN_SIZE * len(np.unique(cluster)):
        return f"{group.label} has under {LEAST_MEAN_SIZE} subjects to a cluster, as in matched pairs"
    return ""


def choose_groups(dataset: Dataset, arm: str, panel: Panel, predictors: Predictors, *, is_serial: bool) -> Grouping:
    """Return the arms if each can support a model of its own, or else everyone as one group."""
    for group in groups_by(dataset[arm]) if predictors.cluster is not None else ():
        if reason := _lack_of_clusters(group, panel, predictors):
            what = f"The levels of '{arm}' are imputed together: {reason}. Set imputation.by: {arm} to part them."
            return Grouping(None, panel.groups, reason, (note("prepare", "by_not_chosen", what, arm),))
    return _by_size(dataset[arm], panel, predictors, is_serial=is_serial)
