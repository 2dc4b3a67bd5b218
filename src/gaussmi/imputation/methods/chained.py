"""`fcs`, chained equations, and `dual`, their doubly robust form (Jolani and van Buuren 2014)."""

from dataclasses import replace

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, note
from gaussmi.core.panel import Problem
from gaussmi.imputation.imputer import Diagnostics, Draw, Imputer, Pilot
from gaussmi.imputation.samplers.chain_length import CHAINS, Budget, measure
from gaussmi.imputation.samplers.chained_equations import Chains

LEAST_ITERATIONS = 10


def pilot(problem: Problem, gaussian: None, rng: np.random.Generator) -> Pilot:
    """Measure the iterations needed, from the mean of each variable's imputed values."""
    chains = Chains(problem, CHAINS, rng)
    names = [f"mean imputed {problem.variables[j].label}" for j in chains.targets]

    def sweep() -> Floats:
        chains.sweep()
        return np.column_stack([chains.values[j][:, chains.unseen[j]].mean(1) for j in chains.targets])

    diagnostics, events = Diagnostics(burn_in=0, spacing=1), tuple[Event, ...]()
    if not chains.is_monotone:
        diagnostics, events = measure(sweep, names, Budget(50, problem.options["max_sweeps"], 1))
        # Each imputation starts from random values, not from the pilot's end, so it needs a full burn-in.
        diagnostics = replace(diagnostics, spacing=max(LEAST_ITERATIONS, 3 * diagnostics.spacing))
    if chains.as_scores:
        what = "There are few subjects for the levels, so ordinal predictors enter as scores, not level by level."
        events = (*events, note("pilot", "ordinal_as_scores", what))
    return Pilot(diagnostics, None, events)


def impute(problem: Problem, gaussian: None, pilot: Pilot, size: int, rng: np.random.Generator) -> list[Draw]:
    """Run one chain per imputation, each from a random fill."""
    chains = Chains(problem, size, rng)
    for _ in range(pilot.diagnostics.spacing):
        chains.sweep()
    return [chains.draw(chain) for chain in range(size)]


FCS = Imputer(None, pilot, impute)
