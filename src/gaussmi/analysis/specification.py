"""What a model is asked, and what it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gaussmi.core.arrays import Bools, Floats, Ints
from gaussmi.core.sampling import Sampling

COMPARISONS = ("contrast[", "risk_", "odds_ratio[", "mean_difference[", "win_odds[")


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
    marginal: Mapping[str, str | None] | None = None
    contrasts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    visits: tuple[str, ...] | None = None
    subgroup: str | None = None  # the derived column that stands for `where`
    strata: tuple[str, ...] | None = None
    weighted: str | None = None


@dataclass(frozen=True)
class Margins:
    """The design with every subject put in each group in turn."""

    group: str
    labels: tuple[str, ...]
    reference: int
    visit: int  # at which groups are compared
    fixed: Floats  # (groups, profiles, visits, terms)


@dataclass(frozen=True)
class Choices:
    """What the observed data decide about an analysis, once for all its completed data sets."""

    errors: str = "sandwich"  # unless the analysis names its own
    independent: bool = False  # whether the equations for the mean must ignore the working association
    unassociated: bool = False  # whether the association is not even estimated
    arm: str | None = None  # the column whose effects are the ones of interest
    penalized: tuple[str, ...] = ()  # terms that completed data sets take from a fit with Firth's penalty


@dataclass(frozen=True)
class Design:
    """An evaluated formula. Subjects with the same covariates share a profile."""

    response: str
    levels: tuple[str, ...]  # none in a linear model
    time: str | None
    visits: tuple[str, ...]
    columns: tuple[str, ...]  # the user's columns that it depends on
    terms: tuple[str, ...]
    blocks: tuple[tuple[str, tuple[str, ...]], ...]  # formula terms of several columns
    profile: Ints  # (subjects,)
    fixed: Floats  # (profiles, visits, terms); NaN where a covariate is missing
    random_terms: tuple[str, ...] = ()
    random: Floats | None = None
    margins: Margins | None = None
    sources: tuple[tuple[str, ...], ...] = ()  # the user's columns behind each term
    applies: Bools | None = None  # (profiles, visits); false after death, and where the outcome is not applicable
    choices: Choices = Choices()
    sampling: Sampling | None = None  # by profile

    @property
    def n_cuts(self) -> int:
        """The equations at each visit."""
        return max(len(self.levels) - 1, 1)

    @property
    def profile_sizes(self) -> Floats:
        """The subjects of each profile, or their summed weights."""
        counts = np.bincount(self.profile, minlength=len(self.fixed))
        return np.asarray(counts * (self.sampling.weight if self.sampling else 1.0))

    @property
    def thresholds(self) -> tuple[str, ...]:
        """The names of an ordinal response's thresholds; a binary one has an intercept instead."""
        pairs = zip(self.levels, self.levels[1:], strict=False)
        return tuple(f"threshold[{a}|{b}]" for a, b in pairs) if len(self.levels) > 2 else ()

    @property
    def mean_terms(self) -> tuple[str, ...]:
        return (*self.terms, *self.thresholds)

    @property
    def arm_terms(self) -> tuple[str, ...]:
        """The coefficients that involve the arm."""
        return tuple(term for term, used in zip(self.terms, self.sources, strict=False) if self.choices.arm in used)

    def of_interest(self, term: str) -> bool:
        """Return whether a term compares arms, is a contrast, or is a slope in a model with no arm."""
        if term in self.terms:
            return term in self.arm_terms if self.arm_terms else term != "Intercept"
        return term.startswith(COMPARISONS)


@dataclass(frozen=True)
class Part:
    """The subjects and visits of one fit of an analysis, None standing for all. `by` gives a regression several."""

    suffix: str = ""  # of its terms, such as |sex=F
    subjects: Ints | None = None
    visits: tuple[int, ...] | None = None
    design: Design | None = None
    unused: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # levels of covariates that nobody in it has

    def of_interest(self, term: str) -> bool:
        own = term.removesuffix(self.suffix)
        is_here = term.endswith(self.suffix)
        return is_here and (self.design.of_interest(own) if self.design else own.startswith(COMPARISONS))


Parts = tuple[Part, ...]


def blocks_of(parts: Parts) -> list[tuple[str, list[str]]]:
    """Return the formula terms of several columns, each with the names of those."""
    return [
        (name + part.suffix, [term + part.suffix for term in members])
        for part in parts
        for name, members in (part.design.blocks if part.design else ())
    ]
