"""Whether a normal model fits the observed values of a score. See docs/specification/ranks.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from gaussmi.core.arrays import Floats
from gaussmi.core.scale import Transform

SUBJECTS_PER_PREDICTOR = 10  # in the regression whose residuals are judged; further predictors are left out

# A misfit counts if it is beyond its limit, and beyond this many standard errors of a normal sample's. So the bias
# that a missed one leaves is a small part of a standard error at any size, and that of a needless `ranks` is none.
STANDARD_ERRORS = 2.5
GREATEST_SKEWNESS = 0.15  # which moves a rate by at most one point among the imputed
GREATEST_KURTOSIS = 0.6  # in excess of the normal's; likewise
GREATEST_SPREAD_TREND = 0.1  # the correlation of the residuals' size with the fitted value
LEAST_PILE = 0.02  # of the values, at the least or the greatest
FEWEST_IN_A_PILE = 4
GREATEST_PILE = 0.1  # that a normal draw, held at that end, can pass for
GREATEST_TIE_CHANCE = 0.15  # that two values are the same; a normal score has it if its step is half its SD
MOST_HEAPING = 1.6  # times the ties of a normal score with the same step and SD
FEWEST_TIES = 10  # pairs, to show a heaping
# With less of its variance left than this, as for body weight, a score changes by less than a level between visits.
NEARLY_DETERMINED = 0.1
TINY = 1e-200  # in place of an SD of zero


@dataclass(frozen=True)
class Shape:
    """A response's scale, and why."""

    transform: Transform
    reason: str
    ends: tuple[str, ...] = ()  # "floor" or "ceiling", if a normal draw is to be held within it


@dataclass(frozen=True)
class Pile:
    """Many values at the least or the greatest."""

    end: Literal["floor", "ceiling"]
    value: float
    count: int
    share: float

    def __str__(self) -> str:
        return f"{self.share:.0%} of its values are at a {self.end} of {self.value:g}"


@dataclass(frozen=True)
class Sample:
    """The observed values of one variable in one group, with what would predict them."""

    values: Floats
    predictors: Floats  # (values, columns); the likeliest first
    earlier: Floats  # (values, columns): the same score at the visit before, which is transformed with it

    def fitted_and_residuals(self, *, in_logs: bool) -> tuple[Floats, Floats]:
        values, earlier = (np.log(self.values), np.log(self.earlier)) if in_logs else (self.values, self.earlier)
        design = np.column_stack([np.ones(len(values)), earlier, self.predictors])
        design = design[:, : 2 + len(values) // SUBJECTS_PER_PREDICTOR]
        fitted = design @ np.linalg.lstsq(design, values, rcond=None)[0]
        return fitted, values - fitted


def _standardized(values: Floats) -> Floats:
    centred = values - values.mean()
    return np.asarray(centred / (centred.std() + 1e-9 * np.abs(values).max() + TINY))  # a constant gives zeros


def _piles(samples: list[Sample]) -> Iterator[Pile]:
    distinct, counts = np.unique(np.concatenate([sample.values for sample in samples]), return_counts=True)
    n = counts.sum()
    least = max(LEAST_PILE * n, FEWEST_IN_A_PILE)
    # A normal tail thins out, so its last value has under half the count of the one before.
    if counts[0] >= max(least, counts[1] / 2):
        yield Pile("floor", distinct[0], counts[0], counts[0] / n)
    if counts[-1] >= max(least, counts[-2] / 2):
        yield Pile("ceiling", distinct[-1], counts[-1], counts[-1] / n)


def _is_a_normal_tail(pile: Pile, samples: list[Sample], step: float) -> bool:
    """Return whether a pile is small, and about as large as the normal model's share at or beyond it."""
    outwards = -1 if pile.end == "floor" else 1
    expected = 0.0
    variance = 0.0
    for sample in samples:
        fitted, residuals = sample.fitted_and_residuals(in_logs=False)
        chances = ndtr((outwards * (fitted - pile.value) + step / 2) / max(residuals.std(), TINY))
        expected += chances.sum()
        variance += (chances * (1 - chances)).sum()
    return pile.share <= GREATEST_PILE and abs(pile.count - expected) <= STANDARD_ERRORS * np.sqrt(variance)


def _ties(samples: list[Sample], step: float) -> str:
    """Say how the values are tied in a way that rounding a normal draw cannot give, or nothing."""
    n_pairs = 0.0
    n_tied = 0.0
    n_expected = 0.0
    for sample in samples:
        counts = np.unique(sample.values, return_counts=True)[1]
        pairs = len(sample.values) * (len(sample.values) - 1) / 2
        n_pairs += pairs
        n_tied += (counts * (counts - 1)).sum() / 2
        n_expected += pairs * step / (2 * np.sqrt(np.pi) * sample.values.std())
    if n_tied > GREATEST_TIE_CHANCE * n_pairs:
        return "it has few distinct values"
    if n_tied > MOST_HEAPING * n_expected + FEWEST_TIES:
        return "its values are heaped on some numbers"
    return ""


def _misfit(samples: list[Sample], *, in_logs: bool = False) -> str:
    """Say how the residuals are not normal, or nothing."""
    fits = [sample.fitted_and_residuals(in_logs=in_logs) for sample in samples]
    fitted = np.concatenate([_standardized(own) for own, _ in fits])
    residuals = np.concatenate([_standardized(own) for _, own in fits])
    noise = STANDARD_ERRORS / np.sqrt(len(residuals))
    skewness = (residuals**3).mean()
    if abs(skewness) > max(GREATEST_SKEWNESS, np.sqrt(6) * noise):
        return f"its residuals have a skewness of {skewness:.1f}"
    if abs((fitted * _standardized(np.abs(residuals))).mean()) > max(GREATEST_SPREAD_TREND, noise):
        return "its spread changes with its mean"
    kurtosis = (residuals**4).mean() - 3
    if abs(kurtosis) > max(GREATEST_KURTOSIS, np.sqrt(24) * noise):
        return f"its residuals have {'heavy' if kurtosis > 0 else 'short'} tails"
    return ""


def _variance_left(samples: list[Sample], *, in_logs: bool) -> float:
    """Return the greatest share of its variance that any of the regressions leaves."""
    fits = [sample.fitted_and_residuals(in_logs=in_logs) for sample in samples]
    return max(float(residuals.var() / (fitted + residuals).var()) for fitted, residuals in fits)


def shape_of(samples: list[Sample], step: float) -> Shape:
    """Choose the scale of a response."""
    samples = [sample for sample in samples if len(np.unique(sample.values)) > 2]
    if not samples:
        return Shape("ranks", "it has few distinct values")
    piles = list(_piles(samples))
    ties = _ties(samples, step)
    misfit = _misfit(samples)
    if not ties and not misfit and all(_is_a_normal_tail(pile, samples, step) for pile in piles):
        return Shape("normal", "its residuals look normal", tuple(pile.end for pile in piles))
    if piles:
        return Shape("ranks", str(piles[0]))
    if _variance_left(samples, in_logs=False) >= NEARLY_DETERMINED:
        return Shape("ranks", ties or misfit)
    is_positive = all(min(sample.values.min(), sample.earlier.min(initial=1)) > 0 for sample in samples)
    if misfit and is_positive and not _misfit(samples, in_logs=True):
        return Shape("log", f"{misfit}, and those of its logarithm look normal")
    return Shape("normal", "the other values nearly determine it, more finely than ranks could show")
