"""The parts of an analysis: the data that each is fitted to, and their fits joined as one.

Subgroups share no subject, so the joined covariance is block diagonal.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gaussmi.analysis.specification import Part, Parts
from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.events import Event, placed, warning
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term


def _without_levels(column: Column, unused: Sequence[int]) -> Column:
    kept = np.setdiff1d(np.arange(len(column.levels)), unused)
    return replace(
        column,
        values=np.searchsorted(kept, column.values).astype(float),
        levels=tuple(column.levels[k] for k in kept),
        numbers=tuple(column.numbers[k] for k in kept) if column.numbers else (),
    )


def data_of(part: Part, dataset: Dataset) -> Dataset:
    """Return a part's subjects and visits, without the levels that it has no use for."""
    dataset = dataset.part(part.subjects, part.visits)
    if not part.unused:
        return dataset
    columns = tuple(
        _without_levels(column, part.unused[column.name]) if column.name in part.unused else column
        for column in dataset.columns
    )
    return replace(dataset, columns=columns)


@lru_cache(maxsize=256)  # every completed data set has the same terms
def _in_subgroup(terms: tuple[Term, ...], by: str | None, subgroup: str | None) -> tuple[Term, ...]:
    return tuple(replace(term, by=by, subgroup=subgroup) for term in terms)


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    size = sum(len(block) for block in blocks)
    matrix = np.zeros((size, size))
    start = 0
    for block in blocks:
        end = start + len(block)
        matrix[start:end, start:end] = block
        start = end
    return matrix


def _events(part: Part, fit: Fit) -> tuple[Event, ...]:
    events = list(fit.events)
    if fit.failure:
        events.append(warning("fit", "fit_failed", f"No estimates for {part.label}: {fit.failure}."))
    return placed(events, within=part.label)


def joined_fit(parts: Parts, fits: Sequence[Fit]) -> Fit:
    """Return the fits of an analysis's subgroups as one. Any that failed leaves its own terms blank."""
    if parts[0].by is None:
        return fits[0]
    pairs = list(zip(parts, fits, strict=True))
    return Fit(
        terms=tuple(part.named(term) for part, fit in pairs for term in fit.terms),
        kinds=tuple(kind for fit in fits for kind in fit.kinds),
        meanings=tuple(term for part, fit in pairs for term in _in_subgroup(fit.meanings, part.by, part.subgroup)),
        estimates=np.concatenate([fit.estimates for fit in fits]),
        covariance=_block_diagonal([fit.covariance for fit in fits]),
        df=float(np.fmin.reduce([fit.df for fit in fits])),
        separated=tuple(part.named(term) for part, fit in pairs for term in fit.separated),
        events=tuple(event for part, fit in pairs for event in _events(part, fit)),
        term_df=np.concatenate([fit.df_by_term for fit in fits]),
        exact_df=any(fit.exact_df for fit in fits),
        block_df={part.named(name): df for part, fit in pairs for name, df in fit.block_df.items()},
        penalized=tuple(part.named(term) for part, fit in pairs for term in fit.penalized),
        counts={part.named(name): own for part, fit in pairs for name, own in fit.counts.items()},
        chi_squares={part.named(name): test for part, fit in pairs for name, test in fit.chi_squares.items()},
    )
