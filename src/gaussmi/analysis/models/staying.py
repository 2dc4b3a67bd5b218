"""The probability of having stayed in the study, from which weighted GEE takes its weights.

One logistic regression, on the terms under `weighted`, serves every visit j at which subject i was at risk of leaving:

    logit p_ij = logit P(seen at visit j | seen at all the earlier visits) = h_ij'psi.

Elsewhere p_ij = 1. The weight of visit j is 1 / (p_i1 ... p_ij), or zero from the first missed visit on.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.analysis.formulas.evaluation import evaluate
from gaussmi.analysis.formulas.syntax import parse
from gaussmi.core.arrays import Bools, Floats
from gaussmi.core.dataset import Column, Dataset
from gaussmi.core.errors import InputError, counted
from gaussmi.core.events import Event, note, warning
from gaussmi.numerics.logistic import expit
from gaussmi.numerics.standardize import Standardizer

EXTREME = 20.0  # a weight; the subject had a chance of 5% to be seen
MANY_SET_ASIDE = 0.1  # the share of observed values beyond which losing them is a warning
RIDGE = 1e-6  # keeps a group in which nobody leaves at a probability just short of one
ITERATIONS = 100
TOLERANCE = 1e-9  # for the change in any standardized coefficient
LONGEST_STEP = 2  # in any standardized coefficient; a longer one can overshoot into a flat tail


@dataclass(frozen=True)
class Staying:
    weights: Floats  # (subjects, visits), zero from the first missed visit on
    scores: Floats  # (subjects, terms) of the model for staying
    events: tuple[Event, ...]


def _fitted_probabilities(x: Floats, stays: Floats) -> Floats:
    """Maximize the logistic log-likelihood less RIDGE psi'psi / 2, and return the probabilities.

    This is not `scoring.iterate`, because separation is no failure here: only the probabilities are wanted.
    """
    coefficients = np.zeros(x.shape[1])
    ridge = RIDGE * np.eye(len(coefficients))
    for _ in range(ITERATIONS):
        probability = expit(x @ coefficients)
        information = (x.T * (probability * (1 - probability))) @ x + ridge
        score = x.T @ (stays - probability) - RIDGE * coefficients
        step = np.linalg.solve(information, score)
        largest_change = np.abs(step).max()
        coefficients += step / max(1, largest_change / LONGEST_STEP)
        if largest_change < TOLERANCE:
            break
    return expit(x @ coefficients)


def _measured_behind(dataset: Dataset, response: str) -> list[Column]:
    """Return the repeated columns that the response is, or is derived from, with the outcomes first.

    A response that is made of baseline covariates alone takes the study's outcomes, since they say who has left.
    """
    sources = set(dataset.sources(response))
    repeated = [one for one in (*dataset.outcomes, *dataset.covariates) if one.values.shape[1] > 1]
    return [one for one in repeated if one.name in sources and len(one.values) > 1] or list(dataset.outcomes)


def _at_risk(dataset: Dataset, outcome: Column, missed: Bools, stayed: Bools) -> Bools:
    """Return the cells, (subjects, visits), at which a subject could have left.

    Nobody leaves at the first visit, since nothing was seen before it to explain that.
    """
    was_due = missed | ~np.isnan(outcome.values)
    is_absorbed = np.isin(outcome.values, outcome.absorbing)  # the later values are then known
    at_risk = np.zeros_like(stayed)
    at_risk[:, 1:] = stayed[:, :-1] & ~is_absorbed[:, :-1] & was_due[:, 1:]
    for override in dataset.overrides:
        at_risk &= ~override.cells
    anyone_left = (at_risk & missed).any(0)
    return np.asarray(at_risk & anyone_left)


def _predictors(terms: str, dataset: Dataset, at_risk: Bools) -> Floats:
    """Return an intercept and the standardized terms, with a row for each cell at risk."""
    everyone = np.arange(dataset.n_subjects)
    x = evaluate(parse(terms, two_sided=False), dataset, dataset, everyone).values[at_risk]
    is_unknown = np.isnan(x).any(1)
    if is_unknown.any():
        subject = np.nonzero(at_risk)[0][is_unknown][0]
        raise InputError(
            f"weighted: a term is missing for subject {dataset.ids[subject]} at a visit "
            "that they could have missed. Use complete covariates, and lag() for whatever is measured at visits."
        )
    return Standardizer.of(x)(x)


def _events(weights: Floats, seen: Bools, stayed: Bools) -> list[Event]:
    used = weights[stayed & seen]
    what = f"The weights range from {used.min():.3g} to {used.max():.3g}."
    events = [note("fit", "weight_range", what)]
    if used.max() > EXTREME:
        what = (
            f"A weight is as large as {used.max():.3g}, so a few subjects decide the result and its errors may be too "
            "small. Simplify the terms under `weighted`, or rely on the imputation."
        )
        events.append(warning("fit", "weights_extreme", what))
    n_set_aside = int((seen & ~stayed).sum())
    if n_set_aside:
        what = (
            f"A subject counts as having left at the first missed visit, so {counted(n_set_aside, 'value')} seen after "
            f"a gap ({n_set_aside / seen.sum():.0%} of all) are set aside. The imputation methods use them."
        )
        level = warning if n_set_aside > MANY_SET_ASIDE * seen.sum() else note
        events.append(level("fit", "gaps_censored", what))
    return events


def fit_staying(terms: str, dataset: Dataset, response: str) -> Staying:
    """Fit the model for staying. A visit is missed if the response, and a part of it, would need imputing."""
    shape = (dataset.n_subjects, dataset.n_visits)
    measured = _measured_behind(dataset, response)
    missed = np.any([column.to_impute for column in measured], axis=0) & np.broadcast_to(
        dataset[response].to_impute, shape
    )
    stayed = ~np.logical_or.accumulate(missed, axis=1)
    at_risk = _at_risk(dataset, measured[0], missed, stayed)

    probability = np.ones(shape)
    scores = np.zeros((dataset.n_subjects, 0))
    if at_risk.any():
        x = _predictors(terms, dataset, at_risk)
        stays = stayed[at_risk].astype(float)
        probability[at_risk] = _fitted_probabilities(x, stays)
        residuals = stays - probability[at_risk]
        scores = np.zeros((dataset.n_subjects, x.shape[1]))
        np.add.at(scores, np.nonzero(at_risk)[0], x * residuals[:, None])
    weights = np.divide(1, np.cumprod(probability, axis=1), out=np.zeros(shape), where=stayed)

    seen = ~np.isnan(np.broadcast_to(dataset[response].values, shape))
    if not (stayed & seen).any():
        raise InputError("weighted: nobody was seen at the first visit. Leave it out with data.visits.")
    return Staying(weights, scores, tuple(_events(weights, seen, stayed)))
