"""Random effects of clusters in the probit model, as standard normal factors that are its last predictors.

    Z_i ~ N(B'x_i + Lambda'f_c, R),  with f_c ~ N(0, I) for subject i's cluster c

Each column has its own loadings, which are drawn with its other coefficients. Here the factors are drawn, and then make
two moves that change no residual, along which a Gibbs sampler alone would creep. A "loading" below is a factor's
coefficient in one of the regressions of probit_parameters.
"""

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.probit.probit_model import LOADING_PRIOR_SD
from gaussmi.imputation.samplers.probit.probit_state import ProbitState
from gaussmi.numerics.canonical_normal import draw_jointly
from gaussmi.numerics.grid import on_grid

MOST_FACTORS = 2  # so that clusters can differ in their course as well as in their level
CONSTANT_VARIANCE = 1e-8  # a standardized predictor with less variance than this within clusters has none
RESCALING_STEP = 1.5  # over the root of the number of clusters, about two SDs of the log of a factor's spread


class ClusterEffects:
    """Draws the factors of one group's clusters."""

    def __init__(self, cluster: Ints, design: Floats):
        """`design`, (subjects, predictors), holds the predictors that no imputation changes, which come first."""
        self.cluster = np.unique(cluster, return_inverse=True)[1]
        sizes = np.bincount(self.cluster)
        self.n_clusters = len(sizes)
        self.by_cluster = np.argsort(self.cluster, kind="stable")
        self.starts = np.cumsum(sizes) - sizes

        means = (self.sums(design.T) / sizes).T
        self.constant_directions = _constant_directions(design - means[self.cluster])
        self.cluster_predictors = means @ self.constant_directions  # (clusters, directions)

    def sums(self, values: Floats) -> Floats:
        """Turn (..., subjects) into each cluster's total, (..., clusters)."""
        return np.add.reduceat(values[..., self.by_cluster], self.starts, axis=-1)

    def update(self, state: ProbitState, factors: Floats, rng: np.random.Generator) -> Floats:
        """Return new factors, (chains, factors, clusters), having put them in the state's design."""
        n_factors = factors.shape[1]
        places = slice(state.p - n_factors, state.p)
        loadings = state.regressions[..., places]  # a view, which the moves change
        factors = self._drawn(state, factors, loadings, rng)
        for k in range(n_factors):
            self._translate(state, factors[:, k], loadings[..., k], rng)
            self._rescale(factors[:, k], loadings[..., k], rng)
        factors = on_grid(factors)
        state.stack[:, places] = factors[..., self.cluster]
        return factors

    def _drawn(self, state: ProbitState, factors: Floats, loadings: Floats, rng: np.random.Generator) -> Floats:
        """Draw each cluster's factors from their normal conditional distribution.

        Let l_j be column j's loadings, n_j the cluster's cells in it, and r_j the sum of their residuals with the
        factors taken out. The precision is I + sum n_j l_j l_j', and the linear term is -sum r_j l_j.
        """
        counts = self.sums(1.0 * state.in_span)
        without_factors = self.sums(state.residuals()) - counts * (loadings @ factors)
        precision = np.einsum("jg,cja,cjb->cgab", counts, loadings, loadings) + np.eye(factors.shape[1])
        return draw_jointly(precision, -without_factors.mT @ loadings, rng).mT

    def _translate(self, state: ProbitState, factor: Floats, loading: Floats, rng: np.random.Generator) -> None:
        """Move one factor along what is constant within clusters, and those predictors' coefficients against it.

        With H the constant directions and W their values in each cluster, a step t adds W t to the factor and takes
        l_j H t from regression j. Only the two priors change, so t is normal:

            precision = W'W + (sum l_j^2) H'PH,  linear term = H'P sum l_j a_j' - W'f
        """
        directions = self.constant_directions
        predictors = self.cluster_predictors
        n_complete = len(directions)
        prior_along = state.model.prior[:, :n_complete] @ directions
        squared_loadings = (loading**2).sum(1)[:, None, None]
        precision = predictors.T @ predictors + squared_loadings * (directions.T @ prior_along[:n_complete])
        linear = (loading[:, None] @ state.regressions @ prior_along)[:, 0] - factor @ predictors
        step = draw_jointly(precision, linear, rng)
        factor += step @ predictors.T
        state.regressions[..., :n_complete] -= loading[..., None] * (step @ directions.T)[:, None]

    def _rescale(self, factor: Floats, loading: Floats, rng: np.random.Generator) -> None:
        """Multiply one factor by a ratio and divide its loadings by it, in a Metropolis step on the ratio's log."""
        n_chains, n_columns = loading.shape
        step = rng.normal(0, RESCALING_STEP / np.sqrt(self.n_clusters), n_chains)
        log_jacobian = (self.n_clusters - n_columns) * step
        factor_cost = (factor**2).sum(1) * np.expm1(2 * step) / 2
        loading_cost = (loading**2).sum(1) * np.expm1(-2 * step) / (2 * LOADING_PRIOR_SD**2)
        log_uniform = -rng.standard_exponential(n_chains)
        accepted = log_jacobian - factor_cost - loading_cost > log_uniform
        ratio = np.exp(step * accepted)[:, None]
        factor *= ratio
        loading /= ratio


def _constant_directions(deviations: Floats) -> Floats:
    """Return an orthonormal basis, (predictors, directions), of the combinations that are constant within clusters.

    `deviations` is the design less its clusters' means. The intercept is one such combination, and so is an arm to
    which whole clusters were randomized. Each can trade places with a factor.
    """
    squares, eigenvectors = np.linalg.eigh(deviations.T @ deviations)
    basis = eigenvectors[:, squares < CONSTANT_VARIANCE * len(deviations)]
    # The eigenvectors of one eigenvalue differ between processors, and the projection on them does not. So the basis
    # is made from the projections of some fixed vectors.
    fixed_vectors = np.random.default_rng(0).normal(size=basis.shape)
    return np.asarray(np.linalg.qr(basis @ basis.T @ fixed_vectors)[0])
