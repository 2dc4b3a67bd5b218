"""The kinds of departure from missing at random, each resolved against the data."""

from dataclasses import dataclass

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.dataset import Override
from gaussmi.core.expression import Expression

NOBODY = -1  # in place of a subject
STAYED = -1  # in place of a visit, for a subject who is not redrawn


@dataclass(frozen=True, kw_only=True)
class Named:
    name: str
    method: str  # whose draws are reused


@dataclass(frozen=True, kw_only=True)
class Delta(Named):
    """Each imputed value is moved by the shift of its subject's arm and its variable."""

    shifts: Floats  # (arms, variables)
    arm: Ints  # each subject's row of `shifts`
    subjects: Bools  # whom it applies to


@dataclass(frozen=True, kw_only=True)
class Fixed(Named):
    """The outcome, or a derived column, has one value wherever it cannot be worked out from what was seen."""

    overrides: tuple[Override, ...]


@dataclass(frozen=True, kw_only=True)
class Carried(Named):
    """Missing cells take the subject's last observed value, or their baseline."""

    values: Floats  # (subjects, variables), NaN where nothing is carried


@dataclass(frozen=True, kw_only=True)
class ReferenceBased(Named):
    """After dropout, subjects follow the model of the reference arm."""

    assumption: str
    reference_arm: int | None = None  # its level, if the scenario's group is the study's arm
    subjects: Bools  # whom it applies to; nobody in the reference arm
    reference_group: Ints  # the group that each subject would be imputed in, were they in the reference arm
    reference_predictors: Floats  # and the predictors that they would have there
    reference_recipes: tuple[Expression, ...]  # of those that are functions of incomplete covariates
    cluster_mates: Ints | None = None  # with clusters: the subject whose cluster effect each would have there
    # With a treatment policy:
    stopped_at: Ints | None = None  # the first visit off treatment of those whom `where` reaches, in any arm
    as_the_method: Bools | None = None  # those who stopped and whom it does not reach
    is_on_treatment: bool = False  # whether the draws, and the fields above, are those of the on-treatment model


@dataclass(frozen=True, kw_only=True)
class TippingGrid(Named):
    """One term of one analysis, refitted at every pair of shifts, or of response rates, for two arms."""

    analysis: str
    term: str
    response: str
    arms: tuple[str, ...]  # the two arms' labels
    members: Bools  # (the two arms, subjects)
    axes: tuple[Floats, ...]  # each arm's shifts or rates
    by_rate: bool
    shifted: Floats  # (variables,): 1 for those that a shift moves
    subjects: Bools  # whom it applies to
    counted: Bools  # (subjects, visits): the missing cells that a rate is taken over

    def at(self, axis: int, shift: float) -> Delta:
        """Return the departure that shifts one of the arms, and leaves everyone else as they are."""
        subjects = self.subjects & self.members[axis]
        only_row = 0 * subjects
        return Delta(
            name=self.name, method=self.method, shifts=shift * self.shifted[None], arm=only_row, subjects=subjects
        )


Departure = Delta | Fixed | Carried | ReferenceBased | TippingGrid
