"""What a study asks of a reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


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
    checkboxes: Sequence[str] = ()  # of REDCap; the status of each one's form is read too
    remedies: Mapping[str, str] = field(default_factory=dict)  # what to add if the file lacks a wanted column
