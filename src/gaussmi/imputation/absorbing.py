"""Absorbing levels, such as death: what they imply for the cells around them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.panel import Variable, inner_levels


@dataclass(frozen=True)
class Knowledge:
    """What is known of each cell of some variables, as (subjects, variables).

    A model describes the levels that subjects would reach if nothing absorbed them. So cells after an absorbing
    level teach it nothing, and one that is first seen after missed visits may have begun at any of them.
    """

    lowest: Ints  # the least level that a discrete cell may have
    highest: Ints
    informative: Bools  # observed, and not carried forward
    run: Bools  # an absorbing level's first sighting, with the missed visits just before it
    run_level: Ints  # (subjects,)

    @property
    def reach(self) -> Ints:
        """The number of leading variables up to each subject's last informative one."""
        return np.asarray((self.informative * np.arange(1, self.informative.shape[1] + 1)).max(1, initial=0))


def knowledge(variables: Sequence[Variable], values: Floats) -> Knowledge:
    """Return what the observed `values` say. An outcome's visits must be in order."""
    seen, tops = ~np.isnan(values), np.array([max(variable.n_levels - 1, 0) for variable in variables], dtype=int)
    known = seen & (tops > 0)
    lowest, highest = (np.where(known, values, end).astype(np.int8) for end in (0, tops))
    run, run_level = np.zeros_like(seen), np.zeros(len(values), dtype=np.int8)
    if not (visits := [j for j, variable in enumerate(variables) if variable.absorbing]):
        return Knowledge(lowest, highest, seen, run, run_level)

    own, variable = values[:, visits], variables[visits[0]]
    absorbed, (low, high) = np.isin(own, variable.absorbing), inner_levels(variable.n_levels, variable.absorbing)
    after = np.cumsum(absorbed, axis=1) - absorbed > 0
    free_later = np.logical_or.accumulate((~np.isnan(own) & ~absorbed)[:, ::-1], axis=1)[:, ::-1]
    stretch = ~free_later & ~after & absorbed.any(1, keepdims=True)
    run[:, visits] = stretch & (stretch.sum(1, keepdims=True) > 1)
    run_level = np.where(absorbed, own, 0).max(1).astype(np.int8)
    for bounds, inner, further in ((lowest, low, np.minimum), (highest, high, np.maximum)):
        bounds[:, visits] = np.where(free_later & np.isnan(own), inner, bounds[:, visits])
        bounds[:, visits] = np.where(run[:, visits], further(inner, run_level)[:, None], bounds[:, visits])
    seen[:, visits] &= ~after
    return Knowledge(lowest, highest, seen, run, run_level)


def carried_forward(variables: Sequence[Variable], observed: Floats, completed: Floats) -> Floats:
    """Return a completed table in which each subject's first absorbing level holds from then on."""
    visits = [j for j, variable in enumerate(variables) if variable.absorbing]
    if not visits:
        return completed
    known = knowledge([variables[j] for j in visits], observed[:, visits])
    own = np.clip(completed[:, visits], known.lowest, known.highest)  # a scenario may have moved a cell too far
    for visit in range(1, len(visits)):
        own[:, visit] = np.where(
            np.isin(own[:, visit - 1], variables[visits[0]].absorbing), own[:, visit - 1], own[:, visit]
        )
    completed = completed.copy()
    completed[:, visits] = own
    return completed
