"""Measuring how long chains must run, from the slowest of what a pilot monitors.

With tau the longest autocorrelation time among the deciding quantities, after burn-in:

    effective sample size = chains * points kept / tau
    spacing = 1.5 tau, in sweeps

The pilot is lengthened until that size is 100 and every split R-hat is at most 1.1. docs/specification/chains.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.events import Event, warning
from gaussmi.imputation.imputer import Diagnostics
from gaussmi.numerics.convergence import autocorrelation_time, split_rhat

CHAINS = 4
LEAST_ESS = 100  # enough to estimate an autocorrelation time, which is all that the pilot is for
GREATEST_RHAT = 1.1
BURN_IN_PARTS = 5  # the first fifth is burn-in: at the required size, that is over six autocorrelation times
SPACING_IN_TIMES = 1.5  # with geometric decay, this many autocorrelation times leave a correlation of e^-3 = 0.05
SPACINGS_IN_PILOT = 4  # at least; so the budget of a pilot that has not settled also bounds each imputation's cost
# A pilot that has not settled grows by its shortfall in effective draws, within these factors. The first keeps the
# looks few. The second keeps a poor early estimate from spending the whole budget.
LEAST_GROWTH = 1.2
MOST_GROWTH = 1.5
FEWEST_POINTS = 10  # in a trace, so that each half of what follows burn-in has four
MOST_STORED = 2_000_000  # points x quantities in each chain, beyond which the traces are thinned
# What the report draws.
TRACES_KEPT = 4
TRACE_POINTS = 300


@dataclass(frozen=True)
class Budget:
    """Bounds on a pilot, in sweeps per chain."""

    first: int  # before it is first judged
    most: int
    least_spacing: int
    stride: int = 1  # the sweeps in one step of the pilot


@dataclass(frozen=True)
class _Mixing:
    """The worst of the deciding quantities, after burn-in."""

    time: float  # of autocorrelation, in points of the trace
    rhat: float
    ess: float

    @classmethod
    def of(cls, traces: Floats, is_deciding: Bools) -> "_Mixing":
        kept = _after_burn_in(traces)[..., is_deciding]
        n_points, n_chains, _ = kept.shape
        time = autocorrelation_time(kept).max()
        return cls(time=time, rhat=split_rhat(kept).max(), ess=n_points * n_chains / time)

    @property
    def is_settled(self) -> bool:
        return self.ess >= LEAST_ESS and self.rhat <= GREATEST_RHAT


def _after_burn_in(traces: Floats) -> Floats:
    return traces[len(traces) // BURN_IN_PARTS :]


def _diagnostics(
    traces: Floats, names: Sequence[str], is_deciding: Bools, sweeps_per_point: int, spacing: int
) -> Diagnostics:
    """Return the evidence on every quantity: the deciding ones first, and the slowest first within each kind."""
    kept = _after_burn_in(traces)
    n_points, n_chains, _ = kept.shape
    times = autocorrelation_time(kept)
    order = np.lexsort((-times, ~is_deciding))
    shown = np.arange(0, len(traces), ceil(len(traces) / TRACE_POINTS))
    return Diagnostics(
        burn_in=(len(traces) - n_points) * sweeps_per_point,
        spacing=spacing,
        parameters=tuple(names[k] for k in order),
        rhat=split_rhat(kept)[order],
        ess=n_points * n_chains / times[order],
        sweeps=(shown + 1) * sweeps_per_point,
        traces=traces[shown][:, :, order[:TRACES_KEPT]],
        deciding=is_deciding[order],
    )


def _not_settled(length: int, mixing: _Mixing, slowest: str) -> Event:
    what = (
        f"The chains did not settle in {length:,} sweeps (R-hat {mixing.rhat:.2f}, effective sample size "
        f"{mixing.ess:.0f}), so intervals may be too narrow. The data say little about this quantity: "
        "drop or merge a sparse visit, or raise this method's max_sweeps."
    )
    return warning("pilot", "chain_not_settled", what, slowest)


def measure(
    step: Callable[[], Floats], names: Sequence[str], budget: Budget, n_deciding: int | None = None
) -> tuple[Diagnostics, tuple[Event, ...]]:
    """Run chains until the slowest deciding quantity has enough effective draws, or the budget is spent.

    `step` advances every chain and returns the monitored quantities, (chains, names). The first `n_deciding` of them,
    or all, set the length. The rest are only reported.
    """
    is_deciding = np.arange(len(names)) < (len(names) if n_deciding is None else n_deciding)
    if not is_deciding.any():
        return Diagnostics(burn_in=0, spacing=budget.least_spacing), ()

    steps_per_point = ceil(budget.most / budget.stride * len(names) / MOST_STORED)
    sweeps_per_point = steps_per_point * budget.stride
    points: list[Floats] = []
    length = min(budget.first, budget.most)
    while True:
        while len(points) < max(length // sweeps_per_point, FEWEST_POINTS):
            for _ in range(steps_per_point - 1):
                step()
            points.append(step())
        traces = np.array(points)
        mixing = _Mixing.of(traces, is_deciding)
        if mixing.is_settled or length >= budget.most:
            break
        growth = np.clip(LEAST_ESS / mixing.ess, LEAST_GROWTH, MOST_GROWTH)
        length = min(budget.most, ceil(length * growth))

    spacing = ceil(SPACING_IN_TIMES * sweeps_per_point * mixing.time)
    spacing = min(spacing, length // SPACINGS_IN_PILOT)
    spacing = max(spacing, budget.least_spacing)
    diagnostics = _diagnostics(traces, names, is_deciding, sweeps_per_point, spacing)
    if mixing.is_settled:
        return diagnostics, ()
    return diagnostics, (_not_settled(length, mixing, diagnostics.parameters[0]),)
