"""Fitting a regression at its limit, when some of its cells are perfectly predicted.

Such cells push some directions of the coefficients to infinity, and then tell nothing about the rest. So the
model is fitted again without them, and whatever does not depend on those directions is a result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.analysis.equations.weighted_rows import Table, with_thresholds
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools, Floats

FAR = 1e6


def certain_cells(design: Design, solved: Solved) -> Bools:
    """Return the cells, (profiles, visits), whose level the limits decide."""
    sides = solved.side(with_thresholds(np.nan_to_num(design.fixed), design.n_cuts))
    return np.asarray((sides != 0).all(2))


def _by_levels_present(design: Design, responses: Floats) -> list[list[int]]:
    alike: dict[bytes, list[int]] = {}
    usable = ~np.isnan(responses[0]) & ~np.asarray(np.isnan(design.fixed).any(2))[design.profile]
    for index, response in enumerate(responses):
        present = np.bincount(response[usable].astype(int)) > 0 if design.thresholds else np.zeros(0)
        alike.setdefault(present.tobytes(), []).append(index)
    return list(alike.values())


def _beyond_the_levels(table: Table) -> tuple[Floats, ...]:
    """Return the limit of the thresholds below the lowest level that is present, and above the highest."""
    cuts = np.arange(len(table.design.thresholds))
    sides = 1.0 * (cuts >= table.present[-1]) - (cuts < table.present[0])
    return (np.concatenate([np.zeros(len(table.design.terms)), FAR * sides]),) if sides.any() else ()


def _without_certain_cells(
    analysis: Analysis, design: Design, responses: Floats, separated: Sequence[tuple[int, Solved]]
) -> Iterator[tuple[int, Solved]]:
    alike: dict[bytes, tuple[Bools, list[tuple[int, Solved]]]] = {}
    seen = ~np.isnan(responses[0])
    for index, failed in separated:
        assert failed.diverged is not None
        failed = replace(failed, limits=(*failed.limits, failed.diverged))
        cells = certain_cells(design, failed)[design.profile] & seen
        alike.setdefault(cells.tobytes(), (cells, []))[1].append((index, failed))
    for cells, members in alike.values():
        if not cells.any() or (cells == seen).all():
            yield from members
            continue
        rest = np.where(cells, np.nan, responses[[index for index, _ in members]])
        for place, solved in solve(analysis, design, rest):
            index, failed = members[place]
            has_no_room = solved.fit.failure.startswith(("there are only", "everyone has"))
            yield index, failed if has_no_room else replace(solved, limits=(*failed.limits, *solved.limits))


def solve(analysis: Analysis, design: Design, responses: Floats) -> Iterator[tuple[int, Solved]]:
    """Yield each data set's place in `responses` and its solution, in any order."""
    separated = []
    for places in _by_levels_present(design, responses):
        table = Table(design, responses[places])
        for index, solved in zip(places, MODELS[analysis.model].load()(table, analysis), strict=True):
            solved = replace(solved, null=table.null, limits=_beyond_the_levels(table))
            if solved.diverged is None:
                yield index, solved
            else:
                separated.append((index, solved))
    if separated:
        yield from _without_certain_cells(analysis, design, responses, separated)
