"""Predictors that no formula names: who died when, who was off treatment, and how subjects were sampled."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Dataset

LEAST_RETRIEVED = 3  # seen off treatment in an arm at a visit; fewer cannot show both a mean and its uncertainty
# A smaller stratum has no predictor of its own, and is left to the covariates or to the clusters' random effect.
LEAST_IN_STRATUM = 15
LEAST_IN_CLUSTERED_STRATUM = 45


@dataclass(frozen=True)
class PredictorTerm:
    """One column of a formula at every visit, for each subject or covariate profile."""

    name: str
    sources: frozenset[str]  # the user's columns behind it
    values: Floats  # (subjects or profiles, visits or 1)
    is_time_varying: bool = False  # whether it follows each subject's own course, and not just the visit
    acts_at: tuple[int, ...] = ()  # its own visits; none if it acts at them all

    def label(self, dataset: Dataset, visit: int) -> str:
        if self.values.shape[1] == 1 or not dataset.time:
            return self.name
        return f"{self.name} ({dataset.time.name} {dataset.time.levels[visit]})"


def fate_terms(dataset: Dataset, *, is_serial: bool) -> Iterator[PredictorTerm]:
    """Yield where each outcome does not apply. Who dies when says much about the visits before.

    Each visit has an indicator. A serial model has two terms instead: the subject's share of such visits, and, for a
    subject whose record ends so, 1 / (1 + the visits still to come), which rises as the end draws near. Deaths that
    are not known for everyone cannot be predictors, and have a hazard instead.
    """
    for outcome in dataset.repeated_outcomes:
        if outcome.skip is None:
            continue
        skip = outcome.skip
        if dataset.has_unknown_deaths:
            skip = skip & (np.arange(dataset.n_visits) < dataset.first_terminal[:, None])
        if not skip.any():
            continue
        name = f"{outcome.name} not applicable"
        sources = frozenset({outcome.name})
        if is_serial:
            visits_to_come = np.cumsum(~skip[:, ::-1], axis=1)[:, ::-1]
            nearness = skip[:, -1:] / (1 + visits_to_come)
            yield PredictorTerm(f"{name}: share of visits", sources, skip.mean(1, keepdims=True))
            yield PredictorTerm(f"{name} soon", sources, nearness, is_time_varying=True)
        else:
            yield PredictorTerm(name, sources, 1.0 * skip)


def members_by_arm(dataset: Dataset, arm: str | None) -> dict[str, Bools]:
    """Return each arm's subjects, (subjects, 1), under the words that a term's name ends with."""
    if arm is None:
        return {"": np.ones((dataset.n_subjects, 1), dtype=bool)}
    return {f" ({arm} = {label})": dataset[arm].values == k for k, label in enumerate(dataset[arm].levels)}


def off_treatment(dataset: Dataset) -> Bools:
    """Return the cells, (subjects, visits), that follow an event with a treatment policy."""
    is_off = np.zeros((dataset.n_subjects, dataset.n_visits), dtype=bool)
    for event in dataset.intercurrent:
        if event.strategy == "treatment_policy":
            is_off |= event.affected
    return np.logical_or.accumulate(is_off, axis=1)  # a composite event that overrides it puts nobody back on treatment


def count_retrieved(dataset: Dataset, members: Bools) -> Ints:
    """Return, for each visit, how many of these subjects were seen off treatment."""
    is_seen = np.any([~np.isnan(outcome.values) for outcome in dataset.repeated_outcomes], axis=0)
    return np.asarray((off_treatment(dataset) & members & is_seen).sum(0))


def status_terms(dataset: Dataset, arm: str | None, *, is_serial: bool) -> Iterator[PredictorTerm]:
    """Yield who is off treatment in each arm. Each visit's status acts at that visit."""
    is_off = off_treatment(dataset)
    if not is_off.any():
        return
    for label, members in members_by_arm(dataset, arm).items():
        if is_serial:
            values = 1.0 * (is_off & members)
            if count_retrieved(dataset, members).sum() >= LEAST_RETRIEVED:
                yield PredictorTerm(f"off treatment{label}", frozenset(), values, is_time_varying=True)
            continue
        # Visits between which nobody stopped have the same indicator, and so share one predictor.
        visits_by_status: dict[bytes, list[int]] = {}
        for visit in np.flatnonzero(count_retrieved(dataset, members) >= LEAST_RETRIEVED).tolist():
            visits_by_status.setdefault((is_off & members)[:, visit].tobytes(), []).append(visit)
        for visits in visits_by_status.values():
            name = f"off treatment by visit {visits[0] + 1}{label}"
            values = 1.0 * (is_off[:, visits[:1]] & members)
            yield PredictorTerm(name, frozenset(), values, acts_at=tuple(visits))


def sampling_terms(dataset: Dataset) -> Iterator[PredictorTerm]:
    """Yield the log weight and the strata (Reiter, Raghunathan and Kinney 2006)."""
    sampling = dataset.sampling
    if sampling is None:
        return
    weight = sampling.weight[:, None]
    least_weight = weight[weight > 0].min()  # stands in for a weight of zero
    yield PredictorTerm("log weight", frozenset(), np.log(np.maximum(weight, least_weight)))
    stratum = sampling.stratum[sampling.unit]
    least_size = LEAST_IN_CLUSTERED_STRATUM if sampling.has_clusters else LEAST_IN_STRATUM
    for code in np.flatnonzero(np.bincount(stratum) >= least_size):
        yield PredictorTerm(f"stratum {code + 1}", frozenset(), 1.0 * (stratum[:, None] == code))
