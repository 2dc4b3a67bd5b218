"""The terms of a regression's random effects, and its result when the subjects are too few for its terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term, kinds_of, names_of


def random_effect_terms(effects: Sequence[str]) -> tuple[Term, ...]:
    """Return the lower triangle of the random effects' covariance matrix, row by row."""
    terms = []
    for row, effect in enumerate(effects):
        terms += [Term("cov", "covariance", labels=(earlier, effect)) for earlier in effects[:row]]
        terms.append(Term("var", "variance", labels=(effect,)))
    return tuple(terms)


def with_meanings(solved: Solved, terms: tuple[Term, ...]) -> Solved:
    return replace(solved, fit=replace(solved.fit, meanings=terms))


def without_degrees_of_freedom(terms: tuple[Term, ...], mean_estimates: Floats) -> Solved:
    """Return the result of a fit that has no degrees of freedom, and so need not be carried through.

    `finish` fails it. The estimates under independence are enough for that to tell which terms are separated.
    """
    estimates = np.pad(mean_estimates, (0, len(terms) - len(mean_estimates)))
    covariance = np.zeros((len(terms), len(terms)))
    return Solved(Fit(names_of(terms), kinds_of(terms), estimates, covariance, df=0, meanings=terms))
