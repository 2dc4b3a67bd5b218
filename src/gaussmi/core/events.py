"""The record of everything that gaussmi changes, drops or doubts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Event:
    """One row of events.csv. `code` is stable; `what` is a sentence for people."""

    stage: str
    method: str = ""
    what: str
    where: str = ""
    level: Literal["note", "warning"]
    code: str

    def sentence(self) -> str:
        """Return the event as one line for a terminal or a list."""
        place = "; ".join(part for part in (self.method, self.where) if part and part not in self.what)
        return f"{place}: {self.what}" if place else self.what


def note(stage: str, code: str, what: str, where: str = "") -> Event:
    """Return an event that needs no action."""
    return Event(stage=stage, code=code, what=what, where=where, level="note")


def warning(stage: str, code: str, what: str, where: str = "") -> Event:
    """Return an event that the user should read before relying on the results."""
    return Event(stage=stage, code=code, what=what, where=where, level="warning")


def placed(events: Iterable[Event], *, method: str = "", within: str = "") -> tuple[Event, ...]:
    """Add what only the caller knows: the method, and the group or analysis the events arose in."""
    return tuple(
        replace(event, method=event.method or method, where="; ".join(filter(None, (within, event.where))))
        for event in events
    )
