"""What became of each subject at each visit. The dead are neither observed nor missing."""

from collections.abc import Collection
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
    """Return each outcome cell's fate, with the outcomes side by side. A treatment policy changes none."""
    fates = np.column_stack([_own_fates(outcome) for outcome in dataset.outcomes])
    for k, event in enumerate(dataset.intercurrent):
        if event.strategy != "treatment_policy":
            fates[np.tile(event.affected, len(dataset.outcomes))] = FIRST_EVENT + k
    return fates.astype(np.int8)


def fates_at_visits(dataset: Dataset, names: Collection[str]) -> Ints:
    """Return the fate of each visit, for the named outcomes together. It is missing if any of them is."""
    if not dataset.time:
        return fates_of(dataset)
    by_outcome = fates_of(dataset).reshape(dataset.n_subjects, -1, dataset.n_visits)
    chosen = by_outcome[:, [outcome.name in names for outcome in dataset.outcomes]]
    is_measured = chosen != NOT_APPLICABLE
    fates = np.where(is_measured, chosen, OBSERVED).max(1)  # an event or a death is the fate of them all
    return np.where(is_measured.any(1), fates, NOT_APPLICABLE)
