"""Quantities derived from a regression by the delta method: contrasts and marginal probabilities."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaussmi.analysis.models.weighted_rows import with_thresholds
from gaussmi.analysis.specification import Analysis, Design, Margins
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit, TermKind
from gaussmi.numerics.logistic import expit

Derived = tuple[str, TermKind, float, Floats]  # term, kind, estimate, gradient

GRID = np.linspace(-7, 7, 281)  # the trapezoid rule is near exact for a smooth function times a normal
DENSITY = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


def _standardized(design: Design, fixed: Floats, visit: int, estimates: Floats) -> tuple[Floats, Floats]:
    """Return P(Y > c) averaged over the subjects' covariates and any random effects, with its gradient."""
    usable = ~np.isnan(fixed).any(1)
    weights = np.bincount(design.profile, minlength=len(fixed))[usable].astype(float)
    weights /= max(weights.sum(), 1)
    x = with_thresholds(fixed[usable], len(design.levels) - 1)
    p = x.shape[2]
    predictor = x @ estimates[:p]
    gradient = np.zeros((x.shape[1], len(estimates)))
    if design.random is None:
        mean = expit(predictor)
        slope = mean * (1 - mean)
    else:
        z = np.nan_to_num(design.random[usable, visit])
        rows, columns = np.tril_indices(z.shape[1])
        loadings = z[:, rows] * z[:, columns] * np.where(rows == columns, 1, 2)
        sd = np.sqrt(np.maximum(loadings @ estimates[p:], 0))[:, None]
        mean, slope, bend = np.zeros((3, *predictor.shape))
        for node, density in zip(GRID, DENSITY, strict=True):
            at = expit(predictor + sd * node)
            mean += density * at
            slope += density * at * (1 - at)
            bend += density * at * (1 - at) * (1 - 2 * at)
        gradient[:, p:] = (bend.T * weights) @ loadings / 2
    gradient[:, :p] = np.einsum("g,gc,gcp->cp", weights, slope, x)
    return weights @ mean, gradient


def _marginal(design: Design, margins: Margins, estimates: Floats) -> Iterator[Derived]:
    visits = [f",{design.time}={visit}" if design.time else "" for visit in design.visits]
    events = [f",{design.response}>{level}" for level in design.levels[:-1]] if design.thresholds else [""]
    table = [[_standardized(design, fixed[:, j], j, estimates) for j in range(len(visits))] for fixed in margins.fixed]
    for label, cells in zip(margins.labels, table, strict=True):
        for visit, (means, gradients) in zip(visits, cells, strict=True):
            for event, mean, gradient in zip(events, means, gradients, strict=True):
                yield f"probability[{margins.group}={label}{visit}{event}]", "proportion", mean, gradient
    for group, label in enumerate(margins.labels):
        if group == margins.reference:
            continue
        compared = (*table[group][margins.visit], *table[margins.reference][margins.visit])
        for event, a, da, b, db in zip(events, *compared, strict=True):
            where = f"[{margins.group}={label} vs {margins.labels[margins.reference]}{visits[margins.visit]}{event}]"
            odds_ratio = a * (1 - b) / (b * (1 - a))
            yield f"risk_difference{where}", "difference", a - b, da - db
            yield f"risk_ratio{where}", "ratio", a / b, a / b * (da / a - db / b)
            yield (f"odds_ratio{where}", "ratio", odds_ratio, odds_ratio * (da / (a * (1 - a)) - db / (b * (1 - b))))


def with_derived(fit: Fit, design: Design, analysis: Analysis) -> Fit:
    """Append the analysis's contrasts and marginal quantities to a fit, so that they are pooled with it."""
    estimates, derived = np.nan_to_num(fit.estimates), list[Derived]()
    for name, weights in analysis.contrasts.items():
        gradient = np.array([weights.get(term, 0.0) for term in fit.terms])
        derived.append((f"contrast[{name}]", "coefficient", gradient @ estimates, gradient))
    if design.margins:
        with np.errstate(divide="ignore", invalid="ignore"):
            derived += _marginal(design, design.margins, estimates)
    if not derived:
        return fit
    terms, kinds, values, gradients = zip(*derived, strict=True)
    jacobian = np.vstack([np.eye(len(estimates)), *gradients])
    return replace(
        fit,
        terms=fit.terms + terms,
        kinds=fit.kinds + kinds,
        estimates=np.concatenate([fit.estimates, np.full(len(values), np.nan) if fit.failure else values]),
        covariance=jacobian @ fit.covariance @ jacobian.T,
    )
