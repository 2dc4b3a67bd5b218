"""The parameters that a regression has beyond those of its mean, and its result when subjects are too few."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from gaussmi.analysis.equations.solved import Solved
from gaussmi.core.arrays import Floats
from gaussmi.core.model_fit import Fit
from gaussmi.core.term import Term, kinds_of, names_of


def log_odds_ratio_terms(visits: Sequence[str], *, shared: bool) -> tuple[Term, ...]:
    """Return the one log odds ratio that all pairs of visits share, or that of each pair."""
    if shared:
        return (Term("log_or", "association"),)
    return tuple(Term("log_or", "association", labels=pair) for pair in combinations(visits, 2))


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
