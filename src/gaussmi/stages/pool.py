"""The pool stage: from every fit to the result tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from gaussmi.analysis.pooling.terms import Pooled, pool_fits
from gaussmi.analysis.specification import COMPARISONS, Parts, blocks_of
from gaussmi.core import limits
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.model_fit import Fit
from gaussmi.core.panel import Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.sensitivity.departure import Departure, TippingGrid
from gaussmi.stages.fit import AVAILABLE, COMPLETE
from gaussmi.stages.results import Entry, Results
from gaussmi.stages.tipping import GridFits, pool_grid

if TYPE_CHECKING:
    from gaussmi.imputation.tetrachoric import NormalCorrelation


class Products(Protocol):
    """What the earlier stages made, whether it is held in memory or in a run's files."""

    @property
    def methods(self) -> Sequence[str]: ...
    @property
    def panel(self) -> Panel: ...
    @property
    def designs(self) -> Mapping[str, Parts]: ...
    @property
    def departures(self) -> Sequence[Departure]: ...
    @property
    def prepare_events(self) -> Sequence[Event]: ...
    def correlations(self) -> "Sequence[NormalCorrelation]": ...
    def method_events(self, method: str) -> Sequence[Event]: ...
    def unimputed_fits(self, analysis: str) -> Mapping[str, Sequence[Fit]]: ...
    def completed_fits(self, source: str, analysis: str) -> Sequence[Fit]: ...
    def grid_fits(self, scenario: str) -> Sequence[GridFits]: ...


def events_before_fits(products: Products) -> list[Event]:
    """Return the events of preparing, of the correlations if a method uses them, and of each method."""
    events = list(products.prepare_events)
    if any(METHODS[method].uses_correlations for method in products.methods):
        for group, found in zip(products.panel.groups, products.correlations(), strict=False):
            events += placed(found.events, within=group.label)
    return events + [event for method in products.methods for event in products.method_events(method)]


def _borderline_events(pooled: Pooled, parts: Parts, m: int) -> Iterator[Event]:
    """Warn of effects whose p-value another seed could well put on the other side of 0.05."""
    terms = [term for term in pooled.terms if any(part.of_interest(term) for part in parts)]
    if (design := parts[0].design) and design.margins:  # its comparisons are the result, and of those the common ones
        terms = [term for term in terms if term.startswith(COMPARISONS) and f",{design.response}>" not in term]
    rows = {term: pooled.row(term) for term in terms}
    close = {term: row for term, row in rows.items() if abs(row["p_value"] - 0.05) < 2 * row["p_mc_error"]}
    if close:
        named = "; ".join(
            f"{term} (p = {row['p_value']:.3f} +/- {row['p_mc_error']:.3f})" for term, row in close.items()
        )
        what = (
            f"A p-value is within Monte Carlo error of 0.05, so another seed could change the conclusion: {named}. "
            f"Raise imputation.n_imputations; {min(10 * m, limits.IMPUTATIONS):,} would cut that error to a third."
        )
        yield warning("pool", "p_value_borderline", what)


def pool_analysis(analysis: str, fits: Mapping[str, Sequence[Fit]], parts: Parts) -> Iterator[Entry]:
    """Pool one analysis for each method; `fits` includes the one available-case fit."""
    for method, own in fits.items():
        pooled = pool_fits(own, blocks_of(parts), fits[AVAILABLE][0].separated)
        found = (*pooled.events, *_borderline_events(pooled, parts, len(own)))
        events = () if method == COMPLETE else placed(found, method=method, within=f"analysis {analysis}")
        design, pooled = parts[0].design, replace(pooled, events=events)
        yield Entry(method, analysis, pooled, design.choices if design else None, bool(design and not design.levels))


def pool(products: Products) -> Results:
    """Pool every analysis under every method and scenario, and gather all the events."""
    sources = [*products.methods, *(one.name for one in products.departures if not isinstance(one, TippingGrid))]
    entries, available = list[Entry](), dict[str, Fit]()
    for analysis, parts in products.designs.items():
        fits = dict(products.unimputed_fits(analysis))
        fits |= {source: products.completed_fits(source, analysis) for source in sources}
        entries += pool_analysis(analysis, fits, parts)
        available[analysis] = fits[AVAILABLE][0]
    events = events_before_fits(products) + [event for entry in entries for event in entry.pooled.events]
    grids = []
    for departure in (one for one in products.departures if isinstance(one, TippingGrid)):
        grid, found = pool_grid(departure, products.grid_fits(departure.name), available[departure.analysis].separated)
        grids.append(grid)
        events += found
    return Results(tuple(entries), tuple(grids), tuple(events))
