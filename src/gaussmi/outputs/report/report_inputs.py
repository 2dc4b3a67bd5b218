"""What a study's report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.imputation.methods import METHODS
from gaussmi.stages.describe import Description
from gaussmi.stages.fit import AVAILABLE, COMPLETE
from gaussmi.stages.missingness import Missingness
from gaussmi.stages.results import Results

LABELS = {AVAILABLE: "available cases", COMPLETE: "complete cases"}
LOG_ODDS = ("coefficient", "association")


@dataclass(frozen=True)
class ReportInputs:
    source: Mapping[str, Any]  # the top of the manifest
    results: Results
    missingness: Missingness
    summaries: Mapping[str, Description]  # of each method, then each scenario
    scenario_methods: Mapping[str, str]  # whose draws each scenario reuses
    artifacts: Mapping[str, Mapping[str, Any]]

    @property
    def study(self) -> Mapping[str, Any]:
        study: Mapping[str, Any] = self.source["study"]
        return study

    @property
    def methods(self) -> list[str]:
        return list(self.study["imputation"]["methods"])

    @property
    def primary(self) -> str:
        """The method that the summary speaks of: the first with no caution attached."""
        return min(self.methods, key=lambda method: bool(METHODS[method].caution))

    @property
    def compared(self) -> list[str]:
        return [*self.summaries, AVAILABLE, COMPLETE]

    def event_of(self, analysis: Mapping[str, Any]) -> str:
        """Return what a regression's odds are the odds of."""
        response = analysis["formula"].partition("~")[0].strip().strip("`")
        pairs = zip(self.missingness.variables, self.missingness.levels, strict=True)
        levels = next((levels for variable, levels in pairs if variable.column == response), ())
        return f"{response} = {levels[1]}" if len(levels) == 2 else f"a higher level of {response}"


def label(method: str) -> str:
    return LABELS.get(method, method)


def main_terms(pooled: Pooled) -> list[str]:
    """Return the terms that answer the question: not intercepts, thresholds or nuisance parameters."""
    pairs = list(zip(pooled.terms, pooled.kinds, strict=True))
    effects = [term for term, kind in pairs if kind in ("coefficient", "difference", "ratio") and term != "Intercept"]
    return effects or [term for term, kind in pairs if kind not in ("association", "variance", "covariance")]


def shown(pooled: Pooled, term: str) -> tuple[float, float, float]:
    """Return a term's estimate and interval as readers want it: log odds become odds ratios."""
    row = pooled.row(term)
    values = np.array([row["estimate"], row["conf_low"], row["conf_high"]])
    estimate, low, high = np.exp(np.clip(values, -700, 700)) if kind_of(pooled, term) in LOG_ODDS else values
    return estimate, low, high


def kind_of(pooled: Pooled, term: str) -> str:
    return pooled.kinds[pooled.terms.index(term)]
