"""What became of each subject at each visit. The dead are neither observed nor missing."""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Ints
from gaussmi.core.dataset import Column, Dataset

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


def _own_fates(outcome: Column) -> Ints:
    fates = np.where(np.isnan(outcome.values), NOT_APPLICABLE, OBSERVED)
    fates[outcome.to_impute] = MISSING
    if outcome.ended is not None:
        fates[np.arange(fates.shape[1]) >= outcome.ended[:, None]] = ENDED
    return fates


def fates_of(dataset: Dataset) -> Ints:
    """Return each outcome cell's fate. A treatment policy changes none."""
    fates = np.column_stack([_own_fates(outcome) for outcome in dataset.outcomes])
    for k, event in enumerate(dataset.intercurrent):
        if event.strategy != "treatment_policy":
            fates[event.affected] = FIRST_EVENT + k
    return fates.astype(np.int8)
