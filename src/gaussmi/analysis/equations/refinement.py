"""Full Newton steps on one data set's estimating equations, from a start that is already near their root.

    coefficients <- coefficients + information^-1 score

Weighted GEE and GEE within clusters both start from a converged fit of the same mean model. So unlike
`scoring.iterate`, this needs no damping and no search for separation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gaussmi.analysis.equations.scoring import ITERATIONS, TOLERANCE
from gaussmi.core.arrays import Floats


@dataclass(frozen=True)
class UnitEquations:
    """The equations at some coefficients. A caller may extend this with whatever else its errors need."""

    information: Floats  # (coefficients, coefficients)
    scores: Floats  # (independent units, coefficients)


Evaluated = TypeVar("Evaluated", bound=UnitEquations)


@dataclass(frozen=True)
class Root(Generic[Evaluated]):
    """Where the equations are solved. They were last evaluated one negligible step before `coefficients`."""

    coefficients: Floats
    equations: Evaluated
    inverse_information: Floats


def refine(evaluate: Callable[[Floats], Evaluated], coefficients: Floats) -> Root[Evaluated] | None:
    """Return the root, or None if the steps do not converge. `evaluate` takes whitened coefficients."""
    for _ in range(ITERATIONS):
        equations = evaluate(coefficients)
        inverse_information = np.linalg.pinv(equations.information)
        step = inverse_information @ equations.scores.sum(0)
        coefficients = coefficients + step
        if np.linalg.norm(step) < TOLERANCE:
            return Root(coefficients, equations, inverse_information)
    return None
