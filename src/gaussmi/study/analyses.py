"""The `analyses` and `sensitivity` sections of a study."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gaussmi.analysis.formulas.syntax import Formula, parse
from gaussmi.analysis.models import MODELS
from gaussmi.analysis.specification import Analysis
from gaussmi.core import limits
from gaussmi.core.errors import suggestion
from gaussmi.study.fields import Label, Labels, Name, Names, Section

Association = Literal[
    "independence", "exchangeable", "ar1", "unstructured", "log_or_exchangeable", "log_or_unstructured"
]
REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")


def _refuse_others(section: Section, allowed: tuple[str, ...], owner: str) -> None:
    for key, field in type(section).model_fields.items():
        if key not in allowed and getattr(section, key) != field.default:
            raise ValueError(f"`{key}` does not apply to {owner}.")


class Marginal(Section):
    """Probabilities by group and visit, averaged over the subjects' covariates, and their comparisons."""

    group: Name
    """A column of the formula."""
    reference: Label | None = None
    """The group that the others are compared with. The default is the first."""
    visit: Label | None = None
    """Where risk differences, risk ratios and odds ratios are taken. The default is the last visit."""


class AnalysisEntry(Section):
    """One model, fitted to every completed data set."""

    name: Name = "main"
    """Its name in the results."""
    model: str = "gee"
    """`gee`, `mixed`, `proportions` or `correlations`."""
    formula: str | None = None
    """For `gee` and `mixed`: such as `y ~ arm * week`."""
    association: Association = "exchangeable"
    """For `gee`: the working association between visits."""
    errors: Literal["sandwich", "small_sample", "model"] | None = None
    """For `gee`: robust standard errors, those corrected for a small sample, or ones that trust the working
    association. By default `small_sample` if few subjects carry a term, and else `sandwich`.
    """
    penalty: Literal["firth"] | None = None
    """For `gee`: Firth's penalty, which keeps every coefficient finite. The association is then independence."""
    random: Label = "1"
    """For `mixed`: `1`, or an intercept and one slope, such as `1 + week`."""
    quadrature_points: int | None = Field(default=None, ge=5, le=161)
    """For `mixed`: points per random effect. By default they are raised until the estimates stop moving."""
    variables: Names | None = None
    """For `proportions` and `correlations`: the columns to describe. The default is the outcome or `data.variables`."""
    by: Name | None = None
    """For `proportions` and `correlations`: describe each level of this column on its own."""
    marginal: Marginal | None = None
    """For `gee` and `mixed`: marginal probabilities and their comparisons."""
    contrasts: dict[Name, dict[Name, float]] = {}
    """For `gee` and `mixed`: named sums of coefficients, such as `{at week 4: {arm: 1, 'arm:week': 4}}`."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_follow(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("penalty") and not given.get("association") and given.get("model") in (None, "gee"):
            given = given | {"association": "independence"}
        if given.get("errors") == "sandwich" and given.get("model") not in (None, "gee"):
            given = given | {"errors": None}  # every model's resolved settings of release 0.1.0 have it
        return given

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        if model not in MODELS:
            raise ValueError(f"there is no model '{model}'. {suggestion(model, MODELS)}")
        return model

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        _refuse_others(self, ("name", "model", *MODELS[self.model].keys), f"model: {self.model}")
        if MODELS[self.model].has_formula and not self.formula:
            raise ValueError(f"model: {self.model} needs a `formula`, such as y ~ arm * week.")
        if self.penalty and self.association != "independence":
            raise ValueError("`penalty` needs association: independence. The standard errors still allow for repeats.")
        self.formulas()
        return self

    def formulas(self) -> list[Formula]:
        """Return the fixed formula and the random one, as far as the model has them."""
        fixed = [parse(self.formula)] if self.formula else []
        return [*fixed, parse(self.random, two_sided=False)] if self.model == "mixed" else fixed

    def plain(self) -> Analysis:
        """Return the same settings in the form that models take."""
        return Analysis(**self.model_dump())


class Steps(Section):
    """Evenly spaced numbers."""

    min: float
    """The first."""
    max: float
    """The last."""
    steps: int = Field(default=15, ge=1, le=limits.GRID_POINTS)
    """How many."""


class Scenario(Section):
    """One departure from missing at random. It reuses a method's draws, so nothing is sampled again."""

    name: Name
    """Its name in the results, where it appears as a further method."""
    assumption: Literal["delta", "jump_to_reference", "copy_reference", "copy_increments", "tipping_point"]
    """What is assumed of the missing outcomes."""
    method: str | None = None
    """The method whose draws are reused. The default is the study's first that can serve."""
    group: Name | None = None
    """The column that holds the arms."""
    delta: dict[Label, dict[Label, float] | float] | float | None = None
    """For `delta`: a shift for each group, or for each group and visit; with no `group`, one shift for all."""
    visits: Labels | None = None
    """For `delta` and `tipping_point`: the visits that are shifted. The default is all."""
    reference: Label | None = None
    """For the three reference-based assumptions: the reference group."""
    deltas: dict[Label, Steps | list[float]] | None = None
    """For `tipping_point`: two groups, each with a list of shifts or `{min, max, steps}`."""
    analysis: Name | None = None
    """For `tipping_point`: the analysis to repeat. The default is the first."""
    term: Name | None = None
    """For `tipping_point`: the term whose conclusion is in question."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        required, optional = {
            "delta": (("delta",), ("group", "visits")),
            "tipping_point": (("group", "deltas", "term"), ("analysis", "visits")),
        }.get(self.assumption, (("group", "reference"), ()))
        _refuse_others(self, ("name", "assumption", "method", *required, *optional), self.assumption)
        for key in required:
            if getattr(self, key) is None:
                raise ValueError(f"assumption: {self.assumption} needs `{key}`.")
        if isinstance(self.delta, dict) and not self.group:
            raise ValueError("a `delta` for each group needs `group`.")
        if self.deltas is not None:
            sizes = [len(shifts) for shifts in self.grid().values()]
            if len(sizes) != 2 or not 0 < sizes[0] * sizes[1] <= limits.GRID_POINTS:
                raise ValueError(f"`deltas` needs two groups, and 1 to {limits.GRID_POINTS:,} points in all.")
        return self

    def grid(self) -> dict[str, Any]:
        """Return each group's shifts in increasing order."""
        return {
            label: np.unique(np.linspace(s.min, s.max, s.steps).round(10) if isinstance(s, Steps) else s) + 0.0
            for label, s in (self.deltas or {}).items()
        }
