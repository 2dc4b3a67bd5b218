"""`latent`: imputation under a multivariate probit model."""

from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.core.events import note
from gaussmi.core.panel import Problem
from gaussmi.imputation.imputer import Draw, Gaussianized, Imputer, Pilot
from gaussmi.imputation.moments import Moments
from gaussmi.imputation.samplers.chain_length import CHAINS, Budget, measure
from gaussmi.imputation.samplers.probit import Model, Sampler, State
from gaussmi.imputation.scales import location_and_scale, marginal_cuts, truncated_scores
from gaussmi.numerics.rows import distinct_rows
from gaussmi.numerics.standardize import Standardizer

INTERCEPT_PRIOR_SD = 3.0
SLOPE_PRIOR_SD = 1.5  # per SD of the predictor
MANY_PREDICTORS = 4  # past this many, their priors shrink so that the total prior variance stays put
WARM_UP = 20
LEAST_SPACING = 10
PILOT_SUBJECTS = 20_000
FEW = 3  # a level seen this rarely in a stratum leaves its coefficient to wander


@dataclass(frozen=True)
class Start:
    """The end of the pilot chains, from which every imputation's own chain sets out."""

    state: State
    standardizer: Standardizer
    step_columns: tuple[int, ...]
    steps: tuple[Floats, ...]


def gaussianize(problem: Problem, moments: Moments, matrix: Floats, rng: np.random.Generator) -> Gaussianized:
    """Draw each observed cell from the normal interval that its level stands for."""
    variables = np.array(problem.modelled())
    cuts = marginal_cuts(moments, variables)
    scores = problem.values[:, variables]
    for k, j in enumerate(variables):
        if problem.variables[j].is_ordered:
            scores[:, k] = truncated_scores(scores[:, k], cuts[k], rng)
    return Gaussianized(variables, scores, cuts, matrix[np.ix_(variables, variables)])


def _model(problem: Problem, variables: Ints, standardizer: Standardizer) -> tuple[Model, Floats, Floats]:
    """Return the sampler's model, and the centre and scale taken out of each continuous column."""
    n_levels = np.array([problem.variables[j].n_levels for j in variables])
    centre, scale = location_and_scale(problem.values[:, variables], n_levels == 0)
    design = standardizer(problem.predictors.values)
    slopes = design.shape[1] - 1
    precision = np.full(slopes + 1, max(1, slopes / MANY_PREDICTORS) / SLOPE_PRIOR_SD**2)
    precision[0] = INTERCEPT_PRIOR_SD**-2
    # The cut nearest the median is the best determined, so it is the one held at zero.
    cumulative = np.cumsum(problem.level_counts[variables], axis=1)
    anchors = np.abs(cumulative[:, :-1] - cumulative[:, -1:] / 2).argmin(1)
    anchors = np.minimum(anchors, np.maximum(n_levels - 2, 0))
    values = (problem.values[:, variables] - centre) / scale
    return Model(design, values, n_levels, anchors, precision), centre, scale


def _first_state(model: Model, gaussian: Gaussianized, chains: int, rng: np.random.Generator) -> State:
    """Start at the tetrachoric matrix and the Gaussianized data, each chain with its own jitter."""
    assert gaussian.correlation is not None
    discrete, width = model.n_levels > 0, len(model.n_levels)
    origin = np.where(discrete, gaussian.cuts[np.arange(width), model.anchors], 0)
    scores = np.where(discrete, gaussian.scores, model.values)
    scores = (np.nan_to_num(scores) - origin).T
    coefficients = rng.normal(0, 2 / np.sqrt(len(model.design)), (chains, model.design.shape[1], width))
    coefficients[:, 0] -= origin
    shrink = np.linspace(0.99, 0.85, chains)[:, None, None]
    return State(
        np.repeat(scores[None], chains, axis=0),
        coefficients,
        shrink * gaussian.correlation + (1 - shrink) * np.eye(width),
        np.repeat((gaussian.cuts - origin[:, None])[None], chains, axis=0),
    )


def _sparse_columns(model: Model) -> set[int]:
    """Return the discrete columns that are nearly constant overall or on one side of a binary predictor."""
    strata = [np.ones(len(model.design), dtype=bool)]
    for predictor in model.design.T[1:]:
        if len(np.unique(predictor)) == 2:
            strata += [predictor > 0, predictor < 0]
    inside = np.array(strata, dtype=float)
    above, below = (inside @ side for side in (model.values > model.anchors, model.values <= model.anchors))
    return set(np.flatnonzero((np.minimum(above, below) < FEW).any(0) & (model.n_levels > 0)).tolist())


def _warm_up(model: Model, state: State, sweeps: int, rng: np.random.Generator) -> Sampler:
    """Let the scores meet the starting parameters, then size the Metropolis steps, which stay fixed."""
    sampler = Sampler(model, state, {}, rng)
    for _ in range(5):
        sampler.draw_scores()
    sparse = _sparse_columns(model)
    columns = sorted(sparse | set(np.flatnonzero(model.n_levels > 2).tolist()))
    for _ in range(2):
        sampler.steps = {j: sampler.proposal(j, with_coefficients=j in sparse) for j in columns}
        for _ in range(sweeps // 2):
            sampler.sweep()
    return sampler


def _monitor(problem: Problem, variables: Ints, sampler: Sampler, kept: Ints) -> tuple[list[str], Ints]:
    """Return the names of the monitored parameters and their places in `_parameters`.

    A column that never varies tells the model nothing of its correlations. They roam their prior for ever
    without changing an imputation, so they must not decide the chain length.
    """
    labels = [problem.variables[j].label for j in variables]
    values = sampler.model.values
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    predictors = ["intercept", *(problem.predictors.names[k] for k in kept)]
    columns = range(len(labels))
    names = [f"{name} at {labels[j]}" if varies[j] else "" for name in predictors for j in columns]
    names += [
        f"correlation of {labels[a]} and {labels[b]}" if a < b and varies[a] and varies[b] else ""
        for a in columns
        for b in columns
    ]
    names += [
        f"threshold {c + 1} of {labels[j]}" if free and varies[j] else ""
        for j in columns
        for c, free in enumerate(sampler.free_cuts[j])
    ]
    return [name for name in names if name], np.flatnonzero([bool(name) for name in names])


def _parameters(sampler: Sampler) -> Floats:
    parts = (sampler.coefficients, sampler.covariance, sampler.cuts)
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)


def _pilot_rows(model: Model, rng: np.random.Generator) -> Ints:
    """Choose the subjects that the pilot runs on: all, or a sample spread over the missingness patterns."""
    n = len(model.values)
    if n <= PILOT_SUBJECTS:
        return np.arange(n)
    order = np.lexsort((rng.random(n), distinct_rows(np.isnan(model.values).astype(float))[1]))
    return np.sort(order[np.linspace(0, n - 1, PILOT_SUBJECTS).astype(int)])


def pilot(problem: Problem, gaussian: Gaussianized, rng: np.random.Generator) -> Pilot:
    """Run chains to equilibrium, and measure how many sweeps make a draw independent of its start."""
    standardizer = Standardizer.of(problem.predictors.values)
    model, _, _ = _model(problem, gaussian.variables, standardizer)
    rows = _pilot_rows(model, rng)
    part = replace(model, design=model.design[rows], values=model.values[rows])
    first = _first_state(part, replace(gaussian, scores=gaussian.scores[rows]), CHAINS, rng)
    sampler = _warm_up(part, first, WARM_UP, rng)
    names, places = _monitor(problem, gaussian.variables, sampler, standardizer.kept)

    def sweep() -> Floats:
        sampler.sweep()
        return _parameters(sampler)[:, places]

    diagnostics, events = measure(sweep, names, Budget(150, problem.options["max_sweeps"], LEAST_SPACING))
    diagnostics = replace(diagnostics, burn_in=diagnostics.burn_in + WARM_UP)
    if len(rows) < len(model.values):
        # Mixing depends on the share of missing information, not on the number of subjects. But a start
        # is more posterior SDs away in the whole data, and takes the logarithm of that longer to forget.
        burn_in = ceil(diagnostics.spacing * (3 + log(len(model.values) / len(rows)) / 4))
        whole = _first_state(model, gaussian, 1, rng)
        end = sampler.state.chains(np.array([0]))
        sampler = _warm_up(model, replace(end, scores=whole.scores), burn_in, rng)
        what = (
            f"Chain length and R-hat were measured on {len(rows):,} of the {len(model.values):,} subjects. "
            f"The chain then ran {burn_in:,} more sweeps on all of them before any imputation."
        )
        events = (*events, note("pilot", "pilot_sampled", what))
    steps = sampler.steps
    return Pilot(diagnostics, Start(sampler.state, standardizer, tuple(steps), tuple(steps.values())), events)


def impute(problem: Problem, gaussian: Gaussianized, pilot: Pilot, size: int, rng: np.random.Generator) -> list[Draw]:
    """Run one chain per imputation, for the measured spacing, from the pilot's end."""
    start: Start = pilot.state
    model, centre, scale = _model(problem, gaussian.variables, start.standardizer)
    ends = len(start.state.scores)
    state = start.state.chains((rng.integers(ends) + np.arange(size)) % ends)
    sampler = Sampler(model, state, dict(zip(start.step_columns, start.steps, strict=True)), rng)
    for _ in range(pilot.diagnostics.spacing):
        sampler.sweep()
    end = sampler.state
    draws = []
    for chain in range(size):
        coefficients = end.coefficients[chain] * scale
        coefficients[0] += centre
        parameters = {
            "coefficients": _on_raw_predictors(coefficients, start.standardizer, len(problem.predictors.names)),
            "covariance": end.covariance[chain] * np.outer(scale, scale),
        }
        scores = end.scores[chain].T * scale + centre
        draws.append(Draw(gaussian.variables, scores, end.cuts[chain], parameters))
    return draws


def _on_raw_predictors(coefficients: Floats, standardizer: Standardizer, n_predictors: int) -> Floats:
    """Re-express coefficients for an intercept and all the predictors as the user would measure them."""
    raw = np.zeros((1 + n_predictors, coefficients.shape[1]))
    slopes = coefficients[1:] / standardizer.scale[:, None]
    raw[0], raw[1 + standardizer.kept] = coefficients[0] - standardizer.centre @ slopes, slopes
    return raw


LATENT = Imputer(gaussianize, pilot, impute)
