"""The report of a simulation design, or of a study's self-check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaussmi.core.errors import counted, listing
from gaussmi.outputs.report import simulation_plots as plots
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import Bullets, Fold, Grid, Page, Part, Text, number
from gaussmi.outputs.report.provenance import provenance
from gaussmi.outputs.report.wording import label
from gaussmi.simulation.measures import KEYS, MEASURES, shortfalls
from gaussmi.simulation.published import read_published
from gaussmi.stages.fit import AVAILABLE

TARGETS = {
    "population": "the population value",
    "complete_data": "each replicate's estimate before deletion",
    "available_cases": "each replicate's available-case estimate",
}
HEADINGS = ("Estimate", "Standardized bias, %", "Relative bias, %", "RMSE", "Coverage, %", "Width")
DECIMALS = {"estimate": 3, "standardized_bias": 0, "relative_bias": 1, "rmse": 4, "coverage": 1, "width": 3}
SELF_CHECK = (
    "The whole analysis was replayed on simulated look-alikes of this study's data, whose truth is known. Outcomes "
    "come from transition models with interactions, which is not the model of any method here. Values go missing at "
    "random by construction, so this check cannot show what happens if yours are missing not at random; use a "
    "sensitivity analysis for that."
)


@dataclass(frozen=True)
class SimulationInputs:
    source: Mapping[str, Any]
    measures: pd.DataFrame
    events: pd.DataFrame
    replicates: pd.DataFrame
    artifacts: Mapping[str, Mapping[str, Any]]


def _with_printed(inputs: SimulationInputs) -> pd.DataFrame:
    path = inputs.source.get("design", {}).get("published")
    printed = read_published(Path(path)) if path else pd.DataFrame(columns=[*KEYS, "truth", *MEASURES])
    printed = printed.set_index(KEYS).astype(float).add_prefix("printed_")
    return (
        inputs.measures.join(printed, on=KEYS)
        if len(printed)
        else inputs.measures.assign(**{str(name): np.nan for name in printed})
    )


def _verdicts(measures: pd.DataFrame) -> Iterator[str]:
    for method, own in measures.groupby("method", sort=False):
        scored = own.dropna(subset="coverage")
        if scored.empty:
            continue
        biased, narrow = shortfalls(scored)
        worst = scored.iloc[int(np.nan_to_num(scored["standardized_bias"].abs()).argmax())]
        text = f"{label(str(method))}: covers {scored['coverage'].mean():.1f}% on average."
        if biased.any():
            text += (
                f" Clearly biased in {biased.sum()} of {len(scored)}, most for {worst['label']}: "
                f"{number(worst['estimate'])} against {number(worst['truth'])}."
            )
        if narrow.any():
            text += (
                f" Clearly under-covers in {narrow.sum()} of {len(scored)}, down to {scored['coverage'].min():.0f}%."
            )
        if not (biased | narrow).any():
            text += " No bias or under-coverage stands out from the Monte Carlo error."
        yield text + (f" Up to {counted(int(own['failed'].max()), 'replicate')} failed." if own["failed"].any() else "")


def _with_error(value: float, error: float, decimals: int) -> str:
    return " \N{PLUS-MINUS SIGN} ".join(number(round(figure, decimals), decimals) for figure in (value, error))


def _table(measures: pd.DataFrame) -> Grid:
    rows, last = list[tuple[str, ...]](), None
    for row in measures.to_dict("records"):
        cells = (_with_error(row[m], row[f"{m}_mcse"], d) for m, d in DECIMALS.items())
        rows.append(
            (
                "" if row["case"] == last else row["case"],
                label(row["method"]),
                number(row["truth"]),
                *cells,
                str(row["failed"]),
            )
        )
        last = row["case"]
        if not np.isnan([row[f"printed_{measure}"] for measure in DECIMALS]).all():
            printed = (number(row[f"printed_{m}"], d) for m, d in DECIMALS.items())
            rows.append(("", f"{row['method']}, as printed", number(row["printed_truth"]), *printed, ""))
    return Grid(("Case", "Method", "Target", *HEADINGS, "Failed"), rows, labels=2)


def _section(
    gallery: Gallery, inputs: SimulationInputs, measures: pd.DataFrame, name: str, *, is_first: bool
) -> Iterator[Part]:
    varying = [key for key in ("scenario", "term") if measures[key].nunique() > 1] or ["term"]
    measures = measures.assign(case=measures[varying].agg(", ".join, axis=1))
    measures = measures.iloc[np.argsort(pd.factorize(measures["case"])[0], kind="stable")]
    scored = measures.dropna(subset="estimate")
    if varying == ["scenario"]:
        yield Text(str(measures["term"].iloc[0]), "code")
    if len(scored):
        yield plots.performance(gallery, scored, name)
        if is_first and scored["scenario"].nunique() > 1:
            if scored["truth"].round(2).nunique() > 5:
                yield plots.against_truth(gallery, scored, name)
            if len(scored) <= 100:
                yield plots.spread(gallery, scored, inputs.replicates, name)
    title = "Every measure with its Monte Carlo error"
    yield Fold(title, [_table(measures)]) if len(measures) > 60 else _table(measures)


def write_report(path: Path, inputs: SimulationInputs) -> dict[str, bytes]:
    """Write the page, and return its figures as files by name."""
    with Gallery("svg", [method for method in inputs.measures["method"].unique() if method != AVAILABLE]) as gallery:
        _page(gallery, inputs).write(path)
    return gallery.files


def _page(gallery: Gallery, inputs: SimulationInputs) -> Page:
    source, measures = inputs.source, _with_printed(inputs)
    design = source.get("design")
    page = (
        Page(design["name"], design["description"])
        if design
        else Page(f"Self-check of {source['study']['name']}", SELF_CHECK)
    )
    n_scenarios = measures["scenario"].nunique()
    measures["label"] = measures["term"] + (" in " + measures["scenario"] if n_scenarios > 1 else "")
    first = measures["target"].iloc[0]
    size = (
        f"All data here are simulated: {counted(source['replicates'], 'replicate')} "
        f"of {counted(n_scenarios, 'scenario')}, "
        "so one coverage of 95% has a Monte Carlo error of "
        f"{100 * np.sqrt(0.95 * 0.05 / source['replicates']):.1f} points. "
        f"Against {TARGETS[first]}, over all scored terms:"
    )
    page.opening.append(Bullets([size, *_verdicts(measures[measures["target"] == first])], "What was found", "finding"))
    for (analysis, target), own in measures.groupby(["analysis", "target"], sort=False):
        parts = _section(gallery, inputs, own, f"{analysis}-{target}", is_first=target == first)
        page.add(f"{analysis}, against {TARGETS[str(target)]}", parts)
    if len(inputs.events):
        table = Grid(
            ("Scenario", "Method", "What"),
            inputs.events[["where", "method", "what"]].astype(str).to_numpy().tolist(),
            labels=3,
        )
        note = (
            "A failed replicate is counted, and left out of the other measures. Methods "
            f"concerned: {listing(inputs.events['method'].unique())}."
        )
        page.add(
            "Failures and warnings", [Text(note), table if len(inputs.events) <= 30 else Fold("All of them", [table])]
        )
    page.add("Audit trail", provenance(source, inputs.artifacts))
    return page
