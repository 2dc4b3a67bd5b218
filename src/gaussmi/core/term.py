"""What one row of the results estimates. Its name is made from that, and is never read back.

| Term | Name |
|---|---|
| A coefficient, the product of its `factors` | `arm[T.drug]:week` |
| A group's probability or mean | `probability[arm=drug,week=4,pain>mild]` |
| A comparison of two groups | `risk_difference[arm=drug vs placebo,week=4]` |
| A description of `variables` | `correlation[pain@4,age]` |
| Any other, with its `labels` | `contrast[at week 4]`, `threshold[mild|severe]`, `log_or[1,4]`, `var[week]` |

The name of a subgroup's term ends with the subgroup, as in `week|sex=F`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, Literal

# A term's kind decides the scale it is pooled on, and how the report shows it.
TermKind = Literal[
    "coefficient",
    "threshold",
    "association",
    "variance",
    "covariance",
    "proportion",
    "mean",
    "correlation",
    "difference",
    "ratio",
]

# Of a model's comparisons one measure leads: the first of these that it has, or else its own first.
LEADING_MEASURES = ("risk_difference", "mean_difference", "win_odds", "odds_ratio", "risk_ratio")

FactorForm = Literal[
    "slope",  # a numeric column, perhaps shifted by a constant
    "versus_first",  # one level of a categorical column, against its first
    "indicator",  # one level of a categorical column whose levels all have a coefficient
    "curve",  # a power, polynomial or spline of one column
    "function",  # any other function of columns
]


@dataclass(frozen=True)
class TermFactor:
    """One factor of the product that a coefficient multiplies."""

    omits_defaults: ClassVar[bool] = True  # from stored records

    written: str  # as in the formula, such as C(week)
    columns: tuple[str, ...]
    form: FactorForm
    level: str | None = None
    basis_column: int | None = None  # of a polynomial or spline
    reference: str | None = None  # the first level among those fitted, for `versus_first`

    @property
    def name(self) -> str:
        if self.form == "versus_first":
            return f"{self.written}[T.{self.level}]"
        if self.form == "indicator":
            return f"{self.written}[{self.level}]"
        if self.basis_column is not None:
            return f"{self.written}[{self.basis_column}]"
        return self.written


@dataclass(frozen=True)
class Described:
    """A variable that a description is of: a column, perhaps at one visit and at one of its levels."""

    omits_defaults: ClassVar[bool] = True

    column: str
    visit: str | None = None
    level: str | None = None
    is_alone: bool = False  # whether the analysis describes no other column, so that a visit is name enough

    @property
    def name(self) -> str:
        if self.visit is None:
            name = self.column
        elif self.is_alone:
            name = self.visit
        else:
            name = f"{self.column}@{self.visit}"
        return name if self.level is None else f"{name}={self.level}"


@dataclass(frozen=True)
class Term:
    """One quantity that a model estimates or tests."""

    omits_defaults: ClassVar[bool] = True

    measure: str  # such as coefficient, probability or risk_difference
    kind: TermKind
    group: str | None = None  # the column that forms the groups
    level: str | None = None  # the group that it is of
    reference: str | None = None  # the group that it is compared with
    time: str | None = None  # the column of the visits
    visit: str | None = None
    response: str | None = None  # the column that is cut
    cut: str | None = None  # the level of an ordinal response above which the event lies
    by: str | None = None  # the column that forms the subgroups
    subgroup: str | None = None
    factors: tuple[TermFactor, ...] = ()  # of a coefficient; the intercept has none
    variables: tuple[Described, ...] = ()
    labels: tuple[str, ...] = ()  # a contrast's name, two levels, two visits, or random effects

    @property
    def is_coefficient(self) -> bool:
        return self.measure == "coefficient"

    @property
    def is_intercept(self) -> bool:
        return self.is_coefficient and not self.factors

    @property
    def is_contrast(self) -> bool:
        return self.measure == "contrast"

    @property
    def is_comparison(self) -> bool:
        """Whether it compares one group with another."""
        return self.reference is not None

    @property
    def is_risk_difference(self) -> bool:
        return self.measure == "risk_difference"

    @property
    def is_in_outcome_units(self) -> bool:
        """Whether it is a mean, or a difference of anything but probabilities."""
        return self.kind == "mean" or (self.kind == "difference" and not self.is_risk_difference)

    @cached_property
    def name(self) -> str:
        """The name in pooled.csv."""
        if self.variables:
            described = ",".join(variable.name for variable in self.variables)
            return f"{self.measure}[{in_subgroup(described, self.by, self.subgroup)}]"
        return in_subgroup(self.name_in_model, self.by, self.subgroup)

    @property
    def name_in_model(self) -> str:
        """The name within its subgroup's own model."""
        if self.is_intercept:
            return "Intercept"
        if self.is_coefficient:
            return ":".join(factor.name for factor in self.factors)
        if self.group is not None:
            return f"{self.measure}[{self._groups_and_visit()}]"
        if self.labels:
            separator = "|" if self.kind == "threshold" else ","
            return f"{self.measure}[{separator.join(self.labels)}]"
        return self.measure

    def _groups_and_visit(self) -> str:
        text = str(self.group)
        if self.level is not None:
            text += f"={self.level}"
        if self.reference is not None:
            text += f" vs {self.reference}"
        if self.visit is not None:
            text += f",{self.time}={self.visit}"
        if self.cut is not None:
            text += f",{self.response}>{self.cut}"
        return text


# Every completed data set has the same terms. Made by this, they are one object each, and are named once.
shared_term = lru_cache(maxsize=4096)(Term)


def in_subgroup(name: str, by: str | None, subgroup: str | None) -> str:
    """Return the name that a term or a test has in one subgroup."""
    return name if by is None else f"{name}|{by}={subgroup}"


def names_of(terms: Iterable[Term]) -> tuple[str, ...]:
    return tuple(term.name for term in terms)


def kinds_of(terms: Iterable[Term]) -> tuple[TermKind, ...]:
    return tuple(term.kind for term in terms)
