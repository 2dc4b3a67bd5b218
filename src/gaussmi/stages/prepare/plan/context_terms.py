"""Predictors that no formula names: who died when, who was off treatment, and how subjects were sampled."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning

LEAST_RETRIEVED = 3  # in an arm at a visit
MOST_UNINFORMED = 0.05  # of an arm, whom an earlier visit may impute so without a warning
SUBJECTS_PER_STRATUM = 15


@dataclass(frozen=True)
class Term:
    """One column of a formula at every visit, for each subject or covariate profile."""

    name: str
    sources: frozenset[str]
    values: Floats  # (subjects or profiles, visits or 1)
    varies: bool = False  # whether it follows each subject's own course, and not just the visit
    local: tuple[int, ...] = ()  # the only visits that it acts at, if it has such

    def label(self, dataset: Dataset, visit: int) -> str:
        if self.values.shape[1] == 1 or not dataset.time:
            return self.name
        return f"{self.name} ({dataset.time.name} {dataset.time.levels[visit]})"


def fate_terms(dataset: Dataset, *, is_serial: bool) -> Iterator[Term]:
    """Yield where each outcome does not apply. Who dies when says much about the visits before."""
    for column in dataset.outcomes:
        if column.skip is None or not dataset.time:
            continue
        name, sources = f"{column.name} not applicable", frozenset({column.name})
        if not is_serial:
            yield Term(name, sources, 1.0 * column.skip)
            continue
        to_come = np.cumsum(~column.skip[:, ::-1], axis=1)[:, ::-1]
        yield Term(f"{name}: share of visits", sources, column.skip.mean(1, keepdims=True))
        yield Term(f"{name} soon", sources, column.skip[:, -1:] / (1 + to_come), varies=True)


def _arms(dataset: Dataset, arm: str | None) -> list[tuple[str, Bools]]:
    if arm is None:
        return [("", np.ones((dataset.n_subjects, 1), dtype=bool))]
    return [(f" ({arm} = {label})", dataset[arm].values == k) for k, label in enumerate(dataset[arm].levels)]


def _off_treatment(dataset: Dataset) -> Bools:
    found = [event.affected for event in dataset.intercurrent if event.strategy == "treatment_policy"]
    return np.asarray(np.any([np.zeros((dataset.n_subjects, dataset.n_visits), dtype=bool), *found], axis=0))


def _retrieved(dataset: Dataset, members: Bools) -> tuple[Floats, Floats]:
    """Return, for each visit, the members off treatment who were seen, and those who were not."""
    off, outcome = _off_treatment(dataset) & members, dataset.outcomes[0]
    return (off & ~np.isnan(outcome.values)).sum(0), (off & outcome.to_impute).sum(0)


def retrieval_events(dataset: Dataset, arm: str | None) -> list[Event]:
    """Refuse a treatment policy that too few retrieved dropouts would have to carry."""
    thin, are_many = [], False
    for label, members in _arms(dataset, arm) if dataset.intercurrent and dataset.time else ():
        assert dataset.time
        seen, lost = _retrieved(dataset, members)
        for visit in np.flatnonzero((lost > 0) & (seen < LEAST_RETRIEVED)):
            place = f"{dataset.time.name} {dataset.time.levels[visit]}{label}"
            are_many |= lost[visit] > MOST_UNINFORMED * members.sum()
            if visit == dataset.n_visits - 1:
                raise InputError(
                    f"treatment_policy: there are too few retrieved dropouts at {place}: {seen[visit]} seen after the "
                    f"event, to impute {counted(int(lost[visit]), 'subject')} from, and it takes {LEAST_RETRIEVED}. "
                    "Remove the event from `intercurrent`, and use a reference-based scenario for those who left."
                )
            thin.append(place)
    what = f"Too few were seen off treatment at {listing(thin)}, so those missing there are imputed as if on it."
    return [(warning if are_many else note)("prepare", "few_retrieved", what)] if thin else []


def status_terms(original: Dataset, dataset: Dataset, arm: str | None, *, is_serial: bool) -> Iterator[Term]:
    """Yield who is off treatment in each arm. Each visit's status acts at that visit."""
    off = _off_treatment(original)
    for (label, own), (_, members) in zip(_arms(original, arm), _arms(dataset, arm), strict=True) if off.any() else ():
        if is_serial:
            yield Term(f"off treatment{label}", frozenset(), 1.0 * (off & members), varies=True)
            continue
        alike: dict[bytes, list[int]] = {}
        for visit in np.flatnonzero(_retrieved(original, own)[0] >= LEAST_RETRIEVED).tolist():
            alike.setdefault((off & own)[:, visit].tobytes(), []).append(visit)
        for visits in alike.values():
            name = f"off treatment by visit {visits[0] + 1}{label}"
            yield Term(name, frozenset(), 1.0 * (off[:, visits[:1]] & members), local=tuple(visits))


def sampling_terms(dataset: Dataset) -> Iterator[Term]:
    """Yield the log weight and the strata (Reiter, Raghunathan and Kinney 2006)."""
    if (sampling := dataset.sampling) is None:
        return
    weight, stratum = sampling.weight[:, None], sampling.stratum[sampling.unit, None]
    yield Term("log weight", frozenset(), np.log(np.maximum(weight, weight[weight > 0].min())))
    # Small strata are left to the clusters' random effect, or to the covariates.
    for code in np.flatnonzero(np.bincount(stratum[:, 0]) >= SUBJECTS_PER_STRATUM * (1 + 2 * sampling.has_clusters)):
        yield Term(f"stratum {code + 1}", frozenset(), 1.0 * (stratum == code))
