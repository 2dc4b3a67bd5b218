"""`fcs`, chained equations, and `dual`, their doubly robust form (Jolani and van Buuren 2014)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Problem
from gaussmi.imputation.imputer import Diagnostics, Draw, Imputer, Pilot
from gaussmi.imputation.samplers.chain_length import CHAINS, Budget, measure
from gaussmi.imputation.samplers.chained.chained_equations import Chains

if TYPE_CHECKING:
    from gaussmi.imputation.samplers.chained.sequential import SequentialChains

LEAST_ITERATIONS = 10


def _chains(problem: Problem, size: int, rng: np.random.Generator) -> "Chains | SequentialChains":
    """Regress each variable on all the others, unless the data call for a joint model."""
    repeated = [(j, v) for j in problem.modelled() if (v := problem.variables[j]).visit is not None]
    needs_order = any(v.absorbing or not v.n_levels or problem.skip[:, j].any() for j, v in repeated)
    if not (problem.predictors.open or problem.predictors.local or needs_order):
        return Chains(problem, size, rng)
    from gaussmi.imputation.samplers.chained.sequential import SequentialChains  # the plain case is spared SciPy

    return SequentialChains(problem, size, rng)


def pilot(problem: Problem, gaussian: None, rng: np.random.Generator) -> Pilot:
    """Measure the iterations needed, from the mean of each variable's imputed values."""
    chains = _chains(problem, CHAINS, rng)

    def sweep() -> Floats:
        chains.sweep()
        return np.column_stack(chains.means())

    diagnostics, events = Diagnostics(burn_in=0, spacing=1), tuple[Event, ...]()
    if not chains.is_exact:
        diagnostics, events = measure(sweep, chains.labels(), Budget(50, problem.options["max_sweeps"], 1))
        # Each imputation starts from random values, not from the pilot's end, so it needs a full burn-in.
        diagnostics = replace(diagnostics, spacing=max(LEAST_ITERATIONS, 3 * diagnostics.spacing))
    if chains.as_scores:
        what = "There are few subjects for the levels, so ordinal predictors enter as scores, not level by level."
        events = (*events, note("pilot", "ordinal_as_scores", what))
    return Pilot(diagnostics, None, events)


def impute(problem: Problem, gaussian: None, pilot: Pilot, numbers: range, rng: np.random.Generator) -> list[Draw]:
    """Run one chain per imputation, each from a random fill."""
    chains = _chains(problem, len(numbers), rng)
    for _ in range(pilot.diagnostics.spacing):
        chains.sweep()
    return [chains.draw(chain) for chain in range(len(numbers))]


FCS = Imputer(None, pilot, impute)
