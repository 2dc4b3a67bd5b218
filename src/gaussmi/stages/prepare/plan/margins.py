"""From an analysis's `confidence` and `test` to the terms that are tested, with the margin checked against them."""

from collections.abc import Sequence

import numpy as np

from gaussmi.analysis.specification import Parts
from gaussmi.core.dataset import Dataset
from gaussmi.core.errors import InputError, suggestion
from gaussmi.core.inference import Inference
from gaussmi.core.term import Term
from gaussmi.stages.fit import fit_observed
from gaussmi.study.analyses import AnalysisEntry, OneSidedTest

# The open range of each kind of term that has one, and how a margin on it is written.
RANGES = {
    "proportion": (0, 1, "a share, so 80% is 0.8"),
    "ratio": (0, np.inf, "a ratio, and not its logarithm"),
    "variance": (0, np.inf, "a variance"),
    "correlation": (-1, 1, "a correlation"),
}
OF_RISK_DIFFERENCE = (-1, 1, "a difference of shares, so 10 percentage points are 0.1")
SYNONYMS = {"proportion": "probability", "probability": "proportion"}  # one rate, under two models' names for it


def _tested(measure: str, terms: Sequence[Term], parts: Parts) -> list[Term]:
    """Return the terms of a measure, or the one of that name. `coefficient` means those of the arm, if there is one."""
    named = [term for term in terms if measure in (term.name, term.name_in_model, *term.labels * term.is_contrast)]
    of_measure = [term for term in terms if term.measure in (measure, SYNONYMS.get(measure))]
    if measure == "coefficient":
        of_measure = [term for term in of_measure if any(part.of_interest(term) for part in parts)]
    return of_measure or named


def _check_margin(test: OneSidedTest, term: Term) -> None:
    unbounded = (-np.inf, np.inf, "")
    lowest, highest, how = OF_RISK_DIFFERENCE if term.is_risk_difference else RANGES.get(term.kind, unbounded)
    if not lowest < test.margin < highest:
        ends = f"above {lowest}" if np.isinf(highest) else f"between {lowest} and {highest}"
        raise InputError(f"test.{test.side}: {test.margin:g} is no margin for {term.measure}. It is {how}, {ends}.")


def inference_of(entry: AnalysisEntry, parts: Parts, dataset: Dataset) -> Inference:
    test = entry.test
    if test is None:
        return Inference(entry.confidence)
    terms = fit_observed(entry.plain(), parts, dataset).meanings
    try:
        tested = _tested(test.measure, terms, parts)
        if not tested:
            measures = list(dict.fromkeys(term.measure for term in terms))
            remedy = " To compare groups, add `marginal`." if entry.traits.is_regression and not entry.marginal else ""
            raise InputError(
                f"test.measure: the analysis has no '{test.measure}'. {suggestion(test.measure, measures)}{remedy}"
            )
        _check_margin(test, tested[0])
    except InputError as error:
        raise InputError(f"analysis '{entry.name}': {error}") from None
    return Inference(entry.confidence, tuple(term.name for term in tested), test.margin, test.side)
