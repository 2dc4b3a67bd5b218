"""The plan as a reader is shown it. The arrays that the samplers need are in each method's ImputationPlan."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields

from gaussmi.core.choices import Choice
from gaussmi.stages.results import ResultTable


@dataclass(frozen=True)
class StudyPlan:
    choices: tuple[Choice, ...]
    by: Mapping[str, str | None]  # for each method, the column whose levels it imputes apart
    samplers: Mapping[str, tuple[str, ...]]  # and its groups' samplers
    by_weight: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # and the columns multiplied by the weight

    def table(self) -> ResultTable:
        return ResultTable(tuple(one.name for one in fields(Choice)), [astuple(one) for one in self.choices])
