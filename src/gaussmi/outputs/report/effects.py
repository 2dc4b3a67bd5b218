"""A term as the reader sees it: its words, its measure and its numbers; and which terms answer the question."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.pooling.terms import Pooled
from gaussmi.core.arrays import Floats
from gaussmi.core.term import LEADING_MEASURES, Term
from gaussmi.outputs.report.page import p_value, with_interval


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
    limits: tuple[float, float] = (-np.inf, np.inf)  # that it cannot pass, as a mean cannot its scale's

    @property
    def is_ratio(self) -> bool:
        return self.scale in ("log", "ratio")

    @property
    def suffix(self) -> str:
        """What follows its number in a sentence."""
        return {"points": " percentage points", "percent": "%"}.get(self.scale, "")

    @property
    def null(self) -> float | None:
        if self.role == "summary" and self.measure != "correlation":
            return None
        return 1.0 if self.is_ratio else 0.0

    @property
    def unit(self) -> str:
        return {"points": f"{self.measure}, percentage points", "percent": f"{self.measure}, %"}.get(
            self.scale, self.measure
        )

    def for_reader(self, values: Floats) -> Floats:
        """Turn pooled.csv's numbers into the reader's: shares into percentages, and log odds into odds."""
        values = np.clip(values, *self.limits) * (100 if self.scale in ("points", "percent") else 1)
        return np.asarray(np.exp(np.clip(values, -700, 700)) if self.scale == "log" else values)

    def values(self, pooled: Pooled) -> tuple[float, float, float]:
        """Return the estimate and its interval; NaN if this method does not have the term."""
        row = pooled.row(self.term) if self.term in pooled.terms else {}
        names = ("estimate", "conf_low", "conf_high")
        estimate, low, high = self.for_reader(np.array([row.get(name, np.nan) for name in names]))
        return estimate, low, high

    def shown(self, pooled: Pooled) -> str:
        return with_interval(*self.values(pooled), least_decimals=1 if self.scale in ("points", "percent") else 2)

    def is_tested(self, pooled: Pooled) -> bool:
        """Return whether it has a one-sided test."""
        return self.term in pooled.inference.tested

    def p_value(self, pooled: Pooled) -> float:
        has_null = self.null is not None or self.is_tested(pooled)
        return pooled.row(self.term)["p_value"] if self.term in pooled.terms and has_null else np.nan

    def shown_p(self, pooled: Pooled) -> str:
        return p_value(self.p_value(pooled)) + (", one-sided" if self.is_tested(pooled) else "")

    def in_sentence(self, pooled: Pooled) -> str:
        """Return the estimate, its interval and its p-value as a sentence has them."""
        estimate, _, interval = self.shown(pooled).partition(" (")
        if np.isnan(self.values(pooled)[1]):
            return f"{estimate}{self.suffix}, with no interval" if interval else estimate
        p = self.p_value(pooled)
        test = f"; {'one-sided ' * self.is_tested(pooled)}p {'' if p < 0.001 else '= '}{p_value(p)}"
        return f"{estimate}{self.suffix} ({pooled.inference.percent} CI {interval[:-1]}{'' if np.isnan(p) else test})"

    def margin(self, pooled: Pooled) -> float:
        return float(self.for_reader(np.array(pooled.inference.margin)))

    def margin_in_words(self, pooled: Pooled) -> str:
        margin = self.margin(pooled)
        return f"{margin:g}" if margin == self.null else f"the margin of {margin:.4g}{self.suffix}"

    def claim(self, pooled: Pooled) -> str:
        """Return what its test sets out to show. A margin on the wrong side of no effect is one of non-inferiority."""
        margin = self.margin(pooled)
        side = pooled.inference.side
        if self.null is None:
            return f"a {'rate' if self.scale == 'percent' else self.measure} {side} {margin:.4g}{self.suffix}"
        if margin == self.null:
            return "superiority"
        return "non-inferiority" if (margin < self.null) == (side == "above") else "superiority by a margin"

    def direction(self, pooled: Pooled) -> int | None:
        """Return 1 or -1 if the interval lies above or below no effect, 0 if it does not, and None if there is none.

        A tested effect has 1 if it passes its test, and else 0.
        """
        estimate, low, high = self.values(pooled)
        if self.is_tested(pooled):
            p = self.p_value(pooled)
            return None if np.isnan(p) else int(p < pooled.inference.level(self.term))
        return None if self.null is None or np.isnan(estimate) else int(low > self.null) - int(high < self.null)


def _at_last_visit(effects: list[Effect]) -> list[Effect]:
    visits = [effect.visit for effect in effects if effect.visit is not None]
    return [effect for effect in effects if effect.visit in (None, *visits[-1:])]


def main_effects(
    effects: list[Effect], arm: str | None, time: str | None, tested: Collection[str] = ()
) -> list[Effect]:
    """Choose what answers the question: what is tested, a comparison, a contrast, or the terms of the arm and time."""
    if own := [effect for effect in effects if effect.term in tested]:
        return _at_last_visit([effect for effect in own if effect.cut is None] or own)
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
