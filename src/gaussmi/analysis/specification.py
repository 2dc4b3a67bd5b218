"""What a model is asked, and what it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gaussmi.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Analysis:
    """One entry of the study's `analyses`, already checked; the study schema explains the fields."""

    name: str
    model: str = "gee"
    formula: str | None = None
    association: str = "exchangeable"
    errors: str = "sandwich"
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

    @property
    def thresholds(self) -> tuple[str, ...]:
        """The names of an ordinal response's thresholds; a binary one has an intercept instead."""
        pairs = zip(self.levels, self.levels[1:], strict=False)
        return tuple(f"threshold[{a}|{b}]" for a, b in pairs) if len(self.levels) > 2 else ()

    @property
    def mean_terms(self) -> tuple[str, ...]:
        return (*self.terms, *self.thresholds)
