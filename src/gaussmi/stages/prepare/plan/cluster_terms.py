"""What the model needs when subjects of several arms, or of several groups, share a cluster.

Imputed together, each arm has a cluster effect of its own beside the shared one. Imputed apart, a group sees only its
own members of a centre. Its draws of the centre's effect would then be unrelated to the other arm's, the arms would
seem to differ more between centres than they do, and the standard error would be too large. So the other groups'
outcomes in the cluster are a predictor.
"""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.choices import Choice
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import listing
from gaussmi.imputation.problem import Predictors
from gaussmi.numerics.ranks import standardized_ranks
from gaussmi.stages.prepare.plan.context_terms import PredictorTerm
from gaussmi.stages.prepare.plan.response_scales import NAMED
from gaussmi.study.schema import Study

LEAST_MEAN_SIZE = 2  # of an arm's part of a cluster; with fewer, its effect cannot be told from the subjects' own
SHRINKING_SUBJECTS = 5  # added to a mean's divisor, which suits an intraclass correlation of about a sixth
CLUSTERS_PER_TERM = 5  # the rows of these terms' regression are in effect the clusters
MOST_TERMS = 6  # a centre's effect changes too slowly for more spans of visits to add much


def clusters_of(dataset: Dataset) -> Ints | None:
    sampling = dataset.sampling
    return sampling.unit if sampling and sampling.has_clusters else None


def codes_of(dataset: Dataset, name: str | None) -> Ints:
    """Return each subject's level of a grouping column; with none, 0."""
    return dataset[name].values[:, 0].astype(int) if name else np.zeros(dataset.n_subjects, dtype=int)


def n_parts(*codes: Ints) -> int:
    """Return how many combinations of these codes occur."""
    return len(np.unique(np.column_stack(codes), axis=0))


def arm_within_clusters(dataset: Dataset, arm: str | None, by: str | None) -> Ints | None:
    """Return each subject's arm, if the arms are to have cluster effects of their own within the groups."""
    cluster = clusters_of(dataset)
    if cluster is None or arm is None:
        return None
    group = codes_of(dataset, by)
    arms = codes_of(dataset, arm)
    with_arms = n_parts(cluster, group, arms)
    return arms if n_parts(cluster, group) < with_arms <= dataset.n_subjects / LEAST_MEAN_SIZE else None


def _spans(dataset: Dataset, n_clusters: int) -> Iterator[tuple[str, Floats]]:
    """Yield each incomplete outcome's name and values at each visit; with few clusters, at spans of visits."""
    n_terms = int(np.clip(n_clusters // CLUSTERS_PER_TERM, 1, MOST_TERMS))
    outcomes = [
        outcome
        for outcome in dataset.outcomes
        if outcome.to_impute.any() and outcome.kind != "nominal" and outcome.name not in dataset.cluster_columns
    ]
    outcomes = sorted(outcomes, key=lambda outcome: -int(outcome.to_impute.sum()))[:n_terms]
    for outcome in outcomes:
        n_spans = min(n_terms // len(outcomes), dataset.n_visits)
        for visits in np.array_split(np.arange(dataset.n_visits), n_spans):
            when = f" by visit {visits[-1] + 1}" if dataset.time else ""
            yield outcome.name + when, outcome.values[:, visits]


def _standings(span: Floats, group: Ints) -> Floats:
    """Return each subject's mean standardized rank within their group over some visits; NaN if never seen."""
    ranks = np.empty(span.shape)
    for members in (group == code for code in np.unique(group)):
        ranks[members] = np.column_stack([standardized_ranks(values) for values in span[members].T])
    n_seen = (~np.isnan(ranks)).sum(1)
    return np.asarray(np.nansum(ranks, axis=1) / np.where(n_seen > 0, n_seen, np.nan))


def other_groups_terms(original: Dataset, dataset: Dataset, by: str | None) -> Iterator[PredictorTerm]:
    """Yield how the other groups fare in each subject's cluster: the sum of their n standings, over n + 5.

    The `original` data give the standings. `dataset` may have put the subjects in another group.
    """
    cluster = clusters_of(original)
    group = codes_of(original, by)
    if cluster is None or n_parts(cluster, group) == n_parts(cluster):
        return

    def over_other_groups(values: Floats) -> Floats:
        totals = np.zeros((cluster.max() + 1, group.max() + 1))
        np.add.at(totals, (cluster, group), values)
        return np.asarray(totals.sum(1)[cluster] - totals[cluster, codes_of(dataset, by)])

    for name, span in _spans(original, n_parts(cluster)):
        standings = _standings(span, group)
        n_others = over_other_groups(1.0 * ~np.isnan(standings))
        values = over_other_groups(np.nan_to_num(standings)) / (n_others + SHRINKING_SUBJECTS)
        yield PredictorTerm(f"{name} in the cluster's other groups", frozenset(), values[:, None])


def cluster_choices(study: Study, dataset: Dataset, predictors: Predictors, arm: str | None) -> Iterator[Choice]:
    if predictors.arm_within_clusters is not None:
        reason = "the arms share clusters, and the effect may differ between those"
        yield Choice(choice="cluster effects", value=f"shared, and for each level of {arm}", reason=reason, key="")
    if names := listing(sorted(dataset.cluster_columns)):
        reason = NAMED if study.imputation.cluster_level else "the observed values agree within every cluster"
        yield Choice(choice="one value for each cluster", value=names, reason=reason, key="imputation.cluster_level")
