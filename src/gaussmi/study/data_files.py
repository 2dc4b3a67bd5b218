"""The parts of the `data` section that make one table of the files as they were delivered."""

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gaussmi.study.fields import Name, Names, Section


def _as_path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_joins(value: Any) -> Any:
    """Let one file stand for a list of one, and a path for a file with no other key."""
    files = value if isinstance(value, list | tuple) else [value]
    return [{"path": file} if isinstance(file, str | os.PathLike) else file for file in files]


FilePath = Annotated[str, BeforeValidator(_as_path)]


class Join(Section):
    """A further file, with one row for each subject or for each value of `key`."""

    path: FilePath
    """The file, relative to the study file."""
    key: dict[Name, Name] | Names | None = None
    """The columns to match on, or a mapping from their names in the main file to those here. The default is `id`."""
    adds_subjects: bool = False
    """Whether subjects whom only this file has are added, and imputed. Otherwise they are left out, and counted."""
    columns: Names | None = None
    """The columns to take, which replace any of the same name. By default, all that the study uses; one that both
    files have must then agree.
    """
    sheet: Name | None = None
    """As in `data`."""
    encoding: str | None = None
    """As in `data`."""

    def pairs(self, ids: list[str]) -> dict[str, str]:
        """Return each column to match on, with its name in this file."""
        return self.key if isinstance(self.key, dict) else {name: name for name in self.key or ids}


Joins = Annotated[list[Join], BeforeValidator(_as_joins)]


class Spread(Section):
    """For a file with a row for each parameter, such as an ADaM one: a column for each, named as the parameter is."""

    names: Name
    """The column that says which parameter a row is of."""
    values: Annotated[Names, Field(min_length=1)]
    """The column of its values. Further ones, as in `[AVAL, BASE]`, give columns such as `BASE_ACTOT`."""
