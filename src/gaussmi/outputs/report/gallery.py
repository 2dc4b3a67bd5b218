"""The look of every figure, and saving each both into the page and as a file."""

import warnings
from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO
from math import ceil
from textwrap import fill
from typing import Any, Self

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gaussmi.core.safe_text import slug
from gaussmi.outputs.report.page import Picture

# Okabe and Ito's palette, less its yellow. Each series also has a marker of its own, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^DvPX<>*hp"
WIDTH = 9.2  # inches
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a label is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "gaussmi",
    "pdf.fonttype": 42,
}


def short(text: str, most: int) -> str:
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


class ShownFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def wrapped(text: str, width: int) -> str:
    return fill(short(text, 4 * width), width)


class Gallery:
    """Makes a report's figures. `series` fixes each method's colour and marker; any other series is black."""

    def __init__(self, form: str, series: Sequence[str]):
        self.form, self.series = form, list(series)
        self.files: dict[str, bytes] = {}
        self._style = matplotlib.style.context(["default", STYLE])

    def __enter__(self) -> Self:
        """Figures are drawn inside a `with`, so that the caller's Matplotlib settings neither matter nor change."""
        self._style.__enter__()
        return self

    def __exit__(self, *problem: Any) -> None:
        self._style.__exit__(*problem)

    def look(self, name: str) -> dict[str, Any]:
        if name not in self.series:
            return {
                "color": "black",
                "marker": "o",
                "markersize": 5,
                "markerfacecolor": "white" if name == "complete" else "black",
            }
        k = self.series.index(name)
        return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[(k + 1) % len(MARKERS)], "markersize": 5}

    def panels(
        self,
        count: int,
        columns: int,
        height: float,
        *,
        left: float = 0.7,
        gap: float = 0.6,
        top: float = 0.35,
        width: float = WIDTH,
    ) -> tuple[Figure, list[Axes]]:
        """Lay out panels by hand, in inches; Matplotlib's layout engines take longer than the drawing."""
        rows, each = ceil(count / columns), (width - left - 0.25 - gap * (columns - 1)) / columns
        used, total = min(count, columns), top + rows * (height + 0.85) - 0.3
        figure = ShownFigure((left + used * (each + gap) - gap + 0.25, total))
        across = figure.get_figwidth()
        corners = (
            (left + k % columns * (each + gap), total - top - height - k // columns * (height + 0.85))
            for k in range(count)
        )
        return figure, [figure.add_axes((x / across, y / total, each / across, height / total)) for x, y in corners]

    def legend(self, figure: Figure, labels: Sequence[str], looks: Sequence[dict[str, Any]]) -> None:
        handles = [Line2D([], [], **{"linestyle": "", **look}) for look in looks]
        columns = max(1, int(figure.get_figwidth() / (0.5 + 0.07 * min(30, max(map(len, labels))))))
        figure.legend(
            handles,
            [" " + wrapped(label, 30) for label in labels],
            loc="upper center",
            ncols=columns,
            columnspacing=1,
            handletextpad=0.1,
        )

    def add(self, figure: Figure, name: str, caption: str) -> Picture:
        """Save a figure, with no date in it so that equal figures are equal bytes."""
        contents = {}
        for form in {"svg", self.form}:
            buffer = BytesIO()
            with warnings.catch_warnings(action="ignore"):  # of glyphs that only the reader's fonts have
                figure.savefig(
                    buffer, format=form, metadata={"Date" if form == "svg" else "CreationDate": None, "Creator": None}
                )
            contents[form] = buffer.getvalue()
        taken = [file.casefold().rpartition(".")[0] for file in self.files]
        self.files[f"{slug(name, taken)}.{self.form}"] = contents[self.form]
        source = "data:image/svg+xml;base64," + b64encode(contents["svg"]).decode()
        return Picture(source, caption, round(figure.get_figwidth() * 100), figure)
