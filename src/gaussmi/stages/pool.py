"""The pool stage: from every fit to the result tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from gaussmi.analysis.pooling.terms import Pooled, pool_fits
from gaussmi.analysis.specification import Parts, blocks_of
from gaussmi.core import limits
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.inference import Inference
from gaussmi.core.model_fit import Fit
from gaussmi.core.panel import Panel
from gaussmi.imputation.methods import METHODS
from gaussmi.imputation.sensitivity.departure import Departure, TippingGrid
from gaussmi.stages.bias_check.verdict import BiasCheck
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
    def inferences(self) -> Mapping[str, Inference]: ...
    @property
    def departures(self) -> Sequence[Departure]: ...
    @property
    def prepare_events(self) -> Sequence[Event]: ...
    def correlations(self) -> "Sequence[NormalCorrelation]": ...
    def method_events(self, method: str) -> Sequence[Event]: ...
    def unimputed_fits(self, analysis: str) -> Mapping[str, Sequence[Fit]]: ...
    def completed_fits(self, source: str, analysis: str) -> Sequence[Fit]: ...
    def grid_fits(self, scenario: str) -> Sequence[GridFits]: ...

    def bias_checks(self) -> Sequence[BiasCheck]: ...


def events_before_fits(products: Products) -> list[Event]:
    """Return the events of preparing, of the correlations if a method uses them, and of each method."""
    events = list(products.prepare_events)
    if any(METHODS[method].uses_correlations for method in products.methods):
        for group, found in zip(products.panel.groups, products.correlations(), strict=False):
            events += placed(found.events, within=group.label)
    return events + [event for method in products.methods for event in products.method_events(method)]


def _conclusive_terms(pooled: Pooled, parts: Parts) -> list[str]:
    """Return the terms that an analysis's conclusion rests on."""
    if pooled.inference.tested:
        return list(pooled.inference.tested)
    terms = [term for term in pooled.meanings if any(part.of_interest(term) for part in parts)]
    design = parts[0].design
    if design and design.margins:  # its comparisons are the result, and of those the ones common to all cuts
        terms = [term for term in terms if not term.is_coefficient and term.cut is None]
    return [term.name for term in terms]


def _borderline_events(pooled: Pooled, parts: Parts, m: int) -> Iterator[Event]:
    """Warn of effects whose p-value another seed could well put on the other side of the level of significance."""
    borderline = []
    for term in _conclusive_terms(pooled, parts):
        row = pooled.row(term)
        level = pooled.inference.level(term)
        if abs(row["p_value"] - level) < 2 * row["p_mc_error"]:  # as 95% of seeds stay within two errors
            borderline.append(f"{term} (p = {row['p_value']:.3f} +/- {row['p_mc_error']:.3f})")
    if borderline:
        advised = min(10 * m, limits.IMPUTATIONS)  # the error falls with the square root of m
        what = (
            f"A p-value is within Monte Carlo error of {level:g}, so another seed could change the conclusion: "
            f"{'; '.join(borderline)}. Raise imputation.n_imputations; {advised:,} would cut that error to a third."
        )
        yield warning("pool", "p_value_borderline", what)


def pool_analysis(
    analysis: str, fits: Mapping[str, Sequence[Fit]], parts: Parts, inference: Inference
) -> Iterator[Entry]:
    """Pool one analysis for each method; `fits` includes the one available-case fit."""
    design = parts[0].design
    choices = design.choices if design else None
    is_linear = design is not None and not design.levels
    for method, of_method in fits.items():
        pooled = pool_fits(of_method, blocks_of(parts), fits[AVAILABLE][0].separated, inference)
        events: tuple[Event, ...] = ()
        if method != COMPLETE:  # the complete cases are there only for comparison
            found = (*pooled.events, *_borderline_events(pooled, parts, len(of_method)))
            events = placed(found, method=method, within=f"analysis {analysis}")
        yield Entry(method, analysis, replace(pooled, events=events), choices, is_linear)


def pool(products: Products) -> Results:
    """Pool every analysis under every method and scenario, and gather all the events."""
    sources = [*products.methods, *(one.name for one in products.departures if not isinstance(one, TippingGrid))]
    entries, available = list[Entry](), dict[str, Fit]()
    for analysis, parts in products.designs.items():
        fits = dict(products.unimputed_fits(analysis))
        fits |= {source: products.completed_fits(source, analysis) for source in sources}
        entries += pool_analysis(analysis, fits, parts, products.inferences[analysis])
        available[analysis] = fits[AVAILABLE][0]
    checks = tuple(products.bias_checks())
    events = events_before_fits(products)
    events += [event for check in checks for event in check.events]
    events += [event for entry in entries for event in entry.pooled.events]
    grids = []
    for departure in (one for one in products.departures if isinstance(one, TippingGrid)):
        unbounded = available[departure.analysis].separated
        inference = products.inferences[departure.analysis]
        grid, found = pool_grid(departure, products.grid_fits(departure.name), unbounded, inference)
        grids.append(grid)
        events += found
    return Results(tuple(entries), tuple(grids), tuple(events), checks)
