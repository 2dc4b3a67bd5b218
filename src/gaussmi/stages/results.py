"""What a study comes to: its pooled results, and the tables made from them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gaussmi.analysis.pooling.rubin import imputations_needed
from gaussmi.analysis.pooling.term_rows import STATISTICS
from gaussmi.analysis.pooling.terms import HYPOTHESIS, Pooled, with_all_statistics
from gaussmi.analysis.specification import FitChoices
from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event
from gaussmi.core.inference import USUAL, Inference
from gaussmi.core.term import Term
from gaussmi.stages.bias_check.verdict import BiasCheck
from gaussmi.stages.fit import COMPLETE
from gaussmi.stages.term_scales import scale_of


@dataclass(frozen=True)
class ResultTable:
    """A result table, on its way to a CSV file or a DataFrame."""

    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]


@dataclass(frozen=True)
class Entry:
    """One analysis under one method or scenario."""

    method: str
    analysis: str
    pooled: Pooled
    choices: FitChoices | None = None
    is_linear: bool = False

    def scale_of(self, term: Term) -> str:
        """Return the scale that a term's estimate is on."""
        return scale_of(term, is_linear=self.is_linear)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield its rows of pooled.csv, in which `scale` stands before the last statistic."""
        for k, (term, numbers) in enumerate(zip(self.pooled.meanings, self.pooled.table.tolist(), strict=True)):
            statistics = (*numbers[:-1], self.scale_of(term), numbers[-1])
            yield (self.method, self.analysis, term.name, *statistics, *self.pooled.hypothesis(k))


@dataclass(frozen=True)
class Grid:
    """A pooled tipping-point analysis. `table` is (first arm's shifts, second arm's, STATISTICS)."""

    name: str
    method: str
    analysis: str
    term: str
    arms: tuple[str, ...]
    deltas: tuple[Floats, ...]
    rates: tuple[Floats, ...]
    table: Floats
    no_effect: float
    by_rate: bool = False  # whether the grid was given as rates, so that there are no shifts
    inference: Inference = USUAL
    rates_at_random: tuple[float, ...] = ()  # in a grid of rates: each arm's among its missing, under the method

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", with_all_statistics(self.table))

    def statistic(self, name: str) -> Floats:
        return self.table[..., STATISTICS.index(name)]

    def conclusions(self) -> Floats:
        """Return 0 where p is not significant; else 1 if the term passes its test, or the sign of the effect."""
        is_significant = self.statistic("p_value") < self.inference.level(self.term)
        if self.term in self.inference.tested:
            return np.asarray(1.0 * is_significant)
        return np.where(is_significant, np.sign(self.statistic("estimate") - self.no_effect), 0)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield a row of tipping_points.csv for each point: each arm's name, shift and rate, then the statistics."""
        null_value = self.inference.null_value(self.term, is_ratio=self.no_effect == 1)
        hypothesis = (self.inference.confidence, null_value, self.inference.alternative(self.term))
        for point in np.ndindex(self.table.shape[:2]):
            position: list[Any] = []
            for axis, step in enumerate(point):
                delta = np.nan if self.by_rate else float(self.deltas[axis][step])
                position += [self.arms[axis], delta, float(self.rates[axis][step])]
            yield (self.name, self.analysis, self.term, *position, *self.table[point].tolist(), *hypothesis)


@dataclass(frozen=True)
class Results:
    entries: tuple[Entry, ...]
    grids: tuple[Grid, ...]
    events: tuple[Event, ...]
    bias_checks: tuple[BiasCheck, ...] = ()

    def methods_of(self, analysis: str) -> list[str]:
        return [entry.method for entry in self.entries if entry.analysis == analysis]

    def get(self, method: str, analysis: str) -> Pooled:
        return next(e.pooled for e in self.entries if (e.method, e.analysis) == (method, analysis))

    def estimates(self, *, complete_cases: bool = False) -> ResultTable:
        """Return pooled.csv, or the same columns for the complete-case fits."""
        rows = [row for entry in self.entries if (entry.method == COMPLETE) == complete_cases for row in entry.rows()]
        return ResultTable(("method", "analysis", "term", *STATISTICS[:-1], "scale", STATISTICS[-1], *HYPOTHESIS), rows)

    def joint_tests(self) -> ResultTable:
        rows = [
            (entry.method, entry.analysis, term, *asdict(test).values())
            for entry in self.entries
            if entry.method != COMPLETE
            for term, test in entry.pooled.tests
        ]
        return ResultTable(("method", "analysis", "term", "statistic", "df1", "df2", "p_value", "riv"), rows)

    def tipping_points(self) -> ResultTable:
        rows = [row for grid in self.grids for row in grid.rows()]
        axes = (f"{column}_{k}" for k in (1, 2) for column in ("group", "delta", "rate"))
        return ResultTable(("method", "analysis", "term", *axes, *STATISTICS, *HYPOTHESIS), rows)

    def bias_check(self) -> ResultTable:
        rows = [
            (check.method, one.analysis, one.term.name, one.bias, one.bias_in_se, one.mc_error)
            for check in self.bias_checks
            for one in check.biases
        ]
        return ResultTable(("method", "analysis", "term", "bias", "bias_in_se", "mc_error"), rows)

    def tables(self) -> dict[str, ResultTable]:
        """Return every result table under the name of its file."""
        return {
            "pooled": self.estimates(),
            "joint_tests": self.joint_tests(),
            "tipping_points": self.tipping_points(),
            "complete_cases": self.estimates(complete_cases=True),
            "bias_check": self.bias_check(),
            "events": self.event_table(),
        }

    def event_table(self) -> ResultTable:
        columns = ("stage", "method", "what", "where", "level", "code")
        return ResultTable(columns, [tuple(getattr(event, column) for column in columns) for event in self.events])


def needed_for(pooled: Pooled, terms: Sequence[str]) -> int:
    """Return the imputations that the least informed of these terms calls for."""
    missing_shares = [pooled.row(term)["lambda"] for term in terms]
    return imputations_needed(float(np.fmax.reduce(missing_shares, initial=0)))
