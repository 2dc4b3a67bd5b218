"""The figures of a simulation's report. Each takes the measures of one analysis against one target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gaussmi.outputs.report.gallery import Gallery, short
from gaussmi.outputs.report.page import Picture
from gaussmi.outputs.report.wording import label

PAPER: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 5}


def _by_method(measures: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, Any]]:
    """Yield each method's rows, with where they go on an axis of cases."""
    cases, methods = list(measures["case"].unique()), list(measures["method"].unique())
    for k, method in enumerate(methods):
        own = measures[measures["method"] == method]
        yield (
            method,
            own,
            np.array([cases.index(case) for case in own["case"]]) + 0.7 * ((k + 0.5) / len(methods) - 0.5),
        )


def _case_axis(axes: Axes, measures: pd.DataFrame, *, labelled: bool = True) -> None:
    cases = list(measures["case"].unique())
    names = [short(case, 44) for case in cases] if labelled else []
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(cases) - 0.5, -0.5)
    for row in range(1, len(cases), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)


def _left(measures: pd.DataFrame) -> float:
    return 0.4 + 0.068 * min(44, max(map(len, measures["case"])))


def _legend(gallery: Gallery, figure: Any, measures: pd.DataFrame, printed: bool) -> None:
    methods = list(measures["method"].unique())
    labels, looks = list(map(label, methods)), list(map(gallery.look, methods))
    if printed:
        labels.append("the paper")
        looks.append(PAPER)
    gallery.legend(figure, labels, looks)


def performance(gallery: Gallery, measures: pd.DataFrame, name: str) -> Picture:
    n_cases = measures["case"].nunique()
    height = 0.3 + n_cases * (0.17 if n_cases > 30 else 0.42)
    figure, panels = gallery.panels(2, 2, height, left=_left(measures), gap=0.3, top=0.75)
    for axes, measure, ideal in zip(panels, ("standardized_bias", "coverage"), (0, 95), strict=True):
        for method, own, places in _by_method(measures):
            look: dict[str, Any] = gallery.look(method) | {"markersize": 3.5 if n_cases > 30 else 5}
            errors = None if n_cases > 30 else 1.96 * own[f"{measure}_mcse"].fillna(0)
            axes.errorbar(own[measure], places, xerr=errors, linestyle="", elinewidth=0.8, **look)
            axes.plot(own[f"printed_{measure}"], places, linestyle="", **PAPER)
        axes.axvline(ideal, color="0.4", linewidth=0.8, linestyle="--")
        axes.set_title(f"{measure.replace('_', ' ').capitalize()}, %", y=1)
        _case_axis(axes, measures, labelled=not ideal)
    _legend(gallery, figure, measures, bool(measures["printed_coverage"].notna().any()))
    bars = "" if n_cases > 30 else " Bars are 1.96 Monte Carlo errors."
    return gallery.add(figure, f"performance-{name}", f"A valid method lies near the dashed lines.{bars}")


def against_truth(gallery: Gallery, measures: pd.DataFrame, name: str) -> Picture:
    figure, (plain, errors) = gallery.panels(2, 2, 3.0, gap=0.9, top=0.6)
    for method, own, _ in _by_method(measures):
        plain.plot(own["truth"], own["estimate"], linestyle="", **gallery.look(method))
        errors.plot(own["truth"], own["bias"], linestyle="", **gallery.look(method))
    plain.axline((measures["truth"].mean(),) * 2, slope=1, color="0.4", linewidth=0.8, linestyle="--")
    errors.axhline(0, color="0.4", linewidth=0.8, linestyle="--")
    plain.set(xlabel="target", ylabel="average estimate")
    errors.set(xlabel="target", ylabel="bias")
    _legend(gallery, figure, measures, False)
    return gallery.add(figure, f"estimates-{name}", "Average estimates against their targets, and the difference.")


def spread(gallery: Gallery, measures: pd.DataFrame, replicates: pd.DataFrame, name: str) -> Picture:
    n_methods = measures["method"].nunique()
    figure, (axes,) = gallery.panels(1, 1, 0.3 + 0.11 * len(measures), left=_left(measures), top=0.55)
    estimates = replicates.dropna(subset="estimate").groupby(["scenario", "method", "analysis", "term"])["estimate"]
    for method, own, places in _by_method(measures):
        look = gallery.look(method)
        for row, place in zip(own.itertuples(), places, strict=True):
            low, first, median, third, high = np.percentile(
                estimates.get_group((row.scenario, method, row.analysis, row.term)), [2.5, 25, 50, 75, 97.5]
            )
            axes.plot(
                [first, third],
                [place] * 2,
                color=look["color"],
                linewidth=min(5, 20 / n_methods),
                alpha=0.45,
                solid_capstyle="butt",
            )
            axes.plot([low, median, high], [place] * 3, markevery=[1], linewidth=0.8, **look)
    truths = measures.drop_duplicates("case")["truth"].to_numpy()
    axes.vlines(truths, np.arange(len(truths)) - 0.45, np.arange(len(truths)) + 0.45, color="black", linewidth=1)
    _case_axis(axes, measures)
    _legend(gallery, figure, measures, False)
    caption = (
        "Box plots of the replicates' estimates: median, middle half and middle 95%. The upright line is the target."
    )
    return gallery.add(figure, f"spread-{name}", caption)
