"""The probability of having stayed in the study, from which weighted GEE takes its weights."""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.standardize import Standardizer

EXTREME = 20.0  # a weight; the subject had a chance of 5% to be seen
MANY_SET_ASIDE = 0.1
RIDGE = 1e-6  # keeps a visit that nobody misses at a probability just short of one


@dataclass(frozen=True)
class Staying:
    weights: Floats  # (subjects, visits), zero from the first missed visit on
    scores: Floats  # (subjects, terms) of the model for staying
    events: tuple[Event, ...]


def _logistic(x: Floats, stays: Floats) -> Floats:
    coefficients = np.zeros(x.shape[1])
    for _ in range(100):
        p = expit(x @ coefficients)
        information = (x.T * (p * (1 - p))) @ x + RIDGE * np.eye(len(coefficients))
        step = np.linalg.solve(information, x.T @ (stays - p) - RIDGE * coefficients)
        coefficients += step / max(1, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-9:
            break
    return expit(x @ coefficients)


def _events(weights: Floats, seen: Bools, kept: Bools) -> list[Event]:
    own = weights[kept & seen]
    what = f"The weights range from {own.min():.3g} to {own.max():.3g}."
    events = [note("fit", "weight_range", what)]
    if own.max() > EXTREME:
        what = (
            f"A weight is as large as {own.max():.3g}, so a few subjects decide the result and its errors may be too "
            "small. Simplify the terms under `weighted`, or rely on the imputation."
        )
        events.append(warning("fit", "weights_extreme", what))
    if aside := int((seen & ~kept).sum()):
        what = (
            f"A subject counts as having left at the first missed visit, so {counted(aside, 'value')} seen after a gap "
            f"({aside / seen.sum():.0%} of all) are set aside. The imputation methods use them."
        )
        events.append((warning if aside > MANY_SET_ASIDE * seen.sum() else note)("fit", "gaps_censored", what))
    return events


def fit_staying(terms: str, dataset: Dataset, response: str) -> Staying:
    """Fit one logistic regression to every visit of the subjects who were seen at all the earlier ones."""
    outcome, shape = dataset.outcomes[0], (dataset.n_subjects, dataset.n_visits)
    lost = outcome.to_impute & np.broadcast_to(dataset[response].to_impute, shape)
    kept = ~np.logical_or.accumulate(lost, axis=1)
    previous = np.pad(outcome.values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    at_risk = np.pad(kept[:, :-1], ((0, 0), (1, 0))) & (lost | ~np.isnan(outcome.values))
    at_risk &= ~np.isin(previous, outcome.absorbing)
    for override in dataset.overrides:
        at_risk &= ~override.cells
    at_risk &= (at_risk & lost).any(0)
    probability, scores = np.ones(shape), np.zeros((shape[0], 0))
    if at_risk.any():
        x = evaluate(parse(terms, two_sided=False), dataset, dataset, np.arange(shape[0])).values[at_risk]
        if (unknown := np.isnan(x).any(1)).any():
            raise InputError(
                f"weighted: a term is missing for subject {dataset.ids[np.nonzero(at_risk)[0][unknown][0]]} at a visit "
                "that they could have missed. Use complete covariates, and lag() for whatever is measured at visits."
            )
        x = Standardizer.of(x)(x)
        probability[at_risk] = _logistic(x, 1.0 * kept[at_risk])
        scores = np.zeros((shape[0], x.shape[1]))
        np.add.at(scores, np.nonzero(at_risk)[0], x * (kept - probability)[at_risk, None])
    weights = np.divide(1, np.cumprod(probability, axis=1), out=np.zeros(shape), where=kept)
    seen = ~np.isnan(np.broadcast_to(dataset[response].values, shape))
    if not (kept & seen).any():
        raise InputError("weighted: nobody was seen at the first visit. Leave it out with data.visits.")
    return Staying(weights, scores, tuple(_events(weights, seen, kept)))
