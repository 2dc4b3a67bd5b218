"""The figures of a study's report."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from gaussmi.core.arrays import Floats
from gaussmi.imputation.imputer import Diagnostics
from gaussmi.outputs.report.gallery import COLOURS, Gallery, short
from gaussmi.outputs.report.page import Picture
from gaussmi.outputs.report.report_inputs import LOG_ODDS, ReportInputs, kind_of, label, shown
from gaussmi.stages.results import Grid

MOST_PANELS = 12


def _ratio_axis(axes: Axes, values: Floats) -> None:
    finite = np.append(values[np.isfinite(values)], 1).clip(1e-6, 1e6)
    low, high = finite.min(), finite.max()
    axes.set_xscale("log")
    margin = max(high / low, 1.001) ** 0.07
    axes.set_xlim(low / margin, high * margin)
    if high / low < 5:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    elif high / low < 25:
        axes.set_xticks(
            [tick * 10.0**power for power in range(-2, 2) for tick in (1, 2, 5) if low <= tick * 10.0**power <= high]
        )
    elif high / low < 500:
        axes.set_xticks(
            [tick for power in range(-3, 3) for tick in (10.0**power, 3 * 10.0**power) if low <= tick <= high]
        )
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
    axes.axvline(1, color="0.55", linewidth=0.8, linestyle="--")


def forest(gallery: Gallery, inputs: ReportInputs, analysis: str, terms: Sequence[str]) -> Picture:
    """Draw a panel for each term, with the methods side by side."""
    methods, terms = inputs.compared, terms[:MOST_PANELS]
    columns = 2 if len(terms) in (2, 4) or max(map(len, terms)) > 32 else 3
    figure, panels = gallery.panels(len(terms), columns, 0.21 * len(methods) + 0.1, left=1.5, gap=0.35)
    for k, (axes, term) in enumerate(zip(panels, terms, strict=True)):
        values = np.array([shown(inputs.results.get(method, analysis), term) for method in methods])
        for row, (method, (estimate, low, high)) in enumerate(zip(methods, values, strict=True)):
            axes.plot([low, estimate, high], [row] * 3, markevery=[1], linewidth=1.6, **gallery.look(method))
        kind = kind_of(inputs.results.get(methods[0], analysis), term)
        if kind in (*LOG_ODDS, "ratio"):
            _ratio_axis(axes, values)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
            if kind in ("difference", "correlation"):
                axes.axvline(0, color="0.55", linewidth=0.8, linestyle="--")
        axes.set_ylim(len(methods) - 0.4, -0.6)
        names = [] if k % columns else [short(label(method), 19) for method in methods]
        axes.set_yticks(range(len(names)), names)
        axes.set_title(short(term, 100 // columns), y=1)
        axes.set_xlabel(("odds" if term == "Intercept" else "odds ratio") if kind in LOG_ODDS else kind, labelpad=1)
    return gallery.add(figure, f"forest-{analysis}", "Estimates and 95% intervals, method by method.")


def _shares(counts: Floats) -> Floats:
    totals = counts.sum(-1, keepdims=True)
    return np.asarray(counts / np.where(totals > 0, totals, np.nan))


def _visit_axis(axes: Axes, inputs: ReportInputs, places: Sequence[int]) -> None:
    data = inputs.missingness
    names = data.visits or [data.variables[j].label for j in places]
    step = -(-len(names) // 10)
    axes.set_xticks(
        range(0, len(names), step), [short(name, max(5, 44 * step // len(names))) for name in names[::step]]
    )
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.set_xlabel(short(inputs.study["data"]["time"] or "", 40), labelpad=1)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def trajectories(gallery: Gallery, inputs: ReportInputs, places: Sequence[int]) -> Picture:
    """Draw the share at the upper level, in the observed cells and in each method's imputed cells."""
    data = inputs.missingness
    series = {
        "observed": data.observed_counts,
        **{name: one.imputed_counts for name, one in inputs.summaries.items()},
    }
    figure, panels = gallery.panels(len(data.arms), 2, 2.2, top=0.85)
    shares = {name: _shares(counts[:, places])[..., 1] for name, counts in series.items()}
    top = min(1.02, 0.02 + 1.1 * np.fmax.reduce(list(shares.values()), axis=None))
    for arm, axes in enumerate(panels):
        for k, (name, values) in enumerate(shares.items()):
            line = "" if not data.visits else "--" if k else "-"
            nudge = 0.3 * k / len(shares)
            axes.plot(
                np.arange(len(places)) + nudge,
                values[arm],
                linestyle=line,
                linewidth=1.2,
                clip_on=False,
                **gallery.look(name),
            )
        _visit_axis(axes, inputs, places)
        axes.set_ylim(0, top)
        axes.set_title(short(data.arms[arm], 45), y=1)
    gallery.legend(figure, list(series), [gallery.look(name) for name in series])
    what = (
        f"{data.variables[places[0]].column} = {data.levels[places[0]][1]}"
        if data.visits
        else "each variable's upper level"
    )
    caption = (
        f"The share with {what} among the observed cells (black), and among the cells that each method imputed. "
        "They should differ as far as those who are missing differ from those who are seen."
    )
    return gallery.add(figure, "trajectories", caption)


def level_shares(gallery: Gallery, inputs: ReportInputs, places: Sequence[int], method: str) -> Picture:
    """Draw each level's share by visit and arm, observed beside imputed."""
    data, column = inputs.missingness, inputs.missingness.variables[places[0]].column
    levels = data.levels[places[0]]
    colours = matplotlib.colormaps["cividis"](np.linspace(1, 0, len(levels)))
    figure, panels = gallery.panels(len(data.arms), 2, 2.0, top=0.85)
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
        _visit_axis(axes, inputs, places)
        axes.set_ylim(0, 1)
        axes.set_title(short(data.arms[arm], 45), y=1)
    gallery.legend(figure, levels, [{"color": colour, "marker": "s", "markersize": 9} for colour in colours])
    caption = (
        f"Levels of {column}: the observed cells (plain, left) and the cells that {method} imputed (hatched, right)."
    )
    return gallery.add(figure, f"levels-{column}-{method}", caption)


def traces(gallery: Gallery, chains: Sequence[tuple[str, Diagnostics]]) -> Picture:
    """Draw the two slowest parameters of each pilot."""
    drawn = [(name, one, k) for name, one in chains for k in range(min(2, len(one.parameters)))][:MOST_PANELS]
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
        "The slowest parameters of each pilot, one line for each chain. The lines should overlap and show no trend.",
    )


def propensities(gallery: Gallery, inputs: ReportInputs, method: str) -> Picture:
    counts = inputs.summaries[method].summaries["propensity_counts"].mean(1).sum(0)
    places = np.flatnonzero(counts.sum(1))[:MOST_PANELS]
    figure, panels = gallery.panels(len(places), 3, 1.2)
    for axes, j in zip(panels, places, strict=True):
        axes.stairs(counts[j], np.linspace(0, 1, counts.shape[1] + 1), fill=True, color=COLOURS[0])
        axes.set_title(short(inputs.missingness.variables[j].label, 32), y=1)
        axes.set_xlabel("chance of being observed", labelpad=1)
        axes.locator_params(nbins=4)
    return gallery.add(
        figure,
        f"propensities-{method}",
        f"Subjects by their propensity under {method}. Values near 0 mean extrapolation.",
    )


def tipping_map(gallery: Gallery, grid: Grid, unit: str, rate_name: str) -> Picture:
    """Draw the p-value over the grid, with the boundary at which the conclusion changes."""
    p = grid.statistic("p_value")
    figure, (axes,) = gallery.panels(1, 1, 4.6, left=1.5, width=8.2)
    bounds = [0, 0.001, 0.01, 0.05, 0.1, 0.25, 1]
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
            axes.text(column, row, sign, ha="center", va="center", color="white" if p[row, column] < 0.01 else "black")
    if all((deltas == 0).any() for deltas in grid.deltas):
        row, column = (int(np.abs(deltas).argmin()) for deltas in grid.deltas)
        axes.plot(column, row, marker="o", color="white", markeredgecolor="black", markersize=8, zorder=4)
    for axis, arm, deltas, rates, joint in zip(
        (axes.yaxis, axes.xaxis), grid.arms, grid.deltas, grid.rates, (" ", "\n"), strict=True
    ):
        places = range(0, len(deltas), -(-len(deltas) // 8))
        axis.set_ticks(places, [f"{deltas[k]:.3g}{joint}({rates[k]:.0%})".replace("nan%", "none") for k in places])
        axis.set_label_text(f"shift for {short(arm, 30)}, in {unit}", fontsize=9)
    axes.xaxis.labelpad = 0
    axes.set_title(short(grid.term, 70), y=1)
    figure.colorbar(mesh, ax=axes, label="p-value", format="%g", fraction=0.14)
    caption = (
        f"The p-value for each pair of shifts. In brackets is the {rate_name} that a shift implies among that group's "
        "missing cells. The black line is where the conclusion changes at the 5% level; the dot is missing at random."
    )
    signs = " The effect reverses within the grid: + and \N{MINUS SIGN} mark its direction." if opposed else ""
    return gallery.add(figure, f"tipping-{grid.name}", caption + signs)
