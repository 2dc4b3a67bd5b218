"""Everything that is decided about one method's imputation model before a random number is drawn.

The prepare stage makes the plan. No later stage decides anything: each reads it.
"""

from dataclasses import dataclass

from gaussmi.core.arrays import Bools
from gaussmi.core.choices import Choice
from gaussmi.core.panel import Group
from gaussmi.core.scale import Scale
from gaussmi.imputation.problem import Predictors

ON_TREATMENT = "the on-treatment model"  # what events and the printed plan call it


@dataclass(frozen=True)
class GroupPlan(Group):
    """What is decided for each group on its own."""

    sampler: str  # a key of SAMPLERS
    scales: tuple[Scale, ...]  # of each variable of the wide table
    ordinal_as_scores: bool = False


@dataclass(frozen=True)
class ImputationPlan:
    method: str
    by: str | None  # the column whose levels are the groups
    groups: tuple[GroupPlan, ...]
    predictors: Predictors  # with each variable's role, and the visits that each predictor acts at
    propensity: Predictors | None = None  # those of being observed, for `dual`
    choices: tuple[Choice, ...] = ()  # the reason for each decision, in words
    set_aside: Bools | None = None  # in an on-treatment model: the cells that were seen off treatment

    @property
    def samplers(self) -> tuple[str, ...]:
        """The groups' samplers, each once."""
        return tuple(dict.fromkeys(group.sampler for group in self.groups))
