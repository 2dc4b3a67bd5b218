"""Building blocks of the study and design schemas."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gaussmi.core.dataset import number_text
from gaussmi.core.errors import suggestion


def _as_text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Real):
        return number_text(float(value))
    return value.strip() if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return [value] if isinstance(value, str | Real) else value


Label = Annotated[str, BeforeValidator(_as_text)]
Name = Annotated[str, Field(min_length=1, max_length=500), BeforeValidator(_as_text)]
Labels = Annotated[list[Label], BeforeValidator(as_list)]
Names = Annotated[list[Name], BeforeValidator(as_list)]


class Section(BaseModel):
    """A mapping whose keys are all known. A key left blank takes its default."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return {key: value for key, value in given.items() if value is not None}


def refuse_repeats(items: list[str], what: str) -> None:
    """Raise if an item is listed twice."""
    seen = set()
    for item in items:
        if item in seen:
            raise ValueError(f"{what} '{item}' twice.")
        seen.add(item)
