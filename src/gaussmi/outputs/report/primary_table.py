"""An analysis as a trial's primary table has it: each group's size and rate or mean, and then its comparison."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools
from gaussmi.outputs.report.effects import Effect
from gaussmi.outputs.report.observed_summaries import mean_and_sd, median_level, share_with_event
from gaussmi.outputs.report.page import Grid
from gaussmi.outputs.report.report_inputs import Findings
from gaussmi.outputs.report.wording import capital
from gaussmi.study.analyses import AnalysisEntry

MOST_BLOCKS = 24  # of visits and subgroups; pooled.csv has the rest


@dataclass(frozen=True)
class _Block:
    """The groups at one visit, in one subgroup."""

    findings: Findings
    analysis: AnalysisEntry
    comparisons: list[Effect]

    @property
    def visit(self) -> str | None:
        time = self.findings.dataset.time
        return self.comparisons[0].visit or ((self.analysis.visits or time.levels)[-1] if time else None)

    @property
    def group(self) -> str:
        return self.comparisons[0].columns[0]

    @property
    def title(self) -> str:
        words = self.findings.words
        subgroup = self.comparisons[0].subgroup
        places = [words.level(self.analysis.by or "", subgroup) if subgroup else "", words.visit(self.visit or "")]
        return capital(", ".join(filter(None, places)))

    def own(self, level: str) -> Effect | None:
        """Return a group's own rate or mean, if the model gives one."""
        return self.findings.own_value(self.analysis, self.comparisons[0], level)

    def _members(self, level: str) -> Bools:
        dataset = self.findings.dataset
        wanted = {self.group: level} | ({self.analysis.by: self.comparisons[0].subgroup} if self.analysis.by else {})
        members = self.findings.members(self.analysis)
        for name, label in wanted.items():
            members = members & (dataset[name].values[:, 0] == dataset[name].levels.index(label))
        return members

    def _group_cells(self, level: str) -> tuple[str, ...]:
        """Return a group's name, its subjects, those observed, and its rate or mean."""
        findings = self.findings
        time = findings.dataset.time
        response = findings.available[findings.described(self.analysis)]
        visit = time.level(self.visit, "") if time and self.visit and response.values.shape[1] > 1 else 0
        members = self._members(level)
        values = response.values[members, visit]
        seen = values[~np.isnan(values)]
        n_expected = len(seen) + int(response.to_impute[members, visit].sum())
        if own := self.own(level):
            summary = own.shown(findings.pooled(self.analysis))
        elif len(response.levels) == 2:
            summary = share_with_event(seen)
        else:
            summary = median_level(response, seen) if response.levels else mean_and_sd(seen)
        return capital(findings.words.level(self.group, level)), f"{n_expected:,}", f"{len(seen):,}", summary

    def rows(self) -> Iterator[tuple[str, ...]]:
        pooled = self.findings.pooled(self.analysis)
        yield self.title, *self._group_cells(self.comparisons[0].levels[1]), "reference", ""
        for effect in self.comparisons:
            yield "", *self._group_cells(effect.levels[0]), effect.shown(pooled), effect.shown_p(pooled)


def comparisons_of(findings: Findings, analysis: AnalysisEntry) -> list[Effect]:
    """Return the main measure's comparisons of groups, at every visit that has them; or none."""
    main = findings.main(analysis)
    if not all(len(effect.levels) == 2 for effect in main):
        return []
    if main[0].role != "comparison":
        return main if findings.n_fitted_visits(analysis) == 1 else []
    effects = findings.effects[analysis.name]
    return [one for one in effects if (one.role, one.measure, one.cut) == ("comparison", main[0].measure, main[0].cut)]


def primary_table(findings: Findings, analysis: AnalysisEntry) -> Grid | None:
    """Return it, if the analysis compares groups."""
    by_place: dict[tuple[str, str | None], list[Effect]] = {}
    for effect in comparisons_of(findings, analysis):
        by_place.setdefault((effect.subgroup, effect.visit), []).append(effect)
    if not by_place:
        return None
    blocks = [_Block(findings, analysis, effects) for effects in by_place.values()]
    first = blocks[0].comparisons[0]
    interval = f"{findings.pooled(analysis).inference.percent} CI"
    n_levels = len(findings.dataset[findings.described(analysis)].levels)
    observed = {0: "Observed mean (SD)", 2: "Observed, n (%)"}.get(n_levels, "Observed median (quartiles)")
    own = blocks[0].own(first.levels[0])
    summary = f"{'Rate, %' if own.scale == 'percent' else 'Mean'} ({interval})" if own else observed
    header = ("", "Group", "Subjects", "Observed", summary, f"{capital(first.unit)} ({interval})", "p")
    rows = [row for block in blocks[-MOST_BLOCKS:] for row in block.rows()]

    caption = capital(findings.words.event(findings.described(analysis)))
    caption += f", {findings.words.method(findings.leading)}" if findings.has_missing else ""
    if analysis.strata and own:
        caption += ". The comparison is stratified, and each group's own figure is not"
    if len(blocks) > MOST_BLOCKS:
        caption += f". The last {MOST_BLOCKS} of {len(blocks)} comparisons; pooled.csv has them all"
    if not blocks[0].title:
        return Grid(header[1:], [row[1:] for row in rows], caption)
    return Grid(header, rows, caption, labels=2)
