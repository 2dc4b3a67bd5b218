"""A term as the reader sees it: its words, its measure and its numbers; and which terms answer the question."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.core.term import LEADING_MEASURES, Term
from gaussmi.outputs.report.page import with_interval


@dataclass(frozen=True)
class Effect:
    term: str
    words: str
    measure: str
    role: str  # comparison, contrast, slope, summary or nuisance
    scale: str = "plain"  # or log, ratio, points or percent
    columns: tuple[str, ...] = ()  # behind a slope
    visit: str | None = None
    cut: str | None = None
    levels: tuple[str, ...] = ()  # of the group
    subgroup: str = ""
    note: str = ""
    is_curve: bool = False  # whether it is one coefficient of a curve, and so means little alone
    meaning: Term | None = None

    @property
    def null(self) -> float | None:
        if self.role == "summary" and self.measure != "correlation":
            return None
        return 1.0 if self.scale in ("log", "ratio") else 0.0

    @property
    def unit(self) -> str:
        return {"points": f"{self.measure}, percentage points", "percent": f"{self.measure}, %"}.get(
            self.scale, self.measure
        )

    def values(self, pooled: Pooled) -> tuple[float, float, float]:
        """Return the estimate and its interval; NaN if this method does not have the term."""
        row = pooled.row(self.term) if self.term in pooled.terms else {}
        values = np.array([row.get(name, np.nan) for name in ("estimate", "conf_low", "conf_high")])
        values *= 100 if self.scale in ("points", "percent") else 1
        estimate, low, high = np.exp(np.clip(values, -700, 700)) if self.scale == "log" else values
        return estimate, low, high

    def shown(self, pooled: Pooled) -> str:
        return with_interval(*self.values(pooled), least_decimals=1 if self.scale in ("points", "percent") else 2)

    def p_value(self, pooled: Pooled) -> float:
        return pooled.row(self.term)["p_value"] if self.term in pooled.terms and self.null is not None else np.nan

    def direction(self, pooled: Pooled) -> int | None:
        """Return 1 or -1 if the interval lies above or below no effect, 0 if it does not, and None if there is none."""
        estimate, low, high = self.values(pooled)
        return None if self.null is None or np.isnan(estimate) else int(low > self.null) - int(high < self.null)


def _at_last_visit(effects: list[Effect]) -> list[Effect]:
    visits = [effect.visit for effect in effects if effect.visit is not None]
    return [effect for effect in effects if effect.visit in (None, *visits[-1:])]


def main_effects(effects: list[Effect], arm: str | None, time: str | None) -> list[Effect]:
    """Choose what answers the question: a comparison of the groups, a contrast, or the terms of the arm and time."""
    by_measure: dict[str, list[Effect]] = {}
    for effect in effects:
        if effect.meaning and effect.role == "comparison" and effect.cut is None:
            by_measure.setdefault(effect.meaning.measure, []).append(effect)
    for measure in (*LEADING_MEASURES, *by_measure):
        if measure in by_measure:
            return _at_last_visit(by_measure[measure])
    slopes = [effect for effect in effects if effect.role == "slope"]
    of_arm = [effect for effect in slopes if arm in effect.columns and set(effect.columns) <= {arm, time}]
    choices = (
        [effect for effect in effects if effect.role == "contrast"],
        _at_last_visit([effect for effect in of_arm if time in effect.columns]),
        of_arm,
        sorted((e for e in slopes if not e.is_curve), key=lambda e: time not in e.columns),
        _at_last_visit([effect for effect in effects if effect.role == "summary"]),
        effects,
    )
    return next(filter(None, choices))
