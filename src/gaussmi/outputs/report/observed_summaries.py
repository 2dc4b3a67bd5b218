"""The observed values of ordinal outcomes and scores, by group and visit."""

from collections.abc import Iterator

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Column
from gaussmi.outputs.report.page import DASH, Grid, number, percent
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.visit_columns import shown_visits
from gaussmi.outputs.report.wording import capital

MOST_LEVELS = 7  # that each get a row; a longer scale has its median and quartiles


def decimals_for(spread: float) -> int:
    """Return the decimals that show a spread to two figures, and at least one."""
    return int(np.clip(1 - np.floor(np.log10(spread)), 1, 6)) if spread > 0 else 1


def mean_and_sd(seen: Floats) -> str:
    if not len(seen):
        return DASH
    sd = seen.std(ddof=1) if len(seen) > 1 else np.nan
    return f"{number(seen.mean(), decimals_for(sd))} ({number(sd, decimals_for(sd))})"


def median_level(column: Column, seen: Floats) -> str:
    """Return the median and the quartiles. Each is a value that someone had."""
    if not len(seen):
        return DASH
    quartiles = np.quantile(seen, [0.25, 0.5, 0.75], method="inverted_cdf")
    low, middle, high = (column.levels[int(value)] if column.levels else f"{value:.4g}" for value in quartiles)
    return f"{middle} ({low} to {high})"


def share_with_event(is_event: Floats) -> str:
    return f"{int(is_event.sum()):,} ({percent(is_event.mean(), 0)})" if len(is_event) else DASH


def _statistics(column: Column, seen: Floats) -> dict[str, str]:
    found = {"observed": f"{len(seen):,}"}
    if 0 < len(column.levels) <= MOST_LEVELS:
        return found | {f"{label}, n (%)": share_with_event(seen == k) for k, label in enumerate(column.levels)}
    if column.is_numeric:
        found["mean (SD)"] = mean_and_sd(column.numeric(seen))
    return found | {"median (quartiles)": median_level(column, seen)}


def observed_tables(findings: Findings) -> Iterator[Grid]:
    """Yield a table for the first analysis's response and for each outcome, unless it is a yes or no."""
    dataset = findings.available
    flow = findings.flow
    names = dict.fromkeys([findings.described(findings.study.analyses[0]), *(one.name for one in dataset.outcomes)])
    for column in map(dataset.__getitem__, names):
        if len(column.levels) == 2 or column.kind == "nominal" or len(column.values) < dataset.n_subjects:
            continue
        visits, header, caveat = shown_visits(findings) if column.values.shape[1] > 1 else ([0], ["Value"], "")
        rows = []
        for arm, arm_name in enumerate(findings.arm_names):
            values = column.values[flow.members & (flow.arm == arm)]
            by_visit = [_statistics(column, own[~np.isnan(own)]) for own in values[:, visits].T]
            for k, statistic in enumerate(by_visit[0]):
                rows.append(("" if k else capital(arm_name), statistic, *(own[statistic] for own in by_visit)))
        yield Grid(
            ("Group", "", *header), rows, f"{capital(findings.words.column(column.name))}, as observed{caveat}", 2
        )
