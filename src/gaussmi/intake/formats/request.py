"""What a study asks of a reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """What the study wants of a file. With no `wanted`, every column is read."""

    wanted: Mapping[str, str] | None = None
    header: bool | None = None
    names: Sequence[str] | None = None
    sheet: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    words: Sequence[str] = ()  # labels that the study expects, which help to tell code pages apart
    optional: Sequence[str] = ()  # columns that are read too, if the file has them
