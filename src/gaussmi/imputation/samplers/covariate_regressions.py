"""An incomplete covariate's regression on the other covariates w, from which its candidates are drawn.

    a number   g(x) ~ N(w'beta, sd^2), standardized, where g is the transform of its scale
    a level    P(x = c | w) is proportional to share_c N(w; mean_c, S)

The second is the general location model. It implies a multinomial logistic regression, and has a closed form however
many the levels are.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.scale import Scale

PRIOR_SUBJECTS = 4  # who draw each level's mean predictors towards everyone's, and S towards the identity
SHARE_PSEUDO_COUNT = 0.5  # Jeffreys's prior for the levels' shares
LEAST_SHARE = 1e-300  # so that the share of an empty level has a finite logarithm


@dataclass(frozen=True)
class StandardScale:
    """A continuous covariate's transform, followed by the standardizing of its observed values."""

    scale: Scale
    centre: float
    sd: float

    @classmethod
    def of(cls, scale: Scale, seen: Floats) -> "StandardScale":
        transformed = scale.forward(seen)
        return cls(scale, transformed.mean(), transformed.std() or 1.0)

    def forward(self, values: Floats) -> Floats:
        return np.asarray((self.scale.forward(values) - self.centre) / self.sd)

    def back(self, standard: Floats) -> Floats:
        return self.scale.back(self.centre + self.sd * standard)


@dataclass(frozen=True)
class NumberLaw:
    """The law of a continuous covariate in each subject who lacks it."""

    scale: StandardScale
    mean: Floats  # (chains, those subjects), on the standard scale
    sd: Floats  # (chains, 1)

    def draw(self, n_candidates: int, rng: np.random.Generator) -> Floats:
        """Return (candidates, chains, subjects), in the covariate's own units."""
        noise = rng.standard_normal((n_candidates, *self.mean.shape))
        return self.scale.back(self.mean + self.sd * noise)


@dataclass(frozen=True)
class LevelLaw:
    """The law of a covariate with levels in each subject who lacks it."""

    cumulative: Floats  # (chains, those subjects, levels): proportional to P(x <= level)

    @classmethod
    def of(cls, log_odds: Floats) -> "LevelLaw":
        odds = np.exp(log_odds - log_odds.max(2, keepdims=True))
        return cls(np.cumsum(odds, axis=2))

    def draw(self, n_candidates: int, rng: np.random.Generator) -> Floats:
        """Return (candidates, chains, subjects), by inverting the distribution function."""
        total = self.cumulative[..., -1:]
        uniform = rng.random((n_candidates, *total.shape))
        return np.asarray((uniform * total > self.cumulative).sum(3).astype(float))


def draw_level_log_odds(
    design: Floats, levels: Floats, n_levels: int, wanted: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the general location model, and return each level's log odds at the `wanted` rows of a design.

        log odds_c = log share_c + w' S^-1 mean_c - mean_c' S^-1 mean_c / 2,   up to a term that all levels share

    `design` is (chains, subjects, columns) and centred, and `levels` is (chains, subjects). The means and the shares
    are drawn. S, the covariance within the levels, is estimated.
    """
    _, n_subjects, n_columns = design.shape
    is_member = (levels[:, None] == np.arange(n_levels)[:, None]).astype(float)  # (chains, levels, subjects)
    sizes = is_member.sum(2, keepdims=True)
    sums = is_member @ design

    between = (sums / np.maximum(sizes, 1)).mT @ sums
    within = design.mT @ design - between + PRIOR_SUBJECTS * np.eye(n_columns)
    df = max(n_subjects - n_levels, 0) + PRIOR_SUBJECTS
    whiten = np.linalg.inv(np.linalg.cholesky(within / df)).mT  # after which S is the identity

    precision = sizes + PRIOR_SUBJECTS
    means = sums @ whiten / precision + rng.standard_normal(sums.shape) / np.sqrt(precision)
    log_shares = np.log(rng.gamma(sizes + SHARE_PSEUDO_COUNT) + LEAST_SHARE)  # a Dirichlet draw, not normalized
    intercepts = log_shares - (means**2).sum(2, keepdims=True) / 2
    return np.asarray(wanted @ whiten @ means.mT + intercepts.mT)
