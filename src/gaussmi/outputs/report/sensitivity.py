"""The report's section on departures from missing at random."""

from collections.abc import Iterator

import numpy as np

from gaussmi.outputs.report import plots
from gaussmi.outputs.report.conclusions import tipping_sentence
from gaussmi.outputs.report.findings import headline_effects
from gaussmi.outputs.report.gallery import Gallery
from gaussmi.outputs.report.page import Fold, Grid, Part, Text, number, percent
from gaussmi.outputs.report.paragraph import scenario_description
from gaussmi.outputs.report.report_inputs import ReportInputs
from gaussmi.outputs.report.visit_columns import MOST_VISITS, of_how_many, some_visits
from gaussmi.outputs.report.wording import capital
from gaussmi.study.analyses import CARRIED_FORWARD, REFERENCE_BASED


def _implied_values(inputs: ReportInputs, names: list[str]) -> Grid:
    data, rows = inputs.missingness, []
    places = [
        j for j, v in enumerate(data.variables) if v.is_outcome and v.kind != "nominal" and data.missing_counts[j]
    ]
    n_places = len(places)
    places = [places[k] for k in some_visits(len(places), MOST_VISITS)]
    sources = {"observed": data.observed_counts}
    sources |= {inputs.words.method(name): inputs.summaries[name].imputed_counts for name in names}
    for arm, arm_name in enumerate(inputs.arm_names):
        for k, (source, counts) in enumerate(sources.items()):
            cells = []
            for j in places:
                own = counts[arm, j, : data.variables[j].n_levels or 2]
                mean = own @ np.linspace(0, 1, len(own)) / own.sum() if own.sum() else np.nan
                cells.append(percent(mean, 0) if data.variables[j].n_levels else number(mean, 1))
            rows.append(("" if k else capital(arm_name), source, *cells))
    caption = "A score's mean, or the mean level from the lowest (0%) to the highest (100%)"
    caption += of_how_many(len(places), n_places, "incomplete variables")
    return Grid(("Group", "Cells", *(data.variables[j].label for j in places)), rows, caption, 2)


def sensitivity_section(gallery: Gallery, inputs: ReportInputs) -> Iterator[Part]:
    study, analysis, effects = inputs.study, inputs.study.analyses[0], headline_effects(inputs)
    if scenarios := [one for one in study.sensitivity if one.assumption != "tipping_point"]:
        rows, names = [], [inputs.primary, *(one.name for one in scenarios)]
        for name in names:
            pooled = inputs.pooled(analysis, name)
            for k, effect in enumerate(effects):
                title = (
                    "" if k else "Missing at random" if name == inputs.primary else capital(inputs.words.method(name))
                )
                rows.append((title, capital(effect.words), effect.shown(pooled), effect.shown_p(pooled)))
        estimate = f"{capital(effects[0].unit)} ({pooled.inference.percent} CI)"
        caption = (
            f"The analysis '{analysis.name}'{of_how_many(len(effects), len(inputs.main(analysis)), 'main effects')}"
        )
        yield Grid(("Assumption", "Effect", estimate, "p"), rows, caption, 2)
        texts = [f"{one.name}: {scenario_description(inputs, one)}." for one in scenarios]
        if any(one.assumption in REFERENCE_BASED for one in scenarios):
            texts.append(
                "Under a reference-based assumption, gaps before dropout stay missing at random, and Rubin's variance "
                "is conservative, so its intervals err on the wide side."
            )
        if any(one.assumption in CARRIED_FORWARD for one in scenarios):
            texts.append(
                "A value that is carried forward is taken as known, so those intervals understate uncertainty."
            )
        yield Text(" ".join(texts), "aside")
        yield Fold(
            "What each assumption implies for the missing values",
            [_implied_values(inputs, [name for name in names if name in inputs.imputed])],
        )
    for grid in inputs.results.grids:
        yield Text(grid.name, "heading")
        yield Text(tipping_sentence(inputs, grid))
        yield plots.tipping_map(gallery, inputs, grid)
