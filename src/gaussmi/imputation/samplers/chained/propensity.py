"""The model of being observed, whose inverse makes an imputation doubly robust (Jolani and van Buuren 2014).

    logit propensity = w'gamma - threshold,   extra predictor = 1 / max(propensity, min_propensity)

The extra predictor is standardized over the subjects, so that the prior of the other slopes suits it too.
"""

from dataclasses import dataclass

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, warning
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers.regressions.ordered_regression import OrderedDraw, draw_ordered
from gaussmi.numerics.logistic import expit

BINS = 20  # of the report's histogram
LEAST_SD = 1e-6  # added to the inverse's SD, so that a constant propensity gives a column of zeros


@dataclass(frozen=True)
class Fitted:
    """One variable's latest propensities. Both arrays are (chains, rows)."""

    propensity: Floats
    n_subjects: Floats  # whom each row stands for


def _standardized(values: Floats, n_subjects: Floats) -> Floats:
    """Return `values`, (chains, rows), with mean 0 and SD 1 over the subjects."""
    shares = n_subjects / n_subjects.sum(1, keepdims=True)
    centred = values - (shares * values).sum(1, keepdims=True)
    sd = np.sqrt((shares * centred**2).sum(1, keepdims=True))
    return np.asarray(centred / (sd + LEAST_SD))


class Propensities:
    """Each incomplete variable's chance of being observed, in several chains."""

    def __init__(self, problem: Problem, rng: np.random.Generator):
        self.problem = problem
        self.rng = rng
        self.models: dict[int, OrderedDraw] = {}
        self.fitted: dict[int, Fitted] = {}

    def with_inverse(
        self, j: int, design: Floats, propensity_design: Floats, counts: Floats, *, redraw: bool = True
    ) -> Floats:
        """Draw variable j's model of being observed, and return `design` with the extra predictor as its last column.

        `counts` is (chains, rows, 2): the subjects who are missing, and those who are seen.
        """
        if redraw:
            start = self.models[j].mode if j in self.models else None
            self.models[j] = draw_ordered(propensity_design, counts, start, self.rng)
        model = self.models[j]
        propensity = expit((propensity_design @ model.slopes[..., None])[..., 0] - model.thresholds)
        n_subjects = counts.sum(2)
        self.fitted[j] = Fitted(propensity, n_subjects)

        inverse = 1 / np.maximum(propensity, self.problem.options["min_propensity"])
        extra = _standardized(inverse, n_subjects)
        of_each_chain = np.broadcast_to(design, (len(counts), *design.shape[1:]))
        return np.concatenate([of_each_chain, extra[..., None]], axis=2)

    def summaries(self, chain: int) -> tuple[dict[str, Floats], tuple[Event, ...]]:
        """Return one chain's figures for the report, and its warnings."""
        if not self.fitted:
            return {}, ()
        variables = self.problem.variables
        bound = self.problem.options["min_propensity"]
        histograms = np.zeros((len(variables), BINS))
        least = np.full(len(variables), np.nan)
        greatest = np.full(len(variables), np.nan)
        events = []
        for j, fitted in self.fitted.items():
            is_occupied = fitted.n_subjects[chain] > 0
            values = fitted.propensity[chain, is_occupied]
            histograms[j], _ = np.histogram(values, BINS, (0, 1), weights=fitted.n_subjects[chain, is_occupied])
            least[j] = values.min()
            greatest[j] = values.max()
            if least[j] < bound:
                what = (
                    f"Some subjects' chance of being observed is below {bound:g} and was raised to that. "
                    "Few subjects like them were seen, so their imputations are an extrapolation."
                )
                events.append(warning("impute", "propensity_bounded", what, variables[j].label))
        return {"propensity_counts": histograms, "propensity_min": least, "propensity_max": greatest}, tuple(events)
