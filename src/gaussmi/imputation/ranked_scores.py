"""Imputing a score of any shape through its ranks: collapse it, impute its level, and take an observed value.

The model is y = F(z), with z the sampler's latent score and F any increasing function.

    collapse    the observed values are cut into levels at normal quantiles; a large tie is a level of its own
    impute      a sampler treats the levels as an ordinal variable, and gives every cell a z, the seen cells too
    take        the seen cells' z in order, beside their values in order, trace F. An imputed z takes the value of
                the nearest, within its own level

See docs/specification/ranks.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gaussmi.core.arrays import Floats

# A level hides where in it a value lies, and each cut costs a parameter. This many levels for the root of the number
# of values leave both small. With 20, under 1% of the variance of z lies within the levels.
LEVELS_PER_ROOT = 1.5
FEWEST_LEVELS = 3
MOST_LEVELS = 20
IN_AN_END_LEVEL = 2  # values, at least, so that its cut is determined
FURTHEST_CUT = 2.5  # in SDs; levels beyond would be taken from the middle, where the subjects are
LEAST_OVERLAP = 3  # cuts, to show how two latent scales differ in their spread


def without_constant_baseline(values: Floats) -> Floats:
    """Return the values that trace F, (subjects, the visits that share it), with NaN for the others.

    A first visit at which everyone has one value, such as a change of zero, is so by design and says nothing of F.
    """
    is_constant_baseline = (np.arange(values.shape[1]) == 0) & (np.ptp(values[:, 0]) == 0)
    return np.where(is_constant_baseline, np.nan, values)


def boundaries_of(seen: Floats) -> Floats:
    """Return the values between the levels, each halfway between two that were observed.

    Each of some evenly spaced normal quantiles moves to the nearest place that parts no tie.
    """
    distinct, counts = np.unique(seen, return_counts=True)
    midpoints = (distinct[1:] + distinct[:-1]) / 2
    n_levels = int(np.clip(round(LEVELS_PER_ROOT * np.sqrt(len(seen))), FEWEST_LEVELS, MOST_LEVELS))
    if len(distinct) <= FEWEST_LEVELS:
        return np.asarray(midpoints)
    furthest = min(-ndtri(min(IN_AN_END_LEVEL / len(seen), 1 / FEWEST_LEVELS)), FURTHEST_CUT)
    wanted_shares = ndtr(np.linspace(-furthest, furthest, n_levels - 1))
    shares_below = np.cumsum(counts)[:-1] / len(seen)
    nearest = np.searchsorted((shares_below[1:] + shares_below[:-1]) / 2, wanted_shares)
    return np.asarray(midpoints[np.unique(nearest)])


@dataclass(frozen=True)
class Donors:
    """F in one imputation."""

    values: Floats  # the seen cells' values, in order
    scores: Floats  # their z, in order
    boundaries: Floats  # between the levels, in the data's units
    cuts: Floats  # the same places on the scale of z

    @classmethod
    def of(cls, values: Floats, scores: Floats, boundaries: Floats, padded_cuts: Floats) -> "Donors":
        """`values` are NaN where missing, and `scores` has the same shape."""
        is_seen = ~np.isnan(values)
        return cls(np.sort(values[is_seen]), np.sort(scores[is_seen]), boundaries, padded_cuts[: len(boundaries)])

    def taken_by(self, scores: Floats) -> Floats:
        """Return the value that each z takes. If its level has no seen cell, that is the next above, or the last."""
        nearest = np.searchsorted((self.scores[1:] + self.scores[:-1]) / 2, scores)
        starts = np.concatenate([[0], np.searchsorted(self.values, self.boundaries), [len(self.values)]])
        level = np.searchsorted(self.cuts, scores)
        within_level = np.maximum(np.minimum(nearest, starts[level + 1] - 1), starts[level])
        return np.asarray(self.values[np.minimum(within_level, len(self.values) - 1)])

    def line_to(self, other: "Donors") -> tuple[float, float]:
        """Return the intercept and the slope that put this z on another's scale, where it has the same value.

        Where their values overlap, each one's cuts are paired with the other's z at the same value, and the line
        matches the pairs' means and SDs. With too little overlap it has the slope 1, and joins their nearest ends.
        """
        low = max(self.boundaries[0], other.boundaries[0])
        high = min(self.boundaries[-1], other.boundaries[-1])
        everywhere = np.union1d(self.boundaries, other.boundaries)
        shared = everywhere[(low <= everywhere) & (everywhere <= high)]
        at = shared if len(shared) else np.array([(low + high) / 2])
        own = np.interp(at, self.boundaries, self.cuts)
        others = np.interp(at, other.boundaries, other.cuts)
        slope = others.std() / own.std() if len(at) >= LEAST_OVERLAP else 1.0
        return float(others.mean() - slope * own.mean()), float(slope)
