"""The steps of imputation under the multivariate probit model: the start, the pilot and the draws."""

from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import Event, note
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.normal_scores import marginal_cuts, truncated_scores
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.chain_length import CHAINS
from gaussmi.imputation.samplers.probit.probit_chains import ProbitChains, longest_seen_first
from gaussmi.imputation.samplers.probit.probit_model import Scaling
from gaussmi.imputation.samplers.probit.probit_state import Position
from gaussmi.imputation.samplers.settled_chains import WARM_UP, draws_after_resettling, draws_from, settle
from gaussmi.numerics.rows import distinct_rows

# Mixing depends on the share of missing information, not on the number of subjects, so a sample measures it as well.
PILOT_SUBJECTS = 20_000
DECAY_PER_SPACING = 3  # one spacing is 1.5 autocorrelation times, and leaves e^-3 of a start
BURN_IN_SPACINGS = 4  # which leave six millionths of it


@dataclass(frozen=True)
class Starts:
    """The pilot's settled positions, and what its chains were tuned to."""

    positions: Position
    scaling: Scaling
    step_columns: tuple[int, ...]  # the columns that have a Metropolis step
    steps: tuple[Floats, ...]  # the root covariance of each one's proposal


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Draw each observed cell from the normal interval that its level stands for."""
    variables = np.array(problem.in_time_order())
    scores = problem.values[:, variables]
    cuts = marginal_cuts([problem.variables[j] for j in variables], scores, problem.level_counts.shape[1])
    for k, j in enumerate(variables):
        if problem.variables[j].is_ordered:
            scores[:, k] = truncated_scores(scores[:, k], cuts[k], rng)
    return Gaussianized(variables, scores, cuts, matrix[np.ix_(variables, variables)])


def _pilot_rows(problem: Problem, rng: np.random.Generator) -> Ints:
    """Choose the subjects that the pilot runs on: all, or a systematic sample over the missingness patterns."""
    n = len(problem.values)
    if n <= PILOT_SUBJECTS:
        return np.arange(n)
    _, pattern = distinct_rows(np.isnan(problem.values).astype(float))
    by_pattern = np.lexsort((rng.random(n), pattern))
    evenly_spaced = np.linspace(0, n - 1, PILOT_SUBJECTS).astype(int)
    return np.sort(by_pattern[evenly_spaced])


def _burn_in_on_everyone(spacing: int, n: int, n_sampled: int) -> int:
    """Return the sweeps that carry a sample's posterior to that of all subjects.

    A draw from the first lies about sqrt(n / n_sampled) SDs of the second from it. Each spacing shrinks a distance
    by e^-3, so log(n / n_sampled) / 3 further spacings shrink it by the square of that factor.
    """
    further_spacings = log(n / n_sampled) / DECAY_PER_SPACING
    return ceil(spacing * (BURN_IN_SPACINGS + further_spacings))


def _sampled(n: int, n_sampled: int, burn_in: int) -> Event:
    what = (
        f"Chain length and R-hat were measured on {n_sampled:,} of the {n:,} subjects. "
        f"The chain then ran {burn_in:,} more sweeps on all of them before any imputation."
    )
    return note("pilot", "pilot_sampled", what)


def pilot(problem: Problem, gaussian: Gaussianized, rng: np.random.Generator) -> Pilot:
    """Run chains to equilibrium, and measure how many sweeps make two completed data sets independent."""
    n = len(problem.values)
    scaling = Scaling.of(problem, gaussian.variables)
    rows = _pilot_rows(problem, rng)
    chains = ProbitChains(problem.take(rows), gaussian.variables, scaling, rng)
    chains.start(chains.first_position(gaussian, rows, CHAINS), steps={})
    chains.warm_up(WARM_UP)
    positions, diagnostics, events = settle(chains)

    if len(rows) < n:  # one chain goes on with everyone, from the sample's parameters
        burn_in = _burn_in_on_everyone(diagnostics.spacing, n, len(rows))
        chains = ProbitChains(problem, gaussian.variables, scaling, rng)
        first = chains.first_position(gaussian, np.arange(n), n_chains=1)
        chains.start(replace(first, rows=positions.rows[:1], cuts=positions.cuts[:1]), steps={})
        chains.warm_up(burn_in)
        positions = chains.position
        events = (*events, _sampled(n, len(rows), burn_in))

    steps = chains.sampler.steps
    starts = Starts(positions, scaling, step_columns=tuple(steps), steps=tuple(steps.values()))
    return Pilot(diagnostics, starts, events)


def impute(
    problem: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Return imputations `numbers`, from the pilot's positions and with its Metropolis steps."""
    starts: Starts = pilot.state

    def chains_at(position: Position) -> ProbitChains:
        chains = ProbitChains(problem, gaussian.variables, starts.scaling, rng)
        chains.start(position, dict(zip(starts.step_columns, starts.steps, strict=True)))
        return chains

    return draws_from(starts.positions, pilot.diagnostics.spacing, numbers, chains_at)


def impute_again(
    problem: Problem, thinned: Problem, gaussian: Gaussianized, pilot: Pilot, numbers: range, rng: np.random.Generator
) -> list[Draw]:
    """Return draws for the thinned problem, whose chains hold the subjects in another order than the pilot's did."""
    starts: Starts = pilot.state
    place_in_pilot = np.argsort(longest_seen_first(problem, gaussian.variables))

    def chains_at(position: Position) -> ProbitChains:
        chains = ProbitChains(thinned, gaussian.variables, starts.scaling, rng)
        places = place_in_pilot[chains.order]
        covariates = position.covariates[..., places] if position.covariates.size else position.covariates
        position = replace(position, scores=position.scores[..., places], covariates=covariates)
        chains.start(position, dict(zip(starts.step_columns, starts.steps, strict=True)))
        return chains

    return draws_after_resettling(starts.positions, pilot.diagnostics.spacing, numbers, chains_at)


PROBIT = Imputer(gaussianize, pilot, impute, impute_again=impute_again)
