"""Whether enough subjects were seen off treatment for a treatment policy to impute the rest from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.stages.prepare.plan.context_terms import LEAST_RETRIEVED, count_retrieved, members_by_arm, off_treatment

MOST_UNINFORMED = 0.05  # of an arm, whom an earlier visit may impute as if on treatment with only a note


@dataclass(frozen=True)
class _Shortfall:
    """An arm and a visit at which some are missing off treatment, and too few were seen so."""

    place: str
    is_last_visit: bool
    n_seen: int
    n_missing: int
    n_in_arm: int


def _shortfalls(dataset: Dataset, arm: str | None) -> Iterator[_Shortfall]:
    if not dataset.intercurrent or not dataset.time:
        return
    is_missing = np.any([outcome.to_impute for outcome in dataset.repeated_outcomes], axis=0)
    for event in (event for event in dataset.intercurrent if event.strategy == "composite"):
        is_missing &= ~event.affected
    for label, members in members_by_arm(dataset, arm).items():
        n_seen = count_retrieved(dataset, members)
        n_missing = (off_treatment(dataset) & members & is_missing).sum(0)
        for visit in np.flatnonzero((n_missing > 0) & (n_seen < LEAST_RETRIEVED)).tolist():
            place = f"{dataset.time.name} {dataset.time.levels[visit]}{label}"
            is_last = visit == dataset.n_visits - 1
            yield _Shortfall(place, is_last, int(n_seen[visit]), int(n_missing[visit]), int(members.sum()))


def lacks_retrieved_dropouts(dataset: Dataset, arm: str | None) -> bool:
    return any(one.is_last_visit for one in _shortfalls(dataset, arm))


def retrieval_events(dataset: Dataset, arm: str | None, scenarios: Sequence[str]) -> list[Event]:
    """Tell of too few retrieved dropouts. At the last visit, that takes one of the reference-based `scenarios`."""
    shortfalls = list(_shortfalls(dataset, arm))
    if not shortfalls:
        return []
    places = listing([one.place for one in shortfalls])
    last = next((one for one in shortfalls if one.is_last_visit), None)
    if last is None:
        what = f"Too few were seen off treatment at {places}, so those missing there are imputed as if on it."
        are_many = any(one.n_missing > MOST_UNINFORMED * one.n_in_arm for one in shortfalls)
        return [(warning if are_many else note)("prepare", "few_retrieved", what)]
    if not scenarios:
        raise InputError(
            f"treatment_policy: there are too few retrieved dropouts at {last.place}: {last.n_seen} seen after the "
            f"event, to impute {counted(last.n_missing, 'subject')} from, and it takes {LEAST_RETRIEVED}. Keep the "
            "event, and add a reference-based scenario, which needs none: with the method `latent`, sensitivity: "
            f"[{{name: j2r, assumption: jump_to_reference, group: {arm or 'ARM'}, reference: CONTROL}}]."
        )
    what = (
        f"Too few were seen off treatment at {places}. The methods impute those missing there as if on it, so their "
        f"own results are not those of the treatment policy. Report {listing(scenarios)} for that."
    )
    return [warning("prepare", "no_retrieved_dropouts", what)]
