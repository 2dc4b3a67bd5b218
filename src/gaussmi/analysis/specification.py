"""What a model is asked, and what it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gaussmi.core.arrays import Bools, Floats, Ints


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
    arm: str | None = None  # the column whose effects are the ones of interest
    penalized: tuple[str, ...] = ()  # terms that completed data sets take from a fit with Firth's penalty


@dataclass(frozen=True)
class Design:
    """An evaluated formula. Subjects with the same covariates share a profile."""

    response: str
    levels: tuple[str, ...]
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
        return term.startswith(("contrast[", "risk_", "odds_ratio["))
