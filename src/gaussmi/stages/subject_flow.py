"""What became of each subject at each visit. The dead are neither observed nor missing."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import Dataset

OBSERVED, MISSING, ENDED, NOT_APPLICABLE, FIRST_EVENT = range(5)  # event k is FIRST_EVENT + k


@dataclass(frozen=True)
class SubjectFlow:
    """With no time axis, the outcome variables stand in for the visits."""

    fates: Ints  # (subjects, visits)
    arm: Ints
    members: Bools  # who is counted

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.arm[self.members], minlength=self.arm.max() + 1)

    def counts(self, cells: np.ndarray) -> Ints:
        """Count cells, (subjects, visits), in each arm."""
        return np.array([cells[self.members & (self.arm == k)].sum(0) for k in range(self.arm.max() + 1)])

    def of(self, *fates: int) -> Ints:
        return self.counts(np.isin(self.fates, fates))

    @property
    def expected(self) -> Ints:
        return self.of(OBSERVED, MISSING)


def fates_of(dataset: Dataset) -> Ints:
    """Return each outcome cell's fate. A treatment policy changes none."""
    outcomes = dataset.outcomes
    fates = np.column_stack([np.where(c.to_impute, MISSING, np.isnan(c.values) * NOT_APPLICABLE) for c in outcomes])
    if outcomes[0].ended is not None:
        fates[np.arange(dataset.n_visits) >= outcomes[0].ended[:, None]] = ENDED
    for k, event in enumerate(dataset.intercurrent):
        if event.strategy != "treatment_policy":
            fates[event.affected] = FIRST_EVENT + k
    return fates.astype(np.int8)
