"""The record of every automatic choice that moves a number."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One row of the plan. `method` is empty if the choice holds for every method."""

    method: str = ""
    choice: str  # what was decided, such as "groups"
    value: str
    reason: str
    key: str  # of the study file, which overrides it; empty if anything else would be wrong
