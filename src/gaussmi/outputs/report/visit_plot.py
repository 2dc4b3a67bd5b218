"""The plot by visit: each group's rate or mean, and beside it each comparison, with their intervals."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.forest import ratio_axis
from gaussmi.outputs.report.gallery import COLOURS, MARKERS, Gallery, short, wrapped
from gaussmi.outputs.report.page import Picture
from gaussmi.outputs.report.primary_table import comparisons_of
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital
from gaussmi.study.analyses import AnalysisEntry

MOST_TICKS = 8
STAGGER = 0.25  # of the step between visits, over which the groups are spread so that their intervals stay apart


def _look(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _draw(axes: Axes, by_group: Mapping[int, Sequence[Effect]], pooled: Pooled, visits: Sequence[str]) -> None:
    for k, effects in by_group.items():
        estimate, low, high = np.array([effect.values(pooled) for effect in effects]).T
        places = np.arange(len(effects)) + STAGGER * (k / max(max(by_group), 1) - 0.5) * (len(by_group) > 1)
        axes.plot(places, estimate, linewidth=1.2, markersize=4, **_look(k))
        axes.vlines(places, low, high, color=_look(k)["color"], linewidth=1)
    step = -(-len(visits) // MOST_TICKS)
    axes.set_xticks(range(0, len(visits), step), [wrapped(visit, 10) for visit in visits[::step]])
    axes.set_xlim(-0.5, len(visits) - 0.5)
    first = next(iter(by_group.values()))[0]
    axes.set_title(short(capital(first.unit), 50), y=1)
    if first.is_ratio:
        ratio_axis(axes, np.array([one.values(pooled) for own in by_group.values() for one in own]), "y")
    if first.null is not None:
        axes.axhline(first.null, color="0.55", linewidth=0.8, linestyle="--", zorder=0)
    if first.is_tested(pooled):
        axes.axhline(first.margin(pooled), color="black", linewidth=1.1, linestyle=":")


def visit_plots(gallery: Gallery, findings: Findings, analysis: AnalysisEntry) -> Iterator[Picture]:
    """Yield one for each subgroup, if the groups are compared at several visits."""
    comparisons = comparisons_of(findings, analysis)
    pooled = findings.pooled(analysis)
    words = findings.words
    for subgroup in dict.fromkeys(effect.subgroup for effect in comparisons):
        own = [effect for effect in comparisons if effect.subgroup == subgroup]
        levels = list(dict.fromkeys([own[0].levels[1], *(effect.levels[0] for effect in own)]))
        compared = {k: [one for one in own if one.levels[0] == level] for k, level in enumerate(levels) if k}
        visits = [effect.visit or "" for effect in compared[1]]
        if len(visits) < 2:
            continue
        rates = {
            k: list(filter(None, (findings.own_value(analysis, one, level) for one in compared[1])))
            for k, level in enumerate(levels)
        }
        drawn = [rates, compared] if rates[0] else [compared]
        figure, panels = gallery.panels(len(drawn), 2, 2.2, top=0.8)
        for axes, by_group in zip(panels, drawn, strict=True):
            _draw(axes, by_group, pooled, visits)
            axes.set_xlabel(short(words.column(findings.study.data.time or ""), 40), labelpad=1)
        names = [words.level(own[0].columns[0], level) for level in levels]
        gallery.legend(figure, names, [_look(k) for k in range(len(levels))])
        where = f", in {words.level(analysis.by or '', subgroup)}" if subgroup else ""
        caption = f"By visit{where}, with {pooled.inference.percent} intervals. Each comparison is with {names[0]}."
        yield gallery.add(figure, f"visits-{analysis.name}", caption)
