"""Random effects of clusters in the probit model, as standard normal factors that are its last predictors.

Each column has its own loadings, which are drawn with its other coefficients. With two factors the clusters can
differ in their course as well as in their level.
"""

import numpy as np

from gaussmi.core.arrays import Floats, Ints
from gaussmi.imputation.samplers.probit.probit_parameters import on_grid
from gaussmi.imputation.samplers.probit.probit_sweep import Sampler

LOADING_PRIOR_SD = 0.5  # in residual SDs, so intraclass correlations up to a half are plausible
MOST_FACTORS = 2


def _normal(precision: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    root = np.linalg.cholesky(precision)
    centre = np.linalg.solve(root, linear[..., None])
    return np.asarray(np.linalg.solve(root.mT, centre + rng.standard_normal(centre.shape))[..., 0])


class ClusterEffects:
    """`design` holds the predictors that no imputation changes, which come first."""

    def __init__(self, cluster: Ints, design: Floats):
        self.cluster = np.unique(cluster, return_inverse=True)[1]
        self.order, sizes = np.argsort(self.cluster, kind="stable"), np.bincount(self.cluster)
        self.starts, self.n_clusters = np.cumsum(sizes) - sizes, len(sizes)
        means = (self.sums(design.T) / sizes).T
        spread, directions = np.linalg.eigh((design - means[self.cluster]).T @ (design - means[self.cluster]))
        # What is constant within clusters, as the intercept and a randomized arm are, can trade places with a factor.
        shared = directions[:, spread < 1e-8 * len(design)]
        # The eigenvectors of one eigenvalue differ between processors, and their projection does not.
        self.shared = np.linalg.qr(shared @ shared.T @ np.random.default_rng(0).normal(size=shared.shape))[0]
        self.levels = means @ self.shared

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def update(self, sampler: Sampler, factors: Floats) -> Floats:
        """Return new factors, (chains, factors, clusters), having put them in the sampler's design."""
        rng, own = sampler.rng, slice(sampler.p - factors.shape[1], sampler.p)
        loadings, counts = sampler.rows[..., own], self.sums(1.0 * sampler.within)
        rest = self.sums(sampler.residuals()) - counts * (loadings @ factors)
        precision = np.einsum("jg,cja,cjb->cgab", counts, loadings, loadings) + np.eye(factors.shape[1])
        factors = _normal(precision, -rest.mT @ loadings, rng).mT
        for k in range(factors.shape[1]):
            self._translate(sampler, factors[:, k], loadings[..., k])
            self._rescale(factors[:, k], loadings[..., k], rng)
        factors = on_grid(factors)
        sampler.stack[:, own] = factors[..., self.cluster]
        return factors

    def _translate(self, sampler: Sampler, factor: Floats, loading: Floats) -> None:
        """Move the factor along the shared predictors, and their coefficients against it. No residual changes."""
        p = len(self.shared)
        prior = sampler.model.prior[:, :p] @ self.shared
        precision = self.levels.T @ self.levels + (loading**2).sum(1)[:, None, None] * (self.shared.T @ prior[:p])
        step = _normal(precision, (loading[:, None] @ sampler.rows @ prior)[:, 0] - factor @ self.levels, sampler.rng)
        factor += step @ self.levels.T
        sampler.rows[..., :p] -= loading[..., None] * (step @ self.shared.T)[:, None]

    def _rescale(self, factor: Floats, loading: Floats, rng: np.random.Generator) -> None:
        """Stretch the factor and shrink its loadings, by a Metropolis step."""
        log_ratio = rng.normal(0, 1.5 / np.sqrt(self.n_clusters), len(factor))
        gain = (self.n_clusters - loading.shape[1]) * log_ratio - (factor**2).sum(1) * np.expm1(2 * log_ratio) / 2
        gain -= (loading**2).sum(1) * np.expm1(-2 * log_ratio) / (2 * LOADING_PRIOR_SD**2)
        ratio = np.exp(log_ratio * (gain > -rng.standard_exponential(len(gain))))[:, None]
        factor *= ratio
        loading /= ratio
