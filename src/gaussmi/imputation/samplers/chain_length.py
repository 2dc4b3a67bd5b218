"""Measuring how long chains must run, from the slowest of what a pilot monitors."""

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
SPACING_IN_TIMES = 1.5  # with geometric decay, this many autocorrelation times leave a correlation of 0.05
TRACES_KEPT = 4
TRACE_POINTS = 300
MOST_STORED = 2_000_000  # sweeps x parameters, beyond which the traces are thinned


@dataclass(frozen=True)
class Budget:
    """Bounds on a pilot, in sweeps per chain."""

    first: int
    most: int
    least_spacing: int
    stride: int = 1  # the sweeps in one step of the pilot


def measure(
    step: Callable[[], Floats], names: Sequence[str], budget: Budget, n_deciding: int | None = None
) -> tuple[Diagnostics, tuple[Event, ...]]:
    """Run chains until the slowest deciding value has enough effective draws, or the budget is spent.

    `step` advances every chain and returns the monitored values, (chains, names). The first `n_deciding`, or
    all, set the length. The first fifth of the run is burn-in: at the required size, over six autocorrelation times.
    """
    deciding = np.arange(len(names)) < (len(names) if n_deciding is None else n_deciding)
    if not deciding.any():
        return Diagnostics(burn_in=0, spacing=budget.least_spacing), ()
    steps = ceil(budget.most / budget.stride * len(names) / MOST_STORED)
    history, thin = list[Floats](), steps * budget.stride
    length = min(budget.first, budget.most)
    while True:
        while len(history) < max(length // thin, 10):
            for _ in range(steps - 1):
                step()
            history.append(step())
        traces = np.array(history)
        kept = traces[len(traces) // 5 :]
        slowest, worst = autocorrelation_time(kept[..., deciding]).max(), split_rhat(kept[..., deciding]).max()
        least_ess = kept.shape[0] * kept.shape[1] / slowest
        settled = least_ess >= LEAST_ESS and worst <= GREATEST_RHAT
        if settled or length >= budget.most:
            break
        length = min(budget.most, ceil(length * np.clip(LEAST_ESS / least_ess, 1.2, 2)))

    times = autocorrelation_time(kept)
    order = np.lexsort((-times, ~deciding))
    shown = np.arange(0, len(traces), ceil(len(traces) / TRACE_POINTS))
    diagnostics = Diagnostics(
        burn_in=len(traces) // 5 * thin,
        spacing=max(budget.least_spacing, min(ceil(SPACING_IN_TIMES * thin * slowest), length // 4)),
        parameters=tuple(names[k] for k in order),
        rhat=split_rhat(kept)[order],
        ess=kept.shape[0] * kept.shape[1] / times[order],
        sweeps=(shown + 1) * thin,
        traces=traces[shown][:, :, order[:TRACES_KEPT]],
        deciding=deciding[order],
    )
    if settled:
        return diagnostics, ()
    what = (
        f"The chains did not settle in {length:,} sweeps (R-hat {worst:.2f}, effective sample size "
        f"{least_ess:.0f}), so intervals may be too narrow. The data say little about this quantity: "
        "drop or merge a sparse visit, or raise this method's max_sweeps."
    )
    return diagnostics, (warning("pilot", "chain_not_settled", what, diagnostics.parameters[0]),)
