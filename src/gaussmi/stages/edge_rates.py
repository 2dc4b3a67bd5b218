"""Giving a regression's marginal rate of 0 or 1 its counts, since it has no variance to make an interval from."""

from dataclasses import replace

import numpy as np

from gaussmi.analysis.models.counts import NO_VARIANCE, counts_of_rates, independent_subjects
from gaussmi.analysis.specification import Design
from gaussmi.core.dataset import Dataset
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term


def _size(term: Term, level: str | None, design: Design, dataset: Dataset) -> float:
    """Return how many subjects of one group have a response at the term's visit."""
    group = dataset[term.group or ""]
    visit = design.visits.index(term.visit) if term.visit else 0
    has_response = ~np.isnan(dataset[design.response].values[:, visit])
    is_counted = has_response & (group.values[:, 0] == group.levels.index(level or ""))
    return independent_subjects(is_counted, dataset.sampling) if is_counted.any() else 0.0


def with_edge_counts(fit: Fit, design: Design, dataset: Dataset) -> Fit:
    """Return the fit with the counts of each such rate, and of each difference of two."""
    if not design.margins or not design.levels:
        return fit
    estimate_of = dict(zip(fit.meanings, fit.estimates.tolist(), strict=True))
    counts = {}
    for k in np.flatnonzero(fit.covariance.diagonal() < NO_VARIANCE):
        term = fit.meanings[k]
        if term.kind == "proportion" or term.is_risk_difference:
            levels = [term.reference, term.level] if term.is_comparison else [term.level]
            own = [replace(term, measure="probability", kind="proportion", level=x, reference=None) for x in levels]
            sizes = np.array([_size(term, level, design, dataset) for level in levels])
            if sizes.all():
                counts[term.name] = counts_of_rates(sizes, np.array([estimate_of[rate] for rate in own]))
    return replace(fit, counts=counts) if counts else fit
