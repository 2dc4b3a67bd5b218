"""The plan as a reader is shown it. The arrays that the samplers need are in each method's ImputationPlan."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields

from gaussmi.core.choices import Choice
from gaussmi.stages.results import ResultTable


@dataclass(frozen=True)
class StudyPlan:
    choices: tuple[Choice, ...]
    by: Mapping[str, str | None]  # for each method, the column whose levels it imputes apart
    samplers: Mapping[str, tuple[str, ...]]  # and its groups' samplers

    def table(self) -> ResultTable:
        return ResultTable(tuple(field.name for field in fields(Choice)), [astuple(one) for one in self.choices])
