"""The normal scores of skewed covariates, as further predictors of a response that is imputed by its ranks.

Such a response is linear in its latent normal score. A baseline of the same shape predicts that score through its own
normal score, and only poorly through its raw value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gaussmi.core.arrays import Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.expression import Expression
from gaussmi.numerics.ranks import mid_ranks

LEAST_NEW = 0.02  # of its variance, beyond the other predictors; with less, a normal score would add only a parameter
SAMPLING_DEPARTURE = 3  # over the number of subjects: about the most that a normal sample's scores have new
MOST_KNOTS = 200  # of the table that gives the scores, between which they are interpolated


@dataclass(frozen=True)
class NormalScore:
    column: str
    values: Floats  # in order
    scores: Floats

    @property
    def name(self) -> str:
        return f"normal score of {self.column}"

    def of(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self.values, self.scores))

    def recipe(self, place: int) -> Expression:
        """Return it as a function of an incomplete covariate of the wide table."""
        return ("table", ("input", place), self.values, self.scores)


def _normal_score(name: str, seen: Floats) -> NormalScore:
    distinct, first = np.unique(seen, return_index=True)
    scores = ndtri(mid_ranks(seen))[first]
    knots = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], MOST_KNOTS)))
    return NormalScore(name, distinct[knots], scores[knots])


def wanted_normal_scores(dataset: Dataset, columns: Iterable[str], predictors: Floats) -> Iterator[NormalScore]:
    """Yield the normal score of each continuous baseline column of these, unless the predictors nearly hold it."""
    for name in columns:
        column = dataset[name]
        if column.role == "derived" or column.kind != "continuous" or column.values.shape != (dataset.n_subjects, 1):
            continue
        is_seen = ~np.isnan(column.values[:, 0])
        seen = column.values[is_seen, 0]
        score = _normal_score(name, seen)
        scores = score.of(seen)
        design = np.column_stack([np.ones(len(seen)), predictors[is_seen]])
        residuals = scores - design @ np.linalg.lstsq(design, scores, rcond=None)[0]
        if len(score.values) > 2 and residuals.var() > (LEAST_NEW + SAMPLING_DEPARTURE / len(seen)) * scores.var():
            yield score
