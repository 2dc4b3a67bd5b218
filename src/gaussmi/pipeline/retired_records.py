"""What earlier releases stored and no stage makes now. It is listed here so that their folders still open."""

from dataclasses import dataclass
from typing import Any

# These only ever fed later stages, which a run in such a folder makes afresh. Their names are never used again.
RETIRED = {"Start", "State", "Starts", "Predictors", "ImputationModel", "Plan", "Part"}
# What these fields said is in the imputation plan or in other fields, and a variable's bounds are also its column's.
RETIRED_FIELDS = {"Panel": {"has_moments", "before_event"}, "Variable": {"bounds", "is_whole"}}
# A field that held one value, and the field that now holds a tuple of them.
WIDENED_FIELDS = {"Margins": {"visit": "visits"}}


@dataclass(frozen=True)
class RetiredRecord:
    name: str
    fields: dict[str, Any]
