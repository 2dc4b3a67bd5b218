"""What a study's report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.core.arrays import Bools
from gaussmi.core.dataset import Dataset
from gaussmi.imputation.methods import METHODS
from gaussmi.outputs.report.effects import Effect, main_effects
from gaussmi.outputs.report.term_words import effects_of
from gaussmi.outputs.report.wording import Wording
from gaussmi.stages.available_cases import available_cases
from gaussmi.stages.describe import Description
from gaussmi.stages.fit import AVAILABLE, COMPLETE, WEIGHTED
from gaussmi.stages.missingness import Arms, Missingness
from gaussmi.stages.prepare.checks.retrieved_dropouts import lacks_retrieved_dropouts
from gaussmi.stages.results import Results
from gaussmi.stages.study_plan import StudyPlan
from gaussmi.stages.subject_flow import SubjectFlow, fates_at_visits, fates_of
from gaussmi.study.analyses import REFERENCE_BASED, AnalysisEntry, Scenario
from gaussmi.study.schema import Study


@dataclass(frozen=True)
class Findings:
    """What the first screen needs: a study, its data and its results."""

    study: Study
    dataset: Dataset
    arms: Arms
    results: Results

    @cached_property
    def words(self) -> Wording:
        return Wording(self.study, self.dataset)

    @cached_property
    def everyone(self) -> SubjectFlow:
        """Every cell of every outcome."""
        return SubjectFlow(fates_of(self.dataset), self.arms.arm, np.ones(self.dataset.n_subjects, dtype=bool))

    @cached_property
    def available(self) -> Dataset:
        return available_cases(self.dataset)

    @cached_property
    def has_missing(self) -> bool:
        """Whether anything was imputed."""
        return all(event.code != "nothing_missing" for event in self.results.events)

    def members(self, analysis: AnalysisEntry) -> Bools:
        """Return the subjects who meet an analysis's `where`."""
        name = analysis.subgroup
        return np.asarray(self.dataset[name].values[:, 0] == 1) if name else self.everyone.members

    @cached_property
    def components(self) -> list[str]:
        """The outcomes that the first analysis's response is made from."""
        behind = set(self.study.sources(*self.study.responses(self.study.analyses[0])))
        outcomes = self.study.data.outcomes
        return [name for name in outcomes if name in behind] or outcomes

    @cached_property
    def flow(self) -> SubjectFlow:
        """The subjects of the first analysis, visit by visit."""
        fates = fates_at_visits(self.dataset, self.components)
        return SubjectFlow(fates, self.arms.arm, self.members(self.study.analyses[0]))

    @property
    def n_excluded(self) -> int:
        """The file's subjects whom the study's selections removed."""
        return sum(self.dataset.excluded.values())

    @property
    def arm_names(self) -> list[str]:
        name = self.arms.name
        return [self.words.level(name, level) for level in self.dataset[name].levels] if name else ["all subjects"]

    @property
    def primary(self) -> str:
        """The method that the summary speaks of: the first with no caution attached."""
        return min(self.study.imputation.methods, key=lambda method: bool(METHODS[method].caution))

    @cached_property
    def leading_scenario(self) -> Scenario | None:
        """The scenario that speaks in its place, since a treatment policy has too few retrieved dropouts."""
        scenarios = [one for one in self.study.sensitivity if one.assumption in REFERENCE_BASED]
        arm = self.arms.name if self.arms.is_compared else None
        return scenarios[0] if scenarios and lacks_retrieved_dropouts(self.dataset, arm) else None

    @property
    def leading(self) -> str:
        """The method or scenario whose estimates come first."""
        return self.leading_scenario.name if self.leading_scenario else self.primary

    @property
    def for_comparison(self) -> list[str]:
        """The methods that are there to reproduce their papers."""
        return [m for m in self.study.imputation.methods if METHODS[m].caution and m != self.primary]

    def compared(self, analysis: AnalysisEntry) -> list[str]:
        """Return the methods and scenarios that an analysis has results for, the primary first."""
        if not self.has_missing:
            return [self.leading]
        order = {self.leading: -1, WEIGHTED: 1, AVAILABLE: 2, COMPLETE: 3}
        return sorted(self.results.methods_of(analysis.name), key=lambda method: order.get(method, 0))

    def pooled(self, analysis: AnalysisEntry, method: str | None = None) -> Pooled:
        return self.results.get(method or self.leading, analysis.name)

    def arm_of(self, analysis: AnalysisEntry) -> str | None:
        if analysis.marginal:
            return analysis.marginal.group
        return self.arms.name if self.arms.is_compared else None

    @cached_property
    def effects(self) -> dict[str, list[Effect]]:
        return {
            one.name: effects_of(self.words, one, self.pooled(one).meanings, self.arm_of(one))
            for one in self.study.analyses
        }

    def main(self, analysis: AnalysisEntry) -> list[Effect]:
        tested = self.pooled(analysis).inference.tested
        return main_effects(self.effects[analysis.name], self.arm_of(analysis), self.study.data.time, tested)

    def own_value(self, analysis: AnalysisEntry, comparison: Effect, level: str) -> Effect | None:
        """Return the rate or mean of one of the groups that are compared, if the model gives it."""
        wanted = ((level,), comparison.visit, comparison.cut, comparison.subgroup)
        effects = self.effects[analysis.name]
        return next((one for one in effects if (one.levels, one.visit, one.cut, one.subgroup) == wanted), None)

    def n_fitted_visits(self, analysis: AnalysisEntry) -> int:
        return len(analysis.visits) if analysis.visits else self.dataset.n_visits

    def effect(self, analysis: str, term: str) -> Effect:
        return next(effect for effect in self.effects[analysis] if effect.term == term)

    def described(self, analysis: AnalysisEntry) -> str:
        """Return the column that stands for an analysis: its response, or the first that it describes."""
        return self.study.responses(analysis)[0]

    @staticmethod
    def response(analysis: AnalysisEntry) -> str | None:
        return analysis.formulas()[0].response if analysis.formula else None


@dataclass(frozen=True)
class ReportInputs(Findings):
    plan: StudyPlan
    missingness: Missingness
    summaries: Mapping[str, Description]  # of each method, then each scenario
    source: Mapping[str, Any]  # the top of the manifest
    artifacts: Mapping[str, Mapping[str, Any]]  # none if the run was in memory

    @property
    def imputed(self) -> dict[str, Description]:
        """The summaries, less those of scenarios that leave the imputed outcome itself as it was."""
        outcomes = set(self.study.data.outcomes)
        passed = {one.name for one in self.study.sensitivity if one.set and not outcomes & set(one.set)}
        return {name: summary for name, summary in self.summaries.items() if name not in passed}

    @property
    def methods(self) -> list[str]:
        return self.study.imputation.methods
