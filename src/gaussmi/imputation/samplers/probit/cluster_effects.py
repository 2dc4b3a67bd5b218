"""Random effects of clusters in the probit model, as standard normal factors that are its last predictors.

    Z_i ~ N(B'x_i + Lambda'(w_i * f_c), R),  with f_c ~ N(0, I) for subject i's cluster c

The weight w_ik is 1 for a factor that all of a cluster's subjects share. Where arms share clusters, each arm has one
more factor, whose weight is 0 in the other arms: so the treatment's effect can differ between centres.

Each column has its own loadings, which are drawn with its other coefficients. Here the factors are drawn, and then make
two moves that change no residual, along which a Gibbs sampler alone would creep. A "loading" below is a factor's
coefficient in one of the regressions of probit_parameters.
"""

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.imputation.problem import Predictors
from gaussmi.imputation.samplers.probit.probit_model import LOADING_PRIOR_SD
from gaussmi.imputation.samplers.probit.probit_state import ProbitState
from gaussmi.numerics.canonical_normal import draw_jointly
from gaussmi.numerics.grid import on_grid
from gaussmi.numerics.membership import Membership

SHARED_FACTORS = 2  # so that clusters can differ in their course as well as in their level
ARM_WEIGHT = np.sqrt(0.5)  # so that the difference between two arms' factors has the prior of one shared factor
CONSTANT_VARIANCE = 1e-8  # a standardized predictor with less variance than this within clusters has none
RESCALING_STEP = 1.5  # over the root of the number of clusters, about two SDs of the log of a factor's spread


def factor_weights(predictors: Predictors, n_columns: int) -> Floats:
    """Return w, (factors, subjects). With no clusters there are no factors."""
    n_shared = 0 if predictors.cluster is None else min(SHARED_FACTORS, n_columns)
    shared = np.ones((n_shared, len(predictors.values)))
    arm = predictors.arm_within_clusters
    if arm is None:
        return shared
    return np.concatenate([shared, ARM_WEIGHT * (arm == np.unique(arm)[:, None])])


class ClusterEffects:
    """Draws the factors of one group's clusters. Factors are (chains, factors, clusters)."""

    def __init__(self, cluster: Ints, design: Floats, weights: Floats, in_span: Bools):
        """`design`, (subjects, predictors), holds the predictors that no imputation changes, which come first."""
        self.cluster = cluster
        self.members = Membership(cluster)
        self.n_clusters = self.members.n_sets
        self.weights = weights
        products = weights[:, None] * weights
        # N_j, the sum of w w' over a cluster's cells in column j: (columns, factors, factors, clusters).
        self.counts = np.array([self.members.sums(products * is_inside) for is_inside in in_span])
        self.translations = [self._translation(design, weight) for weight in weights]

    def _translation(self, design: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Return the H, (predictors, directions), and W, (clusters, directions), for which x_i'H = w_i W_c."""
        squares = self.members.sums(weight**2)
        per_weight = (self.members.sums(design.T * weight) / np.where(squares > 0, squares, 1)).T
        directions = _constant_directions(design - weight[:, None] * per_weight[self.members.index])
        return directions, per_weight @ directions

    def as_predictors(self, factors: Floats) -> Floats:
        """Return w_i * f_c, (chains, factors, subjects)."""
        return np.asarray(factors[..., self.members.index] * self.weights)

    def _loadings(self, state: ProbitState) -> Floats:
        """Return a view of the regressions, (chains, columns, factors)."""
        return state.regressions[..., state.p - len(self.weights) : state.p]

    def _precision(self, loadings: Floats) -> Floats:
        """Return Q = I + sum_j N_j * l_j l_j', (chains, clusters, factors, factors), for column j's loadings l_j."""
        from_data = np.einsum("jabg,cja,cjb->cgab", self.counts, loadings, loadings)
        return np.asarray(from_data + np.eye(len(self.weights)))

    def update(self, state: ProbitState, factors: Floats, rng: np.random.Generator) -> Floats:
        """Return new factors, having put them in the state's design.

        A cluster's change is normal, with the precision Q and the linear term b = -f - sum_i w_i * sum_j e_ij l_j.
        """
        loadings = self._loadings(state)  # which the moves change
        linear = -factors - self.members.sums((loadings.mT @ state.residuals()) * self.weights)
        factors = factors + draw_jointly(self._precision(loadings), linear.mT, rng).mT
        for k, translation in enumerate(self.translations):
            _translate(state, factors[:, k], loadings[..., k], *translation, rng)
            _rescale(factors[:, k], loadings[..., k], rng)
        factors = on_grid(factors)
        state.stack[:, state.p - len(self.weights) : state.p] = self.as_predictors(factors)
        return factors

    def log_likelihood(self, state: ProbitState, factors: Floats, subjects: Ints, designs: Floats) -> Floats:
        """Return that of whole clusters under candidate designs, with their factors integrated out.

            -sum_ij e_ij^2 / 2 + b'Q^-1 b / 2,   as (candidates, chains, the clusters of these subjects)

        Given its factors, a large cluster's covariate could hardly move, since the two explain the same thing.
        The factors must be drawn again before anything else reads them.
        """
        members = Membership(self.cluster[subjects])
        clusters = self.members.index[subjects[members.first]]
        loadings = self._loadings(state)
        residuals = state.residuals_given(subjects, designs)
        linear = -factors[..., clusters] - members.sums((loadings.mT @ residuals) * self.weights[:, subjects])
        covariance = np.linalg.inv(self._precision(loadings)[:, clusters])
        explained = np.einsum("kcag,cgab,kcbg->kcg", linear, covariance, linear)
        return np.asarray((explained - members.sums((residuals**2).sum(2))) / 2)


def _translate(
    state: ProbitState, factor: Floats, loading: Floats, directions: Floats, values: Floats, rng: np.random.Generator
) -> None:
    """Move one factor along what is constant within clusters, and those predictors' coefficients against it.

    With H the `directions` and W their `values`, a step t adds W t to the factor and takes l_j H t from regression
    a_j. Only the priors change. That of a_j has the matrix P_j: the model's P, plus column j's penalty. So t is normal:

        precision = W'W + sum_j l_j^2 H'P_j H,  linear term = sum_j l_j H'P_j a_j' - W'f
    """
    model = state.model
    n_complete = len(directions)
    priors = model.prior[None] if model.penalties is None else model.prior + model.penalties
    prior_along = priors[..., :n_complete] @ directions  # P_j H, (columns or 1, stack rows, directions)
    curvatures = directions.T @ prior_along[:, :n_complete]
    slopes = (state.regressions[:, :, None] @ prior_along)[:, :, 0]
    precision = values.T @ values + (loading[..., None, None] ** 2 * curvatures).sum(1)
    linear = (loading[..., None] * slopes).sum(1) - factor @ values
    step = draw_jointly(precision, linear, rng)
    factor += step @ values.T
    state.regressions[..., :n_complete] -= loading[..., None] * (step @ directions.T)[:, None]


def _rescale(factor: Floats, loading: Floats, rng: np.random.Generator) -> None:
    """Multiply one factor by a ratio and divide its loadings by it, in a Metropolis step on the ratio's log."""
    n_chains, n_columns = loading.shape
    n_clusters = factor.shape[1]
    step = rng.normal(0, RESCALING_STEP / np.sqrt(n_clusters), n_chains)
    log_jacobian = (n_clusters - n_columns) * step
    factor_cost = (factor**2).sum(1) * np.expm1(2 * step) / 2
    loading_cost = (loading**2).sum(1) * np.expm1(-2 * step) / (2 * LOADING_PRIOR_SD**2)
    log_uniform = -rng.standard_exponential(n_chains)
    accepted = log_jacobian - factor_cost - loading_cost > log_uniform
    ratio = np.exp(step * accepted)[:, None]
    factor *= ratio
    loading /= ratio


def _constant_directions(deviations: Floats) -> Floats:
    """Return an orthonormal basis, (predictors, directions), of the combinations that can trade places with a factor.

    `deviations` is the design less its fit on the factor's weight in each cluster. For a shared factor the intercept
    is one such combination, and so is an arm to which whole clusters were randomized.
    """
    squares, eigenvectors = np.linalg.eigh(deviations.T @ deviations)
    basis = eigenvectors[:, squares < CONSTANT_VARIANCE * len(deviations)]
    # The eigenvectors of one eigenvalue differ between processors, and the projection on them does not. So the basis
    # is made from the projections of some fixed vectors.
    fixed_vectors = np.random.default_rng(0).normal(size=basis.shape)
    return np.asarray(np.linalg.qr(basis @ basis.T @ fixed_vectors)[0])
