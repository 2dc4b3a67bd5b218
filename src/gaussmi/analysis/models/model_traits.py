"""What the rest of gaussmi may know of an analysis model. Nothing outside the table of models tests a model's name."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

Family = Literal["regression", "comparison", "description"]

COMMON_KEYS = ("name", "model", "visits", "where", "by", "confidence", "test")
FAMILY_KEYS = {
    "regression": ("formula", "marginal", "contrasts"),
    "comparison": ("formula", "strata"),
    "description": ("variables",),
}


@dataclass(frozen=True)
class ComparisonTest:
    """The chi-square test that a model gives with each comparison of two groups."""

    measure: str  # which stands in the test's name where the comparison's measure does in its own
    title: str


@dataclass(frozen=True)
class Model:
    """One analysis model.

    | Family | Is given | Its function | `description` may hold |
    |---|---|---|---|
    | regression | `y ~ terms` | `fit(table, analysis)` yields Solveds | regression, estimation, random_slope |
    | comparison | `y ~ group` | `fit(dataset, analysis)` returns a Fit | response, strata |
    | description | `variables` | `fit(dataset, analysis)` returns a Fit | variables, weighted, summaries, errors |

    `outputs/report/model_words.py` fills in the description.
    """

    source: str  # module:function within this package
    family: Family
    description: str  # for the methods paragraph, with {fields}
    own_keys: tuple[str, ...] = ()  # the keys of an analysis that it reads, besides those of its family
    link: Literal["logit", "identity"] | None = None  # of a regression
    takes_scores: bool = True  # whether its response may be continuous
    takes_sampling: bool = False  # weights, strata and clusters
    leads_with_ratio: bool = False  # whether the report must say which way a ratio above 1 points
    test: ComparisonTest | None = None
    describes_pairs: bool = False  # whether it needs two or more variables, each with an order
    counts_levels: bool = False  # whether it gives the share at each level, and so cannot take fractions

    @property
    def keys(self) -> tuple[str, ...]:
        """Every key that an analysis with this model may set."""
        return (*COMMON_KEYS, *FAMILY_KEYS[self.family], *self.own_keys)

    @property
    def is_regression(self) -> bool:
        return self.family == "regression"

    @property
    def compares_groups(self) -> bool:
        """Whether its formula is `response ~ group`."""
        return self.family == "comparison"

    @property
    def has_formula(self) -> bool:
        return self.family != "description"

    @property
    def is_linear(self) -> bool:
        """Whether it regresses the response's numbers, and not its levels."""
        return self.link == "identity"

    @property
    def has_random_effects(self) -> bool:
        """Whether it has them, so that its coefficients are subject-specific."""
        return "random" in self.own_keys

    @property
    def has_working_association(self) -> bool:
        """Whether it is fitted by estimating equations, with a choice of association and of standard errors."""
        return "association" in self.own_keys

    @property
    def takes_penalty(self) -> bool:
        return "penalty" in self.own_keys

    @property
    def takes_score_intervals(self) -> bool:
        return "interval" in self.own_keys

    def load(self) -> Any:
        """Return its function. A job imports only the model that it fits."""
        module, name = self.source.split(":")
        return getattr(import_module(f"{__package__}.{module}"), name)
