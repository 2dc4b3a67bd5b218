"""What a model is asked, and what it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.sampling import Sampling
from gaussmi.core.term import Term, TermFactor, in_subgroup, names_of

# The working associations that are odds ratios, each with the structure that it gives them.
ODDS_RATIO_ASSOCIATIONS = {"log_or_exchangeable": "exchangeable", "log_or_unstructured": "unstructured"}

# Why a working association is set aside: the formula holds the outcome's own past; the visits are too many for it; or
# it would stand in for cells at which the outcome does not apply.
IndependenceCause = Literal["transition", "many_visits", "inapplicable_cells"]


@dataclass(frozen=True)
class Analysis:
    """One entry of the study's `analyses`, already checked; the study schema explains the fields."""

    name: str
    model: str = "gee"
    formula: str | None = None
    association: str = "exchangeable"
    errors: str | None = None
    penalty: str | None = None
    random: str = "1"
    quadrature_points: int | None = None
    variables: tuple[str, ...] | None = None
    by: str | None = None
    marginal: Mapping[str, Any] | None = None
    contrasts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    visits: tuple[str, ...] | None = None
    subgroup: str | None = None  # the derived column that stands for `where`
    strata: tuple[str, ...] | None = None
    weighted: str | None = None
    interval: str = "wald"
    only_term: str | None = None  # if no other is wanted, which spares working out their degrees of freedom


@dataclass(frozen=True)
class Margins:
    """The design with every subject put in each group in turn."""

    group: str
    labels: tuple[str, ...]
    reference: int
    visits: tuple[int, ...]  # at which groups are compared
    fixed: Floats  # (groups, profiles, visits, terms)


@dataclass(frozen=True)
class FitChoices:
    """What the observed data decide about a regression, once for all its completed data sets."""

    errors: str = "sandwich"  # unless the analysis names its own
    independent: bool = False  # whether the equations for the mean must ignore the working association
    unassociated: bool = False  # whether the association is not even estimated
    arm: str | None = None  # the column whose effects are the ones of interest
    penalized: tuple[str, ...] = ()  # terms that completed data sets take from a fit with Firth's penalty
    independence_cause: IndependenceCause | None = None
    thinly_carried: tuple[str, ...] = ()  # the terms that rest on few subjects, and so call for small-sample errors


@dataclass(frozen=True)
class Design:
    """An evaluated formula. Subjects with the same covariates share a profile."""

    response: str
    levels: tuple[str, ...]  # none in a linear model
    time: str | None
    visits: tuple[str, ...]
    columns: tuple[str, ...]  # the user's columns that it depends on
    terms: tuple[str, ...]  # the names of the coefficients
    blocks: tuple[tuple[str, tuple[str, ...]], ...]  # formula terms of several columns
    profile: Ints  # (subjects,)
    fixed: Floats  # (profiles, visits, terms); NaN where a covariate is missing
    random_terms: tuple[str, ...] = ()
    random: Floats | None = None
    margins: Margins | None = None
    sources: tuple[tuple[str, ...], ...] = ()  # the user's columns behind each term
    applies: Bools | None = None  # (profiles, visits); false after death, and where the outcome is not applicable
    choices: FitChoices = FitChoices()
    sampling: Sampling | None = None  # by profile
    meanings: tuple[Term, ...] = ()  # of `terms`; none if the design was made without a formula

    @property
    def n_cuts(self) -> int:
        """The equations at each visit."""
        return max(len(self.levels) - 1, 1)

    @property
    def profile_sizes(self) -> Floats:
        """The subjects of each profile, or their summed weights."""
        counts = np.bincount(self.profile, minlength=len(self.fixed))
        return np.asarray(counts * (self.sampling.weight if self.sampling else 1.0))

    @cached_property
    def _threshold_meanings(self) -> tuple[Term, ...]:
        if len(self.levels) <= 2:
            return ()
        return tuple(Term("threshold", "threshold", labels=pair) for pair in pairwise(self.levels))

    @cached_property
    def thresholds(self) -> tuple[str, ...]:
        """The names of an ordinal response's thresholds; a binary one has an intercept instead."""
        return names_of(self._threshold_meanings)

    @property
    def mean_terms(self) -> tuple[str, ...]:
        """The names of the parameters of the mean: the coefficients, and then the thresholds."""
        return (*self.terms, *self.thresholds)

    @cached_property
    def mean_meanings(self) -> tuple[Term, ...]:
        """What each of `mean_terms` names."""
        coefficients = self.meanings or tuple(map(_unexplained_coefficient, self.terms))
        return (*coefficients, *self._threshold_meanings)

    @cached_property
    def arm_terms(self) -> tuple[str, ...]:
        """The coefficients that involve the arm."""
        return tuple(term for term, used in zip(self.terms, self.sources, strict=False) if self.choices.arm in used)

    def of_interest(self, term: Term) -> bool:
        """Return whether a term compares arms, is a contrast, or is a slope in a model with no arm."""
        if not term.is_coefficient:
            return term.is_comparison or term.is_contrast
        if self.arm_terms:
            return term.name_in_model in self.arm_terms
        return not term.is_intercept


def _unexplained_coefficient(name: str) -> Term:
    return Term("coefficient", "coefficient", factors=(TermFactor(name, (), "function"),))


@dataclass(frozen=True)
class Part:
    """The subjects and visits of one fit of an analysis, None standing for all. `by` gives a regression several."""

    subjects: Ints | None = None
    visits: tuple[int, ...] | None = None
    by: str | None = None  # the column that splits the analysis
    subgroup: str | None = None  # this part's level of it
    design: Design | None = None
    unused: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # levels of covariates that nobody in it has
    predicting_visits: tuple[str, ...] = ()  # those that are not fitted, since a lag has no value at them

    @property
    def label(self) -> str:
        """The subgroup as a message names it, such as sex=F; or nothing."""
        return "" if self.by is None else f"{self.by}={self.subgroup}"

    def named(self, name: str) -> str:
        """Return the name that one of this part's terms or tests has in the whole analysis."""
        return in_subgroup(name, self.by, self.subgroup)

    def of_interest(self, term: Term) -> bool:
        """Return whether a term of the whole analysis is this part's, and answers its question."""
        if term.subgroup != self.subgroup:
            return False
        return self.design.of_interest(term) if self.design else term.is_comparison


Parts = tuple[Part, ...]


def blocks_of(parts: Parts) -> list[tuple[str, list[str]]]:
    """Return the formula terms of several columns, each with the names of those."""
    return [
        (part.named(name), [part.named(term) for term in members])
        for part in parts
        for name, members in (part.design.blocks if part.design else ())
    ]
