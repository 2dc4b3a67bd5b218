"""The figures of a study's report."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gaussmi.core.arrays import Floats
from gaussmi.imputation.imputer import Diagnostics
from gaussmi.outputs.report.conclusions import grid_arms
from gaussmi.outputs.report.gallery import COLOURS, Gallery, short, wrapped
from gaussmi.outputs.report.page import Picture
from gaussmi.outputs.report.paragraph import shift_unit
from gaussmi.outputs.report.report_inputs import Findings, ReportInputs
from gaussmi.outputs.report.subject_table import flow_counts
from gaussmi.outputs.report.visit_columns import of_how_many
from gaussmi.outputs.report.wording import capital
from gaussmi.stages.results import Grid

MOST_PANELS = 12
MANY_VISITS = 20
OBSERVED_BARS = "0.8"


def _shares(counts: Floats) -> Floats:
    totals = counts.sum(-1, keepdims=True)
    return np.asarray(counts / np.where(totals > 0, totals, np.nan))


def _visit_axis(axes: Axes, findings: Findings, names: Sequence[str], arm: int) -> None:
    step, time = -(-len(names) // 8), findings.dataset.time
    axes.set_xticks(
        range(0, len(names), step), [wrapped(name, max(6, 40 * step // len(names))) for name in names[::step]]
    )
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.set_xlabel(short(findings.words.column(time.name), 40) if time else "", labelpad=1)
    axes.set_title(short(capital(findings.arm_names[arm]), 40), y=1)


def _names(inputs: ReportInputs, places: Sequence[int]) -> Sequence[str]:
    data = inputs.missingness
    variables = [data.variables[j] for j in places]
    return [inputs.words.column(one.column) if one.visit is None else data.visits[one.visit] for one in variables]


def _arm_panels(gallery: Gallery, findings: Findings) -> tuple[Figure, list[Axes]]:
    count = len(findings.arm_names)
    return gallery.panels(count, 3 if count in (3, 5, 6) else 2, 1.8, top=0.9, gap=0.55)


def fates(gallery: Gallery, findings: Findings) -> Picture:
    """Draw what became of each arm's subjects, visit by visit."""
    counts, dataset, (figure, panels) = flow_counts(findings), findings.dataset, _arm_panels(gallery, findings)
    names = dataset.time.levels if dataset.time else [findings.words.column(c.name) for c in dataset.outcomes]
    colours = [COLOURS[0], "0.8", *(COLOURS[1:] * len(counts))][: len(counts)]
    for arm, axes in enumerate(panels):
        below = np.zeros(len(names))
        for own, colour in zip(counts.values(), colours, strict=True):
            axes.bar(np.arange(len(names)), own[arm], 0.85, below, color=colour)
            below += own[arm]
        _visit_axis(axes, findings, names, arm)
    gallery.legend(figure, list(counts), [{"color": colour, "marker": "s", "markersize": 9} for colour in colours])
    return gallery.add(figure, "missingness", "The number of subjects at each visit, by what became of them.")


def trajectories(gallery: Gallery, inputs: ReportInputs, places: Sequence[int]) -> Picture:
    """Draw the mean or the upper level's share, in the observed cells and in each method's imputed cells."""
    data, variable, words = inputs.missingness, inputs.missingness.variables[places[0]], inputs.words
    series = {"observed": data.observed_counts, **{name: one.imputed_counts for name, one in inputs.imputed.items()}}
    figure, panels = _arm_panels(gallery, inputs)
    numbers = inputs.dataset[variable.column].numbers if variable.kind == "ordinal" and data.visits else ()
    worth = np.concatenate([numbers, np.arange(len(numbers), data.observed_counts.shape[2])])
    means = {name: _shares(counts[:, places]) @ worth for name, counts in series.items()}
    low, high = (extreme.reduce(list(means.values()), axis=None) for extreme in (np.fmin, np.fmax))
    is_share, margin = variable.kind == "binary", 0.08 * (high - low) + 1e-3
    for arm, axes in enumerate(panels):
        for k, (name, values) in enumerate(means.items()):
            line, look = "" if not data.visits else "--" if k else "-", gallery.look(name)
            look |= {"markersize": 0} if len(places) > MANY_VISITS else {}
            axes.plot(np.arange(len(places)) + 0.3 * k / len(means), values[arm], linestyle=line, linewidth=1.2, **look)
        _visit_axis(axes, inputs, _names(inputs, places), arm)
        axes.set_ylim(-0.02 * high if is_share else low - margin, high + margin)
        if is_share:
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    labels = [name if name == "observed" else words.method(name) for name in series]
    gallery.legend(figure, labels, [gallery.look(name) for name in series])
    what = f"share with {words.event(variable.column)}" if data.visits else "share at each variable's upper level"
    if not is_share:
        unit = "level, counted from 0, " if variable.n_levels and not numbers else ""
        what = f"mean {unit}of {words.column(variable.column)}"
    caption = (
        f"The {what} among the observed values (black), and among the imputed ones. They should differ as far as "
        "those who are missing differ from those who are seen."
    )
    is_first = variable.column == inputs.components[0] or not data.visits
    return gallery.add(figure, "trajectories" if is_first else f"trajectories-{variable.column}", caption)


def histograms(gallery: Gallery, inputs: ReportInputs, k: int) -> Picture:
    """Draw the distribution of the k-th imputed number in each arm: observed, and as each method imputed it."""
    data = inputs.missingness
    edges = data.bins[k].edges
    variable = data.variables[data.bins[k].place]
    name = inputs.words.column(variable.column)
    observed = np.nan_to_num(_shares(data.observed_histograms[k]))
    imputed = {method: _shares(inputs.summaries[method].imputed_histograms[k]) for method in inputs.methods}
    tallest = np.nanmax([observed, *imputed.values()])
    figure, panels = _arm_panels(gallery, inputs)
    for arm, axes in enumerate(panels):
        axes.stairs(observed[arm], edges, fill=True, color=OBSERVED_BARS)
        for method, shares in imputed.items():
            look: dict[str, Any] = gallery.look(method) | {"markersize": 3}
            axes.plot((edges[1:] + edges[:-1]) / 2, shares[arm], linewidth=1, **look)
        axes.set_title(short(capital(inputs.arm_names[arm]), 40), y=1)
        axes.set_xlabel(short(name, 40), labelpad=1)
        axes.set_ylim(0, 1.05 * tallest)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    looks = [{"color": OBSERVED_BARS, "marker": "s", "markersize": 9}, *map(gallery.look, imputed)]
    gallery.legend(figure, ["observed", *map(inputs.words.method, imputed)], looks)
    when = ""
    if variable.visit is not None and inputs.dataset.time:
        when = f" at {inputs.words.column(inputs.dataset.time.name)} {data.visits[variable.visit]}"
    caption = (
        f"The distribution of {name}{when}: the observed values (bars), and the imputed ones. They may lie apart, "
        "but should have the same kind of shape and the same limits. The outermost bins hold all that lies beyond."
    )
    return gallery.add(figure, f"values-{variable.column}", caption)


def level_shares(gallery: Gallery, inputs: ReportInputs, places: Sequence[int], method: str) -> Picture:
    """Draw each level's share by visit and arm, observed beside imputed."""
    data, column = inputs.missingness, inputs.missingness.variables[places[0]].column
    levels = data.levels[places[0]]
    colours = matplotlib.colormaps["cividis"](np.linspace(1, 0, len(levels)))
    figure, panels = _arm_panels(gallery, inputs)
    for arm, axes in enumerate(panels):
        for side, counts in ((-1, data.observed_counts), (1, inputs.summaries[method].imputed_counts)):
            shares = np.nan_to_num(_shares(counts[arm, places, : len(levels)]))
            for own, below, colour in zip(shares.T, (shares.cumsum(1) - shares).T, colours, strict=True):
                hatch = "//" if side > 0 else None
                axes.bar(
                    np.arange(len(places)) + 0.2 * side,
                    own,
                    0.37,
                    below,
                    color=colour,
                    edgecolor="white",
                    linewidth=0.4,
                    hatch=hatch,
                )
        _visit_axis(axes, inputs, _names(inputs, places), arm)
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    gallery.legend(figure, levels, [{"color": colour, "marker": "s", "markersize": 9} for colour in colours])
    caption = (
        f"Levels of {inputs.words.column(column)}: observed (plain, left), and "
        f"{inputs.words.method(method)} (hatched, right)."
    )
    return gallery.add(figure, f"levels-{column}-{method}", caption)


def traces(gallery: Gallery, chains: Sequence[tuple[str, Diagnostics]]) -> Picture:
    """Draw the two slowest parameters of each pilot."""
    drawn = [(name, one, k) for name, one in chains for k in range(min(2, len(one.parameters)))]
    caveat = of_how_many(MOST_PANELS, len(drawn), "panels")
    drawn = drawn[:MOST_PANELS]
    figure, panels = gallery.panels(len(drawn), 2, 1.0, gap=0.8)
    for axes, (name, one, k) in zip(panels, drawn, strict=True):
        assert one.traces is not None and one.sweeps is not None
        for trace, colour in zip(one.traces[:, :, k].T, COLOURS, strict=False):
            axes.plot(one.sweeps, trace, color=colour, linewidth=0.6)
        axes.set_title(short(f"{name}: {one.parameters[k]}", 62), y=1, fontsize=9)
        axes.set_xlabel("sweep", labelpad=1)
        axes.locator_params(nbins=4)
    return gallery.add(
        figure,
        "traces",
        f"The slowest parameters of each pilot, one line for each chain{caveat}. They should overlap, with no trend.",
    )


def propensities(gallery: Gallery, inputs: ReportInputs, method: str) -> Picture:
    counts = inputs.summaries[method].summaries["propensity_counts"].mean(1).sum(0)
    places = np.flatnonzero(counts.sum(1))[:MOST_PANELS]
    caveat = of_how_many(len(places), int(np.count_nonzero(counts.sum(1))), "variables")
    figure, panels = gallery.panels(len(places), 3, 1.2)
    for axes, j in zip(panels, places, strict=True):
        axes.stairs(counts[j], np.linspace(0, 1, counts.shape[1] + 1), fill=True, color=COLOURS[0])
        axes.set_title(short(inputs.missingness.variables[j].label, 32), y=1)
        axes.set_xlabel("chance of being observed", labelpad=1)
        axes.locator_params(nbins=4)
    return gallery.add(
        figure,
        f"propensities-{method}",
        f"Subjects by their propensity under {method}{caveat}. Values near 0 mean extrapolation.",
    )


def tipping_map(gallery: Gallery, findings: Findings, grid: Grid) -> Picture:
    """Draw the p-value over the grid, with the boundary at which the conclusion changes."""
    p = grid.statistic("p_value")
    figure, (axes,) = gallery.panels(1, 1, 3.3, left=1.5, width=7.2)
    level = grid.inference.level(grid.term)
    is_tested = grid.term in grid.inference.tested
    bounds = [0, level / 50, level / 5, level, min(2 * level, 0.6), min(5 * level, 0.8), 1]
    colours = matplotlib.colors.ListedColormap(["#08519c", "#4292c6", "#bdd7e7", "#fee6ce", "#fdae6b", "#e6550d"])
    edges = [np.arange(size + 1) - 0.5 for size in p.shape[::-1]]
    mesh = axes.pcolormesh(
        *edges, p, cmap=colours, norm=matplotlib.colors.BoundaryNorm(bounds, 6), edgecolor="white", linewidth=0.3
    )
    verdict = grid.conclusions()
    for row, column in zip(*np.nonzero(verdict[1:] != verdict[:-1]), strict=True):
        axes.plot([column - 0.5, column + 0.5], [row + 0.5] * 2, color="black", linewidth=2.2)
    for row, column in zip(*np.nonzero(verdict[:, 1:] != verdict[:, :-1]), strict=True):
        axes.plot([column + 0.5] * 2, [row - 0.5, row + 0.5], color="black", linewidth=2.2)
    opposed = verdict.min() < 0 < verdict.max()
    if opposed:
        for row, column in zip(*np.nonzero(verdict), strict=True):
            sign = "+" if verdict[row, column] > 0 else "\N{MINUS SIGN}"
            axes.text(
                column, row, sign, ha="center", va="center", color="white" if p[row, column] < bounds[2] else "black"
            )
    if not grid.by_rate and all((deltas == 0).any() for deltas in grid.deltas):
        row, column = (int(np.abs(deltas).argmin()) for deltas in grid.deltas)
        axes.plot(column, row, marker="o", color="white", markeredgecolor="black", markersize=8, zorder=4)
    unit = shift_unit(findings, next(one for one in findings.study.sensitivity if one.name == grid.name))
    response = findings.described(findings.study.analysis(grid.analysis))
    n_levels = len(findings.dataset[response].levels)
    for k, (axis, arm) in enumerate(zip((axes.yaxis, axes.xaxis), grid_arms(findings, grid), strict=True)):
        places = range(0, len(grid.deltas[k]), -(-len(grid.deltas[k]) // 8))
        rates = ["none" if rate != rate else f"{rate:.0%}" if n_levels else f"{rate:.3g}" for rate in grid.rates[k]]
        joint = "\n" if k else " "
        axis.set_ticks(
            places, [rates[j] if grid.by_rate else f"{grid.deltas[k][j]:.3g}{joint}({rates[j]})" for j in places]
        )
        text = f"Rate among the missing in {arm}" if grid.by_rate else f"Shift for {arm}, in {unit}"
        axis.set_label_text(wrapped(text, 80 if k else 48), fontsize=9)
    axes.xaxis.labelpad = 0
    axes.set_title(short(capital(findings.effect(grid.analysis, grid.term).words), 75), y=1)
    figure.colorbar(mesh, ax=axes, label="one-sided " * is_tested + "p-value", format="%g", fraction=0.14)
    caption = f"The p-value under each assumption. The black line is where it crosses {level:g}."
    if is_tested:
        effect = findings.effect(grid.analysis, grid.term)
        pooled = findings.pooled(findings.study.analysis(grid.analysis))
        caption += f" It is one-sided, against {effect.margin_in_words(pooled)}: blue shows {effect.claim(pooled)}."
    if not grid.by_rate:
        implied = {0: "mean", 2: "rate"}.get(n_levels, "mean level (0% the lowest, 100% the highest)")
        caption += (
            f" In brackets is the {implied} that a shift implies among the missing; the dot is missing at random."
        )
    signs = " The effect reverses within the grid: + and \N{MINUS SIGN} mark its direction." if opposed else ""
    return gallery.add(figure, f"tipping-{grid.name}", caption + signs)
