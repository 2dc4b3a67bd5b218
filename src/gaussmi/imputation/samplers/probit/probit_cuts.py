"""The Metropolis step for one column's cuts, with that column's scores integrated out (Cowles 1996).

    target = prior * product over subjects of [Phi((upper_i - mean_i) / sd_i) - Phi((lower_i - mean_i) / sd_i)]

The mean and SD are those of the score given the other columns. The step is in theta, the logarithms of the distances
between neighbouring cuts. With g the gradient of the log target, and L L' about the inverse of its information,

    theta' = theta + L (h L'g + sqrt(h (2 - h)) z),   z ~ N(0, I)

If the target were normal, that would always be accepted, and with h = 1 it would be an independent draw. So twenty
cuts move as freely as two, where a random walk would need twenty times the steps.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.probit.probit_model import CUT_PRIOR_SD
from gaussmi.imputation.samplers.probit.probit_state import EdgeNumbers, ProbitState, standardized_intervals
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.truncated import density, mass

# Each step takes one of these for h. The short ones get a chain out of a place where the target is far from normal.
REACHES = (1.0, 1.0, 0.6, 0.6, 0.15)
STEEPEST = 4.0  # each element of L'g is held within this, so that a chain far from the mode does not overshoot it


def _log_prior(cuts: Floats) -> Floats:
    """Return -(k - 1) log(S) / 2 - S / (2 k 2.5^2) for each chain, where S is the k free cuts' sum of squares."""
    n_free = cuts.shape[1] - 1
    squares = (cuts**2).sum(1)
    return np.asarray(-(n_free - 1) * np.log(squares) / 2 - squares / (2 * n_free * CUT_PRIOR_SD**2))


def _prior_gradient(cuts: Floats) -> Floats:
    n_free = cuts.shape[1] - 1
    squares = (cuts**2).sum(1, keepdims=True)
    return np.asarray(-cuts * ((n_free - 1) / squares + 1 / (n_free * CUT_PRIOR_SD**2)))


@dataclass(frozen=True)
class _Point:
    """One column's cuts in each chain, and the likelihood there. The other arrays are (chains, subjects)."""

    cuts: Floats  # (chains, levels - 1)
    lower: Floats  # the ends of each cell's standardized interval
    upper: Floats
    log_likelihoods: Floats
    by_lower_edge: Floats  # the derivatives of those
    by_upper_edge: Floats

    @classmethod
    def at(cls, cuts: Floats, numbers: EdgeNumbers, mean: Floats, sd: Floats) -> "_Point":
        lower, upper = standardized_intervals(numbers, cuts, mean, sd)
        masses = mass(lower, upper)
        divisor = masses * sd
        return cls(cuts, lower, upper, np.log(masses), -density(lower) / divisor, density(upper) / divisor)

    @property
    def distances(self) -> Floats:
        return self.cuts[:, 1:] - self.cuts[:, :-1]

    @property
    def log_target(self) -> Floats:
        log_jacobian = np.log(self.distances).sum(1)
        return np.asarray(self.log_likelihoods.sum(1) + log_jacobian + _log_prior(self.cuts))


def _from_distances(n_cuts: int, anchor: int) -> Floats:
    """Return A, (cuts, distances), with cuts = A distances, so that the anchor is at zero."""
    sums_below = np.tri(n_cuts, n_cuts - 1, -1)
    return np.asarray(sums_below - sums_below[anchor])


def _sums_by_chain(places: Ints, n_places: int, values: Floats) -> Floats:
    """Sum (chains, subjects) into (chains, places)."""
    n_chains = len(values)
    flat_places = places + n_places * np.arange(n_chains)[:, None]
    return np.bincount(flat_places.ravel(), values.ravel(), n_chains * n_places).reshape(n_chains, n_places)


def _gradient(point: _Point, numbers: EdgeNumbers, from_distances: Floats) -> Floats:
    """Return g, (chains, distances). The one that is added comes from the Jacobian."""
    below, above = numbers
    n_edges = point.cuts.shape[1] + 2
    by_edge = _sums_by_chain(below, n_edges, point.by_lower_edge) + _sums_by_chain(above, n_edges, point.by_upper_edge)
    by_cut = by_edge[:, 1:-1] + _prior_gradient(point.cuts)
    return np.asarray(by_cut @ from_distances * point.distances + 1)


def move_cuts(
    state: ProbitState, j: int, mean: Floats, sd: Floats, root: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Take one step in column j, whose scores must be drawn next. `root` is L.

    Return the lower and upper ends of the scores' standardized intervals after the step.
    """
    n_cuts = state.model.n_levels[j] - 1
    numbers = state.edge_numbers(j)
    from_distances = _from_distances(n_cuts, state.model.anchors[j])
    reach = REACHES[rng.integers(len(REACHES))]
    noise_variance = reach * (2 - reach)

    def drift(point: _Point) -> Floats:
        return np.asarray(reach * np.clip(_gradient(point, numbers, from_distances) @ root, -STEEPEST, STEEPEST))

    old = _Point.at(state.cuts[:, j, :n_cuts], numbers, mean, sd)
    noise = rng.standard_normal((state.n_chains, n_cuts - 1))
    step = drift(old) + np.sqrt(noise_variance) * noise
    new_distances = old.distances * np.exp(on_grid(step @ root.T))
    new = _Point.at(new_distances @ from_distances.T, numbers, mean, sd)

    log_forward = -(noise**2).sum(1) / 2
    log_backward = -((step + drift(new)) ** 2).sum(1) / (2 * noise_variance)
    log_ratio = new.log_target - old.log_target + log_backward - log_forward
    accepted = log_ratio > -rng.standard_exponential(state.n_chains)
    state.cuts[accepted, j, :n_cuts] = new.cuts[accepted]
    return np.where(accepted[:, None], new.lower, old.lower), np.where(accepted[:, None], new.upper, old.upper)


def tuned_cuts_root(state: ProbitState, j: int) -> Floats:
    """Return L for column j.

    The information is the sum over subjects of the outer products of their gradients at this state, averaged over the
    chains. The identity stands for the prior, so that it can be inverted however little the data say.
    """
    n_cuts = state.model.n_levels[j] - 1
    n_edges = n_cuts + 2
    numbers = state.edge_numbers(j)
    point = _Point.at(state.cuts[:, j, :n_cuts], numbers, *state.conditional(j, state.residuals()))
    ends = list(zip(numbers, (point.by_lower_edge, point.by_upper_edge), strict=True))
    by_pair_of_edges = np.zeros((state.n_chains, n_edges**2))
    for row, by_row in ends:
        for column, by_column in ends:
            by_pair_of_edges += _sums_by_chain(row * n_edges + column, n_edges**2, by_row * by_column)
    by_pair_of_cuts = by_pair_of_edges.reshape(-1, n_edges, n_edges)[:, 1:-1, 1:-1]
    jacobian = _from_distances(n_cuts, state.model.anchors[j]) * point.distances[:, None]
    information = (jacobian.mT @ by_pair_of_cuts @ jacobian).mean(0) + np.eye(n_cuts - 1)
    return on_grid(np.linalg.cholesky(np.linalg.inv(information)))
