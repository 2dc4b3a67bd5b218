"""The steps of imputation under the serial model. Its chains start from the data, so nothing is Gaussianized."""

import numpy as np

from gaussmi.imputation.imputer import Draw, Imputer, Pilot
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.chain_length import CHAINS
from gaussmi.imputation.samplers.serial.serial_chains import SerialChains, SerialPosition
from gaussmi.imputation.samplers.settled_chains import WARM_UP, draws_after_resettling, draws_from, settle


def pilot(problem: Problem, gaussian: None, rng: np.random.Generator) -> Pilot:
    """Run chains to equilibrium, and measure how many sweeps make two completed data sets independent."""
    chains = SerialChains(problem, CHAINS, rng)
    for _ in range(WARM_UP):
        chains.sweep()
    positions, diagnostics, events = settle(chains)
    return Pilot(diagnostics, positions, events)


def impute(problem: Problem, gaussian: None, pilot: Pilot, numbers: range, rng: np.random.Generator) -> list[Draw]:
    """Return imputations `numbers`, from the pilot's positions."""

    def chains_at(position: SerialPosition) -> SerialChains:
        return SerialChains(problem, position, rng)

    return draws_from(pilot.state, pilot.diagnostics.spacing, numbers, chains_at)


def impute_again(
    problem: Problem, thinned: Problem, gaussian: None, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Return draws for the thinned problem, from the pilot's positions."""

    def chains_at(position: SerialPosition) -> SerialChains:
        return SerialChains(thinned, position, rng)

    return draws_after_resettling(pilot.state, pilot.diagnostics.spacing, numbers, chains_at)


SERIAL = Imputer(None, pilot, impute, impute_again=impute_again)
