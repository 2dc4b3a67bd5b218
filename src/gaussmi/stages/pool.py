"""The pool stage: from every fit to the result tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from gaussmi.arrays import Floats
from gaussmi.errors import counted
from gaussmi.events import Event, placed, warning
from gaussmi.fits import Fit
from gaussmi.models.base import Design
from gaussmi.pooling.rubin import imputations_needed
from gaussmi.pooling.terms import STATISTICS, Pooled, pool_fits
from gaussmi.sensitivity.plans import Plan
from gaussmi.stages.fit import AVAILABLE, COMPLETE
from gaussmi.stages.scenarios import GridFits


@dataclass(frozen=True)
class Table:
    """A result table, on its way to a CSV file or a DataFrame."""

    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]


@dataclass(frozen=True)
class Entry:
    method: str
    analysis: str
    pooled: Pooled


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

    def statistic(self, name: str) -> Floats:
        return self.table[..., STATISTICS.index(name)]

    def conclusions(self) -> Floats:
        """Return 0 where p is at least 0.05, and else 1 or -1 for an effect above or below none."""
        return np.where(self.statistic("p_value") < 0.05, np.sign(self.statistic("estimate") - self.no_effect), 0)


@dataclass(frozen=True)
class Results:
    entries: tuple[Entry, ...]
    grids: tuple[Grid, ...]
    events: tuple[Event, ...]

    def get(self, method: str, analysis: str) -> Pooled:
        return next(e.pooled for e in self.entries if (e.method, e.analysis) == (method, analysis))

    def estimates(self, *, complete_cases: bool = False) -> Table:
        """Return pooled.csv, or the same columns for the complete-case fits."""
        rows = [
            (entry.method, entry.analysis, term, *numbers)
            for entry in self.entries
            if (entry.method == COMPLETE) == complete_cases
            for term, numbers in zip(entry.pooled.terms, entry.pooled.table.tolist(), strict=True)
        ]
        return Table(("method", "analysis", "term", *STATISTICS), rows)

    def joint_tests(self) -> Table:
        rows = [
            (entry.method, entry.analysis, term, *asdict(test).values())
            for entry in self.entries
            if entry.method != COMPLETE
            for term, test in entry.pooled.tests
        ]
        return Table(("method", "analysis", "term", "statistic", "df1", "df2", "p_value", "riv"), rows)

    def tipping_points(self) -> Table:
        rows = [
            (
                grid.name,
                grid.analysis,
                grid.term,
                *(
                    x
                    for k, at in enumerate(point)
                    for x in (grid.arms[k], float(grid.deltas[k][at]), float(grid.rates[k][at]))
                ),
                *grid.table[point].tolist(),
            )
            for grid in self.grids
            for point in product(*map(range, grid.table.shape[:2]))
        ]
        axes = (f"{column}_{k}" for k in (1, 2) for column in ("group", "delta", "rate"))
        return Table(("method", "analysis", "term", *axes, *STATISTICS), rows)

    def tables(self) -> dict[str, Table]:
        """Return every result table under the name of its file."""
        return {
            "pooled": self.estimates(),
            "joint_tests": self.joint_tests(),
            "tipping_points": self.tipping_points(),
            "complete_cases": self.estimates(complete_cases=True),
            "events": self.event_table(),
        }

    def event_table(self) -> Table:
        columns = ("stage", "method", "what", "where", "level", "code")
        return Table(columns, [tuple(getattr(event, column) for column in columns) for event in self.events])


def needed_for(pooled: Pooled) -> int:
    """Return the imputations that the least informed of an analysis's main terms calls for."""
    shares = pooled.table[~np.isin(pooled.kinds, ("association", "variance", "covariance")), STATISTICS.index("lambda")]
    return imputations_needed(float(np.fmax.reduce(shares, initial=0)))


def pool_analysis(analysis: str, fits: Mapping[str, Sequence[Fit]], design: Design | None) -> Iterator[Entry]:
    """Pool one analysis for each method; `fits` includes the one available-case fit."""
    for method, own in fits.items():
        pooled = pool_fits(own, design.blocks if design else (), fits[AVAILABLE][0].separated)
        events = () if method == COMPLETE else placed(pooled.events, method=method, within=f"analysis {analysis}")
        yield Entry(method, analysis, replace(pooled, events=events))


def pool_grid(plan: Plan, imputations: Sequence[GridFits], unbounded: Sequence[str]) -> tuple[Grid, tuple[Event, ...]]:
    """Pool each point of a tipping-point grid."""
    rows = []
    for point in range(len(imputations[0].estimates)):
        fits = [
            replace(
                one.like,
                estimates=one.estimates[point, None],
                covariance=one.variances[point, None, None],
                failure="failed" if np.isnan(one.estimates[point]) else "",
            )
            for one in imputations
        ]
        rows.append(pool_fits(fits, unbounded=unbounded).table[0])
    events: tuple[Event, ...] = ()
    if failed := int(np.isnan([one.estimates for one in imputations]).any(0).sum()):
        what = f"Some fits failed at {counted(failed, 'point')} of the grid. They were left out, or the point is blank."
        events = placed([warning("pool", "grid_fits_failed", what)], method=plan.name)
    rates = tuple(np.mean(axis, axis=0) for axis in zip(*(one.rates for one in imputations), strict=True))
    no_effect = float(imputations[0].like.kinds[0] == "ratio")
    arms, table = tuple(plan.arms[k] for k in plan.grid_arms), np.reshape(rows, (*map(len, plan.grid), -1))
    return Grid(plan.name, plan.method, plan.analysis, plan.term, arms, plan.grid, rates, table, no_effect), events


def pool(
    fits: Mapping[str, Mapping[str, Sequence[Fit]]],
    designs: Mapping[str, Design | None],
    grids: Sequence[tuple[Plan, Sequence[GridFits]]],
    events: Sequence[Event],
) -> Results:
    """Pool `fits[analysis][method]` and any grids. `events` are those of the earlier stages."""
    entries = tuple(entry for name, own in fits.items() for entry in pool_analysis(name, own, designs[name]))
    pooled_grids = [pool_grid(plan, own, fits[plan.analysis][AVAILABLE][0].separated) for plan, own in grids]
    later = [event for entry in entries for event in entry.pooled.events]
    later += [event for _, found in pooled_grids for event in found]
    return Results(entries, tuple(grid for grid, _ in pooled_grids), (*events, *later))
