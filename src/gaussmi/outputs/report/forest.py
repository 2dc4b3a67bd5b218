"""The forest plot: each effect under every method and scenario."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from gaussmi.core.arrays import Floats
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.gallery import Gallery, ShownFigure, wrapped
from gaussmi.outputs.report.page import Picture
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.visit_columns import of_how_many
from gaussmi.outputs.report.wording import capital
from gaussmi.study.analyses import AnalysisEntry

WIDTH, LEFT, LINE, AXIS = 5.3, 2.3, 0.165, 0.5  # inches
NAME_LENGTH, TITLE_LENGTH = 34, 68  # characters on a line


def ratio_axis(axes: Axes, values: Floats, which: str = "x") -> None:
    """Make the x or y axis logarithmic, with round ticks, and with room for these values and for 1."""
    finite = np.append(values[np.isfinite(values)], 1).clip(1e-4, 1e4)
    low, high = finite.min(), finite.max()
    room = max(high / low, 1.001) ** 0.07
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low / room, high * room)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    if high / low < 5:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        steps = (1, 2, 5) if high / low < 25 else (1, 3) if high / low < 500 else (1,)
        ticks = [step * 10.0**power for power in range(-4, 5) for step in steps]
        axis.set_ticks([tick for tick in ticks if low <= tick <= high])
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))


def _lines(text: str) -> int:
    return text.count("\n") + 1


def forest(
    gallery: Gallery, findings: Findings, analysis: AnalysisEntry, effects: Sequence[Effect], name: str
) -> Picture:
    """Effects with one measure share an axis, and no name is cut short."""
    methods = findings.compared(analysis)
    pooled = findings.pooled(analysis)
    names = [wrapped(capital(findings.words.method(method)), NAME_LENGTH) * findings.has_missing for method in methods]
    caption = f"Estimates and {pooled.inference.percent} intervals"
    caption += " under each method and assumption" if findings.has_missing else ""
    caption += f"{of_how_many(len(effects), len(findings.main(analysis)), 'main effects')}."
    titles = {effect: wrapped(capital(effect.words), TITLE_LENGTH) for effect in effects}
    panels = [list(own) for _, own in groupby(effects, lambda effect: effect.unit)]
    sizes = [sum(_lines(titles[effect]) + 0.6 + sum(map(_lines, names)) for effect in own) for own in panels]
    height = LINE * sum(sizes) + AXIS * len(panels)
    figure, top = ShownFigure((WIDTH, height)), height
    for own, size in zip(panels, sizes, strict=True):
        top -= LINE * size
        axes = figure.add_axes((LEFT / WIDTH, top / height, (WIDTH - LEFT - 0.2) / WIDTH, LINE * size / height))
        top, line, places, drawn = top - AXIS, 0.0, [], []
        for effect in own:
            line += _lines(titles[effect]) + 0.6
            across, box = 0.05 - LEFT, {"facecolor": "white", "edgecolor": "none", "pad": 1}
            at = (across / (WIDTH - LEFT - 0.2), line - 0.1)
            axes.text(*at, titles[effect], transform=axes.get_yaxis_transform(), weight="bold", va="bottom", bbox=box)
            for method, words in zip(methods, names, strict=True):
                estimate, low, high = values = effect.values(findings.pooled(analysis, method))
                places.append(line + _lines(words) / 2)
                axes.plot([low, estimate, high], places[-1:] * 3, markevery=[1], linewidth=1.6, **gallery.look(method))
                line += _lines(words)
                drawn.append(values)
        margins = [own[0].margin(pooled)] if own[0].is_tested(pooled) and own[0].margin(pooled) != own[0].null else []
        for margin in margins:
            axes.axvline(margin, color="black", linewidth=1.1, linestyle=":")
            caption += f" The dotted line is {own[0].margin_in_words(pooled)}."
        if own[0].is_ratio:
            ratio_axis(axes, np.append(drawn, margins))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5))
            axes.ticklabel_format(axis="x", style="plain")
        if own[0].null is not None:
            axes.axvline(own[0].null, color="0.55", linewidth=0.8, linestyle="--", zorder=0)
        axes.set_ylim(size + 0.2, 0)
        axes.set_yticks(places, names * len(own))
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set_xlabel(capital(own[0].unit), labelpad=2)
    return gallery.add(figure, name, caption)
