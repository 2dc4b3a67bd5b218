"""The model of being observed, whose inverse makes an imputation doubly robust."""

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.events import Event, warning
from gaussmi.imputation.problem import Problem
from gaussmi.imputation.samplers import regressions
from gaussmi.numerics.logistic import expit

BINS = 20


class Propensities:
    """Each incomplete variable's chance of being observed, in several chains."""

    def __init__(self, problem: Problem, rng: np.random.Generator):
        self.problem, self.rng = problem, rng
        self.drawn: dict[int, tuple[Floats, Floats, Floats]] = {}
        self.latest: dict[int, tuple[Floats, Floats]] = {}

    def with_inverse(self, j: int, design: Floats, own: Floats, counts: Floats, *, redraw: bool = True) -> Floats:
        """Draw variable j's model from counts of (missing, seen), and append its bounded inverse to `design`."""
        if redraw:
            self.drawn[j] = regressions.draw_ordered(
                own, counts, self.drawn[j][2] if j in self.drawn else None, self.rng
            )
        cut, slopes, _ = self.drawn[j]
        propensity, totals = expit((own @ slopes[..., None])[..., 0] - cut), counts.sum(2)
        self.latest[j] = propensity, totals
        inverse = 1 / np.maximum(propensity, self.problem.options["min_propensity"])
        shares = totals / totals.sum(1, keepdims=True)
        inverse -= (shares * inverse).sum(1, keepdims=True)
        inverse /= np.sqrt((shares * inverse**2).sum(1, keepdims=True)) + 1e-6
        return np.concatenate([np.broadcast_to(design, (len(counts), *design.shape[1:])), inverse[..., None]], 2)

    def summaries(self, chain: int) -> tuple[dict[str, Floats], tuple[Event, ...]]:
        """Return one chain's figures for the report, and its warnings."""
        if not self.latest:
            return {}, ()
        variables = self.problem.variables
        histograms = np.zeros((len(variables), BINS))
        least, greatest = np.full((2, len(variables)), np.nan)
        bound, events = self.problem.options["min_propensity"], []
        for j, (propensity, totals) in self.latest.items():
            present = totals[chain] > 0
            values = propensity[chain, present]
            histograms[j] = np.histogram(values, BINS, (0, 1), weights=totals[chain, present])[0]
            least[j], greatest[j] = values.min(), values.max()
            if least[j] < bound:
                what = (
                    f"Some subjects' chance of being observed is below {bound:g} and was raised to that. "
                    "Few subjects like them were seen, so their imputations are an extrapolation."
                )
                events.append(warning("impute", "propensity_bounded", what, variables[j].label))
        return {"propensity_counts": histograms, "propensity_min": least, "propensity_max": greatest}, tuple(events)
