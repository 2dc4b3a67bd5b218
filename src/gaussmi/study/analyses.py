"""The `analyses` and `sensitivity` sections of a study."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from gaussmi.analysis.formulas.syntax import Formula, parse
from gaussmi.analysis.models import DEFAULT_MODEL, MODELS, Model
from gaussmi.analysis.specification import ODDS_RATIO_ASSOCIATIONS, Analysis
from gaussmi.core import limits
from gaussmi.core.dataset import POINT_NUMBER
from gaussmi.core.errors import suggestion
from gaussmi.core.inference import USUAL_CONFIDENCE, Side
from gaussmi.imputation.samplers.features import Feature
from gaussmi.study.data import Conditions
from gaussmi.study.fields import Label, Labels, Name, Names, Section

Association = Literal[
    "independence", "exchangeable", "ar1", "unstructured", "log_or_exchangeable", "log_or_unstructured"
]
REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")
CARRIED_FORWARD = ("last_observation", "baseline_observation")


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
    visit: Label | list[Label] | None = None
    """Where the groups are compared: a visit, a list of them, or `all`. The default is the last visit."""


class OneSidedTest(Section):
    """A test of non-inferiority or superiority. It replaces the two-sided p-value of its measure."""

    measure: Name
    """Such as `risk_difference`, `risk_ratio`, `odds_ratio`, `mean_difference`, `win_odds` or `proportion`; or the name
    of one term or contrast.
    """
    above: float | None = None
    """The margin that the measure is to be shown above, as in -0.1 for ten percentage points. No effect, which is 0 or
    for a ratio 1, tests superiority.
    """
    below: float | None = None
    """Instead of `above`, if lower is better."""

    @model_validator(mode="after")
    def _has_one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give one of `above` and `below`. For equivalence, give each an analysis of its own.")
        return self

    @property
    def side(self) -> Side:
        return "below" if self.above is None else "above"

    @property
    def margin(self) -> float:
        margin: float = getattr(self, self.side)
        return margin


class AnalysisEntry(Section):
    """One model, fitted to every completed data set."""

    name: Name = "main"
    """Its name in the results."""
    model: str = DEFAULT_MODEL
    """`gee`, `linear`, `mixed`, `cmh`, `win_odds`, `proportions` or `correlations`."""
    formula: str | None = None
    """Such as `y ~ arm * week`; for `cmh` and `win_odds`, `y ~ arm`. The response may be a derived column."""
    visits: Labels | None = None
    """The visits to fit. All of them still inform the imputation."""
    where: Conditions = {}
    """Fit one subgroup, chosen as by `data.where`. Everyone still informs the imputation."""
    by: Name | None = None
    """Fit each level of this column on its own."""
    association: Association = "exchangeable"
    """For `gee` and `linear`: the working association between visits, or at a single visit within clusters."""
    errors: Literal["sandwich", "small_sample", "model"] | None = None
    """For `gee` and `linear`: robust standard errors, those corrected for a small sample, or ones that trust the
    working association. By default `small_sample` if few subjects carry a term, and else `sandwich`.
    """
    penalty: Literal["firth"] | None = None
    """For `gee`: Firth's penalty, which keeps every coefficient finite. The association is then independence."""
    random: Label = "1"
    """For `mixed`: `1`, or an intercept and one slope, such as `1 + week`."""
    quadrature_points: int | None = Field(default=None, ge=5, le=161)
    """For `mixed`: points per random effect. By default they are raised until the estimates stop moving."""
    variables: Names | None = None
    """For `proportions` and `correlations`: the columns to describe. The default is the outcome or `data.variables`."""
    strata: Names | None = None
    """For `cmh` and `win_odds`: the columns within which the arms are compared."""
    weighted: str | None = None
    """For `gee` and `linear`: the terms of a model for staying in the study, such as `C(week) + lag(y) * arm`. It adds
    the method `weighted`, which weights each visit by the inverse of that probability.
    """
    marginal: Marginal | None = None
    """For regressions: marginal probabilities or means, and their comparisons."""
    contrasts: dict[Name, dict[Name, float]] = {}
    """For regressions: named sums of coefficients, such as `{at week 4: {arm: 1, 'arm:week': 4}}`."""
    confidence: float = USUAL_CONFIDENCE
    """The level of the two-sided intervals. A `test` is judged at half of one minus it."""
    test: OneSidedTest | None = None
    """A one-sided test against a margin."""
    interval: Literal["wald", "score"] = "wald"
    """For `cmh` and `proportions`: `score` gives rates Wilson's interval, and risk differences Miettinen and
    Nurminen's, with the tests that match. They hold when counts are sparse.
    """

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_follow(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        name = DEFAULT_MODEL if given.get("model") is None else given["model"]
        model = MODELS.get(name) if isinstance(name, str) else None  # any other is refused with its field
        if given.get("penalty") and not given.get("association") and model and model.takes_penalty:
            given = given | {"association": "independence"}
        for key in (key for key in ("weights", "cluster") if key in given):
            raise ValueError(f"`{key}` belongs under `data`, since the imputation needs it too: set data.{key}.")
        if given.get("errors") == "sandwich" and not (model and model.has_working_association):
            given = given | {"errors": None}  # every model's resolved settings of release 0.1.0 have it
        return given

    @field_validator("confidence")
    @classmethod
    def _is_a_share(cls, confidence: float) -> float:
        if not 0.5 <= confidence < 1:
            raise ValueError(f"{confidence:g} is no level of confidence. It is from 0.5 to under 1, so 90% is 0.9.")
        return confidence

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        if model not in MODELS:
            raise ValueError(f"there is no model '{model}'. {suggestion(model, MODELS)}")
        return model

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.interval == "score" and self.test and self.test.measure.startswith(("risk_ratio", "odds_ratio")):
            raise ValueError(
                "interval: score is for rates and risk differences, so this test of a ratio would rest on a Wald "
                "interval. Test the risk_difference, or remove `interval`."
            )
        if self.interval == "score" and not self.traits.takes_score_intervals:
            raise ValueError("interval: score is made from counts. Use model: cmh, with `strata`; or proportions.")
        _refuse_others(self, self.traits.keys, f"model: {self.model}")
        if self.traits.has_formula and not self.formula:
            raise ValueError(f"model: {self.model} needs a `formula`, such as y ~ arm * week.")
        if self.penalty and self.association != "independence":
            raise ValueError("`penalty` needs association: independence. The standard errors still allow for repeats.")
        if self.traits.is_linear and self.association in ODDS_RATIO_ASSOCIATIONS:
            raise ValueError("a linear model has no odds ratios. Use association: exchangeable, ar1 or unstructured.")
        if self.weighted and (self.penalty or self.errors in ("model", "small_sample")):
            raise ValueError("`weighted` has robust errors of its own, and no penalty. Give it an analysis to itself.")
        if self.visits == []:
            raise ValueError("`visits` is empty.")
        formulas = [*self.formulas(), *self.staying()]
        if self.traits.compares_groups and not formulas[0].is_one_grouping:
            raise ValueError(f"model: {self.model} compares groups, as in y ~ arm. List other columns under `strata`.")
        return self

    @property
    def traits(self) -> Model:
        """What its model is, and what it accepts."""
        return MODELS[self.model]

    @property
    def subgroup(self) -> str | None:
        """The name of the derived column that says who meets `where`."""
        return f"subgroup({self.name})" if self.where else None

    def staying(self) -> list[Formula]:
        return [parse(self.weighted, two_sided=False)] if self.weighted else []

    def columns(self) -> list[str]:
        """Return every column that the analysis names."""
        used = [name for one in (*self.formulas(), *self.staying()) for name in (one.response, *one.columns)]
        return list(filter(None, [*used, *(self.variables or ()), *(self.strata or ()), self.by, *self.where]))

    def formulas(self) -> list[Formula]:
        """Return the fixed formula and the random one, as far as the model has them."""
        fixed = [parse(self.formula)] if self.formula else []
        return [*fixed, parse(self.random, two_sided=False)] if self.traits.has_random_effects else fixed

    def plain(self) -> Analysis:
        """Return the same settings in the form that models take. `confidence` and `test` concern only the pooling."""
        return Analysis(**self.model_dump(exclude={"where", "confidence", "test"}), subgroup=self.subgroup)


class Steps(Section):
    """Evenly spaced numbers."""

    min: float
    """The first."""
    max: float
    """The last."""
    steps: int = Field(default=15, ge=1, le=limits.GRID_POINTS)
    """How many."""


class Scenario(Section):
    """One departure from missing at random. It reuses a method's draws."""

    name: Name
    """Its name in the results, where it appears as a further method."""
    assumption: Literal[
        "delta",
        "jump_to_reference",
        "copy_reference",
        "copy_increments",
        "fixed",
        "tipping_point",
        "last_observation",
        "baseline_observation",
    ]
    """What is assumed of the missing outcomes."""
    method: str | None = None
    """The method whose draws are reused. The default is the study's first that can serve."""
    group: Name | None = None
    """The column that holds the arms."""
    where: Conditions = {}
    """The subjects whom it applies to, such as those with one reason for leaving. The rest stay missing at random."""
    set: dict[Name, Label] | None = None
    """For `fixed`: the value of the outcome, or of derived columns, wherever what was seen leaves it unknown."""
    outcome: Names | None = None
    """For `delta`, `tipping_point` and carrying forward: the outcomes to change. A shift needs it among several."""
    baseline: dict[Name, Label] | Label | None = None
    """For carrying forward: the column of baseline values, or a number such as 0 for a change; with several outcomes,
    one for each. The default is the first visit.
    """
    delta: dict[Label, dict[Label, float] | float] | float | None = None
    """For `delta`: a shift for each group, or for each group and visit; with no `group`, one shift for all. A
    score is shifted in its own units.
    """
    visits: Labels | None = None
    """For `delta`, `fixed` and `tipping_point`: the visits that are changed. The default is all."""
    reference: Label | None = None
    """For the three reference-based assumptions: the reference group."""
    deltas: dict[Label, Steps | list[float]] | None = None
    """For `tipping_point`: two groups, each with a list of shifts or `{min, max, steps}`."""
    rates: dict[Label, Steps | list[float]] | None = None
    """For `tipping_point`, instead of `deltas`: two groups, each with its response rates among the missing."""
    analysis: Name | None = None
    """For `tipping_point`: the analysis to repeat. The default is the first."""
    term: Name | None = None
    """For `tipping_point`: the term whose conclusion is in question."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        required, optional = {
            "delta": (("delta",), ("group", "visits", "outcome")),
            "tipping_point": (
                ("group", "deltas" if self.rates is None else "rates", "term"),
                ("analysis", "visits", "outcome"),
            ),
            "fixed": (("set",), ("visits",)),
            **dict.fromkeys(CARRIED_FORWARD, ((), ("outcome", "baseline"))),
        }.get(self.assumption, (("group", "reference"), ()))
        _refuse_others(self, ("name", "assumption", "method", "where", *required, *optional), self.assumption)
        for key in required:
            if getattr(self, key) is None:
                raise ValueError(f"assumption: {self.assumption} needs `{key}`.")
        if isinstance(self.delta, dict) and not self.group:
            raise ValueError("a `delta` for each group needs `group`.")
        if self.assumption == "tipping_point":
            sizes = [len(shifts) for shifts in self.grid().values()]
            if len(sizes) != 2 or not 0 < sizes[0] * sizes[1] <= limits.GRID_POINTS:
                raise ValueError(f"`{required[1]}` needs two groups, and 1 to {limits.GRID_POINTS:,} points in all.")
            if self.rates and any(rates[0] < 0 or rates[-1] > 1 for rates in self.grid().values()):
                raise ValueError("`rates` must lie between 0 and 1.")
        return self

    @property
    def baseline_columns(self) -> list[str]:
        """The columns that `baseline` names, as against numbers."""
        given = self.baseline.values() if isinstance(self.baseline, dict) else [self.baseline]
        return [name for name in given if name and not POINT_NUMBER.fullmatch(name)]

    @property
    def needs(self) -> Feature:
        """What it asks of the sampler whose draws it reuses."""
        return Feature.REFERENCE_BASED if self.assumption in REFERENCE_BASED else Feature.SHIFTS

    def grid(self) -> dict[str, Any]:
        """Return each group's shifts or rates in increasing order."""
        return {
            label: np.unique(np.linspace(s.min, s.max, s.steps).round(10) if isinstance(s, Steps) else s) + 0.0
            for label, s in (self.deltas or self.rates or {}).items()
        }
