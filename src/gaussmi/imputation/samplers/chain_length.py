"""Measuring how long chains must run, from the slowest parameter of a pilot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, warning
from gaussmi.imputation.imputer import Diagnostics
from gaussmi.numerics.convergence import autocorrelation_time, split_rhat

CHAINS = 4
LEAST_ESS = 100
GREATEST_RHAT = 1.1
# With geometric decay, 1.2 autocorrelation times leave a correlation of 0.09 between an imputation
# and the pilot's end, and so under 0.01 between two imputations.
SPACING_IN_TIMES = 1.2
TRACES_KEPT = 4
TRACE_POINTS = 300
MOST_STORED = 2_000_000  # sweeps x parameters, beyond which the traces are thinned


@dataclass(frozen=True)
class Budget:
    """Bounds on a pilot, in sweeps per chain."""

    first: int
    most: int
    least_spacing: int


def measure(sweep: Callable[[], Floats], names: Sequence[str], budget: Budget) -> tuple[Diagnostics, tuple[Event, ...]]:
    """Run chains until the slowest parameter has enough effective draws, or the budget is spent.

    `sweep` advances every chain once and returns the monitored values, (chains, parameters). The first
    fifth of the run is burn-in, which at the required effective size is over six autocorrelation times.
    """
    if not names:
        return Diagnostics(burn_in=0, spacing=budget.least_spacing), ()
    thin = ceil(budget.most * len(names) / MOST_STORED)
    history: list[Floats] = []
    length = min(budget.first, budget.most)
    while True:
        while len(history) < max(length // thin, 10):
            for _ in range(thin - 1):
                sweep()
            history.append(sweep())
        traces = np.array(history)
        kept = traces[len(traces) // 5 :]
        times, rhat = autocorrelation_time(kept), split_rhat(kept)
        ess = kept.shape[0] * kept.shape[1] / times
        settled = ess.min() >= LEAST_ESS and rhat.max() <= GREATEST_RHAT
        if settled or length >= budget.most:
            break
        length = min(budget.most, ceil(length * np.clip(LEAST_ESS / ess.min(), 1.2, 2)))

    order = np.argsort(-times, kind="stable")
    shown = np.arange(0, len(traces), ceil(len(traces) / TRACE_POINTS))
    spacing = ceil(SPACING_IN_TIMES * thin * times.max())
    diagnostics = Diagnostics(
        burn_in=len(traces) // 5 * thin,
        spacing=max(budget.least_spacing, min(spacing, length // 4)),
        parameters=tuple(names[k] for k in order),
        rhat=rhat[order],
        ess=ess[order],
        sweeps=(shown + 1) * thin,
        traces=traces[shown][:, :, order[:TRACES_KEPT]],
    )
    if settled:
        return diagnostics, ()
    what = (
        f"The chains did not settle in {length:,} sweeps (R-hat {rhat.max():.2f}, effective sample size "
        f"{ess.min():.0f}), so intervals may be too narrow. The data say little about this parameter: "
        "drop or merge a sparse visit, or raise this method's max_sweeps."
    )
    return diagnostics, (warning("pilot", "chain_not_settled", what, diagnostics.parameters[0]),)
