"""Whether enough subjects were seen off treatment for a treatment policy to impute the rest from."""

import numpy as np

from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted, listing
from gaussmi.core.events import Event, note, warning
from gaussmi.stages.prepare.plan.context_terms import LEAST_RETRIEVED, count_retrieved, members_by_arm, off_treatment

MOST_UNINFORMED = 0.05  # of an arm, whom an earlier visit may impute as if on treatment with only a note


def retrieval_events(dataset: Dataset, arm: str | None) -> list[Event]:
    """Refuse too few retrieved dropouts at the last visit, and tell of too few at an earlier one."""
    if not dataset.intercurrent or not dataset.time:
        return []
    is_missing = np.any([outcome.to_impute for outcome in dataset.repeated_outcomes], axis=0)
    thin_places = []
    are_many = False
    for label, members in members_by_arm(dataset, arm).items():
        n_seen = count_retrieved(dataset, members)
        n_missing = (off_treatment(dataset) & members & is_missing).sum(0)
        for visit in np.flatnonzero((n_missing > 0) & (n_seen < LEAST_RETRIEVED)):
            place = f"{dataset.time.name} {dataset.time.levels[visit]}{label}"
            if visit == dataset.n_visits - 1:
                raise InputError(
                    f"treatment_policy: there are too few retrieved dropouts at {place}: {n_seen[visit]} seen after "
                    f"the event, to impute {counted(int(n_missing[visit]), 'subject')} from, and it takes "
                    f"{LEAST_RETRIEVED}. Remove the event from `intercurrent`, and use a reference-based scenario for "
                    "those who left."
                )
            thin_places.append(place)
            are_many |= n_missing[visit] > MOST_UNINFORMED * members.sum()
    if not thin_places:
        return []
    what = f"Too few were seen off treatment at {listing(thin_places)}, so those missing there are imputed as if on it."
    return [(warning if are_many else note)("prepare", "few_retrieved", what)]
