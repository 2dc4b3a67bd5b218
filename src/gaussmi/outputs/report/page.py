"""The parts that a report is made of, and the page that shows them. All text is escaped by the template."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from gaussmi.core.atomic import write_text

DASH = "\N{EN DASH}"


@dataclass(frozen=True)
class Text:
    text: str
    style: str = ""  # heading, caption, aside, quote or code; or screen, for an aside that is not printed


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    title: str = ""
    style: str = ""  # finding, attention or fine


@dataclass(frozen=True)
class Named:
    """A table's cell in words, with a note under them and the exact term a click away."""

    words: str
    term: str
    note: str = ""


@dataclass(frozen=True)
class Grid:
    """A table. Its first `labels` columns are text, and the rest are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Named]]
    caption: str = ""
    labels: int = 1


@dataclass(frozen=True)
class Picture:
    source: str  # a data: address
    caption: str
    width: int  # in CSS pixels
    figure: Any = None


@dataclass(frozen=True)
class Flow:
    """A graph drawn top to bottom: nodes are (x, y, label), and edges (x1, y1, x2, y2)."""

    nodes: Sequence[tuple[int, int, str]]
    edges: Sequence[tuple[int, int, int, int]]
    width: int
    height: int


@dataclass(frozen=True)
class Fold:
    """Parts that stay closed until asked for. On paper they are open, or else absent."""

    title: str
    parts: Sequence["Part"]
    is_printed: bool = True


@dataclass(frozen=True)
class Screen:
    """The answer in words, beside one figure."""

    parts: Sequence["Part"]
    picture: Picture


Part = Text | Bullets | Grid | Picture | Flow | Fold | Screen


@dataclass
class Page:
    title: str
    lead: str
    opening: list[Part] = field(default_factory=list)
    sections: list[tuple[str, list[Part]]] = field(default_factory=list)

    def add(self, title: str, parts: Iterable[Part]) -> None:
        """Add a section, unless it has nothing to show."""
        if shown := list(parts):
            self.sections.append((title, shown))

    def html(self, template: str = "page.html") -> str:
        environment = Environment(
            loader=PackageLoader("gaussmi.outputs.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            finalize=_without_backquotes,
        )
        environment.filters["kind"] = lambda part: type(part).__name__
        return environment.get_template(template).render(page=self)

    def write(self, path: Path) -> None:
        write_text(path, self.html())


def _without_backquotes(value: Any) -> Any:
    """They mark keys in a terminal and names in a formula, and mean nothing to a reader."""
    return value.replace("`", "") if isinstance(value, str) else value


def number(value: float, decimals: int = 3) -> str:
    if not isfinite(value):
        return DASH if value != value else "\N{INFINITY}" if value > 0 else "-\N{INFINITY}"
    if abs(value) >= 1e6 or (decimals >= 3 and 0 < abs(value) < 10**-decimals):
        return f"{value:.1e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:.{decimals}f}%" if isfinite(share) else DASH


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p)


def with_interval(estimate: float, low: float, high: float, least_decimals: int = 2) -> str:
    """Show an estimate and its interval with enough decimals to tell the ends apart, and no exponent."""
    if estimate != estimate:
        return "no estimate"
    decimals = next((d for d in range(least_decimals, 9) if high - low >= 10 ** (1 - d)), least_decimals)

    def plain(value: float) -> str:
        if not abs(value) < 1e9:
            return number(value * float("inf"))
        return f"{round(value, decimals) + 0.0:,.{0 if abs(value) >= 1000 else decimals}f}"

    if low != low:
        return f"{plain(estimate)} (no interval)"
    return f"{plain(estimate)} ({plain(low)} to {plain(high)})"
