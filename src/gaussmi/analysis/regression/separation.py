"""Fitting a regression at its limit, when some of its cells are perfectly predicted.

Such cells push some directions of the coefficients to infinity, and then tell nothing about the rest. So:

1. Fit the model. If it diverges, keep the point that it had reached as a limit.
2. Remove the cells whose level that limit decides.
3. Fit the remaining cells in the same way, from step 1.

Whatever the remaining cells determine is a result. See docs/specification/regressions.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import FailureKind, Solved
from gaussmi.analysis.equations.weighted_rows import Table, with_thresholds
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis, Design
from gaussmi.core.arrays import Bools, Floats

INFINITE_THRESHOLD = 1e6  # stands for infinity, which times the zeros of a design would give NaN
# If the remaining cells fail in one of these ways, the separation is the cause that the user should hear of.
NOTHING_LEFT_TO_FIT = (FailureKind.TOO_FEW_SUBJECTS, FailureKind.ONE_LEVEL)

Numbered = tuple[int, Solved]  # a data set's place among the responses, and its result


def certain_cells(design: Design, solved: Solved) -> Bools:
    """Return the cells, (profiles, visits), whose level the limits decide: every cut's probability tends to 0 or 1."""
    sides = solved.side(with_thresholds(np.nan_to_num(design.fixed), design.n_cuts))
    return np.asarray((sides != 0).all(2))


def _by_levels_present(design: Design, responses: Floats) -> list[list[int]]:
    """Group the data sets by which ordinal levels occur in them, since those of one table share its thresholds."""
    if not design.thresholds:
        return [list(range(len(responses)))]
    has_covariates = ~np.asarray(np.isnan(design.fixed).any(2))[design.profile]
    usable = ~np.isnan(responses[0]) & has_covariates
    alike: dict[bytes, list[int]] = {}
    for index, response in enumerate(responses):
        is_present = np.bincount(response[usable].astype(int)) > 0
        alike.setdefault(is_present.tobytes(), []).append(index)
    return list(alike.values())


def _limits_of_outer_thresholds(table: Table) -> tuple[Floats, ...]:
    """Return the limit in which thresholds below the lowest level present are -inf, and above the highest +inf."""
    cuts = np.arange(len(table.design.thresholds))
    is_below_all = cuts < table.present[0]
    is_above_all = cuts >= table.present[-1]
    thresholds = INFINITE_THRESHOLD * (is_above_all.astype(float) - is_below_all)
    if not thresholds.any():
        return ()
    return (np.concatenate([np.zeros(len(table.design.terms)), thresholds]),)


def _by_certain_cells(design: Design, seen: Bools, separated: Sequence[Numbered]) -> list[tuple[Bools, list[Numbered]]]:
    """Add to each result the limit that it diverged to, and group those whose limits decide the same cells."""
    alike: dict[bytes, tuple[Bools, list[Numbered]]] = {}
    for index, failed in separated:
        assert failed.diverged is not None
        with_limit = replace(failed, limits=(*failed.limits, failed.diverged))
        certain = certain_cells(design, with_limit)[design.profile] & seen
        _, members = alike.setdefault(certain.tobytes(), (certain, []))
        members.append((index, with_limit))
    return list(alike.values())


def _without_certain_cells(
    analysis: Analysis, design: Design, responses: Floats, separated: Sequence[Numbered]
) -> Iterator[Numbered]:
    """Fit the separated data sets again. One that has no cell to remove, or none to keep, stays a failure."""
    seen = ~np.isnan(responses[0])
    for certain, members in _by_certain_cells(design, seen, separated):
        if not certain.any() or (certain == seen).all():
            yield from members
            continue
        indices = [index for index, _ in members]
        remaining = np.where(certain, np.nan, responses[indices])
        for place, refitted in solve(analysis, design, remaining):
            index, failed = members[place]
            if refitted.failure_kind in NOTHING_LEFT_TO_FIT:
                yield index, failed
            else:
                yield index, replace(refitted, limits=(*failed.limits, *refitted.limits))


def solve(analysis: Analysis, design: Design, responses: Floats) -> Iterator[Numbered]:
    """Fit `responses`, (data sets, subjects, visits). Yield each data set's place and its solution, in any order."""
    fit_model = MODELS[analysis.model].load()
    separated = []
    for places in _by_levels_present(design, responses):
        table = Table(design, responses[places])
        limits = _limits_of_outer_thresholds(table)
        for index, solved in zip(places, fit_model(table, analysis), strict=True):
            solved = replace(solved, null=table.null, limits=limits)
            if solved.diverged is None:
                yield index, solved
            else:
                separated.append((index, solved))
    if separated:
        yield from _without_certain_cells(analysis, design, responses, separated)
