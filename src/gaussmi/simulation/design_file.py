"""The design file of a simulation study."""

from fnmatch import fnmatchcase
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gaussmi.core.errors import InputError, suggestion
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.documents import Document, overlay, validate
from gaussmi.study.fields import Label, Labels, Name, Names, Section
from gaussmi.study.imputation import Imputation

MOST_SCENARIOS = 2000
MOST_REPLICATES = 100_000
Share = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(ge=0, lt=1)]
Target = Literal["population", "complete_data", "available_cases"]


class Population(Section):
    """The complete data. Their columns are `y`, `time` and, with several arms, `arm`; or `variables`."""

    generator: Literal["emrich_piedmonte", "park_park_shin", "bahadur", "ordinal", "logistic"]
    """How the outcomes are drawn. `logistic` draws the variables `y` and `x`."""
    n_subjects: int = Field(ge=10, le=1_000_000)
    """Subjects in a replicate, divided equally among the arms."""
    times: Labels | None = None
    """The visits. The default is 1, 2, ..."""
    variables: Names | None = None
    """Names for the columns, to make a study with no time axis."""
    means: list[list[Share]] | None = None
    """For a binary generator: for each arm, the proportion at each visit."""
    shares: list[list[list[Share]]] | None = None
    """For `ordinal`: for each arm and visit, the share of each level."""
    correlation: float | list[list[float]] = 0.0
    """The Pearson correlation of two visits, or the whole matrix."""
    structure: Literal["exchangeable", "ar1"] = "exchangeable"
    """How one correlation fills the matrix."""
    clip: bool = False
    """For `bahadur`: raise negative probabilities to 0 and rescale, instead of refusing."""
    coefficients: list[float] | None = Field(default=None, min_length=1)
    """For `logistic`: of 1, x, x^2, ... in logit P(y = 1)."""
    covariate: Literal["normal", "uniform"] = "normal"
    """For `logistic`: x is standard normal, or uniform from -2 to 2."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        key = {"ordinal": "shares", "logistic": "coefficients"}.get(self.generator, "means")
        if not getattr(self, key):
            raise ValueError(f"generator: {self.generator} needs `{key}`.")
        return self


class Missingness(Section):
    """One mechanism. A scenario may have several; each reads the complete data."""

    kind: Literal["mcar", "covariate", "mar", "mnar", "cells", "patterns"]
    """The first four are dropout that depends on nothing, the arm, the last visit or the missed one."""
    rates: list[Rate] = []
    """For dropout: the share of those remaining who leave before each later visit. Intercepts are solved for."""
    slope: float | list[float] | list[list[float]] = 0.0
    """The log odds ratio: one, one for each later visit, or such a list for each arm. For `patterns`, on the mean
    observed outcome.
    """
    column: Label | None = None
    """For `cells`: the visit or variable that loses cells."""
    rate: Rate | None = None
    """For `cells`: the share deleted completely at random."""
    depends_on: Label | None = None
    """For `cells`, instead of `rate`: the visit or variable x that deletion depends on."""
    coefficients: list[float] = []
    """With `depends_on`: of 1, x, x^2, ... in logit P(missing)."""
    shares: dict[Annotated[str, Field(pattern="^[OM]*O[OM]*$")], Share] = {}
    """For `patterns`: each incomplete pattern's share, such as `{OOM: 0.13}` for a missed third visit."""


class ScenarioEntry(Section):
    """One scenario, after its factors' levels have been merged in."""

    population: Population
    missingness: list[Missingness]
    imputation: Imputation = Field(default_factory=Imputation)
    """As in a study file. Each replicate gets a seed of its own."""
    analyses: list[AnalysisEntry] = Field(min_length=1)
    """As in a study file. The column `deleted` is 1 for subjects who lost a cell, and may serve as `by`."""
    terms: Names | None = None
    """The terms to score. The default is all."""
    targets: list[Target] = Field(default=["population"], min_length=1)
    """What estimates are scored against: the truth, or each replicate's own estimate before deletion or from its
    available cases.
    """


class Quick(Section):
    """The quick preset."""

    replicates: int = Field(default=20, ge=2, le=MOST_REPLICATES)
    """For each scenario."""
    only: Names = []
    """The scenarios to run; `*` matches anything. The default is all."""


class SimulationDesign(Section):
    """The top level of a design file."""

    name: Name = "simulation"
    """Names the report and the results folder."""
    description: str = ""
    """Shown at the top of the report."""
    seed: int = Field(default=1, ge=0)
    """With a scenario's name and a replicate's number, it decides that replicate."""
    replicates: int = Field(default=1000, ge=2, le=MOST_REPLICATES)
    """For each scenario, in the full preset."""
    block_size: int = Field(default=100, ge=1)
    """Replicates in one job."""
    quick: Quick = Field(default_factory=Quick)
    scenario: dict[str, Any]
    """What all scenarios share."""
    factors: dict[Name, dict[Label, dict[str, Any] | None]] = {}
    """Each factor's levels, each with the part of a scenario that it sets. Factors are crossed."""
    published: str | None = None
    """A CSV file of printed results, relative to the design, to show beside ours."""

    def scenarios(self, origin: str, only: list[str]) -> dict[str, ScenarioEntry]:
        """Return the chosen scenarios, named by their factors' levels."""
        if prod(map(len, self.factors.values())) > MOST_SCENARIOS:
            raise InputError(f"{origin}: the factors cross to more than {MOST_SCENARIOS:,} scenarios.")
        contents = {}
        for levels in product(*(factor.items() for factor in self.factors.values())):
            content = self.scenario
            for _, part in levels:
                content = overlay(content, part or {})
            contents[" ".join(label for label, _ in levels) or self.name] = content
        for pattern in only:
            if not any(fnmatchcase(name, pattern) for name in contents):
                raise InputError(f"{origin}: no scenario matches '{pattern}'. {suggestion(pattern, contents)}")
        return {
            name: validate(ScenarioEntry, Document(content, f"{origin}, scenario '{name}'"))
            for name, content in contents.items()
            if not only or any(fnmatchcase(name, pattern) for pattern in only)
        }
